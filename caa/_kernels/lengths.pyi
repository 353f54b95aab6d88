import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def add_at_length(
    cells: NDArray[np.intp],
    number: _Array,
    share: _Array,
    mean: _Array,
    variance: _Array,
    edges: _Array,
    out: _Array,
) -> None: ...
