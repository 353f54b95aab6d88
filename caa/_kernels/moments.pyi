import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

def unit_moments(
    start: _Index,
    point: _Index,
    sums: _Array,
    group: _Index,
    weight: _Array,
    features: _Array,
    offset: _Array,
    out: _Array,
) -> None: ...
def integrate_units(
    moments: _Array, used: _Array, ratio: float, weights: _Array, products: _Array
) -> dict[str, float]: ...
def fitted(
    start: _Index,
    point: _Index,
    coefficients: _Array,
    own: _Array,
    features: _Array,
    offset: _Array,
    out: _Array,
) -> None: ...
def draw_units(
    moments: _Array, coefficients: _Array, ratio: float, variance: float, z: _Array
) -> None: ...
