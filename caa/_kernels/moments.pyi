import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

def unit_moments(
    start: _Index, point: _Index, sums: _Array, features: _Array, offset: _Array
) -> _Array: ...
def integrate_units(
    moments: _Array, used: _Array, ratio: float
) -> tuple[_Array, _Array, float, float, float]: ...
def fitted(
    start: _Index,
    point: _Index,
    coefficients: _Array,
    features: _Array,
    offset: _Array,
    out: _Array,
) -> None: ...
def draw_units(
    moments: _Array, coefficients: _Array, ratio: float, variance: float, z: _Array, out: _Array
) -> None: ...
