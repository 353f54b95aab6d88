"""The state of one chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from caa._kernels.metropolis import Clock
from caa._util.arrays import Array


@dataclass(frozen=True)
class Snapshot:
    """All that a chain needs to go on exactly as if it had never stopped."""

    arrays: dict[str, Array]
    random: dict[str, Any]
    sweep: int


class Chain(Clock):
    """Named arrays that steps update in place, tuning included, and the one generator they use."""

    def __init__(self, warmup: int) -> None:
        super().__init__(warmup)
        self.arrays: dict[str, Array] = {}

    def array(self, name: str, initial: ArrayLike) -> Array:
        assert name not in self.arrays, name
        self.arrays[name] = np.array(initial, dtype=float)
        return self.arrays[name]

    def snapshot(self) -> Snapshot:
        arrays = {name: array.copy() for name, array in self.arrays.items()}
        return Snapshot(arrays, dict(self.rng.bit_generator.state), self.sweep)

    def restore(self, snapshot: Snapshot) -> None:
        for name, array in self.arrays.items():
            array[...] = snapshot.arrays[name]
        self.rng.bit_generator.state = snapshot.random
        self.sweep = snapshot.sweep
