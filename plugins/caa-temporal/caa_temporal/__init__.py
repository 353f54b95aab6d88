"""Terms for effects that follow one another in time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

import caa
from caa.priors import Prior, Uniform

__all__ = ["AR1", "RW1"]


class _Series(caa.Term):
    """One effect for each time in a column. Only neighbours in time meet in the precision."""

    numeric = True

    def __init__(self, column: str) -> None:
        super().__init__(column)

    def setup(self, table: pd.DataFrame) -> None:
        super().setup(table)
        self.gaps = np.diff(np.asarray(self.levels, dtype=float))
        size = len(self.levels)
        diagonals = (sparse.eye_array(size, k=k, format="csr") for k in (-1, 0, 1))
        self._pattern = sparse.csr_array(sum(diagonals))
        self._pattern.sort_indices()

    def _chain(self, first: float, carried: np.ndarray, weight: np.ndarray) -> sparse.csr_array:
        """The precision of ``x[i + 1] ~ N(carried[i] x[i], 1 / weight[i])``; x[0] has `first`."""
        # Row by row, a tridiagonal matrix holds its diagonal at every third place.
        data = np.empty(self._pattern.nnz)
        data[0], data[3::3] = first, weight
        data[:-1:3] += carried**2 * weight
        data[1::3] = data[2::3] = -carried * weight
        pattern = self._pattern
        return sparse.csr_array((data, pattern.indices, pattern.indptr), pattern.shape)


class AR1(_Series):
    """Stationary autoregression: effects `d` steps apart have correlation ``rho ** d``.

    `sd` is the standard deviation of each effect. Times are whole numbers, and may have gaps.
    """

    parameters: Mapping[str, Prior | float] = {"rho": Uniform(-1.0, 1.0)}

    def setup(self, table: pd.DataFrame) -> None:
        super().setup(table)
        # A negative correlation has no fractional power.
        if broken := [time for time in self.levels if time % 1]:
            raise caa.InputError(
                f"ar1({self.columns[0]}) needs whole numbers, but the column holds {broken[0]}. "
                "Number the time steps, or use rw1, which takes any spacing."
            )

    def precision(self, rho: float) -> sparse.csr_array:
        if not -1 < rho < 1:
            raise caa.InputError(f"ar1 has rho={rho}. Keep it strictly between -1 and 1.")
        carried = rho**self.gaps
        return self._chain(1.0, carried, 1 / (1 - carried**2))

    def log_determinant(self, rho: float) -> float:
        return float(-np.log1p(-((rho**self.gaps) ** 2)).sum())


class RW1(_Series):
    """A random walk that sums to zero: its change over a time `d` has variance ``sd² d``."""

    def setup(self, table: pd.DataFrame) -> None:
        super().setup(table)
        self._precision = self._chain(0.0, np.ones_like(self.gaps), 1 / self.gaps)

    def precision(self) -> sparse.csr_array:
        return self._precision

    def constraints(self) -> np.ndarray:
        return np.ones((1, len(self.levels)))
