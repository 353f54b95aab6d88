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
    def solve(self, b: _Array, out: _Array) -> None: ...
    def perturb(self, z: _Array, out: _Array) -> None: ...
