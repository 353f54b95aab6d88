import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

class Summed:
    def __init__(
        self,
        start: _Index,
        unit: _Index,
        size: _Array,
        fish: _Array,
        reading: _Index,
        units: int,
        stocks: int,
        ages: int,
        log_nodes: _Array,
    ) -> None: ...
    def anchor(self, logits: _Array, mean: _Array, sd: _Array, readings: _Array) -> None: ...
    def evaluate(
        self, step: _Array, size_step: _Array, slope: _Array, size_slope: _Array, height: bool
    ) -> float: ...
    def information(self, out: _Array, size_out: _Array) -> None: ...
