"""Age-length keys by area and by haul, with their gaps filled."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from caa._input.tables.labels import match_labels
from caa._input.tables.numbers import MISSING
from caa._input.tables.reader import Source, read_table
from caa._util import limits
from caa._util.arrays import Array, Index
from caa._util.messages import InputError, note
from caa.survey._classes import spread
from caa.survey._design import Design, tabulate
from caa.survey._resampling import Clusters, Pools, WithinClasses, alone

_FEW = 25
"""Readings of an age below which ICES supplements an area."""
_REACH = 60 * 1.852
"""Kilometres within which a haul borrows from another."""
BORROWING_COLUMNS = ["year", "quarter", "area", "haul", "length", "age", "source"]


@dataclass(frozen=True)
class Rules:
    """How keys are made. Lengths are in mm."""

    ages: Index
    step: int
    by_haul: bool
    limits: Mapping[int, tuple[float, float]]
    touching: Mapping[str, set[str]]
    donors: Mapping[str, Sequence[str]]
    max_age: Mapping[str, int]


def youngest_age(quarter: int) -> int:
    """The year's own fish are not yet caught in the first quarter."""
    return int(quarter == 1)


def read_donors(source: Source, areas: list[str]) -> dict[str, list[str]]:
    """For each area, the areas that it borrows from, in the order of the table's columns."""
    table = read_table(source, name="borrow", required=["Area"])
    columns = ["Area", *(name for name in table.columns if name != table.header("Area"))]
    found = []
    for column in columns:
        codes, levels = table.levels(column)
        matched = match_labels(levels, areas, table.where(column))
        # R fills a short row with NA.
        labels = np.array(
            [x * (x in areas or x.casefold() not in MISSING) for x in matched], object
        )[codes]
        table.reject(~np.isin(labels, [*areas, ""]), column, "Name an area of the areas table.")
        found.append(labels)
    if len(columns) == 1:
        raise InputError(f"{table.name} has only Area. Add columns of the areas to borrow from.")
    odd = (found[0] == "") | pd.Series(found[0]).duplicated().to_numpy()
    table.reject(odd, "Area", "Name each area that borrows, in one row.")
    rows = np.transpose(found).tolist()
    return {area: list(filter(None, others)) for area, *others in rows}


class Keys:
    """The keys of one year and quarter, as a function of its aged fish.

    A cell is a haul and a length class in which it caught fish; a sample is a haul and a length
    class from which fish were aged. `fish` has the rows area, sample, length class and age.
    """

    def __init__(
        self, design: Design, catches: pd.DataFrame, readings: pd.DataFrame, rules: Rules
    ) -> None:
        self.design, self.rules = design, rules
        self.areas = list(rules.touching)
        self.counted = np.array([rules.ages <= rules.max_age.get(a, np.inf) for a in self.areas])
        what = f"Aged fish in {design.name}"
        limits.require(int(readings["count"].sum()), limits.COUNT, what, "Check CANoAtLngt.")
        fish = readings.iloc[np.repeat(np.arange(len(readings)), readings["count"])]
        caught, cpue = tabulate(design.hauls, spread(catches, rules.step), rules.step)
        lengths = fish["length"].to_numpy() // rules.step * rules.step
        self.classes = np.union1d(caught, lengths)
        self.haul_area = pd.Index(self.areas).get_indexer(pd.Index(design.hauls["area"]))
        self.cell_haul, column = np.nonzero(cpue)
        self.cell_class = np.searchsorted(self.classes, caught)[column]
        self.cell_area = self.haul_area[self.cell_haul]
        cells = np.arange(len(column))
        self.catch = sparse.csr_array(
            (cpue[self.cell_haul, column], (self.cell_haul, cells)), (len(cpue), len(cells))
        )
        haul = pd.Index(design.hauls["haul"]).get_indexer(pd.Index(fish["haul"]))
        length = np.searchsorted(self.classes, lengths)
        samples, sample = np.unique(haul * len(self.classes) + length, return_inverse=True)
        # Fish that have no haul are in samples of haul -1.
        self.sample_haul, sample_class = np.divmod(samples, len(self.classes))
        area = pd.Index(self.areas).get_indexer(pd.Index(fish["area"]))
        age = np.minimum(fish["age"].to_numpy(), rules.ages[-1]) - rules.ages[0]
        self.fish = np.array([area, sample, length, age])
        self.sources = self._sources(self._count(self.fish).sum(axis=1))
        shortest, longest = rules.limits.get(design.quarter, (-np.inf, np.inf))
        youngest = np.clip(youngest_age(design.quarter), *rules.ages[[0, -1]]) - rules.ages[0]
        self.assumed = np.zeros((len(self.classes), len(rules.ages)))
        self.assumed[self.classes <= shortest, youngest] = 1
        self.assumed[self.classes >= longest, -1] = 1
        if rules.by_haul:
            self._find_donors(sample_class)

    def _count(self, fish: Index) -> Array:
        """Fish by area, length class and age."""
        shape = (len(self.areas), len(self.classes), len(self.rules.ages))
        flat = (fish[0] * shape[1] + fish[2]) * shape[2] + fish[3]
        return np.bincount(flat, minlength=math.prod(shape)).reshape(shape).astype(float)

    def _sources(self, totals: Array) -> Array:
        """1 where an area's key (first axis) takes an area's readings (second) of an age."""
        sources = np.eye(len(self.areas))[:, :, None] * np.ones(totals.shape[1])
        for i, area in enumerate(self.areas):
            for j in map(self.areas.index, self.rules.donors.get(area, ())):
                sources[i, j, (sources[i] * totals).sum(axis=0) < _FEW] = 1
            for others in (self.rules.touching[area], self.areas):
                if not (sources[i] * totals).any():
                    sources[i, [self.areas.index(other) for other in others]] = 1
        return sources

    def _find_donors(self, sample_class: Index) -> None:
        """For each cell, the samples of its class within reach, and its own on either side."""
        none = len(sample_class)
        sample_at = np.full((len(self.haul_area) + 1, len(self.classes)), none)
        sample_at[self.sample_haul, sample_class] = np.arange(none)
        distance = np.where(self.haul_area[:, None] == self.haul_area, self.design.distance, np.inf)
        np.fill_diagonal(distance, -1)
        order = np.argsort(distance, axis=1, kind="stable")
        within = np.take_along_axis(distance, order, axis=1) <= _REACH
        nearby = order[:, : within.sum(axis=1).max()]
        found = sample_at[nearby[self.cell_haul], self.cell_class[:, None]]
        found[~within[self.cell_haul, : nearby.shape[1]]] = none
        found = np.take_along_axis(found, np.argsort(found == none, axis=1, stable=True), axis=1)
        # Nearest first, and padded with a sample that is always empty.
        self.donors = found[:, : (found < none).sum(axis=1).max(initial=1)].copy()
        gap = abs(self.classes[self.cell_class, None] - self.classes)
        cell, length = np.nonzero(gap <= max(10, self.rules.step))
        where = (cell, sample_at[self.cell_haul[cell], length])
        self.beside = sparse.csr_array((np.ones(len(cell)), where), (len(found), none + 1))

    def resampler(self, procedure: str) -> "WithinClasses | Clusters":
        area, sample, length, _ = self.fish
        if procedure != "stratified":
            haul = self.sample_haul[sample] if procedure == "hauls" else np.full(len(area), -1)
            return Clusters(self.fish, area, haul)
        strata = area * len(self.classes) + length
        stand_ins = {}
        for lone in alone(strata):
            gap = abs(self.classes[length] - self.classes[length[lone]])
            others = np.flatnonzero((area == area[lone]) & (gap > 0))
            stand_ins[lone] = others[gap[others] == gap[others].min(initial=gap.max())]
        return WithinClasses(self.fish, Pools(strata, stand_ins))

    def _pooled(self, fish: Index) -> Array:
        by_age = self.sources.transpose(2, 0, 1) @ self._count(fish).transpose(2, 0, 1).copy()
        return by_age.transpose(1, 2, 0)

    def _nearest(self, has: np.ndarray) -> list[tuple[Index, np.ndarray]]:
        """The next class with readings below and above each class, and whether it is nearest."""
        own = np.arange(len(self.classes))
        below = np.maximum.accumulate(np.where(has, own, -1), axis=1)
        above = np.minimum.accumulate(np.where(has, own, len(own))[:, ::-1], axis=1)[:, ::-1]
        down = self.classes - np.r_[self.classes, -np.inf][below]
        up = np.r_[self.classes, np.inf][above] - self.classes
        return [(below, down <= up), (above % len(own), up <= down)]

    def by_area(self, fish: Index) -> Array:
        """The share of each age, by area and length class."""
        counts = self._pooled(fish)
        has = counts.sum(axis=2) > 0
        areas = np.arange(len(counts))[:, None]
        (below, down), (above, up) = self._nearest(has)
        filled = counts[areas, below] * down[..., None] + counts[areas, above] * up[..., None]
        filled = np.where((~has & self.assumed.any(axis=1))[..., None], self.assumed, filled)
        return filled / filled.sum(axis=2, keepdims=True)

    def _by_haul(self, fish: Index) -> tuple[Array, Index]:
        """Each cell's counts at age from hauls' readings, and the sample of its class, or -1."""
        samples, ages = len(self.sample_haul) + 1, len(self.rules.ages)
        own = np.bincount(fish[1] * ages + fish[3], minlength=samples * ages).reshape(-1, ages)
        has = np.bincount(fish[1], minlength=samples) > 0
        donor = self.donors[np.arange(len(self.donors)), has.take(self.donors).argmax(axis=1)]
        counts = np.where(has[donor, None], own.take(donor, axis=0), self.beside @ own)
        return counts, np.where(has[donor], donor, -1)

    def by_cell(self, fish: Index) -> Array:
        """The share of each age in each cell."""
        key = self.by_area(fish).reshape(-1, len(self.rules.ages))
        shares = key.take(self.cell_area * len(self.classes) + self.cell_class, axis=0)
        if not self.rules.by_haul:
            return shares
        counts, _ = self._by_haul(fish)
        total = counts @ np.ones((counts.shape[1], 1))
        return np.where(total > 0, counts / np.maximum(total, 1), shares)

    def cpue_at_age(self, fish: Index) -> Array:
        """Number per hour, by haul and age."""
        return np.asarray(self.catch @ self.by_cell(fish)) * self.counted[self.haul_area]

    def by_wide_class(self, fish: Index, cpue: Array, classes: Index, step: int) -> Array:
        """The share of each age by area and class of `step` mm, given CPUE by area and key class.

        A class without catch takes the key class that is nearest its middle.
        """
        ends = np.minimum(classes[:, None] + step, self.classes + self.rules.step)
        overlap = (ends - np.maximum(classes[:, None], self.classes)).clip(0)
        middle = abs(classes[:, None] + step / 2 - self.classes - self.rules.step / 2).argmin(
            axis=1
        )
        weights = overlap * cpue[:, None]
        weights[:, np.arange(len(classes)), middle] += ~weights.any(axis=2)
        return weights / weights.sum(axis=2, keepdims=True) @ self.by_area(fish)

    def table(self) -> pd.DataFrame:
        """The shares that are not zero: in each cell, or in each sampled area and length class."""
        labels: dict[str, np.ndarray] = {}
        if self.rules.by_haul:
            shares, area, length = self.by_cell(self.fish), self.cell_area, self.cell_class
            labels["haul"] = self.design.hauls["haul"].to_numpy()[self.cell_haul]
        else:
            area = np.repeat(np.unique(self.haul_area), len(self.classes))
            length = np.resize(np.arange(len(self.classes)), len(area))
            shares = self.by_area(self.fish)[area, length]
        labels = {"area": np.array(self.areas)[area], **labels, "length": self.classes[length]}
        row, age = np.nonzero(shares)
        return pd.DataFrame(
            {"year": self.design.year, "quarter": self.design.quarter}
            | {name: values[row] for name, values in labels.items()}
            | {"age": self.rules.ages[age], "share": shares[row, age]}
        )

    def borrowings(self) -> pd.DataFrame:
        """Every borrowing on which some catch depends."""
        rows = [(self.design.year, self.design.quarter, *row) for row in self._borrowed()]
        table = pd.DataFrame(rows, columns=BORROWING_COLUMNS)
        return table.astype({"length": "Int64", "age": "Int64"})

    def _borrowed(self) -> Iterator[tuple[str, str, int | None, int | None, str]]:
        uses_area = np.ones(len(self.cell_haul), bool)
        if self.rules.by_haul:
            names = self.design.hauls["haul"].tolist()
            counts, sample = self._by_haul(self.fish)
            donor = np.where(sample < 0, -1, self.sample_haul[sample])
            uses_area = counts.sum(axis=1) == 0
            for cell in np.flatnonzero(donor != self.cell_haul):
                source = "the area's key" if uses_area[cell] else "its own classes on either side"
                source = f"haul {names[donor[cell]]}" if donor[cell] >= 0 else source
                area, haul = self.areas[self.cell_area[cell]], names[self.cell_haul[cell]]
                yield area, haul, self.classes[self.cell_class[cell]], None, source
        needed = np.zeros((len(self.areas), len(self.classes)), bool)
        needed[self.cell_area[uses_area], self.cell_class[uses_area]] = True
        taken = self.sources * self._count(self.fish).sum(axis=1)
        for i, j, age in zip(*np.nonzero(taken), strict=True):
            if i != j and needed[i].any():
                yield self.areas[i], "", None, self.rules.ages[age], f"area {self.areas[j]}"
        has = self._pooled(self.fish).sum(axis=2) > 0
        sides = self._nearest(has)
        for i, k in zip(*np.nonzero(needed & ~has), strict=True):
            nearest = [f"{self.classes[side[i, k]]} mm" for side, used in sides if used[i, k]]
            source = f"the readings at {' and '.join(nearest)}"
            if self.assumed[k].any():
                source = f"the length limits: age {self.rules.ages[self.assumed[k].argmax()]}"
            yield self.areas[i], "", self.classes[k], None, source


def borrowings_of(all_keys: list[Keys]) -> pd.DataFrame:
    table = pd.concat([keys.borrowings() for keys in all_keys], ignore_index=True)
    if len(table):
        note(
            f"{len(table):,} gaps in the age-length keys were filled; the borrowings list them.",
            kind="key",
        )
    return table
