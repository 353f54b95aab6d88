"""The interaction of fixed factors and slopes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg, sparse

from caa._input.tables.order import natural_key
from caa._terms.call import INTERACTION
from caa._terms.covariates import standard
from caa._terms.registry import form
from caa._terms.term import Term, indicators
from caa._util.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


@form(INTERACTION)
class Interaction(Term):
    """What ``a*b`` adds to ``a + b``: effects that sum to zero over each factor.

    They are multiplied by the columns in `slopes`, standardised.
    """

    random = False
    unseen = "error"

    def __init__(self, *columns: str, slopes: Sequence[str] = ()) -> None:
        self.columns, self.numeric = columns, slopes
        self.factors = [column for column in columns if column not in slopes]

    def learn(self, table: pd.DataFrame) -> None:
        self.scales = {c: standard(table, c) for c in self.columns if c not in self.factors}

    def _cells(self, table: pd.DataFrame) -> list[tuple[str, ...]]:
        return [tuple(row) or ("slope",) for row in table[self.factors].to_numpy().tolist()]

    def setup(self, table: pd.DataFrame) -> None:
        self.levels = sorted(set(self._cells(table)), key=natural_key)

    def design(self, table: pd.DataFrame) -> sparse.csr_array:
        values = 1.0
        for column, (centre, spread) in self.scales.items():
            values *= (table[column].to_numpy() - centre) / spread
        return indicators(self.levels, self._cells(table), values)

    def constraints(self) -> Array | None:
        rows = []
        for i in range(len(self.factors)):
            others = [cell[:i] + cell[i + 1 :] for cell in self.levels]
            rows += [[x == margin for x in others] for margin in dict.fromkeys(others)]
        if not rows:
            return None
        # The margins of different factors share their totals, so some rows are redundant.
        sums = np.array(rows, dtype=float)
        order = linalg.qr(sums.T, mode="r", pivoting=True)[1]
        return sums[np.sort(order[: np.linalg.matrix_rank(sums)])]
