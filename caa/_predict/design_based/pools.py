"""Which sampled units stand for each cell of the landings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from caa._input.tables.cells import column_key
from caa._predict.design_based.tallies import KEY, SAMPLES, Tallies
from caa._util.arrays import Index

Columns = tuple[str, ...]


class Pools:
    """A pool is the measured units that share a cell's labels in the columns of one of `levels`.

    Each level drops columns of the one before, and the last has none. A cell uses the first pool
    that has units: `of_cell`. A pool has a `level`, a `parent` at the next level, a `cell` that
    has its labels, and a `size` in whole units. `cell_of` gives each row of the landings its cell,
    and `whole` joins the parts of a unit.
    """

    def __init__(
        self, tallies: Tallies, landed: pd.DataFrame, strata: Sequence[str], stepwise: bool
    ) -> None:
        self.tallies, units = tallies, tallies.units
        self.cell_of = _number(landed[list(strata)])
        first = np.unique(self.cell_of, return_index=True)[1]
        self.cells = landed[list(strata)].iloc[first].reset_index(drop=True)
        self._labels = pd.concat([units[list(strata)].fillna(""), self.cells], ignore_index=True)
        self._codes: dict[Columns, list[Index]] = {}
        # Sizes differ most between parts and between years, so those are the last to be given up.
        # Otherwise the column with the most levels goes first.
        self.order = tuple(
            sorted(
                strata,
                key=lambda c: (
                    *(c != tallies.tables.parts, column_key(c) != "year"),
                    self.cells[c].nunique(),
                ),
            )
        )
        sizes = range(len(strata), -1, -1) if stepwise else dict.fromkeys([len(strata), 0])
        self.levels = [self.order[:size] for size in sizes]

        names = units["unit"].to_numpy()
        alone = np.where(names == "", np.arange(len(units)), -1)
        self.whole = _number(pd.DataFrame({0: tallies.source, 1: names, 2: alone}))
        # By (level, cell), its pool or -1.
        found = np.full((len(self.levels), len(self.cells)), -1)
        cells: list[int] = []
        levels: list[int] = []
        for level, columns in enumerate(self.levels):
            of_unit, of_cell = self.codes(columns)
            (sampled,) = np.nonzero(np.isin(of_cell, of_unit[tallies.measured]))
            _, first, pool = np.unique(of_cell[sampled], return_index=True, return_inverse=True)
            found[level, sampled] = len(cells) + pool
            cells += sampled[first].tolist()
            levels += [level] * len(first)
        self.cell, self.level = np.array(cells, np.intp), np.array(levels, np.intp)
        self.parent = found[np.minimum(self.level + 1, len(found) - 1), self.cell]
        self.of_cell = found[(found >= 0).argmax(axis=0), np.arange(len(self.cells))]
        self.members = self.sharing(tallies.measured)
        pool, unit = self.members.nonzero()
        pairs = np.unique(pool.astype(np.int64) * len(units) + self.whole[unit])
        self.size = np.bincount(pairs // len(units), minlength=len(self))

    def __len__(self) -> int:
        return len(self.level)

    def codes(self, columns: Columns) -> list[Index]:
        """A number for each combination of labels: those of the units, and those of the cells."""
        if columns not in self._codes:
            codes = _number(self._labels[list(columns)])
            self._codes[columns] = np.split(codes, [len(self.tallies.units)])
        return self._codes[columns]

    def _known(self, chosen: NDArray[np.bool_]) -> set[str]:
        labels = self._labels.iloc[: len(chosen)][chosen]
        return {column for column in self.order if (labels[column] != "").any()}

    def sharing(self, chosen: NDArray[np.bool_]) -> sparse.csr_array:
        """By (pool, unit), the chosen units that have its labels, in the columns that they have."""
        (units,), known, blocks = np.nonzero(chosen), self._known(chosen), []
        for level, columns in enumerate(self.levels):
            of_unit, of_cell = self.codes(tuple(c for c in columns if c in known))
            shape = len(self._labels) + 1, len(chosen)
            groups = sparse.csr_array((np.ones(len(units)), (of_unit[units], units)), shape)
            blocks.append(groups[of_cell[self.cell[self.level == level]]])
        return sparse.csr_array(sparse.vstack(blocks))

    def key_levels(self) -> list[Columns]:
        """The columns of each key, from the cell's own to the last before the common one."""
        known = self._known(self.tallies.aged)
        own = tuple(c for c in self.order if c in known)
        # Fish of one length are much the same age in every part, so wider keys join the parts.
        wider = (
            tuple(c for c in columns if c in known and c != self.tallies.tables.parts)
            for columns in self.levels
        )
        return [columns for columns in dict.fromkeys([own, *wider]) if columns]

    def resampling_groups(self, collapse: bool) -> Index:
        """For each whole unit, the group within which the bootstrap draws it, or -1.

        Aged units are drawn apart from the others, so that every resample has a key. With
        `collapse` that holds only where both kinds can be drawn, and lone units join in a group.
        """
        tallies = self.tallies
        cell = self.codes(tuple(c for c in self.order if c != tallies.tables.parts))[0]
        first = np.unique(self.whole, return_index=True)[1]
        aged, measured = (np.bincount(self.whole, x) > 0 for x in (tallies.aged, tallies.measured))
        source, cell = tallies.source[first], cell[first]
        used = np.where(source == SAMPLES, measured, np.where(source == KEY, aged, True))
        cell = np.where(used, source * len(self._labels) + cell + 1, 0)
        group = 2 * cell + aged
        if collapse:
            group = np.where(np.isin(cell, cell[np.bincount(group)[group] == 1]), 2 * cell, group)
            group = np.where(np.bincount(group)[group] == 1, group.max() + 1 + source, group)
        return np.where(used, group, -1)


def _number(labels: pd.DataFrame) -> Index:
    """A number for each row's combination of labels, in sorted order."""
    if labels.columns.empty:
        return np.zeros(len(labels), np.intp)
    return labels.groupby(list(labels), sort=True).ngroup().to_numpy()
