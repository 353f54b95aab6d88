"""The catch at age under any weighting of the sampled units."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from caa._input.data import Landings
from caa._predict.design_based.keys import Keys
from caa._predict.design_based.pools import Pools
from caa._predict.design_based.tallies import Tables, Tallies, power_law
from caa._util.arguments import tails
from caa._util.arrays import Array, Index
from caa._util.messages import InputError, warn

# Resamples in one batch, unless its largest array would then pass `_BATCH_NUMBERS`.
_BATCH, _SMALLEST_BATCH, _BATCH_NUMBERS = 100, 10, 4_000_000
_KIND = "design-based"


class Estimator:
    """Raises each cell's length frequency to its landings, and passes it through a key.

    With `borrow`, a cell without samples takes those of a wider cell, and a thin key gets wider
    length classes. Without it, the sampled cells are scaled up to the total. Results are sums over
    the fish of 1, of length and of weight, and that is their axis `measure`.
    """

    def __init__(
        self,
        tables: Tables,
        landings: Landings,
        strata: Sequence[str],
        *,
        borrow: bool = True,
        aged_only: bool = False,
        length_step: float | None = None,
    ) -> None:
        self.landings, self.borrow = landings, borrow
        self.tallies = tallies = Tallies(tables, aged_only, length_step, widen=borrow)
        self.pools = pools = Pools(tallies, landings.table, strata, stepwise=borrow)
        self.keys = Keys(pools)
        self.pool_of = pools.of_cell[pools.cell_of]
        self._weighed = pools.sharing(tallies.weighed)
        self._groups = pools.resampling_groups(collapse=borrow)
        self._counted = ~np.isnan(landings.number)
        self.amount = np.where(self._counted, landings.number, landings.table["weight"])
        if not borrow:
            self._scale_up()
        self.per_fish = self._per_fish(self.times(self._groups[None] >= 0))

    def _scale_up(self) -> None:
        weight, pool = self.landings.table["weight"].to_numpy(), self.pool_of
        sampled = self.pools.level[pool] == 0
        if not weight[sampled].any():
            raise InputError("No stratum has both samples and landings. Use fewer `strata`.")
        if missed := weight[~sampled].sum() / weight.sum():
            warn(
                f"Strata with {missed:.1%} of the weight have no samples, so the others are scaled "
                "up.",
                "Use fewer `strata`.",
                kind=_KIND,
            )
        if lone := weight[sampled & (self.pools.size[pool] == 1)].sum() / weight.sum():
            warn(
                f"Strata with {lone:.1%} of the weight have one unit, whose variance the bootstrap "
                "cannot see: the intervals are too narrow.",
                "Use fewer `strata`.",
                kind=_KIND,
            )
        self.amount = self.amount * sampled / (1 - missed)

    def times(self, of_whole: np.ndarray) -> Array:
        """By (unit, resample), from how often each whole unit counts by (resample, whole unit)."""
        return np.ascontiguousarray(of_whole.T[self.pools.whole], float)

    def _per_fish(self, times: Array) -> Array:
        """By (pool, measure, class, resample). A pool that a resample misses takes its parent's."""
        tallies, pools = self.tallies, self.pools
        by_length = tallies.tables.weight_by == "length"
        measures = [np.ones(len(tallies.size)), tallies.size]
        measures.append(tallies.relative_weight if by_length else measures[0])
        found = self.keys(times, np.tile(measures, tallies.sexes))
        fish = found[:, 0].sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            if by_length:
                found[:, 2] *= (self._kilograms(times) / found[:, 2].sum(axis=1))[:, None]
            else:
                found[:, 2] *= self._weights_at_age(times)
            found /= fish[:, None, None]
        for level in reversed(range(len(pools.levels))):
            pool, resample = np.nonzero((fish == 0) & (pools.level == level)[:, None])
            found[pool, :, :, resample] = found[pools.parent[pool], :, :, resample]
        return found

    def _kilograms(self, times: Array) -> Array:
        """Each pool's raised weight, by a power law with one slope and the pool's own level."""
        tallies, pools = self.tallies, self.pools
        pooled = tallies.sums.T @ times
        # A resample may miss the weighed fish, or have them all at one length.
        n, x, _, xx = pooled[:4]
        pooled[:, n * xx - x * x <= 1e-9 * n * n] = tallies.sums.sum(axis=0)[:, None]
        slope, variance = power_law(pooled)
        n, x, y = (self._weighed @ (times * own[:, None]) for own in tallies.sums.T[:3])
        level = (y - slope * x) / n
        level[-1] = (pooled[2] - slope * pooled[1]) / pooled[0]
        for _ in pools.levels:
            level = np.where(np.isnan(level), level[pools.parent], level)
        powers = np.exp(tallies.log_lengths[:, None] * slope + variance / 2)
        return np.exp(level) * (pools.members @ (times * (tallies.fine @ powers)))

    def _weights_at_age(self, times: Array) -> Array:
        """By (class, resample). An age that was not weighed lies between those that were."""
        sums, ages = self.tallies.sums, self.tallies.ages
        n, total = sums.sum(axis=0).reshape(2, -1)
        overall = np.interp(ages, ages[n > 0], total[n > 0] / n[n > 0])
        n, total = (sums.T @ times).reshape(2, len(ages), -1)
        found = np.where(n > 0, total / n, overall[:, None])
        return np.tile(found, (self.tallies.classes // len(ages), 1))

    def _per_amount(self, per_fish: Array) -> Array:
        """The pools per kilogram, and then, if some landings were counted, the pools per fish."""
        per_kg = per_fish / per_fish[:, 2].sum(axis=1)[:, None, None]
        return np.concatenate([per_kg, per_fish]) if self._counted.any() else per_kg

    def _raised(self, per_amount: Array, group: Index, errors: Array | None = None) -> Array:
        """By (resample, group, measure, class)."""
        where = group, self.pool_of + len(self.pools) * self._counted
        shape = group.max() + 1, len(per_amount)
        if errors is not None:
            each = zip(errors, np.moveaxis(per_amount, 3, 0), strict=True)
            found = [
                sparse.csr_array((self.amount * error, where), shape) @ x.reshape(len(x), -1)
                for error, x in each
            ]
            return np.reshape(found, (len(errors), shape[0], *per_amount.shape[1:3]))
        sums = sparse.csr_array((self.amount, where), shape) @ per_amount.reshape(shape[1], -1)
        return np.moveaxis(sums.reshape(-1, *per_amount.shape[1:]), 3, 0)

    def estimate(self, group: Index) -> Array:
        """By (group, measure, class), for the groups to which the rows of the landings belong."""
        return self._raised(self._per_amount(self.per_fish), group)[0]

    def fish_landed(self) -> Array:
        """The number of fish that each pool stands for."""
        per_fish = self.per_fish[:, 2].sum(axis=(1, 2))[self.pool_of]
        fish = self.amount / np.where(self._counted, 1, per_fish)
        return np.bincount(self.pool_of, fish, len(self.pools)).astype(float)

    def at_length(self) -> Array:
        """The whole catch by (sex, length class)."""
        keys, fish = self.keys, self.keys.frequency.sum(axis=1)
        fish *= (self.fish_landed() / np.bincount(keys.pool, fish))[keys.pool]
        by_row = np.bincount(keys.row, fish, self.tallies.rows).astype(float)
        return by_row.reshape(self.tallies.sexes, -1)

    def _batches(self, count: int) -> Iterator[slice]:
        largest = max(self.per_fish.size, self.keys.frequency.shape[0])
        size = np.clip(_BATCH_NUMBERS // largest, _SMALLEST_BATCH, _BATCH)
        batches = -(-count // size)
        return (slice(i * count // batches, (i + 1) * count // batches) for i in range(batches))

    def bootstrap(
        self, group: Index, count: int, rng: np.random.Generator, measures: int = 3
    ) -> Array:
        """By (resample, group, measure, class).

        Whole units are drawn within cells. Drawing n - 1 of n makes the variance unbiased (Rao and
        Wu 1988, Journal of the American Statistical Association 83, 231–241).
        """
        members = [np.flatnonzero(self._groups == g) for g in np.unique(self._groups) if g >= 0]
        found = []
        for batch in self._batches(count):
            size = batch.stop - batch.start
            times = np.tile((self._groups >= 0) * 1.0, (size, 1))
            for own in members:
                if (n := len(own)) > 1:
                    times[:, own] = rng.multinomial(n - 1, np.full(n, 1 / n), size) * n / (n - 1)
            per_amount = self._per_amount(self._per_fish(self.times(times)))[:, :measures]
            if self.borrow:
                self._vary_lone_pools(per_amount, rng)
            found.append(self._raised(per_amount, group, self.landings.errors(rng, size)))
        return np.concatenate(found).clip(0)

    def _vary_lone_pools(self, per_amount: Array, rng: np.random.Generator) -> None:
        """One unit shows no variance, so it gets n times that of the n units in a wider pool."""
        pools, (lone,) = self.pools, np.nonzero(self.pools.size == 1)
        wider = lone
        for _ in pools.levels:
            wider = np.where(pools.size[wider] == 1, pools.parent[wider], wider)
        centre = self._per_amount(self.per_fish)[:, : per_amount.shape[1]]
        for first in range(0, len(per_amount), len(pools)):
            for own, other in zip(lone + first, wider + first, strict=True):
                error = per_amount[other][..., rng.permutation(per_amount.shape[3])] - centre[other]
                per_amount[own] = centre[own] + np.sqrt(pools.size[other - first]) * error

    def without(self, wholes: Index) -> Array:
        """The numbers by (unit, class) in the whole catch, with each of these left out in turn."""
        everything, found = np.zeros(len(self.amount), np.intp), []
        for batch in self._batches(len(wholes)):
            kept = (self._groups >= 0) & (np.arange(len(self._groups)) != wholes[batch, None])
            per_amount = self._per_amount(self._per_fish(self.times(kept)))
            found.append(self._raised(per_amount[:, :1], everything)[:, 0, 0])
        return np.concatenate(found)


def summarise(number: Array, resamples: Array, interval: float) -> pd.DataFrame:
    """The columns of a table of catch at age, with a row for each element of `number`."""
    number, resamples = number.ravel(), resamples.reshape(len(resamples), -1)
    # The quantiles of sorted rows are found many times faster.
    lower, upper = np.quantile(np.sort(resamples.T.copy()), tails(interval), axis=1)
    sd = resamples.std(axis=0, ddof=1)
    cv = sd / np.where(number > 0, number, np.inf)
    return pd.DataFrame({"number": number, "sd": sd, "cv": cv, "lower": lower, "upper": upper})
