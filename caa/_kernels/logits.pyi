import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def update_scalars(
    y: _Array, rate: _Array, count: _Array, mean: _Array, precision: float, rng: np.random.Generator
) -> None: ...
def absorb_gamma(
    logits: _Array, mean: _Array, rate: _Array, counts: _Array, sd: float, rng: np.random.Generator
) -> None: ...
