"""A penalised spline in one number (Eilers and Marx 1996)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from caa._terms.covariates import standard
from caa._terms.registry import register
from caa._terms.term import Term
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa.priors import LogNormal

if TYPE_CHECKING:
    import pandas as pd

# The four cubic B-splines over one interval, by power of the position in it.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_MOST_SPLINES = 100


@register("s")
class Smooth(Term):
    """A smooth curve in a number, cyclic if it has a period. s(lon, lat) is a Matérn field.

    It has `k` cubic B-splines, whose second differences are penalised. `sd` is the typical size
    of the bends (Sørbye and Rue 2014), and the straight part is typically `tilt` times that (Marra
    and Wood 2011). Beyond the sampled range the curve goes straight on.
    """

    numeric = True

    def __init__(self, column: str, k: int = 12, period: float | None = None) -> None:
        if isinstance(k, str):
            raise InputError("s() takes one column or two. Add a term for each of the others.")
        if not (isinstance(k, int) and 4 <= k <= _MOST_SPLINES):
            raise InputError(f"k is {k!r}. Give a number of splines from 4 to {_MOST_SPLINES}.")
        if period is not None and not (isinstance(period, int | float) and 0 < period < math.inf):
            raise InputError(f"period is {period!r}. Give the length of the cycle, such as 12.")
        if column in ("age", "length"):
            raise InputError("For a smooth growth curve, write spline(age) in the length formula.")
        self.columns, self.k, self.period = (column,), k, period
        self.levels = [f"spline {i + 1}" for i in range(k)]
        self.parameters = {} if period else {"tilt": LogNormal(1.0, 1.5)}

    def learn(self, table: pd.DataFrame) -> None:
        standard(table, self.columns[0])
        x = table[self.columns[0]]
        self.start = 0.0 if self.period else x.min()
        self.step = self.period / self.k if self.period else (x.max() - x.min()) / (self.k - 3)

    def setup(self, table: pd.DataFrame) -> None:
        eye = np.eye(self.k)
        bends = np.diff(np.vstack([eye, eye[:2]]) if self.period else eye, 2, axis=0)
        self.penalty = bends.T @ bends * np.sum(np.linalg.pinv(bends) ** 2) / self.k
        line = np.arange(self.k) - (self.k - 1) / 2
        self.line = np.outer(line, line) / (self.k * line @ line)

    def design(self, table: pd.DataFrame) -> sparse.csr_array:
        x = (table[self.columns[0]].to_numpy() - self.start) / self.step
        inside = x if self.period else x.clip(0, self.k - 3)
        first = np.floor(x if self.period else inside.clip(max=self.k - 4))
        powers = (inside - first)[:, None] ** np.arange(4)
        powers[:, 1:] += (x - inside)[:, None] * np.arange(1, 4) * powers[:, :3]
        columns = (first.astype(np.intp)[:, None] + np.arange(4)) % self.k
        where = np.arange(len(x)).repeat(4), columns.ravel()
        return sparse.csr_array(((powers @ _CUBIC).ravel(), where), (len(x), self.k))

    def precision(self, tilt: float = math.inf) -> Array:
        return self.penalty + self.line / tilt**2

    def constraints(self) -> Array:
        return np.ones((1, self.k))
