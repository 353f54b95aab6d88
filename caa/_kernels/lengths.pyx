"""Numbers in length classes, from lognormal lengths in many cells."""

from libc.math cimport erfc, floor, sqrt

cdef enum:
    # The normal distribution function is tabulated from −REACH to REACH.
    REACH = 6
    PER_SD = 256
    BINS = 256

cdef double CDF[2 * REACH * PER_SD + 2]
for _i in range(2 * REACH * PER_SD + 2):
    CDF[_i] = 0.5 * erfc((REACH - <double> _i / PER_SD) / sqrt(2))


cdef void spread(
    double number, double mean, double sd, const double[::1] edges, double[::1] out
) noexcept nogil:
    """Add one normal's numbers to the classes. The first and last classes are open-ended."""
    cdef Py_ssize_t j, i = 0, last = edges.shape[0], high = last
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
    cdef Py_ssize_t d, k, cell, j, cells = number.shape[1]
    cdef double bins[BINS]
    cdef double total, centre, pooled, added, gap, position, share, n, sd
    with nogil:
        for d in range(number.shape[0]):
            for k in range(number.shape[2]):
                total = centre = pooled = added = 0
                for cell in range(cells):
                    n = number[d, cell, k]
                    total += n
                    centre += n * mean[d, cell, k]
                    pooled += n * variance[d, cell, k]
                if not total > 0:
                    continue
                centre, pooled = centre / total, pooled / total
                gap = sqrt(pooled) / 3
                for j in range(BINS):
                    bins[j] = 0
                for cell in range(cells):
                    n = number[d, cell, k]
                    position = (mean[d, cell, k] - centre) / gap + BINS // 2
                    if 0 <= position < BINS - 1:
                        j = <Py_ssize_t> floor(position)
                        share = position - j
                        bins[j] += n * (1 - share)
                        bins[j + 1] += n * share
                        added += n * share * (1 - share)
                    else:
                        spread(n, mean[d, cell, k], sqrt(pooled), edges, out[d, k])
                sd = sqrt(pooled - added / total * gap * gap)
                for j in range(BINS):
                    if bins[j] > 0:
                        spread(bins[j], centre + (j - BINS // 2) * gap, sd, edges, out[d, k])
