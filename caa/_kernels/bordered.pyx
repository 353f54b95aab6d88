"""Cholesky factor of a matrix whose leading block is diagonal and whose remainder is small."""

import numpy as np

from libc.math cimport NAN, isfinite, log, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from caa._kernels.vector cimport add_scaled, dot


cdef class Bordered:
    """Leaves touch only the core. They are eliminated first, and LAPACK factors what is left.

    Leaf i is row `leaves[i]`, with its diagonal at `values[pivots[i]]`. Its entries `start[i]` to
    `start[i + 1]` are `values[sources[j]]`, in the ascending core rows `links[j]`. The core's own
    entries go from `values[core_sources]` to the flat positions `core_targets`, lower triangle.
    """

    cdef const Py_ssize_t[::1] leaves, pivots, start, links, sources
    cdef const Py_ssize_t[::1] core, core_sources, core_targets
    cdef double[::1] inverse, ratio, dense, work
    cdef int size

    def __init__(self, leaves, pivots, start, links, sources, core, core_sources, core_targets):
        self.leaves, self.pivots, self.start = leaves, pivots, start
        self.links, self.sources = links, sources
        self.core, self.core_sources, self.core_targets = core, core_sources, core_targets
        self.size = len(core)
        self.inverse = np.empty(len(leaves))
        self.ratio = np.empty(len(links))
        self.dense = np.empty(len(core) ** 2 + 1)
        self.work = np.empty(1)

    def factor(self, const double[::1] values):
        """Return the log determinant, or NaN if the matrix is not positive definite."""
        cdef double result
        with nogil:
            result = self._factor(values)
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
        """The trace of bᵀA⁻¹b."""
        cdef double total
        self._reserve(b.shape[1])
        with nogil:
            total = self._forward(b)
        return total

    def sample(self, const double[:, ::1] b, const double[:, ::1] z):
        """A⁻¹b + L⁻ᵀz, either of which may be None. The second has covariance A⁻¹."""
        cdef bint has_b = b is not None, has_z = z is not None
        cdef Py_ssize_t i, j, row, link, width = b.shape[1] if has_b else z.shape[1]
        result = np.zeros((self.size + self.leaves.shape[0], width))
        cdef double[:, ::1] out = result
        self._reserve(width)
        with nogil:
            if has_b:
                self._forward(b)
            else:
                self.work[:] = 0
            for i in range(self.size * has_z):
                add_scaled(&self.work[i * width], 1, &z[self.core[i], 0], width)
            self._triangular(False, width)
            for i in range(self.size):
                add_scaled(&out[self.core[i], 0], 1, &self.work[i * width], width)
            for i in range(self.leaves.shape[0]):
                row = self.leaves[i]
                if has_b:
                    add_scaled(&out[row, 0], self.inverse[i], &b[row, 0], width)
                if has_z:
                    add_scaled(&out[row, 0], sqrt(self.inverse[i]), &z[row, 0], width)
                for j in range(self.start[i], self.start[i + 1]):
                    link = self.links[j] * width
                    add_scaled(&out[row, 0], -self.ratio[j], &self.work[link], width)
        return result

    cdef void _reserve(self, Py_ssize_t width):
        if self.work.shape[0] < self.size * width:
            self.work = np.empty(self.size * width)

    cdef double _forward(self, const double[:, ::1] b) noexcept nogil:
        """Put the core's part of L⁻¹b in `work`; return the sum of squares of all of L⁻¹b."""
        cdef Py_ssize_t i, j, width = b.shape[1]
        cdef const double *row
        cdef double total = 0
        for i in range(self.size):
            memcpy(&self.work[i * width], &b[self.core[i], 0], width * sizeof(double))
        for i in range(self.leaves.shape[0]):
            row = &b[self.leaves[i], 0]
            total += self.inverse[i] * dot(row, row, width)
            for j in range(self.start[i], self.start[i + 1]):
                add_scaled(&self.work[self.links[j] * width], -self.ratio[j], row, width)
        self._triangular(True, width)
        return total + dot(&self.work[0], &self.work[0], self.size * width)

    cdef void _triangular(self, bint forward, int width) noexcept nogil:
        # BLAS sees our rows as columns: the factor is upper, and it solves from the right.
        cdef double one = 1
        cdef double *factor = &self.dense[0]
        cdef char flag = b"T" if forward == (width == 1) else b"N"
        if self.size and width == 1:
            dtrsv("U", &flag, "N", &self.size, factor, &self.size, &self.work[0], &width)
        elif self.size:
            dtrsm("R", "U", &flag, "N", &width, &self.size, &one, factor, &self.size,
                  &self.work[0], &width)
