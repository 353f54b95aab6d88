from collections.abc import Sequence
from typing import Any

from caa._kernels.design import Design
from caa._kernels.metropolis import Derived
from caa._util.arrays import Array, Index

class Conditional:
    design: Design
    prior: Array
    def __init__(
        self,
        design: Design,
        entries: int,
        structures: list[Derived],
        ranks: Sequence[int],
        slots: Sequence[Index],
        cholesky: Any,
    ) -> None: ...
    def weigh(self, weights: Sequence[float]) -> None: ...
    def update_prior(self) -> float: ...
    def condition(
        self, gram: Array, products: Array, variance: float, copies: int = 1
    ) -> float: ...
    def draw(self, z: Array) -> Array: ...
    def draw_prior(self, z: Array) -> Array: ...
