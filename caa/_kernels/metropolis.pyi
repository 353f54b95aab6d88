from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from caa._util.arrays import Array

class Clock:
    warmup: int
    sweep: int
    rng: np.random.Generator
    def __init__(self, warmup: int) -> None: ...
    @property
    def adapting(self) -> bool: ...
    def is_turn(self, period: int, offset: int = 0) -> bool: ...

class StepSize:
    def __init__(self, chain: Clock, name: str, size: float = 0.3) -> None: ...
    def draw(self) -> float: ...
    def learn(self, accepted: bool) -> None: ...

class Proposal(StepSize): ...

class Walker:
    chain: Any
    name: str
    parameters: Any
    point: Array
    values: dict[str, float]
    log_prior: float
    period: int
    def __init__(
        self,
        chain: Clock,
        name: str,
        parameters: Any,
        period: int,
        held: Collection[str],
        constrain: Callable[[Any, float], tuple[float, float]],
    ) -> None: ...
    def refresh(self) -> None: ...
    def start(self, typical: Mapping[str, float], spread: float = 0.7) -> None: ...
    def walk(
        self, target: Callable[[], float], current: float, moved: Callable[[], None]
    ) -> float: ...
    def record(self) -> dict[str, float]: ...

class Derived:
    walker: Walker
    keys: list[str]
    def __init__(
        self, walker: Walker, keys: Iterable[str], compute: Callable[..., Any]
    ) -> None: ...
    def __call__(self) -> Any: ...
