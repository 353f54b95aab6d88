"""The proportions at age in each cell, averaged over the units that it might have."""

from collections.abc import Iterator, Mapping

import numpy as np

from caa._kernels.softmax import mean_softmax
from caa._model.age import AgeSubmodel
from caa._model.block import Block
from caa._numerics.logistic_normal import POINTS, mean_shares
from caa._numerics.quadrature import normal_rule
from caa._predict.effects import Draws, LandedEffects
from caa._util.arrays import Array

# Logits in one call of the kernel.
_AT_ONCE = 2_000_000


class Shares:
    """For a batch of draws: the cells' `logits`, and the normal noise that a unit adds to them."""

    def __init__(
        self,
        age: AgeSubmodel,
        effects: Mapping[Block, LandedEffects],
        cells: int,
        draws: Draws,
        rng: np.random.Generator,
    ) -> None:
        variance = draws["age.unit.sd"][:, None, None] ** 2 * age.variances(draws)[:, None]
        self.logits = np.zeros((len(variance), cells, age.classes))
        self._cosines, self._correlated = age.cosines, bool(age.plan.over_age)
        low_rank = []
        for block in (block for block in age.blocks if not block.is_haul_size):
            landed, directions = effects[block], age.directions.get(block)
            if not landed.averaged:
                found = landed.at_cells(draws, rng)
                self.logits += age.logits(block, found.reshape(*found.shape[:2], -1))
            elif block.by_age:
                raise block.call.error(
                    "This term cannot be averaged over. Add its columns to the landings."
                )
            elif directions is None:
                spectrum = age.variances(draws, block)[:, None]
                variance = variance + landed.variance(draws)[..., None] * spectrum
                self._correlated |= bool(block.over_age)
            else:
                low_rank.append((landed.variance(draws), directions))
        # Cells that differ in their noise are each treated as a draw of its own.
        shape = np.broadcast_shapes(variance.shape[:2], *(v.shape for v, _ in low_rank))
        self._kinds, count = shape[1], shape[0] * shape[1]
        self._variance = np.broadcast_to(variance, (*shape, age.classes)).reshape(count, -1)
        low_rank = [(np.broadcast_to(v, shape).ravel(), rows) for v, rows in low_rank]
        self._axes = _principal_axes(low_rank, count, age.classes)

    def shifted(self, shifts: Array) -> Iterator[Array]:
        """The mean proportions with each shift of `shifts[draw, shift, class]` in turn."""
        shape, shifts = self.logits.shape, shifts.repeat(self._kinds, axis=0)
        logits = self.logits.reshape(len(shifts), -1, shape[2])
        if self._correlated and shape[2] > 1:
            own = np.sqrt(self._variance[:, 1:, None]) * self._cosines[1:]
            loadings = np.concatenate([self._axes, own], axis=1)
            # The shifts' errors average out too.
            points = POINTS if shifts.shape[1] == 1 else POINTS // 2
            for i in range(shifts.shape[1]):
                yield mean_shares(_moved(logits, shifts[:, [i]]), loadings, points, i).reshape(
                    shape
                )
            return
        nodes, weights = normal_rule(self._axes.shape[1])
        moves = (shifts[:, :, None] + (nodes @ self._axes)[:, None]).reshape(
            len(logits), -1, shape[2]
        )
        shares = _independent_shares(logits, moves, np.sqrt(self._variance[:, 0]))
        for _ in range(shifts.shape[1]):
            total = next(shares) if len(weights) == 1 else sum(w * next(shares) for w in weights)
            yield np.reshape(total, shape)


def _independent_shares(logits: Array, shifts: Array, sd: Array) -> Iterator[Array]:
    """The kernel makes costly tables for each draw, so it is given many shifts at once."""
    step = max(_AT_ONCE // logits.size, 1)
    for first in range(0, shifts.shape[1], step):
        shares = mean_softmax(_moved(logits, shifts[:, first : first + step]), sd)
        yield from shares.reshape(len(logits), -1, *logits.shape[1:]).swapaxes(0, 1)


def _moved(logits: Array, shifts: Array) -> Array:
    """By (draw, shift × cell, class)."""
    if shifts.shape[1] == 1 and not shifts.any():
        return logits
    return (logits[:, None] + shifts[:, :, None]).reshape(len(logits), -1, logits.shape[2])


def _principal_axes(spread: list[tuple[Array, Array]], draws: int, classes: int) -> Array:
    """Rows whose standard normal multiples sum to the averaged low-rank terms, for each draw."""
    if not spread:
        return np.zeros((draws, 0, classes))
    _, sizes, span = np.linalg.svd(np.vstack([rows for _, rows in spread]), full_matrices=False)
    span = span[sizes > 1e-9 * sizes.max(initial=0)]
    covariance = sum(v[:, None, None] * (span @ rows.T @ rows @ span.T) for v, rows in spread)
    variances, vectors = np.linalg.eigh(covariance)
    return np.sqrt(np.maximum(variances, 0))[..., None] * (np.swapaxes(vectors, 1, 2) @ span)
