"""The strength of year classes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from caa._terms.registry import register
from caa._terms.term import Term, indicators
from caa._util.messages import InputError

if TYPE_CHECKING:
    import pandas as pd


@register("cohort")
class Cohort(Term):
    """An independent effect for each year class, year − age, in the age formula."""

    numeric = True

    def __init__(self, column: str) -> None:
        self.columns = (column,)

    def setup(self, table: pd.DataFrame) -> None:
        years = np.unique(table[self.columns[0]])
        if (years % 1).any():
            odd = years[years % 1 > 0][0]
            raise InputError(f"{self.columns[0]!r} is {odd:g} in some rows. Give whole years.")
        self.levels = np.unique(np.subtract.outer(years, self.ages)).astype(int).tolist()

    def age_design(self, table: pd.DataFrame, age: int) -> sparse.csr_array:
        return indicators(self.levels, (table[self.columns[0]] - age).tolist())
