"""The built-in terms."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from caa._input.tables.order import natural_key
from caa._terms.covariates import standard, transformed
from caa._terms.registry import register
from caa._terms.term import Term
from caa._util.arguments import choose
from caa._util.arrays import Array
from caa._util.messages import InputError, listing
from caa.priors import Prior, Uniform

if TYPE_CHECKING:
    import pandas as pd


class Constant(Term):
    """The one effect that all units share."""

    random = False
    levels = ("constant",)

    def __init__(self) -> None:
        self.columns = ()

    def setup(self, table: pd.DataFrame) -> None:
        pass

    def design(self, table: pd.DataFrame) -> Array:
        return np.ones((len(table), 1))


@register("fixed")
class Fixed(Term):
    """A fixed factor, summing to zero over its levels."""

    random = False
    unseen = "error"

    def constraints(self) -> Array:
        return np.ones((1, len(self.levels)))


@register("factor")
class Factor(Fixed):
    """A fixed factor, as R spells it."""


@register("linear")
class Linear(Term):
    """A slope on a number, per standard deviation of that number among the sampled units."""

    random = False
    numeric = True

    def __init__(self, column: str) -> None:
        self.columns = (column,)

    def setup(self, table: pd.DataFrame) -> None:
        self.levels = self.columns
        self.centre, self.spread = standard(table, self.columns[0])

    def design(self, table: pd.DataFrame) -> Array:
        return (table[list(self.columns)].to_numpy() - self.centre) / self.spread


@register("sqrt")
class SquareRoot(Linear):
    """A slope on the square root of a number."""

    def setup(self, table: pd.DataFrame) -> None:
        super().setup(self._roots(table))

    def design(self, table: pd.DataFrame) -> Array:
        return super().design(self._roots(table))

    def _roots(self, table: pd.DataFrame) -> pd.DataFrame:
        return transformed(table, dict.fromkeys(self.columns, "sqrt"))


@register("iid")
class Independent(Term):
    """Independent random effects."""

    exchangeable = True


@register("trend")
class Trend(Independent):
    """A random slope over ages for each level."""

    def directions(self, axis: Array) -> Array:
        return axis[:, None]


class _Spatial(Term):
    """Effects for every area in the neighbours table, sampled or not."""

    def __init__(self, column: str) -> None:
        self.columns = (column,)

    def setup(self, table: pd.DataFrame) -> None:
        if not self.neighbours:
            raise InputError(
                "A spatial term needs the areas' neighbours. Give `neighbours`, under [data] or "
                "to caa.Model."
            )
        missing = sorted(set(table[self.columns[0]]) - set(self.neighbours), key=natural_key)
        if missing:
            raise InputError(
                f"The neighbours table lacks the {self.columns[0]} {listing(missing)}. Add a row "
                "for each; an island has an empty neighbour."
            )
        self.levels = sorted(self.neighbours, key=natural_key)
        position = {area: i for i, area in enumerate(self.levels)}
        pairs = [(position[a], position[b]) for a in position for b in self.neighbours[a]]
        rows, columns = np.array(pairs, dtype=int).reshape(-1, 2).T
        size = len(position)
        self.adjacency = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
        self.degree = self.adjacency.sum(axis=1)


@register("car")
class Car(_Spatial):
    """A spatial effect with precision φ(D − W) + (1 − φ)I, for adjacency W with row sums D."""

    parameters: Mapping[str, Prior | float] = {"phi": Uniform(0, 1)}

    def setup(self, table: pd.DataFrame) -> None:
        super().setup(table)
        # The identity keeps an island's diagonal in the pattern.
        self.shifted = sparse.csr_array(sparse.diags_array(self.degree + 1) - self.adjacency)
        self.diagonal = (self.shifted.data > 0).astype(float)

    def precision(self, phi: float) -> sparse.csr_array:
        # A shallow copy costs a tenth of building the matrix again.
        matrix = copy(self.shifted)
        matrix.data = phi * self.shifted.data + (1 - 2 * phi) * self.diagonal
        return matrix


@register("icar")
class Icar(_Spatial):
    """An intrinsic spatial effect, summing to zero over each connected set of areas.

    The precision is D − W. An island has an independent effect.
    """

    def precision(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(np.maximum(self.degree, 1)) - self.adjacency)

    def constraints(self) -> Array:
        from scipy.sparse.csgraph import connected_components

        count, part = connected_components(self.adjacency)
        members = (part == np.arange(count)[:, None]).astype(float)
        return members[members.sum(axis=1) > 1]


@register("haulsize")
class HaulSize(Term):
    """A slope on the unit's residual in a model of log haul size, a number or a weight."""

    random = False
    numeric = True

    def __init__(self, column: str, measure: str = "number") -> None:
        self.columns, self.measure = (column,), choose("measure", measure, ("number", "weight"))

    def setup(self, table: pd.DataFrame) -> None:
        self.levels = self.columns

    def design(self, table: pd.DataFrame) -> Array:
        # Only the pattern: the sampler writes the current residuals into it.
        return np.ones((len(table), 1))
