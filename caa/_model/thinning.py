"""Which units the chains of a flexible model run on, when thousands have only lengths.

Such units say little of the model's parameters that a few hundred of them do not, and the catch is
calibrated to them all in any case.
"""

from dataclasses import replace

import numpy as np

from caa._model.layout import Layout
from caa._model.margins import combinations
from caa._util.arrays import Index

# Past the first number of units without an aged or weighed fish, about the second are kept, and at
# least the third in each cell.
_MANY, _KEPT, _LEAST_IN_CELL = 1000, 400, 10


def cells_of(layout: Layout) -> Index:
    """Each unit's combination of the columns that formulas name."""
    terms = (block for submodel in layout.submodels for block in submodel.terms)
    named = {column for block in terms if not block.is_haul_size for column in block.term.columns}
    return combinations(layout.age.units, tuple(sorted(named & set(layout.age.units))))[1]


def kept_units(layout: Layout) -> Index | None:
    """An even spread over each cell's mean lengths, or None if all units are to be kept."""
    groups, fish = layout.groups, layout.dataset.samples.fish
    misread = (np.count_nonzero(groups.likelihood, axis=2) > 1)[groups.aged].any()
    if layout.specification.defaults != "flexible" or not layout.imputed or layout.typed or misread:
        return None
    needed = fish["age"].notna() | fish["weight"].notna() | fish["length"].isna()
    (plain,) = np.nonzero(np.bincount(fish["unit"], needed) == 0)
    if len(plain) <= _MANY:
        return None
    size = np.bincount(groups.unit, groups.count * groups.size) / np.bincount(
        groups.unit, groups.count
    )
    cell = cells_of(layout)[plain]
    order = np.lexsort((size[plain], cell))
    dropped = np.zeros(len(size), bool)
    for units in np.split(plain[order], np.flatnonzero(np.diff(cell[order])) + 1):
        count = max(round(_KEPT * len(units) / len(plain)), _LEAST_IN_CELL)
        dropped[units] = True
        dropped[units[((np.arange(count) + 0.5) * len(units) / count).astype(int)]] = False
    return np.flatnonzero(~dropped) if dropped.any() else None


def thinned(layout: Layout, kept: Index) -> Layout:
    """The same model, with the same levels, on these units."""
    samples = layout.dataset.samples
    fish = samples.fish[samples.fish["unit"].isin(kept)].reset_index(drop=True)
    fish["unit"] = np.searchsorted(kept, fish["unit"])
    samples = replace(samples, units=samples.units.iloc[kept].reset_index(drop=True), fish=fish)
    return Layout(layout.specification, replace(layout.dataset, samples=samples))
