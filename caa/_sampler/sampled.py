"""What the sampled units hold, by true class, which the calibration of a prediction needs."""

from collections.abc import Sequence

import numpy as np

from caa._model.layout import Layout
from caa._model.posterior import SAMPLED_SHARES
from caa._sampler.chain import Chain, Snapshot
from caa._sampler.true_ages import TrueAges
from caa._util.arrays import Array

_SUMS = "sampled.sums"
# Sweeps for which one imputation stands, and so between two looks at the fish. A chain that met a
# new one in every sweep would average them, and understate their spread.
HOLD = 4


class Sampled:
    """Sums each unit's classes over the sweeps, and records each margin's in every draw."""

    def __init__(self, chain: Chain, layout: Layout, true_ages: TrueAges, margins: Array) -> None:
        self.chain, self.layout, self.true_ages = chain, layout, true_ages
        groups, self._rows = layout.groups, margins
        self._fish = np.bincount(groups.unit, groups.count * groups.weight)[:, None]
        self._sums = chain.array(_SUMS, np.zeros((3, *true_ages.counts.shape)))

    def _shares(self) -> Array:
        shares = self.true_ages.counts / self._fish
        if delta := self.layout.specification.delta_age:
            read = self.layout.read
            shares[read] = shares[read] * (1 + delta * shares.shape[1]) - delta
        return shares

    @property
    def is_due(self) -> bool:
        """Whether this sweep's true ages are looked at, and so must be drawn with their sizes."""
        return not (self.chain.adapting or (self.chain.sweep - self.chain.warmup) % HOLD)

    def step(self) -> None:
        if not self.is_due:
            return
        shares, measured, cubes = self._sums
        shares += self._shares()
        if self.layout.length:
            # From (stock, unit, age × node, power) to (power, unit, class).
            sums = self.true_ages.sums
            sums = sums.reshape(*sums.shape[:2], len(self.layout.ages), -1, 3).sum(axis=3)
            number, total, squares = sums.transpose(3, 1, 0, 2).reshape(3, *shares.shape)
            mean, square = (x / np.maximum(number, 1e-12) for x in (total, squares))
            measured += number
            cubes += number * np.exp(3 * mean + 4.5 * (square - mean**2))

    def record(self) -> dict[str, Array]:
        return {SAMPLED_SHARES: self._rows @ self._shares()}


def posterior_means(ends: Sequence[Snapshot]) -> Array | None:
    """By (unit, class): the share of the fish, and the measured ones' number and Σ length³."""
    if _SUMS not in ends[0].arrays:
        return None
    sums = np.sum([end.arrays[_SUMS] for end in ends], axis=0)
    return (sums / max(sums[0, 0].sum(), 1)).astype(np.float32)
