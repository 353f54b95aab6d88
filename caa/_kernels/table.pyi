from typing import Any

from caa._kernels.conditional import Conditional
from caa._kernels.metropolis import Clock, Derived
from caa._util.arrays import Array, Index

class Table:
    state: tuple[Array, Array, Array]
    def __init__(self, chain: Clock, logits: Array, rate: Array, counts: Array) -> None: ...
    def draw(
        self, effects: Array, prior: Derived, through: int, singly: bool, jitter: float
    ) -> None: ...
    def follow(self, change: Array, threshold: float) -> bool: ...

class Units(Table):
    residual: Array
    def __init__(
        self,
        chain: Clock,
        logits: Array,
        counts: Array,
        prior: Derived,
        system: Conditional,
        effects: Array,
        priors: list[Any],
    ) -> None: ...
    def restore(self, rest: Array | None) -> None: ...
    def class_of_a_fish(self) -> int: ...

class Pool(Table):
    def __init__(self, whole: Table, rows: Index, size: int) -> None: ...
    def gather(self) -> None: ...
    def scatter(self) -> None: ...
