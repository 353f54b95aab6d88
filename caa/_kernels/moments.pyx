"""Sufficient statistics of the Gaussian submodels.

A row is a set of fish from one unit that share a regressor. Unit u has the rows from `start[u]`
to `start[u + 1]`, and row r has the features `features[point[r]]`, the first of which is 1.
"""

from libc.math cimport log, sqrt


cpdef void unit_moments(
    const Py_ssize_t[::1] start, const Py_ssize_t[::1] point, const double[:, ::1] sums,
    const Py_ssize_t[::1] group, const double[::1] weight, const double[:, ::1] features,
    const double[::1] offset, double[:, :, ::1] out,
) noexcept:
    """Each unit's cross-products of its features and, last, its response less the offset.

    `sums[r]` holds the row's number of fish, their sum of responses and their sum of squares. Each
    of those fish counts `weight[group[r]]` times.
    """
    cdef Py_ssize_t u, r, p, i, j, m = features.shape[1]
    cdef double n, total, times, scaled
    cdef const double *x
    cdef double *own
    for u in range(out.shape[0]):
        own = &out[u, 0, 0]
        for i in range((m + 1) * (m + 1)):
            own[i] = 0
        for r in range(start[u], start[u + 1]):
            n = sums[r, 0]
            if n == 0:
                continue
            p, times = point[r], weight[group[r]]
            x, total = &features[p, 0], sums[r, 1] - n * offset[p]
            own[m * (m + 2)] += times * (sums[r, 2] - offset[p] * (sums[r, 1] + total))
            for i in range(m):
                scaled = times * x[i]
                own[m * (m + 1) + i] += scaled * total
                for j in range(i + 1):
                    own[i * (m + 1) + j] += n * scaled * x[j]
        for i in range(m + 1):
            for j in range(i):
                own[j * (m + 1) + i] = own[i * (m + 1) + j]


cpdef Integrated integrate_units(
    const double[:, :, ::1] moments, const double[::1] used, double ratio,
    double[:, :, ::1] weights, double[:, ::1] products,
) noexcept:
    """The moments of the `used` units with their unit effects integrated out.

    `ratio` is the unit variance over the fish variance. Writes those units' `weights` of the
    features, and their `products` with the response. Returns the response's sum of squares, and the
    log determinant of its covariance at a fish variance of 1.
    """
    cdef Py_ssize_t u, i, j, m = moments.shape[1] - 1
    cdef double spread, shrink, share, squares = 0, log_determinant = 0, determinant = 1
    cdef const double *own
    cdef double *out
    for u in range(moments.shape[0]):
        if not used[u]:
            continue
        own, out = &moments[u, 0, 0], &weights[u, 0, 0]
        spread = 1 + ratio * own[0]
        determinant *= spread
        if determinant > 1e100:
            log_determinant += log(determinant)
            determinant = 1
        shrink = ratio / spread
        for i in range(m):
            share = shrink * own[i]
            products[u * m + i, 0] = own[i * (m + 1) + m] - share * own[m]
            for j in range(m):
                out[i * m + j] = own[i * (m + 1) + j] - share * own[j]
        squares += own[m * (m + 2)] - shrink * own[m] * own[m]
    return Integrated(squares, log_determinant + log(determinant))


cpdef void fitted(
    const Py_ssize_t[::1] start, const Py_ssize_t[::1] point, const double[:, ::1] coefficients,
    const double[::1] own, const double[:, ::1] features, const double[::1] offset, double[::1] out,
) noexcept:
    """The mean response of each row, given each unit's coefficients and its `own` effect."""
    cdef Py_ssize_t u, r, i
    cdef double mean, intercept
    for u in range(coefficients.shape[0]):
        intercept = coefficients[u, 0] + own[u]
        for r in range(start[u], start[u + 1]):
            mean = intercept + offset[point[r]]
            for i in range(1, features.shape[1]):
                mean += coefficients[u, i] * features[point[r], i]
            out[r] = mean


cpdef void draw_units(
    const double[:, :, ::1] moments, const double[:, ::1] coefficients, double ratio,
    double variance, double[::1] z,
) noexcept:
    """Turn standard normal z into each unit's effect, given its other coefficients."""
    cdef Py_ssize_t u, i, m = coefficients.shape[1]
    cdef double residual, share
    for u in range(z.shape[0]):
        residual = moments[u, 0, m]
        for i in range(m):
            residual -= moments[u, 0, i] * coefficients[u, i]
        share = ratio / (1 + ratio * moments[u, 0, 0])
        z[u] = share * residual + sqrt(share * variance) * z[u]
