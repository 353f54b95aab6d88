"""The sampled fish, summed by unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from caa._input.data import Samples, length_classes
from caa._model.stocks import Stocks
from caa._util.arrays import Array, Index
from caa._util.messages import InputError, note

SAMPLES, KEY, WEIGHTS = range(3)
# The weighed fish that a length class needs to move halfway from the power law to their own mean.
_HALFWAY = 5
# Length classes are widened by these factors until they hold so many aged fish on average, or
# span this share of a typical length.
_WIDENINGS, _FISH_IN_CLASS, _WIDEST_CLASS = (2, 5, 10, 20, 50, 100, 200, 500), 10, 0.06


@dataclass(frozen=True)
class Tables:
    """What the estimator reads.

    `haul_size` has the fish in each sampled unit's haul, or NaN. `size` is the column whose classes
    the key has, and `weight_by` the column that gives a fish its weight: "length" or "age".
    """

    samples: Samples
    key: Samples | None
    weights: Samples | None
    ages: NDArray[np.int64]
    stocks: Stocks | None
    haul_size: Array | None = None
    parts: str | None = None
    size: str = "length"
    weight_by: str = "length"


class Tallies:
    """Sparse sums over the units of all tables, end to end; `source` has each unit's table.

    A row is one sex at one length class, and a class is one sex, stock and age. `frequency` has the
    raised fish by (unit, row), and `key` the aged fish by (unit, row × class). Each length class
    has its mean `size`, and the share of its measured fish that is `unread`.
    """

    def __init__(self, tables: Tables, aged_only: bool, step: float | None, widen: bool) -> None:
        self.tables, self.ages = tables, tables.ages
        given = {SAMPLES: tables.samples, KEY: tables.key, WEIGHTS: tables.weights}
        present = {source: table for source, table in given.items() if table}
        self.names = {source: table.name for source, table in present.items()}
        sizes = [len(table.units) for table in present.values()]
        self.source = np.repeat(list(present), sizes)
        self.units = pd.concat([table.units for table in present.values()], ignore_index=True)
        fish = {
            source: table.fish.assign(unit=table.fish["unit"] + first, source=source)
            for (source, table), first in zip(present.items(), np.cumsum([0, *sizes]), strict=False)
        }
        stocks = tables.stocks
        self.sexes = len(stocks.sexes) or 1 if stocks else 1
        self.classes = self.sexes * (len(stocks.members) or 1 if stocks else 1) * len(self.ages)
        self._tally(pd.concat([fish[s] for s in fish if s != WEIGHTS]), aged_only, step, widen)
        self._weigh(fish.get(WEIGHTS, fish[SAMPLES]))

    def _by_unit(self, values: Array, unit: Index, column: Index, width: int) -> sparse.csr_array:
        found = sparse.csr_array((values, (unit, column)), (len(self.units), width))
        found.eliminate_zeros()
        return found

    def _tally(self, fish: pd.DataFrame, aged_only: bool, step: float | None, widen: bool) -> None:
        tables, count = self.tables, len(self.units)
        unmeasured = fish[tables.size].isna()
        if unmeasured.any() and tables.size == "length":
            note(
                f"{fish['count'][unmeasured].sum():,} fish without a length are left out of the "
                "design-based estimate.",
                kind="design-based",
            )
        fish = fish[~unmeasured]
        sex, stock = _kinds(fish, tables.stocks)
        unit, size, n, age = (fish[c].to_numpy() for c in ("unit", tables.size, "count", "age"))
        read, caught = ~np.isnan(age) & (stock >= 0), fish["source"].to_numpy() == SAMPLES
        if not (read.any() and caught.any()):
            raise InputError(
                f"{tables.samples.name} has no fish with both age and length. Add some."
            )
        self.aged = np.bincount(unit[read], minlength=count) > 0
        self.measured = np.bincount(unit[caught], minlength=count) > 0
        if aged_only:
            self.measured &= self.aged
        raised = n * fish["raising_factor"].to_numpy() * caught
        if tables.haul_size is not None:
            hauls = np.nan_to_num(tables.haul_size, nan=float(np.nanmean(tables.haul_size)))
            own = unit[caught]
            raised[caught] *= hauls[own] / np.bincount(own, raised[caught])[own]

        # The classes are those of the table that was recorded most coarsely.
        recorded, self._offset = max(
            length_classes(size[x], n[x]) for x in (caught, ~caught) if x.any()
        )
        self._offset -= recorded / 2
        self.step = step or recorded
        if widen and not read[caught].all():
            self._widen(size[read], n[read])
        self.places, length = np.unique(self._place(size), return_inverse=True)
        self.rows = self.sexes * len(self.places)
        typical = raised + 1e-6 * n
        self.size = np.bincount(length, typical * size) / np.bincount(length, typical)
        measured, unread = (np.bincount(length, n * x) for x in (caught, caught & np.isnan(age)))
        self.unread = unread / measured.clip(1)
        if tables.weight_by == "length":
            self.log_lengths, fine = np.unique(np.log(size).round(3), return_inverse=True)
            self.fine = self._by_unit(raised, unit, fine, len(self.log_lengths))

        # Unsexed fish are shared out as the sexed fish of their length are.
        ratio = np.full((self.sexes, len(self.places)), 1e-12)
        np.add.at(ratio, (sex[sex >= 0], length[sex >= 0]), typical[sex >= 0])
        sexes = np.arange(self.sexes)[:, None]
        share = np.where(sex < 0, (ratio / ratio.sum(axis=0))[:, length], sex == sexes)
        row, units = sexes * len(self.places) + length, np.broadcast_to(unit, share.shape)
        self.frequency = self._by_unit(
            (share * raised).ravel(), units.ravel(), row.ravel(), self.rows
        )
        kind = stock[read] * len(self.ages) + (age[read] - self.ages[0]).astype(int)
        column = row[:, read] * self.classes + sexes * (self.classes // self.sexes) + kind
        self.key = self._by_unit(
            (share * n)[:, read].ravel(),
            *(units[:, read].ravel(), column.ravel(), self.rows * self.classes),
        )

    def _widen(self, length: Array, count: Array) -> None:
        """Join the classes of a key that has too few fish in each, as 1 mm classes would."""
        for step in self.step * np.array(_WIDENINGS):
            full = count.sum() >= _FISH_IN_CLASS * len(np.unique(self._place(length)))
            if full or step > _WIDEST_CLASS * np.median(length):
                return
            self.step = step

    def _place(self, size: Array) -> Array:
        return np.floor((size - self._offset) / self.step)

    def _weigh(self, fish: pd.DataFrame) -> None:
        """`sums` has what a unit adds to the power law, or to the mean weight at each age."""
        by = self.tables.weight_by
        fish = fish.dropna(subset=[by, "weight"])
        unit, n, size, weight = (fish[c].to_numpy() for c in ("unit", "count", by, "weight"))
        self.weighed = np.bincount(unit, minlength=len(self.units)) > 0
        if by == "age":
            age = (size - self.ages[0]).astype(int)
            parts = [self._by_unit(x, unit, age, len(self.ages)) for x in (n * 1.0, n * weight)]
            self.sums = sparse.hstack(parts).toarray()
            return
        x, y = np.log(size), np.log(weight)
        terms = 1, x, y, x * x, x * y, y * y
        self.sums = np.column_stack([np.bincount(unit, n * t, len(self.units)) for t in terms])
        slope = power_law(self.sums.sum(axis=0))[0]
        residual = y - slope * x - np.average(y - slope * x, weights=n)
        self.condition = np.bincount(unit, n * residual, len(self.units))
        # The power law may bend at the ends, where the youngest and the oldest fish are.
        place = np.searchsorted(self.places, self._place(size)).clip(max=len(self.places) - 1)
        own = n * (self.places[place] == self._place(size))
        total, fish_at = (np.bincount(place, t, len(self.places)) for t in (own * residual, own))
        self.relative_weight = self.size**slope * np.exp(total / (fish_at + _HALFWAY))


def _kinds(fish: pd.DataFrame, stocks: Stocks | None) -> tuple[Index, Index]:
    """Each fish's sex and its stock as read, or -1."""
    sex = stock = np.zeros(len(fish), np.intp)
    if stocks and stocks.sexes:
        sex = pd.Index(stocks.sexes).get_indexer(pd.Index(fish["sex"]))
    if stocks and stocks.members:
        places = {label: place for label, (place, _) in stocks.types.items()}
        stock = fish["type"].map(places).fillna(-1).to_numpy(np.intp)
    return sex, stock


def power_law(sums: Array) -> tuple[Array, Array]:
    """The slope of log weight on log length, and the variance about it."""
    n, x, y, xx, xy, yy = sums
    spread, product = xx - x * x / n, xy - x * y / n
    # Fish of one length show no slope, and are taken to follow the cube law.
    slope = np.divide(product, spread, out=np.full(np.shape(n), 3.0), where=spread > 1e-9 * n)
    return slope, (yy - y * y / n - slope * product) / n
