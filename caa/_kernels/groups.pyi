import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

class Groups:
    def __init__(
        self,
        start: _Index,
        unit: _Index,
        size: _Array,
        count: NDArray[np.int64],
        weight: _Array,
        reading: _Index,
        stocks: int,
        ages: int,
        log_nodes: _Array,
    ) -> None: ...
    def weigh(self, mean: _Array, sd: _Array, readings: _Array) -> None: ...
    def draw(
        self,
        logits: _Array,
        wanted: NDArray[np.uint8],
        counts: _Array,
        sums: _Array | None,
        tally: _Array | None,
        rng: np.random.Generator,
    ) -> None: ...
    def evaluate(
        self, logits: _Array, size_step: _Array, slope: _Array, size_slope: _Array, with_value: bool
    ) -> float: ...
    def information(self, logits: _Array, out: _Array, size_out: _Array) -> None: ...
