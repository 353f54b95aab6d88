"""Numbers in length classes, from lognormal lengths in many cells."""

import numpy as np

from libc.math cimport erfc, sqrt

cdef enum:
    # The normal distribution function is tabulated from −REACH to REACH.
    REACH = 6
    PER_SD = 256
    BINS = 256

cdef double CDF[2 * REACH * PER_SD + 2]
for _i in range(2 * REACH * PER_SD + 2):
    CDF[_i] = 0.5 * erfc((REACH - <double> _i / PER_SD) / sqrt(2))


cdef void spread(
    double number, double mean, double sd, const double *edges, Py_ssize_t last, double *out
) noexcept nogil:
    """Add one normal's numbers to the classes. The first and last classes are open-ended."""
    cdef Py_ssize_t j, i = 0, high = last
    cdef double z, below = 0, here, scale = PER_SD / sd, lowest = mean - REACH * sd
    while i < high:
        j = (i + high) // 2
        if edges[j] <= lowest:
            i = j + 1
        else:
            high = j
    while i < last:
        z = (edges[i] - lowest) * scale
        if not z < 2 * REACH * PER_SD:
            break
        j = <Py_ssize_t> z
        here = CDF[j] + (z - j) * (CDF[j + 1] - CDF[j])
        out[i] += number * (here - below)
        below = here
        i += 1
    out[i] += number * (1 - below)


def add_at_length(
    const double[:, :, ::1] number, const double[:, :, ::1] mean, const double[:, :, :] variance,
    const double[::1] edges, double[:, :, ::1] out,
):
    """Add to `out[draw, class]` the lengths of `number[draw, cell, class]` fish.

    Their log lengths are normal, and `edges` are the logs of the inner class limits. The cells'
    means are shared out on a grid a third of a standard deviation apart, so the cost hardly grows
    with the cells. The variance that this adds is taken off again, which keeps two moments exact.
    """
    cdef Py_ssize_t d, k, cell, j, cells = number.shape[1], classes = number.shape[2]
    cdef double[:, ::1] bins = np.empty((classes, BINS))
    cdef double[::1] total, centre, pooled, added, per_gap
    total, centre, pooled, added, per_gap = np.empty((5, classes))
    cdef Py_ssize_t last = edges.shape[0]
    cdef const double *limits = &edges[0] if last else NULL
    cdef double gap, position, share, n, sd
    with nogil:
        for d in range(number.shape[0]):
            for k in range(classes):
                total[k] = centre[k] = pooled[k] = added[k] = 0
                for j in range(BINS):
                    bins[k, j] = 0
            # Classes are the inner loop, so that no sum waits for the one before.
            for cell in range(cells):
                for k in range(classes):
                    n = number[d, cell, k]
                    total[k] += n
                    centre[k] += n * mean[d, cell, k]
                    pooled[k] += n * variance[d, cell, k]
            for k in range(classes):
                centre[k], pooled[k] = centre[k] / total[k], pooled[k] / total[k]
                per_gap[k] = 3 / sqrt(pooled[k])
            for cell in range(cells):
                for k in range(classes):
                    n = number[d, cell, k]
                    position = (mean[d, cell, k] - centre[k]) * per_gap[k] + BINS // 2
                    if 0 <= position < BINS - 1:
                        j = <Py_ssize_t> position
                        share = position - j
                        bins[k, j] += n * (1 - share)
                        bins[k, j + 1] += n * share
                        added[k] += n * share * (1 - share)
                    elif total[k] > 0:
                        spread(n, mean[d, cell, k], sqrt(pooled[k]), limits, last, &out[d, k, 0])
            for k in range(classes):
                gap = 1 / per_gap[k]
                sd = sqrt(pooled[k] - added[k] / total[k] * gap * gap)
                for j in range(BINS):
                    if bins[k, j] > 0:
                        position = centre[k] + (j - BINS // 2) * gap
                        spread(bins[k, j], position, sd, limits, last, &out[d, k, 0])
