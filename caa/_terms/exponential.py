"""Effects along a number, such as time or length, whose correlation decays with distance."""

from __future__ import annotations

import math
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from caa._terms.registry import register
from caa._terms.term import Term
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa.priors import Uniform

if TYPE_CHECKING:
    import pandas as pd


@register("exponential")
class ExponentialCorrelation(Term):
    """Effects along a number, with correlation rho^(distance / step) at any spacing."""

    numeric = True
    parameters = MappingProxyType({"rho": Uniform(0, 1)})

    def __init__(self, column: str, step: float = 1.0) -> None:
        if not (isinstance(step, int | float) and 0 < step < math.inf):
            raise InputError(
                f"step is {step!r}. Give the distance at which the correlation is rho."
            )
        self.columns, self.step = (column,), step

    def setup(self, table: pd.DataFrame) -> None:
        super().setup(table)
        self.gaps = np.diff(self.levels) / self.step

    def _innovations(self, rho: float) -> Array:
        """The variance of each effect given the one before."""
        if rho == 0:
            return np.ones(len(self.gaps))
        return -np.expm1(2 * self.gaps * math.log(rho))

    def precision(self, rho: float) -> sparse.csr_array:
        link, variance = rho**self.gaps, self._innovations(rho)
        size = len(self.levels)
        diagonal = np.r_[1, 1 / variance] + np.r_[link**2 / variance, 0]
        # Row by row, so that the pattern is the same when a link rounds to zero.
        values = np.c_[np.r_[0, -link / variance], diagonal, np.r_[-link / variance, 0]]
        columns = np.arange(size)[:, None] + (-1, 0, 1)
        starts = (3 * np.arange(size + 1) - 1).clip(0, 3 * size - 2)
        return sparse.csr_array((values.ravel()[1:-1], columns.ravel()[1:-1], starts), (size, size))

    def log_determinant(self, rho: float) -> float:
        return -float(np.log(self._innovations(rho)).sum())
