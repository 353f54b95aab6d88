"""Numbers in length classes, from lognormal lengths in many cells."""

import numpy as np

from libc.math cimport M_PI, erfc, exp, sqrt

from caa._kernels.vector cimport cloned

cdef enum:
    # The grid has PER_SD points in a standard deviation, and a normal reaches over REACH each way.
    PER_SD = 3
    REACH = 19
    WIDTH = 2 * REACH + 1
    BINS = 256


cdef cloned spread(
    const double *number, Py_ssize_t count, double first, double gap, double sd,
    const double *edges, Py_ssize_t last, double *out,
) noexcept nogil:
    """Add normals whose means lie `gap` apart. The first and last classes are open-ended.

    Their distribution function and its two derivatives are summed on the grid. Between its points
    Hermite's quintic is then right to 1e-7.
    """
    cdef double rise[WIDTH]
    cdef double slope[WIDTH]
    cdef double bend[WIDTH]
    cdef double f[BINS + WIDTH]
    cdef double df[BINS + WIDTH]
    cdef double ddf[BINS + WIDTH]
    cdef Py_ssize_t i, j, end = count + WIDTH - 2
    cdef double z, t, a, b, c, n, here, below = 0, step = gap / sd, per_gap = 1 / gap
    rise[0] = slope[0] = bend[0] = slope[WIDTH - 1] = bend[WIDTH - 1] = 0
    for j in range(1, REACH + 1):
        z = (REACH - j) * step
        here = 0.5 * erfc(z / sqrt(2))
        rise[j] = rise[WIDTH - j] = here - below
        slope[j] = slope[WIDTH - 1 - j] = step / sqrt(2 * M_PI) * exp(-0.5 * z * z)
        bend[j], bend[WIDTH - 1 - j] = z * step * slope[j], -z * step * slope[j]
        below = here
    for j in range(end + 1):
        f[j] = df[j] = ddf[j] = 0
    for i in range(count):
        n = number[i]
        for j in range(WIDTH):
            f[i + j] += n * rise[j]
            df[i + j] += n * slope[j]
            ddf[i + j] += n * bend[j]
    for j in range(end):
        f[j + 1] += f[j]
    i, below, first = 0, 0, first - REACH * gap
    while i < last and edges[i] <= first:
        i += 1
    while i < last:
        t = (edges[i] - first) * per_gap
        if not t < end:
            break
        j = <Py_ssize_t> t
        t -= j
        a = f[j + 1] - f[j] - df[j] - 0.5 * ddf[j]
        b, c = df[j + 1] - df[j] - ddf[j], 0.5 * (ddf[j + 1] - ddf[j])
        z = 10 * a - 4 * b + c + t * (7 * b - 15 * a - 2 * c + t * (6 * a - 3 * b + c))
        here = min(max(f[j] + t * (df[j] + t * (0.5 * ddf[j] + t * z)), below), f[end])
        out[i] += here - below
        below = here
        i += 1
    out[i] += f[end] - below


cdef cloned _add_moments(
    double *total, double *centre, double *pooled, double number, const double *share,
    const double *mean, const double *variance, Py_ssize_t classes,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(classes):
        total[k] += number * share[k]
    for k in range(classes):
        centre[k] += number * share[k] * mean[k]
    for k in range(classes):
        pooled[k] += number * share[k] * variance[k]


def add_at_length(
    const Py_ssize_t[::1] cells, const double[:, :] number, const double[:, :, :] share,
    const double[:, :, :] mean, const double[:, :, :] variance, const double[::1] edges,
    double[:, :, ::1] out,
):
    """Add to `out[draw, class]` the lengths of `number[draw, i]` fish from each of `cells`.

    `share`, and the `mean` and `variance` of the normal log length, are by (draw, cell, class) with
    the last axis contiguous. `edges` are the logs of the inner class limits. The cells' means are
    shared out on a grid, so the cost hardly grows with the cells. The variance that this adds is
    taken off again, which keeps two moments exact.
    """
    cdef Py_ssize_t d, k, i, j, high, classes = share.shape[2], last = edges.shape[0]
    cdef double[:, ::1] bins = np.empty((classes, BINS))
    cdef double[::1] total, centre, pooled, added, per_gap
    total, centre, pooled, added, per_gap = np.empty((5, classes))
    cdef const double *limits = &edges[0] if last else NULL
    cdef const double *shares
    cdef const double *means
    cdef double gap, position, part, n, sd
    with nogil:
        for d in range(number.shape[0]):
            for k in range(classes):
                total[k] = centre[k] = pooled[k] = added[k] = 0
                for j in range(BINS):
                    bins[k, j] = 0
            for i in range(cells.shape[0]):
                j = cells[i]
                _add_moments(
                    &total[0], &centre[0], &pooled[0], number[d, i], &share[d, j, 0],
                    &mean[d, j, 0], &variance[d, j, 0], classes,
                )
            for k in range(classes):
                centre[k], pooled[k] = centre[k] / total[k], pooled[k] / total[k]
                per_gap[k] = PER_SD / sqrt(pooled[k])
            # Classes are the inner loop, so that no sum waits for the one before.
            for i in range(cells.shape[0]):
                shares, means = &share[d, cells[i], 0], &mean[d, cells[i], 0]
                for k in range(classes):
                    n = number[d, i] * shares[k]
                    position = (means[k] - centre[k]) * per_gap[k] + BINS // 2
                    if 0 <= position < BINS - 1:
                        j = <Py_ssize_t> position
                        part = position - j
                        bins[k, j] += n * (1 - part)
                        bins[k, j + 1] += n * part
                        added[k] += n * part * (1 - part)
                    elif total[k] > 0:
                        gap = 1 / per_gap[k]
                        spread(&n, 1, means[k], gap, PER_SD * gap, limits, last, &out[d, k, 0])
            for k in range(classes):
                j, high, gap = 0, BINS, 1 / per_gap[k]
                while j < high and bins[k, j] == 0:
                    j += 1
                while j < high and bins[k, high - 1] == 0:
                    high -= 1
                if j < high:
                    sd = sqrt(pooled[k] - added[k] / total[k] * gap * gap)
                    position = centre[k] + (j - BINS // 2) * gap
                    spread(&bins[k, j], high - j, position, gap, sd, limits, last, &out[d, k, 0])
