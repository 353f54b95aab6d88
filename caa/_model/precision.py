"""A term's precision on a fixed pattern, in coordinates that satisfy its constraints."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from caa._numerics.cholesky import Cholesky, analyse
from caa._terms.parameters import Parameters
from caa._terms.term import Term
from caa._util.arrays import Array, Index
from caa._util.messages import InputError


def null_basis(constraints: Array, size: int) -> sparse.csr_array:
    """Sparse columns that span the effects with ``constraints @ effects = 0``.

    Each constraint replaces the columns that it touches by their successive differences, so a
    sum-to-zero term keeps a sparse precision.
    """
    basis = sparse.csr_array(sparse.eye_array(size))
    for constraint in constraints:
        touch = basis.T @ constraint
        hit = np.abs(touch) > 1e-10 * np.abs(constraint).max()
        (kept,), (used,) = np.nonzero(~hit), np.nonzero(hit)
        new = len(kept) + np.arange(len(used[1:]))
        rows = np.r_[kept, used[:-1], used[1:]]
        columns = np.r_[np.arange(len(kept)), new, new]
        values = np.r_[np.ones(len(kept)), 1 / touch[used[:-1]], -1 / touch[used[1:]]]
        step = sparse.csr_array((values, (rows, columns)), (len(touch), len(kept) + len(new)))
        basis = basis @ step
    return basis


def runs(counts: Index) -> tuple[Index, Index]:
    """For runs of these lengths laid end to end: each item's run, and its place in that run."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


class Entries:
    """Reads a term's precision as values on one pattern, whatever kind of matrix it returns."""

    def __init__(self, term: Term, parameters: Parameters) -> None:
        self.term, self.size = term, len(term.levels)
        centre = np.array(parameters.near({}))
        points = [centre - 0.37, centre + 0.21] if own(term, parameters.free) else [centre]
        pattern = sparse.csr_array(sparse.eye_array(self.size))
        for point in points:
            matrix = sparse.csr_array(self._matrix(parameters.values(point.tolist())[0]), copy=True)
            if abs(matrix - matrix.T).max() > 1e-9 * abs(matrix).max():
                raise InputError("Its precision is not symmetric. Correct `precision`.")
            matrix.data = np.ones(matrix.nnz)
            pattern = pattern + matrix + matrix.T
        pattern.sort_indices()
        self.rows = runs(np.diff(pattern.indptr))[0]
        self.columns = pattern.indices.astype(np.intp)
        self._layout: tuple[bytes, bytes] | None = None

    def _matrix(self, values: Mapping[str, float]) -> Any:
        matrix = self.term.precision(**own(self.term, values))
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
        if matrix.shape != (self.size, self.size):
            raise InputError(
                f"Its precision has the shape {matrix.shape}, but it has {self.size} levels. "
                "Correct `precision`."
            )
        return matrix

    def __call__(self, values: Mapping[str, float]) -> Array:
        matrix = self._matrix(values)
        if sparse.issparse(matrix):
            matrix = matrix.tocsr()
            layout = matrix.indptr.tobytes(), matrix.indices.tobytes()
            if layout == self._layout:
                return matrix.data.astype(float)
            rows = runs(np.diff(matrix.indptr))[0]
            if np.array_equal(rows, self.rows) and np.array_equal(matrix.indices, self.columns):
                self._layout = layout
        found = np.asarray(matrix[self.rows, self.columns], dtype=float).ravel()
        if abs(matrix).sum() > (1 + 1e-9) * np.abs(found).sum():
            raise InputError(
                f"Its precision has new non-zero entries at {own(self.term, values)}. Keep one "
                "pattern, with stored zeros if need be."
            )
        return found


def own(term: Term, values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters of a term's precision: not `sd`, nor those of a structure over ages."""
    return {name: x for name, x in values.items() if name != "sd" and name in term.parameters}


class Precision:
    """With ``effects = basis @ b``, the lower triangle of b's precision, which is definite."""

    def __init__(self, term: Term, parameters: Parameters) -> None:
        self.term, self._entries = term, Entries(term, parameters)
        self.names, size = list(own(term, parameters.given)), len(term.levels)
        given = term.constraints()
        self.constraints = np.zeros((0, size)) if given is None else np.atleast_2d(given)
        if self.constraints.shape[1] != size:
            raise InputError(f"Its constraints need {size} columns, one for each level.")
        self.basis = null_basis(self.constraints, size)
        self.rank = self.basis.shape[1]
        if term.rank != self.rank:
            raise InputError(
                f"It declares the rank {term.rank}, but its constraints leave {self.rank} effects. "
                "Give one constraint for each direction that the precision leaves free."
            )
        left, right = self.basis[self._entries.rows], self.basis[self._entries.columns]
        width = np.diff(right.indptr)
        entry, place = runs(np.diff(left.indptr) * width)
        i = left.indptr[entry] + place // width[entry]
        j = right.indptr[entry] + place % width[entry]
        lower = left.indices[i] >= right.indices[j]
        entry, i, j = entry[lower], i[lower], j[lower]
        flat = left.indices[i].astype(np.intp) * self.rank + right.indices[j]
        keys, target = np.unique(flat, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, max(self.rank, 1))
        self._sources, self._targets, self._weights = entry, target, left.data[i] * right.data[j]
        self._closed_form = type(term).log_determinant is not Term.log_determinant
        self._cholesky: Cholesky | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cholesky": None}

    def __call__(self, values: Mapping[str, float]) -> Array:
        found = self._entries(values)[self._sources]
        return np.bincount(self._targets, self._weights * found, len(self.rows)).astype(float)

    def factor(self, values: Mapping[str, float]) -> tuple[Array, float, Cholesky]:
        """The entries at sd = 1, their log determinant, and a factor valid until the next call."""
        entries = self(values)
        if self._cholesky is None:
            self._cholesky = analyse(self.rows, self.columns, self.rank)
        log_determinant = self._cholesky.factor(entries)
        if math.isnan(log_determinant):
            at = f" at {own(self.term, values)}" if self.names else ""
            raise InputError(
                f"Its precision is not positive definite{at}. Narrow the priors of its parameters, "
                "or give `constraints` that remove its null space."
            )
        if self._closed_form:
            log_determinant = self.term.log_determinant(**own(self.term, values))
        return entries, log_determinant, self._cholesky
