"""Cholesky factor of a matrix whose leading block is diagonal and whose remainder is small."""

import numpy as np

from libc.math cimport NAN, isfinite, log, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from caa._kernels.vector cimport add_scaled, cloned, dot

cdef struct Leaves:
    const Py_ssize_t *rows
    const Py_ssize_t *start
    const Py_ssize_t *links
    const double *inverse
    const double *ratio
    Py_ssize_t count


cdef cloned from_leaves(
    Leaves at, const double *b, double *core, Py_ssize_t width, double *squares
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef const double *row
    for i in range(at.count):
        row = b + at.rows[i] * width
        squares[0] += at.inverse[i] * dot(row, row, width)
        for j in range(at.start[i], at.start[i + 1]):
            add_scaled(core + at.links[j] * width, -at.ratio[j], row, width)


cdef cloned to_leaves(
    Leaves at, double weight, const double *b, const double *z, const double *core,
    Py_ssize_t width, double *out,
) noexcept nogil:
    cdef Py_ssize_t i, j, row
    for i in range(at.count):
        row = at.rows[i] * width
        if b != NULL:
            add_scaled(out + row, weight * at.inverse[i], b + row, width)
        if z != NULL:
            add_scaled(out + row, sqrt(at.inverse[i]), z + row, width)
        for j in range(at.start[i], at.start[i + 1]):
            add_scaled(out + row, -at.ratio[j], core + at.links[j] * width, width)


cdef class Bordered:
    """Leaves touch only the core. They are eliminated first, and LAPACK factors what is left.

    Leaf i is row `leaves[i]`, with its diagonal at `values[pivots[i]]`. Its entries `start[i]` to
    `start[i + 1]` are `values[sources[j]]`, in the ascending core rows `links[j]`. The core's own
    entries go from `values[core_sources]` to the flat positions `core_targets`, lower triangle.
    """

    cdef const Py_ssize_t[::1] leaves, pivots, start, links, sources
    cdef const Py_ssize_t[::1] core, core_sources, core_targets
    cdef double[::1] inverse, ratio, dense, work, forwarded
    cdef const double[:, ::1] b
    cdef Leaves border
    cdef int size

    def __init__(self, leaves, pivots, start, links, sources, core, core_sources, core_targets):
        self.leaves, self.pivots, self.start = leaves, pivots, start
        # One entry more, so that there is always a first to point at.
        self.links, self.sources = np.pad(links, (0, 1)), sources
        self.core, self.core_sources, self.core_targets = core, core_sources, core_targets
        self.size = len(core)
        self.inverse = np.empty(len(leaves))
        self.ratio = np.empty(len(links) + 1)
        self.dense = np.empty(len(core) ** 2 + 1)
        self.work, self.forwarded = np.empty((2, 1))
        if len(leaves):
            self.border = Leaves(
                &self.leaves[0], &self.start[0], &self.links[0], &self.inverse[0], &self.ratio[0],
                len(leaves),
            )

    def factor(self, const double[::1] values):
        """Return the log determinant, or NaN if the matrix is not positive definite."""
        cdef double result = self._factor(values)
        return result if isfinite(result) else NAN

    cdef double _factor(self, const double[::1] values) noexcept nogil:
        cdef Py_ssize_t i, j, k, row, n = self.size
        cdef double pivot, value, total = 0, product = 1
        cdef int info = 0
        for i in range(n * n):
            self.dense[i] = 0
        for i in range(self.core_sources.shape[0]):
            self.dense[self.core_targets[i]] = values[self.core_sources[i]]
        for i in range(self.leaves.shape[0]):
            pivot = values[self.pivots[i]]
            if not pivot > 0:
                return NAN
            self.inverse[i] = 1 / pivot
            # One logarithm serves many pivots.
            product *= pivot
            if not 1e-100 < product < 1e100:
                total += log(product)
                product = 1
            for j in range(self.start[i], self.start[i + 1]):
                value = values[self.sources[j]]
                self.ratio[j] = value * self.inverse[i]
                row = self.links[j] * n
                for k in range(self.start[i], j + 1):
                    self.dense[row + self.links[k]] -= value * self.ratio[k]
        if n:
            dpotrf("U", &self.size, &self.dense[0], &self.size, &info)
        if info:
            return NAN
        for i in range(n):
            total += 2 * log(self.dense[i * n + i])
        return total + log(product)

    def quadratic(self, const double[:, ::1] b):
        """The trace of bᵀA⁻¹b. It keeps b, and the core's part of L⁻¹b, for `sample`."""
        cdef Py_ssize_t i, width = b.shape[1]
        cdef double total = 0
        self.b = b
        if self.forwarded.shape[0] < self.size * width:
            self.forwarded = np.empty(self.size * width)
        cdef double *core = &self.forwarded[0]
        for i in range(self.size):
            memcpy(core + i * width, &b[self.core[i], 0], width * sizeof(double))
        if b.shape[0]:
            from_leaves(self.border, &b[0, 0], core, width, &total)
        self._triangular(core, True, width)
        return total + dot(core, core, self.size * width)

    def sample(self, double weight, const double[:, ::1] z):
        """weight A⁻¹b + L⁻ᵀz, for the b of `quadratic`. The second has covariance A⁻¹.

        With a weight of 0 there need be no b, and z may be None.
        """
        cdef bint has_b = weight != 0, has_z = z is not None
        cdef Py_ssize_t i, width = z.shape[1] if has_z else self.b.shape[1]
        result = np.zeros((self.size + self.leaves.shape[0], width))
        cdef double[:, ::1] out = result
        if self.work.shape[0] < self.size * width:
            self.work = np.empty(self.size * width)
        cdef double *core = &self.work[0]
        for i in range(self.size * width):
            core[i] = weight * self.forwarded[i] if has_b else 0
        for i in range(self.size * has_z):
            add_scaled(core + i * width, 1, &z[self.core[i], 0], width)
        self._triangular(core, False, width)
        for i in range(self.size):
            memcpy(&out[self.core[i], 0], core + i * width, width * sizeof(double))
        if out.shape[0]:
            to_leaves(
                self.border, weight, &self.b[0, 0] if has_b else NULL, &z[0, 0] if has_z else NULL,
                core, width, &out[0, 0],
            )
        return result

    cdef void _triangular(self, double *x, bint forward, int width) noexcept nogil:
        # BLAS sees our rows as columns: the factor is upper, and it solves from the right.
        cdef double one = 1
        cdef double *factor = &self.dense[0]
        cdef char flag = b"T" if forward == (width == 1) else b"N"
        if self.size and width == 1:
            dtrsv("U", &flag, "N", &self.size, factor, &self.size, x, &width)
        elif self.size:
            dtrsm("R", "U", &flag, "N", &width, &self.size, &one, factor, &self.size, x, &width)
