"""Cholesky factor of a matrix whose leading block is diagonal and whose remainder is small."""

import numpy as np

from libc.math cimport NAN, isfinite, log, sqrt
from scipy.linalg.cython_blas cimport dtrsm
from scipy.linalg.cython_lapack cimport dpotrf


cdef class Bordered:
    """Leaves touch only the core. They are eliminated first, and LAPACK factors what is left.

    Leaf i is row `leaves[i]`, with its diagonal at `values[pivots[i]]`. Its entries `start[i]` to
    `start[i + 1]` are `values[sources[j]]`, in the ascending core rows `links[j]`. The core's own
    entries go from `values[core_sources]` to the flat positions `core_targets`, lower triangle.
    """

    cdef const Py_ssize_t[::1] leaves, pivots, start, links, sources
    cdef const Py_ssize_t[::1] core, core_sources, core_targets
    cdef double[::1] pivot, ratio, dense, work
    cdef int size

    def __init__(self, leaves, pivots, start, links, sources, core, core_sources, core_targets):
        self.leaves, self.pivots, self.start = leaves, pivots, start
        self.links, self.sources = links, sources
        self.core, self.core_sources, self.core_targets = core, core_sources, core_targets
        self.size = len(core)
        self.pivot = np.empty(len(leaves))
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
            self.pivot[i] = pivot
            # One logarithm serves many pivots.
            product *= pivot
            if not 1e-100 < product < 1e100:
                total += log(product)
                product = 1
            for j in range(self.start[i], self.start[i + 1]):
                value = values[self.sources[j]]
                self.ratio[j] = value / pivot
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

    def solve(self, const double[:, ::1] b, double[:, ::1] out):
        """out = A⁻¹ b."""
        cdef Py_ssize_t i, j, k, row, link, width = b.shape[1]
        cdef double ratio
        self._gather(b)
        with nogil:
            for i in range(self.leaves.shape[0]):
                row = self.leaves[i]
                for j in range(self.start[i], self.start[i + 1]):
                    link, ratio = self.links[j] * width, self.ratio[j]
                    for k in range(width):
                        self.work[link + k] -= ratio * b[row, k]
                ratio = 1 / self.pivot[i]
                for k in range(width):
                    out[row, k] = ratio * b[row, k]
            self._triangular("N", width)
            self._back(out)

    def perturb(self, const double[:, ::1] z, double[:, ::1] out):
        """out = L⁻ᵀ z, which has covariance A⁻¹ for standard normal z."""
        cdef Py_ssize_t i, k, row
        cdef double sd
        self._gather(z)
        with nogil:
            for i in range(self.leaves.shape[0]):
                row, sd = self.leaves[i], 1 / sqrt(self.pivot[i])
                for k in range(z.shape[1]):
                    out[row, k] = sd * z[row, k]
            self._back(out)

    cdef void _gather(self, const double[:, ::1] b):
        cdef Py_ssize_t i, k, width = b.shape[1]
        if self.work.shape[0] < self.size * width:
            self.work = np.empty(self.size * width)
        for i in range(self.size):
            for k in range(width):
                self.work[i * width + k] = b[self.core[i], k]

    cdef void _triangular(self, char *transpose, int width) noexcept nogil:
        # BLAS sees our rows as columns, so it solves from the right.
        cdef double one = 1
        if self.size:
            dtrsm("R", "U", transpose, "N", &width, &self.size, &one,
                  &self.dense[0], &self.size, &self.work[0], &width)

    cdef void _back(self, double[:, ::1] out) noexcept nogil:
        cdef Py_ssize_t i, j, k, row, link, width = out.shape[1]
        cdef double ratio
        self._triangular("T", width)
        for i in range(self.size):
            for k in range(width):
                out[self.core[i], k] = self.work[i * width + k]
        for i in range(self.leaves.shape[0]):
            row = self.leaves[i]
            for j in range(self.start[i], self.start[i + 1]):
                link, ratio = self.links[j] * width, self.ratio[j]
                for k in range(width):
                    out[row, k] -= ratio * self.work[link + k]
