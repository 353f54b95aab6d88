"""Sufficient statistics of the Gaussian submodels.

A row is a set of fish from one unit that share a regressor. Unit u has the rows from `start[u]`
to `start[u + 1]`, and row r has the features `features[point[r]]`, the first of which is 1.
"""

import numpy as np

from libc.math cimport log, sqrt


def unit_moments(
    const Py_ssize_t[::1] start, const Py_ssize_t[::1] point, const double[:, ::1] sums,
    const double[:, ::1] features, const double[::1] offset,
):
    """Each unit's cross-products of its features and, last, its response less the offset.

    `sums[r]` holds the row's number of fish, their sum of responses and their sum of squares.
    """
    cdef Py_ssize_t u, r, p, i, j, m = features.shape[1]
    result = np.zeros((start.shape[0] - 1, m + 1, m + 1))
    cdef double[:, :, ::1] out = result
    cdef double n, total
    with nogil:
        for u in range(out.shape[0]):
            for r in range(start[u], start[u + 1]):
                n = sums[r, 0]
                if n == 0:
                    continue
                p = point[r]
                total = sums[r, 1] - n * offset[p]
                out[u, m, m] += sums[r, 2] - offset[p] * (sums[r, 1] + total)
                for i in range(m):
                    out[u, m, i] += features[p, i] * total
                    for j in range(i + 1):
                        out[u, i, j] += n * features[p, i] * features[p, j]
            for i in range(m + 1):
                for j in range(i):
                    out[u, j, i] = out[u, i, j]
    return result


def integrate_units(const double[:, :, ::1] moments, const double[::1] used, double ratio):
    """The moments of the `used` units with their unit effects integrated out.

    `ratio` is the unit variance over the fish variance. Returns the weights of the features, their
    products with the response, the response's sum of squares, the log determinant of its
    covariance at a fish variance of 1, and the number of fish.
    """
    cdef Py_ssize_t u, i, j, units = moments.shape[0], m = moments.shape[1] - 1
    weights_out, products_out = np.zeros((units, m, m)), np.zeros((units * m, 1))
    cdef double[:, :, ::1] weights = weights_out
    cdef double[:, ::1] products = products_out
    cdef double spread, share, squares = 0, log_determinant = 0, determinant = 1, fish = 0
    with nogil:
        for u in range(units):
            if not used[u]:
                continue
            fish += moments[u, 0, 0]
            spread = 1 + ratio * moments[u, 0, 0]
            determinant *= spread
            if determinant > 1e100:
                log_determinant += log(determinant)
                determinant = 1
            for i in range(m):
                share = ratio / spread * moments[u, 0, i]
                products[u * m + i, 0] = moments[u, i, m] - share * moments[u, 0, m]
                for j in range(m):
                    weights[u, i, j] = moments[u, i, j] - share * moments[u, 0, j]
            squares += moments[u, m, m] - ratio / spread * moments[u, 0, m] * moments[u, 0, m]
    return weights_out, products_out, squares, log_determinant + log(determinant), fish


def fitted(
    const Py_ssize_t[::1] start, const Py_ssize_t[::1] point, const double[:, ::1] coefficients,
    const double[:, ::1] features, const double[::1] offset, double[::1] out,
):
    """The mean response of each row, given each unit's coefficients."""
    cdef Py_ssize_t u, r, i
    cdef double mean
    with nogil:
        for u in range(coefficients.shape[0]):
            for r in range(start[u], start[u + 1]):
                mean = offset[point[r]]
                for i in range(features.shape[1]):
                    mean += coefficients[u, i] * features[point[r], i]
                out[r] = mean


def draw_units(
    const double[:, :, ::1] moments, const double[:, ::1] coefficients, double ratio,
    double variance, const double[::1] z, double[::1] out,
):
    """Each unit's effect given its other coefficients, from standard normal z."""
    cdef Py_ssize_t u, i, m = coefficients.shape[1]
    cdef double residual, share
    with nogil:
        for u in range(out.shape[0]):
            residual = moments[u, 0, m]
            for i in range(m):
                residual -= moments[u, 0, i] * coefficients[u, i]
            share = ratio / (1 + ratio * moments[u, 0, 0])
            out[u] = share * residual + sqrt(share * variance) * z[u]
