import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

class Design:
    def __init__(
        self,
        start: _Index,
        columns: _Index,
        values: _Array,
        targets: _Index,
        features: int,
        size: int,
        entries: int,
    ) -> None: ...
    def gram(self, weights: _Array) -> _Array: ...
    def project(self, y: _Array) -> _Array: ...
    def times(self, effects: _Array) -> _Array: ...

def quadratic(rows: _Index, columns: _Index, values: _Array, x: _Array, y: _Array) -> float: ...
def centre(x: _Array) -> float: ...
