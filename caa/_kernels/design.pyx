"""Products with a sparse design whose pattern is fixed."""

import numpy as np

from caa._kernels.vector cimport add_scaled, cloned, dot


cdef cloned multiply(
    const Py_ssize_t *start, const Py_ssize_t *columns, const double *values, Py_ssize_t rows,
    Py_ssize_t first, Py_ssize_t count, Py_ssize_t width, const double *x, double *out,
    bint transposed,
) noexcept nogil:
    """Add the product with `count` columns from `first` on, or with their transpose."""
    cdef Py_ssize_t row, i, column
    for row in range(rows):
        for i in range(start[row], start[row + 1]):
            column = columns[i] - first
            if transposed:
                add_scaled(out + column * width, values[i], x + row * width, width)
            elif 0 <= column < count:
                add_scaled(out + row * width, values[i], x + column * width, width)


cdef class Design:
    """A CSR matrix X with `features` consecutive rows for each unit.

    `targets` says where each pair of a unit's entries, i ≥ j, belongs in the lower triangle of
    XᵀWX. `values` is shared with the caller, who may change it.
    """

    cdef const Py_ssize_t[::1] start, columns, feature, targets
    cdef const double[::1] values
    cdef Py_ssize_t features, size, entries

    def __init__(self, start, columns, values, targets, features, size, entries):
        self.start, self.columns, self.values, self.targets = start, columns, values, targets
        self.features, self.size, self.entries = features, size, entries
        rows = np.arange(len(start) - 1, dtype=np.intp)
        self.feature = np.repeat(rows % features, np.diff(start))

    def gram(self, const double[:, :, ::1] weights):
        """XᵀWX, where W has the block `weights[u]` for unit u."""
        result = np.zeros(self.entries)
        cdef double[::1] out = result
        cdef Py_ssize_t u, i, j, first, pair = 0
        cdef const double *row
        cdef double value
        with nogil:
            for u in range(weights.shape[0]):
                first = self.start[u * self.features]
                for i in range(first, self.start[(u + 1) * self.features]):
                    value, row = self.values[i], &weights[u, self.feature[i], 0]
                    for j in range(first, i + 1):
                        out[self.targets[pair]] += value * self.values[j] * row[self.feature[j]]
                        pair += 1
        return result

    def project(self, const double[:, ::1] y):
        """Xᵀy."""
        result = np.zeros((self.size, y.shape[1]))
        cdef double[:, ::1] out = result
        with nogil:
            multiply(
                &self.start[0], &self.columns[0], &self.values[0], y.shape[0], 0, self.size,
                y.shape[1], &y[0, 0], &out[0, 0], True,
            )
        return result

    def times(self, const double[:, ::1] effects, Py_ssize_t first=0):
        """X b, where b is `effects` from row `first` and zero elsewhere."""
        result = np.zeros((self.start.shape[0] - 1, effects.shape[1]))
        cdef double[:, ::1] out = result
        with nogil:
            if self.values.shape[0] and effects.shape[0]:
                multiply(
                    &self.start[0], &self.columns[0], &self.values[0], out.shape[0], first,
                    effects.shape[0], out.shape[1], &effects[0, 0], &out[0, 0], False,
                )
        return result


def quadratic(
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, const double[::1] values,
    const double[:, ::1] x, const double[:, ::1] y,
):
    """The trace of xᵀQy, for a symmetric Q given by its lower triangle, and a symmetric x yᵀ."""
    cdef Py_ssize_t i
    cdef double total = 0, product
    with nogil:
        for i in range(values.shape[0]):
            product = dot(&x[rows[i], 0], &y[columns[i], 0], x.shape[1])
            total += product * values[i] * (1 if rows[i] == columns[i] else 2)
    return total


def centre(double[:, ::1] x):
    """Subtract each row's mean in place; return the sum of squares that is left."""
    cdef Py_ssize_t i, k
    cdef double mean, total = 0
    with nogil:
        for i in range(x.shape[0]):
            mean = 0
            for k in range(x.shape[1]):
                mean += x[i, k]
            mean /= x.shape[1]
            for k in range(x.shape[1]):
                x[i, k] -= mean
            total += dot(&x[i, 0], &x[i, 0], x.shape[1])
    return total
