"""The effects in the log mean: Kronecker products of the registry's terms."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce

import numpy as np
import pandas as pd
from scipy import sparse

from caa._input.data.rectangles import neighbours_of
from caa._numerics.cholesky import analyse
from caa._terms.registry import find
from caa._terms.term import Term
from caa._util.arrays import Array, Index
from caa.priors import Beta, Exponential, Prior, Uniform
from caa.survey._model.counts import Counts

Values = Mapping[str, float]
LENGTH_GROUPS = 16
"""The most levels of length in the length field."""
_LEVEL_SD = 10.0
_UNIFORM = Uniform(0, 1)


class Factor:
    """A term with at most one parameter, which the model calls `name`."""

    def __init__(
        self, term: Term, table: pd.DataFrame, name: str = "", prior: Prior = _UNIFORM
    ) -> None:
        term.setup(table)
        self.prior = prior
        self.term, self.name, self.size = term, name, len(term.levels)
        pattern = self._matrix(0.5).tocoo()
        self.rows, self.columns = pattern.row.astype(np.intp), pattern.col.astype(np.intp)
        self._lower = self.rows >= self.columns
        self._cholesky = analyse(self.rows[self._lower], self.columns[self._lower], self.size)
        # Three fields may share a factor, and a gradient asks each for three values.
        self.precision = lru_cache(16)(self._precision)

    def _matrix(self, value: float) -> sparse.csr_array:
        return sparse.csr_array(self.term.precision(**dict.fromkeys(self.term.parameters, value)))

    def _precision(self, value: float) -> tuple[Array, float]:
        """The entries at `rows` and `columns`, and the log determinant."""
        entries = np.asarray(self._matrix(value)[self.rows, self.columns], float)
        return entries, self._cholesky.factor(entries[self._lower])


class Field:
    """Effects with precision ``Q₁ ⊗ Q₂ ⊗ ... / sd²``, kept as its lower triangle."""

    def __init__(self, name: str, factors: Sequence[Factor], sd: Prior | float) -> None:
        self.name, self.factors = name, factors
        self.priors: dict[str, Prior | float] = {f"{name}_sd": sd}
        for factor in factors:
            if factor.name and factor.size > 1:
                self.priors[f"{name}_{factor.name}"] = factor.prior
        self.size = math.prod(factor.size for factor in factors)
        rows = columns = np.zeros(1, np.intp)
        for factor in factors:
            rows = np.add.outer(rows * factor.size, factor.rows).ravel()
            columns = np.add.outer(columns * factor.size, factor.columns).ravel()
        self._lower = np.flatnonzero(rows >= columns)
        self.rows, self.columns = rows[self._lower], columns[self._lower]

    def precision(self, values: Values) -> tuple[Array, float]:
        """The entries at `rows` and `columns`, and the log determinant."""
        sd = values[f"{self.name}_sd"]
        entries, total = [np.array(sd**-2)], -2 * math.log(sd)
        for factor in self.factors:
            own, log_determinant = factor.precision(values.get(f"{self.name}_{factor.name}", 0.5))
            entries.append(own)
            total += log_determinant / factor.size
        return reduce(np.multiply.outer, entries).ravel()[self._lower], total * self.size

    def places(self, block_of: Mapping[str, pd.Series]) -> Index:
        """Each effect's block, given the block of each level of some columns; otherwise 0."""
        first = self.factors[0].term
        own = block_of.get(first.columns[0])
        blocks = np.zeros(len(first.levels), np.intp) if own is None else own.loc[first.levels]
        return np.repeat(np.asarray(blocks), self.size // len(blocks))

    def effect_of(self, table: pd.DataFrame) -> Index:
        """The effect that each row of a table gets."""
        levels = [sparse.csr_array(factor.term.design(table)).indices for factor in self.factors]
        return np.ravel_multi_index(tuple(levels), [factor.size for factor in self.factors])


def group_lengths(counts: Counts) -> Array:
    """Each class's level in the length field: classes that few hauls caught are joined."""
    groups = [[i] for i in range(len(counts.classes))]
    hauls = (counts.measured > 0).sum(axis=0) + 1
    while len(groups) > LENGTH_GROUPS:
        i = min(range(len(groups) - 1), key=lambda i: hauls[groups[i] + groups[i + 1]].sum())
        groups[i : i + 2] = [groups[i] + groups[i + 1]]
    middles = [np.average(counts.classes[group], weights=hauls[group]) for group in groups]
    return np.repeat(middles, [len(group) for group in groups])


def build_fields(
    grid: pd.DataFrame, cells: pd.DataFrame, steps: tuple[float, float], length_field: bool
) -> list[Field]:
    """The fields over a grid of `time`, `rectangle`, `length` and `group`; last, that of the hauls.

    `steps` are the years and mm at which the correlations in time and in length are given.
    """
    iid, car, exponential = (find(name).load() for name in ("iid", "car", "exponential"))
    spatial = car("rectangle")
    spatial.neighbours = neighbours_of(set(grid["rectangle"]))
    # This is flat in √(1 − φ), so that long ranges are not ruled out before the data speak.
    space = Factor(spatial, grid, "phi", Beta(1.0, 0.5))
    time = Factor(exponential("time", steps[0]), grid, "time_correlation")
    length, group = (
        Factor(exponential(column, steps[1]), grid, "length_correlation")
        for column in ("length", "group")
    )
    survey = Factor(iid("time"), grid)
    fields = [
        Field("level", [survey], _LEVEL_SD),
        Field("intercept", [time, length], Exponential(3.0)),
        Field("gamma", [space, time], Exponential(1.0)),
    ]
    if length_field:
        fields.append(Field("delta", [space, time, group], Exponential(1.0)))
    return [*fields, Field("haul", [Factor(iid("haul"), cells), group], Exponential(1.0))]
