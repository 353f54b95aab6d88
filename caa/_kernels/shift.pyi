import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

class Translations:
    def __init__(
        self,
        effects: tuple[_Index, _Index, _Array],
        units: tuple[_Index, _Index, _Array],
        prior: tuple[_Index, _Index, _Index],
        indicator: NDArray[np.uint8],
        classes: int,
    ) -> None: ...
    def shift(
        self,
        effects: _Array,
        prior: _Array,
        logits: _Array,
        rate: _Array,
        counts: _Array,
        direction: _Array | None,
        rng: np.random.Generator,
    ) -> None: ...
    def shift_correlated(
        self,
        effects: _Array,
        prior: _Array,
        logits: _Array,
        rate: _Array,
        counts: _Array,
        band: _Array,
        constant: _Array,
        cuts: _Index,
        rng: np.random.Generator,
    ) -> None: ...
