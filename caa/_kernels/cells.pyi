import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.integer]

def sparse_times(
    start: _Index, columns: _Index, values: _Array, x: NDArray[np.floating]
) -> _Array: ...
def combine(a: _Array, x: _Array, b: _Array, y: _Array, c: _Array, exponential: bool) -> _Array: ...
def inner(x: _Array, y: _Array) -> _Array: ...
def raise_to_groups(
    group: _Index, cell: _Index, number: _Array, share: _Array, size: _Array, groups: int
) -> _Array: ...
