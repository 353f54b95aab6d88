"""The well-sampled groups of units to which a flexible model's prediction is calibrated."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from caa._input.data.units import WHOLE
from caa._model.layout import Layout
from caa._model.observations import distinct
from caa._util.arrays import Array, Index

# The independent units that a margin needs. A cell needs more, as the ratios of many small ones
# would add up to a bias. Of too many margins the largest are taken.
_LEAST_UNITS, _LEAST_IN_CELL, _MOST_MARGINS = 6, 20, 300
# A unit with this many fish counts half as much as one with very many.
_HALF_FISH = 2
# The correlation between two units of one boat, for weighting only.
_WITHIN_CLUSTER = 0.3


def combinations(table: pd.DataFrame, columns: tuple[str, ...]) -> tuple[Index, Index]:
    """A row for each combination of the columns' labels, and each row's combination."""
    codes = (pd.factorize(table[column], sort=True)[0] for column in columns)
    return distinct(np.zeros(len(table)), *codes)


class Margins:
    """All the units, each level of the age formula's factors, and each cell of those factors.

    Margin m holds the units whose `columns[m]` have the `labels[m]`, and `crossed` marks the
    cells. The first, if there are any, is all the units. A unit counts by its `weight`, which
    follows its size if the model has haul size.
    """

    def __init__(self, layout: Layout) -> None:
        units, groups = layout.age.units, layout.groups
        self.fish = np.bincount(groups.unit, groups.count * groups.weight, len(units))
        self.weight = self.fish / (self.fish + _HALF_FISH)
        terms = [block.term for block in layout.age.terms if not block.term.numeric]
        factors = [x for x in dict.fromkeys(term.columns for term in terms) if "unit" not in x]
        # Boats and the like: most units are in levels that are too small to be margins.
        clusters: list[tuple[str, ...]] = [
            term.columns
            for term in terms
            if term.exchangeable and len(term.columns) == 1 and _is_fine(units, term.columns)
        ]
        self.weight *= _relative_sizes(layout, clusters)
        cluster = np.arange(len(units))
        if clusters:
            coarsest = min(clusters, key=lambda columns: len(combinations(units, columns)[0]))
            cluster = combinations(units, coarsest)[1]
            if coarsest != (WHOLE,):
                self.weight /= 1 + _WITHIN_CLUSTER * (np.bincount(cluster)[cluster] - 1)
        factors = [columns for columns in factors if columns not in clusters]
        cells = tuple(dict.fromkeys(column for columns in factors for column in columns))
        found = []
        for columns in dict.fromkeys([(), *factors, cells]):
            first, level = combinations(units, columns)
            pairs = distinct(level, cluster)[1]
            weights = np.bincount(pairs, self.weight)
            owner = level[np.unique(pairs, return_index=True)[1]]
            # Kish's effective number, since a few large hauls may outweigh the rest.
            count = np.bincount(owner, weights) ** 2 / (np.bincount(owner, weights**2) + 1e-300)
            labels = units[list(columns)].iloc[first].to_numpy()
            least = _LEAST_UNITS if columns in ((), *factors) else _LEAST_IN_CELL
            enough = np.flatnonzero(count > least - 0.5)
            found += [(count[i], columns, tuple(labels[i])) for i in enough]
        found.sort(key=lambda margin: (margin[1] != (), -round(margin[0], 6)))
        found = found[:_MOST_MARGINS] if found and found[0][1] == () else []
        self.columns, self.labels = ([margin[i] for margin in found] for i in (1, 2))
        self.crossed = np.array([x not in ((), *factors) for x in self.columns], bool)

    def design(self, table: pd.DataFrame) -> Array:
        """Which of the margins each row is in: none of those whose columns the table lacks."""
        member = np.zeros((len(table), len(self.columns)))
        for m, (columns, labels) in enumerate(zip(self.columns, self.labels, strict=True)):
            if set(columns) <= set(table):
                member[:, m] = (table[list(columns)].to_numpy() == np.array(labels, object)).all(1)
        return member


def _is_fine(units: pd.DataFrame, columns: tuple[str, ...]) -> bool:
    sizes = np.bincount(combinations(units, columns)[1])
    small = len(sizes) > 3 * _LEAST_UNITS and np.median(sizes) < _LEAST_UNITS
    return bool(small) or columns == (WHOLE,)


def _relative_sizes(layout: Layout, clusters: list[tuple[str, ...]]) -> Array:
    """Each haul's size over that of others like it; 0 if it was not recorded."""
    units = len(layout.age.units)
    if not layout.haul:
        return np.ones(units)
    log_size, sizes = layout.log_haul_size[:units], np.zeros(units)
    (known,) = np.nonzero(np.isfinite(log_size))
    if len(known):
        blocks = [block for block in layout.haul.blocks if block.term.columns not in clusters]
        design = sparse.hstack([block.design[known] for block in blocks], format="csr")
        centred = log_size[known] - log_size[known].mean()
        sizes[known] = np.exp(centred - design @ lsqr(design, centred, 1.0, 1e-12, 1e-12)[0])
        sizes /= sizes[known].mean()
    return sizes
