"""Random slopes on a covariate, as in lme4."""

from __future__ import annotations

from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from caa._input.tables.order import natural_key
from caa._terms.call import LINE, SLOPE
from caa._terms.covariates import standard
from caa._terms.registry import form
from caa._terms.term import Term, indicators
from caa._util.messages import InputError
from caa.priors import LogNormal, Uniform

if TYPE_CHECKING:
    import pandas as pd


@form(SLOPE)
class RandomSlope(Term):
    """``(0 + x|group)``: a slope for each group, through 0, per root mean square of x."""

    exchangeable = True

    def __init__(self, column: str, *group: str) -> None:
        if column in group:
            raise InputError(f"{column!r} stands on both sides of the bar. Remove one.")
        self.columns, self.numeric = (column, *group), (column,)

    def learn(self, table: pd.DataFrame) -> None:
        self.centre, self.scale = 0.0, float(np.hypot(*standard(table, self.columns[0])))

    def _groups(self, table: pd.DataFrame) -> list[tuple[str, ...]]:
        return list(zip(*(table[name].tolist() for name in self.columns[1:]), strict=True))

    def setup(self, table: pd.DataFrame) -> None:
        self.levels = self.groups = sorted(set(self._groups(table)), key=natural_key)

    def design(self, table: pd.DataFrame) -> sparse.csr_array:
        x = (table[self.columns[0]].to_numpy() - self.centre) / self.scale
        return indicators(self.groups, self._groups(table), x)


@form(LINE)
class RandomLine(RandomSlope):
    """``(1 + x|group)``: for each group, an intercept at the mean of x and a slope per sd of x.

    The slopes' standard deviation is `ratio` times the intercepts', and their correlation `rho`.
    """

    parameters = MappingProxyType({"ratio": LogNormal(0.5, 1.0), "rho": Uniform(-1, 1)})

    def learn(self, table: pd.DataFrame) -> None:
        self.centre, self.scale = standard(table, self.columns[0])

    def setup(self, table: pd.DataFrame) -> None:
        super().setup(table)
        self.levels = [(*group, part) for part in ("intercept", "slope") for group in self.groups]
        own = np.tile(np.arange(len(self.groups)), 2)
        self.pattern = np.c_[own, own + len(self.groups)].ravel(), 2 * np.arange(len(own) + 1)

    def design(self, table: pd.DataFrame) -> sparse.csr_array:
        parts = [indicators(self.groups, self._groups(table)), super().design(table)]
        return sparse.csr_array(sparse.hstack(parts))

    def precision(self, ratio: float, rho: float) -> sparse.csr_array:
        rows = np.array([[1, -rho / ratio], [-rho / ratio, ratio**-2]]) / (1 - rho**2)
        return sparse.csr_array((rows.repeat(len(self.groups), axis=0).ravel(), *self.pattern))
