from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caa._kernels.conditional import Conditional
from caa._kernels.metropolis import Derived, Walker
from caa._kernels.spread import Spread

_Array = NDArray[np.float64]
_Index = NDArray[np.intp]

class Regression:
    chain: Any
    system: Any
    noise: Any
    growth: Any
    spread: Spread | None
    effects: _Array
    unit_effects: _Array
    used: _Array
    walkers: list[Walker]
    period: int
    changed: bool
    def __init__(
        self,
        name: str,
        system: Conditional,
        noise: Walker,
        blocks: Sequence[Walker],
        growth: Walker,
        curve: Derived,
        spread: Spread | None,
        basis: Mapping[str, _Array],
        rows: Any,
        point: _Index,
        group: _Index,
        used: NDArray[np.bool_],
    ) -> None: ...
    def forget(self) -> None: ...
    def is_due(self) -> bool: ...
    def log_marginal(self) -> float: ...
    def step(self) -> None: ...
    def coefficients(self) -> _Array: ...
    def write_means(self, out: _Array) -> None: ...
    def write_fish_sd(self, out: _Array) -> None: ...
