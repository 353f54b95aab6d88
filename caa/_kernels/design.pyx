"""Products with a sparse design whose pattern is fixed."""

import numpy as np

from libc.string cimport memset

from caa._kernels.vector cimport add_scaled, cloned, dot, sum_of


cdef cloned multiply(
    const Py_ssize_t *start, const Py_ssize_t *columns, const double *values, Py_ssize_t rows,
    Py_ssize_t width, const double *x, double *out, bint transposed,
) noexcept nogil:
    """Add the product with the matrix, or with its transpose."""
    cdef Py_ssize_t row, i
    for row in range(rows):
        for i in range(start[row], start[row + 1]):
            if transposed:
                add_scaled(out + columns[i] * width, values[i], x + row * width, width)
            else:
                add_scaled(out + row * width, values[i], x + columns[i] * width, width)


cdef class Design:
    """A CSR matrix X with `features` consecutive rows for each unit.

    `targets` says where each pair of a unit's entries, i ≥ j, belongs in the lower triangle of
    XᵀWX. `values` is shared with the caller, who may change it.
    """

    def __init__(self, start, columns, values, targets, features, size, entries):
        self.start, self.columns, self.values, self.targets = start, columns, values, targets
        self.features, self.size, self.entries = features, size, entries
        rows = np.arange(len(start) - 1, dtype=np.intp)
        self.feature = np.repeat(rows % features, np.diff(start))

    def gram(self, const double[:, :, ::1] weights):
        """XᵀWX, where W has the block `weights[u]` for unit u."""
        result = np.empty(self.entries)
        self.gram_into(weights, result)
        return result

    def project(self, const double[:, ::1] y):
        """Xᵀy."""
        result = np.empty((self.size, y.shape[1]))
        self.project_into(y, result)
        return result

    def times(self, const double[:, ::1] effects):
        """X b."""
        result = np.empty((self.start.shape[0] - 1, effects.shape[1]))
        self.times_into(effects, result)
        return result

    cdef void gram_into(self, const double[:, :, ::1] weights, double[::1] out) noexcept nogil:
        cdef Py_ssize_t u, i, j, first, pair = 0
        cdef const double *row
        cdef double value
        for i in range(self.entries):
            out[i] = 0
        for u in range(weights.shape[0]):
            first = self.start[u * self.features]
            for i in range(first, self.start[(u + 1) * self.features]):
                value, row = self.values[i], &weights[u, self.feature[i], 0]
                for j in range(first, i + 1):
                    out[self.targets[pair]] += value * self.values[j] * row[self.feature[j]]
                    pair += 1

    cdef void project_into(self, const double[:, ::1] y, double[:, ::1] out) noexcept nogil:
        clear(out)
        if self.values.shape[0] and y.shape[1]:
            multiply(
                &self.start[0], &self.columns[0], &self.values[0], y.shape[0], y.shape[1],
                &y[0, 0], &out[0, 0], True,
            )

    cdef void times_into(self, const double[:, ::1] effects, double[:, ::1] out) noexcept nogil:
        clear(out)
        if self.values.shape[0] and out.shape[1]:
            multiply(
                &self.start[0], &self.columns[0], &self.values[0], out.shape[0], out.shape[1],
                &effects[0, 0], &out[0, 0], False,
            )


cdef inline void clear(double[:, ::1] x) noexcept nogil:
    if x.shape[0] and x.shape[1]:
        memset(&x[0, 0], 0, x.shape[0] * x.shape[1] * sizeof(double))


cpdef double quadratic(
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, const double[::1] values,
    const double[:, ::1] x, const double[:, ::1] y,
) noexcept nogil:
    """The trace of xᵀQy, for a symmetric Q given by its lower triangle, and a symmetric x yᵀ."""
    cdef Py_ssize_t i
    cdef double total = 0, product
    for i in range(values.shape[0]):
        product = dot(&x[rows[i], 0], &y[columns[i], 0], x.shape[1])
        total += product * values[i] * (1 if rows[i] == columns[i] else 2)
    return total


cpdef double centre(double[:, ::1] x) noexcept nogil:
    """Subtract each row's mean in place; return the sum of squares that is left."""
    cdef Py_ssize_t i, k, n = x.shape[1]
    cdef double mean, squares = 0
    cdef double *row
    for i in range(x.shape[0]):
        row = &x[i, 0]
        mean = sum_of(row, n) / n
        for k in range(n):
            row[k] -= mean
        squares += dot(row, row, n)
    return squares
