"""Sparse LDLᵀ factors of many matrices with one pattern, worked on side by side."""

import numpy as np

from libc.math cimport NAN, isfinite, log, sqrt

from caa._kernels.vector cimport cloned

cdef extern from *:
    """
    static inline void caa_subtract(double *out, const double *x, const double *y, Py_ssize_t n) {
        for (Py_ssize_t i = 0; i < n; i += 4) {
            double a = out[i] - x[i] * y[i], b = out[i + 1] - x[i + 1] * y[i + 1];
            double c = out[i + 2] - x[i + 2] * y[i + 2], d = out[i + 3] - x[i + 3] * y[i + 3];
            out[i] = a, out[i + 1] = b, out[i + 2] = c, out[i + 3] = d;
        }
    }
    """
    # out ← out − x y, four at a time.
    void subtract "caa_subtract"(
        double *out, const double *x, const double *y, Py_ssize_t n
    ) noexcept nogil

cdef struct Pattern:
    const Py_ssize_t *start
    const Py_ssize_t *rows
    Py_ssize_t size, lanes


cdef cloned assemble(
    double *values, Py_ssize_t entries, Py_ssize_t lanes, const Py_ssize_t *source,
    const double *gram, const double *prior, const Py_ssize_t *owner, const double *weights,
) noexcept nogil:
    cdef Py_ssize_t p, i
    cdef double data, own
    cdef const double *spectrum
    for p in range(entries):
        data = gram[source[p]] if source[p] >= 0 else 0
        own = prior[source[p]] if source[p] >= 0 else 0
        spectrum = weights + (1 + owner[p]) * lanes
        for i in range(lanes):
            values[p * lanes + i] = data * weights[i] + own * spectrum[i]


cdef cloned eliminate(
    Pattern at, double *values, double *inverse, double *b, double *work, double *sums
) noexcept nogil:
    """Leave L D in `values` and L⁻¹b in `b`; add up the log pivots, and bᵀA⁻¹b."""
    cdef Py_ssize_t n = at.lanes, j, p, q, i, target
    cdef double *multiplier = work
    cdef double *product = work + n
    cdef double *squares = work + 2 * n
    cdef double *pivot
    for i in range(n):
        product[i], squares[i] = 1, 0
    for j in range(at.size):
        pivot = values + at.start[j] * n
        for i in range(n):
            inverse[j * n + i] = 1 / pivot[i]
        for i in range(n):
            product[i] *= pivot[i] if pivot[i] > 0 else NAN
            squares[i] += b[j * n + i] * b[j * n + i] * inverse[j * n + i]
        # One logarithm serves many pivots.
        if j % 4 == 3:
            for i in range(n):
                if not 1e-150 < product[i] < 1e150:
                    sums[0] += log(product[i])
                    product[i] = 1
        for p in range(at.start[j] + 1, at.start[j + 1]):
            for i in range(n):
                multiplier[i] = values[p * n + i] * inverse[j * n + i]
            subtract(b + at.rows[p] * n, multiplier, b + j * n, n)
            # The column that this entry updates has all the rows from it on.
            target = at.start[at.rows[p]]
            for q in range(p, at.start[j + 1]):
                while at.rows[target] != at.rows[q]:
                    target += 1
                subtract(values + target * n, multiplier, values + q * n, n)
    for i in range(n):
        sums[0] += log(product[i])
        sums[1] += squares[i]


cdef cloned substitute(
    Pattern at, const double *values, const double *inverse, const double *b, double *x
) noexcept nogil:
    """Turn standard normal x into a draw."""
    cdef Py_ssize_t n = at.lanes, j, p, k
    for j in range(at.size - 1, -1, -1):
        for k in range(j * n, (j + 1) * n):
            x[k] = b[k] + x[k] / sqrt(inverse[k])
        for p in range(at.start[j] + 1, at.start[j + 1]):
            subtract(x + j * n, values + p * n, x + at.rows[p] * n, n)
        for k in range(j * n, (j + 1) * n):
            x[k] *= inverse[k]


cdef class Stacked:
    """Matrix k is ``weights[0, k] gram + weights[1 + owner, k] prior``, entry by entry.

    Row `order[j]` is eliminated j-th. The factor's column j has the ascending `rows` from
    `start[j]` to `start[j + 1]`, its diagonal first. Each entry has an `owner`, and a `source`
    among the values, which is -1 for fill.
    """

    cdef const Py_ssize_t[::1] order, start, rows, source, owner
    cdef double[:, ::1] values, inverse, b, x, weights
    cdef double[::1] work
    cdef Py_ssize_t count
    cdef Pattern pattern

    def __init__(self, order, start, rows, source, owner, count):
        self.order, self.start, self.rows = order, start, rows
        self.source, self.owner, self.count = source, owner, count
        lanes = (count + 3) // 4 * 4
        self.values = np.zeros((len(rows), lanes))
        self.inverse, self.b, self.x = np.zeros((3, len(order), lanes))
        self.weights, self.work = np.zeros((max(owner) + 2, lanes)), np.zeros(3 * lanes)
        self.pattern = Pattern(&self.start[0], &self.rows[0], len(order), lanes)

    def factor(
        self, const double[::1] gram, const double[::1] prior, const double[:, ::1] weights,
        const double[:, ::1] products,
    ):
        """Factor them, for the right-hand sides ``b = weights[0] * products``.

        Returns the sum of bᵀA⁻¹b − log |A|, or NaN if one is not positive definite.
        """
        cdef Py_ssize_t i, j, k, lanes = self.pattern.lanes
        cdef double sums[2]
        sums[:] = [0, 0]
        with nogil:
            for i in range(self.weights.shape[0]):
                for k in range(self.count):
                    self.weights[i, k] = weights[i, k]
            assemble(
                &self.values[0, 0], self.rows.shape[0], lanes, &self.source[0], &gram[0],
                &prior[0], &self.owner[0], &self.weights[0, 0],
            )
            for j in range(self.pattern.size):
                for k in range(self.count):
                    self.b[j, k] = weights[0, k] * products[self.order[j], k]
                # The spare lanes hold the identity.
                for k in range(self.count, lanes):
                    self.values[self.start[j], k] = 1
            eliminate(
                self.pattern, &self.values[0, 0], &self.inverse[0, 0], &self.b[0, 0],
                &self.work[0], sums,
            )
        return sums[1] - sums[0] if isfinite(sums[0]) else NAN

    def whiten(self, const double[:, :, ::1] products):
        """For each of many `products`, rows whose squares sum to its bᵀA⁻¹b."""
        result = np.empty((products.shape[0], self.pattern.size, self.count))
        cdef double[:, :, ::1] out = result
        cdef double[:, ::1] root = np.sqrt(self.inverse)
        cdef Py_ssize_t i, j, k, p, lanes = self.pattern.lanes
        with nogil:
            for i in range(products.shape[0]):
                for j in range(self.pattern.size):
                    for k in range(self.count):
                        self.x[j, k] = self.weights[0, k] * products[i, self.order[j], k]
                for j in range(self.pattern.size):
                    for k in range(self.count):
                        out[i, j, k] = self.x[j, k] * root[j, k]
                        self.x[j, k] *= self.inverse[j, k]
                    for p in range(self.start[j] + 1, self.start[j + 1]):
                        subtract(&self.x[self.rows[p], 0], &self.values[p, 0], &self.x[j, 0], lanes)
        return result

    def sample(self, const double[:, ::1] z):
        """Column k from N(A⁻¹b, A⁻¹) for matrix k, given standard normal z."""
        result = np.empty((self.pattern.size, self.count))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t j, k
        with nogil:
            for j in range(self.pattern.size):
                for k in range(self.count):
                    self.x[j, k] = z[j, k]
            substitute(
                self.pattern, &self.values[0, 0], &self.inverse[0, 0], &self.b[0, 0], &self.x[0, 0]
            )
            for j in range(self.pattern.size):
                for k in range(self.count):
                    out[self.order[j], k] = self.x[j, k]
        return result
