import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

class Groups:
    def __init__(
        self,
        start: _Index,
        size: _Array,
        count: NDArray[np.int64],
        weight: _Array,
        reading: _Index,
        stocks: int,
        ages: int,
        log_nodes: _Array,
    ) -> None: ...
    def draw(
        self,
        logits: _Array,
        mean: _Array,
        sd: _Array,
        readings: _Array,
        counts: _Array,
        sums: _Array,
        tally: _Array,
        rng: np.random.Generator,
    ) -> None: ...
