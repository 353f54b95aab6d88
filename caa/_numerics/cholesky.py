"""The one adapter for Cholesky factors: analyse a pattern once, then factor values many times."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from caa._kernels.bordered import Bordered
from caa._util.arrays import Array, Index

Backend = Literal["dense", "cholmod", "scipy"]

# Up to this many rows, after independent levels are eliminated, LAPACK beats a sparse factor.
DENSE_LIMIT = 200


class Cholesky(ABC):
    """The factor of a symmetric matrix A with a fixed pattern."""

    @abstractmethod
    def factor(self, values: Array) -> float:
        """Factor new values. Return log |A|, or NaN if A is not positive definite."""

    @abstractmethod
    def solve(self, b: Array) -> Array:
        """A⁻¹ b, for b of shape (n,) or (n, k)."""

    @abstractmethod
    def perturb(self, z: Array) -> Array:
        """Turn standard normal columns into columns with covariance A⁻¹."""

    def quadratic(self, b: Array) -> float:
        """The trace of bᵀA⁻¹b, for a contiguous b of shape (n, k)."""
        self._solution = self.solve(b)
        return float(np.vdot(b, self._solution))

    def sample(self, weight: float, z: Array) -> Array:
        """Columns drawn from N(weight A⁻¹b, A⁻¹), for the b that `quadratic` has just had."""
        return weight * self._solution + self.perturb(z)


def has_cholmod() -> bool:
    return _cholmod() is not None


@cache
def _cholmod() -> Callable[[sparse.csc_array], Cholesky] | None:
    """The adapter for the installed scikit-sparse, if it loads and gives the right answers."""
    small = symmetric_pattern(np.array([0, 1, 1]), np.array([0, 0, 1]), 2)
    for adapter in _Cholmod04, _Cholmod05:
        # A missing library, or an interface that has changed again, can fail in any way.
        with suppress(Exception):
            trial = adapter(small)
            log_determinant = trial.factor(np.array([2.0, 1, 2]))
            root, inverse = trial.perturb(np.eye(2)), trial.solve(np.eye(2))
            if np.allclose([log_determinant, inverse[0, 1]], [math.log(3), -1 / 3]) and np.allclose(
                root @ root.T, inverse
            ):
                return adapter
    return None


def symmetric_pattern(rows: Index, columns: Index, size: int) -> sparse.csc_array:
    """The matrix with this lower triangle. Each entry holds its position there, plus one."""
    rows, columns = np.asarray(rows, np.intp), np.asarray(columns, np.intp)
    off, source = rows != columns, np.arange(1, len(rows) + 1)
    where = (np.r_[rows, columns[off]], np.r_[columns, rows[off]])
    pattern = sparse.csc_array((np.r_[source, source[off]], where), (size, size))
    pattern.sort_indices()
    return pattern


def analyse(rows: Index, columns: Index, size: int, backend: Backend | None = None) -> Cholesky:
    """Prepare for matrices whose lower triangle has these entries, each once, diagonal included.

    `factor` takes its values in the order of `rows` and `columns`.
    """
    pattern = symmetric_pattern(rows, columns, size)
    if backend in (None, "dense"):
        leaf = _independent_rows(pattern)
        if backend or size - leaf.sum() <= DENSE_LIMIT:
            return _Dense(pattern, leaf)
    if backend == "cholmod" or (backend is None and has_cholmod()):
        adapter = _cholmod()
        if adapter is None:
            raise ImportError("No working scikit-sparse is installed.")
        return adapter(pattern)
    return _SuperLU(pattern)


def _independent_rows(pattern: sparse.csc_array) -> NDArray[np.bool_]:
    """A large set of rows that share no entry, taking the emptiest rows first."""
    start, index = pattern.indptr, pattern.indices
    chosen, blocked = np.zeros((2, len(start) - 1), dtype=bool)
    for row in np.argsort(np.diff(start), kind="stable"):
        if not blocked[row]:
            chosen[row] = True
            blocked[index[start[row] : start[row + 1]]] = True
    return chosen


class _Dense(Cholesky):
    def __init__(self, pattern: sparse.csc_array, leaf: NDArray[np.bool_]) -> None:
        leaves, core = np.flatnonzero(leaf), np.flatnonzero(~leaf)
        border = pattern[:, leaves][core]
        border.sort_indices()
        inner = sparse.tril(pattern[:, core][core], format="coo")
        parts = (
            *(leaves, pattern.diagonal()[leaves] - 1),
            *(border.indptr, border.indices, border.data - 1),
            *(core, inner.data - 1, inner.row.astype(np.intp) * len(core) + inner.col),
        )
        self._kernel = Bordered(*(np.ascontiguousarray(part, np.intp) for part in parts))

    def factor(self, values: Array) -> float:
        return self._kernel.factor(values)

    def solve(self, b: Array) -> Array:
        self._kernel.quadratic(_columns(b))
        return self._kernel.sample(1.0, None).reshape(b.shape)

    def perturb(self, z: Array) -> Array:
        return self._kernel.sample(0.0, _columns(z)).reshape(z.shape)

    def quadratic(self, b: Array) -> float:
        return self._kernel.quadratic(b)

    def sample(self, weight: float, z: Array) -> Array:
        return self._kernel.sample(weight, z)


def _columns(x: Array) -> Array:
    return np.ascontiguousarray(x[:, None] if x.ndim == 1 else x)


def _lower(pattern: sparse.csc_array) -> tuple[Index, sparse.csc_array]:
    """Where each entry of the lower triangle comes from, and that triangle as CHOLMOD takes it."""
    lower = sparse.tril(pattern, format="csc")
    structure = (lower.indices.astype(np.int32), lower.indptr.astype(np.int32))
    return lower.data - 1, sparse.csc_array((np.ones(lower.nnz), *structure), lower.shape)


class _Cholmod04(Cholesky):
    """CHOLMOD (Chen, Davis, Hager and Rajamanickam 2008) through scikit-sparse 0.4."""

    def __init__(self, pattern: sparse.csc_array) -> None:
        from sksparse import cholmod

        self._source, lower = _lower(pattern)
        self._matrix = sparse.csc_matrix(lower)
        self._factor = cholmod.analyze(self._matrix)
        self._refusal = cholmod.CholmodNotPositiveDefiniteError

    def factor(self, values: Array) -> float:
        self._matrix.data[:] = values[self._source]
        try:
            with warnings.catch_warnings(action="ignore"):
                self._factor.cholesky_inplace(self._matrix)
        except self._refusal:
            return math.nan
        # An LDLᵀ factor accepts an indefinite matrix silently.
        return _log_product(self._factor.D())

    def solve(self, b: Array) -> Array:
        return np.ascontiguousarray(self._factor.solve_A(b))

    def perturb(self, z: Array) -> Array:
        x = self._factor.solve_Lt(z, use_LDLt_decomposition=False)
        return np.ascontiguousarray(self._factor.apply_Pt(x))


class _Cholmod05(Cholesky):
    """CHOLMOD through scikit-sparse 0.5, whose interface shares no name with that of 0.4."""

    def __init__(self, pattern: sparse.csc_array) -> None:
        from sksparse import cholmod

        self._source, self._matrix = _lower(pattern)
        self._factor = cholmod.CholeskyFactor(self._matrix, lower=True, order="default")
        self._position = np.argsort(self._factor.get_perm())
        self._refusal = cholmod.CholmodNotPositiveDefiniteError

    def factor(self, values: Array) -> float:
        self._matrix.data[:] = values[self._source]
        try:
            with warnings.catch_warnings(action="ignore"):
                self._factor.factorize(self._matrix, ldl=False)
        except self._refusal:
            return math.nan
        total = float(self._factor.logdet())
        return total if math.isfinite(total) else math.nan

    def solve(self, b: Array) -> Array:
        return self._solve(b, "A")

    def perturb(self, z: Array) -> Array:
        return self._solve(z, "Lt")[self._position]

    def _solve(self, b: Array, system: str) -> Array:
        # It warns of a poor condition number, which precisions with weak priors have.
        with warnings.catch_warnings(action="ignore"):
            return np.ascontiguousarray(self._factor.solve(b, system=system)).reshape(b.shape)


class _SuperLU(Cholesky):
    """SciPy has no sparse Cholesky, but LU without pivoting is LDLᵀ for a definite matrix."""

    def __init__(self, pattern: sparse.csc_array) -> None:
        self._source = pattern.data - 1
        structure = (pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32))
        self._matrix = sparse.csc_array((np.ones(pattern.nnz), *structure), pattern.shape)
        # Order once, on a definite matrix with this pattern.
        self._matrix.setdiag(np.diff(pattern.indptr) + 1.0)
        self._position = self._split("MMD_AT_PLUS_A").perm_c
        self._order = np.argsort(self._position)
        ordered = pattern[:, self._order][self._order]
        ordered.sort_indices()
        self._source = ordered.data - 1
        self._matrix.indices[:], self._matrix.indptr[:] = ordered.indices, ordered.indptr

    def _split(self, ordering: Literal["MMD_AT_PLUS_A", "NATURAL"]) -> "sparse.linalg.SuperLU":
        from scipy.sparse.linalg import splu

        return splu(self._matrix, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})

    def factor(self, values: Array) -> float:
        self._matrix.data[:] = values[self._source]
        try:
            self._lu = self._split("NATURAL")
        except RuntimeError:
            return math.nan
        self._pivots = self._lu.U.diagonal()
        symmetric = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        return _log_product(self._pivots) if symmetric else math.nan

    def solve(self, b: Array) -> Array:
        return self._lu.solve(b[self._order])[self._position]

    def perturb(self, z: Array) -> Array:
        # L D^½ z has covariance A, so solving with it gives covariance A⁻¹.
        root = self._lu.L @ (np.sqrt(self._pivots) * z.T).T
        return self._lu.solve(root[self._lu.perm_c])[self._position]


def _log_product(pivots: Array) -> float:
    total = float(np.log(pivots).sum()) if (pivots > 0).all() else math.nan
    return total if math.isfinite(total) else math.nan
