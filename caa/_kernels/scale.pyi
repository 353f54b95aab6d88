import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def rescale(
    effects: _Array, information: _Array, pull: _Array, sd: float, new_sd: float, change: _Array
) -> tuple[float, float, float]: ...
def follow(
    change: _Array,
    share: _Array | None,
    precision: float,
    threshold: float,
    logits: _Array,
    rate: _Array,
    residual: _Array,
    counts: _Array,
    work: _Array,
) -> bool: ...
