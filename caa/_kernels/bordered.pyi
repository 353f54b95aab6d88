import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

class Bordered:
    def __init__(
        self,
        leaves: _Index,
        pivots: _Index,
        start: _Index,
        links: _Index,
        sources: _Index,
        core: _Index,
        core_sources: _Index,
        core_targets: _Index,
    ) -> None: ...
    def factor(self, values: _Array) -> float: ...
    def quadratic(self, b: _Array) -> float: ...
    def sample(self, weight: float, z: _Array | None) -> _Array: ...
