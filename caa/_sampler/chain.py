"""The state of one chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from caa._util.arrays import Array

# Sweeps in which a chain finds the posterior, and no move skips a turn.
SETTLED = 60


@dataclass(frozen=True)
class Snapshot:
    """All that a chain needs to go on exactly as if it had never stopped."""

    arrays: dict[str, Array]
    random: dict[str, Any]
    sweep: int


class Chain:
    """Named arrays that steps update in place, tuning included, and the one generator they use."""

    def __init__(self, warmup: int) -> None:
        self.warmup, self.sweep = warmup, 0
        self.rng = np.random.default_rng(0)
        self.arrays: dict[str, Array] = {}

    @property
    def adapting(self) -> bool:
        return self.sweep < self.warmup

    def is_turn(self, period: int, offset: int = 0) -> bool:
        """Whether a move that is made once in `period` sweeps is due."""
        return self.sweep < SETTLED or (self.sweep + offset) % period == 0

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
