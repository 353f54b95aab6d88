"""From each pool's length frequency to its ages."""

import numpy as np
from scipy import sparse

from caa._predict.design_based.pools import Columns, Pools
from caa._util.arrays import Array, Index


def summed(
    values: Array, place: Index, column: Index, width: int
) -> tuple[Index, sparse.csr_array]:
    """The distinct places, and a matrix that has a row of sums for each."""
    places, row = np.unique(place, return_inverse=True)
    return places, sparse.csr_array((values, (row, column)), (len(places), width))


class _Key:
    """The keys of all groups of units that share their labels in some columns.

    An entry is one class in one row of one group's key. `row` gives each pair its row, or -1.
    """

    def __init__(self, pools: Pools, columns: Columns, pool: Index, row: Index) -> None:
        tallies, key = pools.tallies, pools.tallies.key.tocoo()
        of_unit, of_cell = pools.codes(columns)
        place = of_unit[key.row] * key.shape[1] + key.col
        entries, self.counts = summed(key.data, place, key.row, key.shape[0])
        self.kind = entries % tallies.classes
        rows, self.start, self.width = np.unique(
            entries // tallies.classes, return_index=True, return_counts=True
        )
        # A pool that has given up a column cannot use a key that is split by it.
        able = np.array([set(columns) <= set(own) for own in pools.levels])[pools.level[pool]]
        wanted = of_cell[pools.cell[pool]] * tallies.rows + row
        self.row = np.where(able & np.isin(wanted, rows), np.searchsorted(rows, wanted), -1)


class Keys:
    """Passes fish through their pool's own key, or else through ever wider ones.

    A pair is one row of one pool's length frequency.
    """

    def __init__(self, pools: Pools) -> None:
        self.pools, self.tallies = pools, pools.tallies
        frequency, (pool, unit) = self.tallies.frequency, pools.members.nonzero()
        fish = frequency[unit].tocoo()
        place = pool[fish.row].astype(np.int64) * self.tallies.rows + fish.col
        pairs, self.frequency = summed(fish.data, place, unit[fish.row], frequency.shape[0])
        self.pool, self.row = np.divmod(pairs, self.tallies.rows)
        self.keys = [_Key(pools, c, self.pool, self.row) for c in pools.key_levels()]

    def __call__(self, times: Array, measures: Array) -> Array:
        """Sums over the fish of `measures[measure, row]`, by (pool, measure, class, resample).

        `times[unit, resample]` is how often a unit counts.
        """
        classes, pools = self.tallies.classes, len(self.pools)
        left = self.frequency @ times
        found: Array = np.zeros((pools * len(measures) * classes, times.shape[1]))
        for key in self.keys:
            (pairs,) = np.nonzero((key.row >= 0) & left.any(axis=1))
            if not len(pairs):
                continue
            counts, row = key.counts @ times, key.row[pairs]
            aged = np.add.reduceat(counts, key.start)[row]
            per_aged = np.divide(left[pairs], aged, out=np.zeros_like(aged), where=aged > 0)
            left[pairs] *= aged == 0
            # Each pair with each entry of its row.
            width = key.width[row]
            own = np.repeat(np.arange(len(pairs)), width)
            entry = np.arange(len(own)) + (key.start[row] - np.cumsum(width) + width)[own]
            place = self.pool[pairs[own]] * len(measures) + np.arange(len(measures))[:, None]
            where = (
                (place * classes + key.kind[entry]).ravel(),
                np.tile(range(len(own)), len(place)),
            )
            values = measures[:, self.row[pairs[own]]].ravel()
            found += sparse.csr_array((values, where), (len(found), len(own))) @ (
                per_aged[own] * counts[entry]
            )
        found = found.reshape(pools, -1, times.shape[1])
        if len(pairs := np.flatnonzero(left.any(axis=1))):
            needy, pool = np.unique(self.pool[pairs], return_inverse=True)
            rows, row = np.unique(self.row[pairs], return_inverse=True)
            fish = np.zeros((times.shape[1], len(needy), len(rows)))
            fish[:, pool, row] = left[pairs].T
            common = self._common(times, rows)[:, :, None] * measures.T[rows, :, None]
            found[needy] += np.moveaxis(fish @ common.reshape(*common.shape[:2], -1), 0, 2)
        return found.reshape(pools, len(measures), classes, -1)

    def _common(self, times: Array, rows: Index) -> Array:
        """The key of all units by (resample, row, class), at the nearest length that was aged."""
        tallies, lengths = self.tallies, len(self.tallies.places)
        shape = tallies.sexes, lengths, tallies.classes
        key = (tallies.key.T @ times).T.reshape(-1, *shape)
        # A resample may miss every aged fish of one sex.
        resample, sex = np.nonzero(~key.any(axis=(2, 3)))
        key[resample, sex] = tallies.key.sum(axis=0).reshape(shape)[sex]
        aged, index = key.sum(axis=3), np.arange(lengths)
        below = np.maximum.accumulate(np.where(aged > 0, index, -1), axis=2)
        above = np.minimum.accumulate(np.where(aged > 0, index, lengths)[..., ::-1], axis=2)
        above, places = above[..., ::-1], np.r_[tallies.places, np.inf]
        down, up = (abs(places[x] - tallies.places) for x in (below, above))
        nearest = np.where(down <= up, below, above).reshape(len(key), -1)[:, rows]
        chosen = np.arange(len(key))[:, None], rows // lengths, nearest
        return key[chosen] / aged[chosen][..., None]

    def own_share(self) -> Array:
        """The share of each pool's fish whose length was aged in the first of the keys."""
        fish, tallies = self.frequency.sum(axis=1), self.tallies
        aged = tallies.key.sum(axis=0).reshape(tallies.rows, -1).any(axis=1)
        own = self.keys[0].row >= 0 if self.keys else aged[self.row]
        return np.bincount(self.pool, fish * own) / np.bincount(self.pool, fish)
