"""The mean of softmax(μ + σz) over standard normal z, without Monte Carlo.

It is the chance that class a has the largest μ_a + σ z_a + Gumbel_a, which is
∫ f(t − μ_a) Π_{b ≠ a} F(t − μ_b) dt, where F and f belong to σz + Gumbel. The trapezoid rule
converges geometrically on this integrand. Its nodes are a whole number of table steps apart, so
a class reads all its nodes from two neighbouring rows of a table.
"""

from functools import lru_cache

import numpy as np

from libc.math cimport exp

from caa._kernels.elementwise cimport bounded, exponentiate, take_log
from caa._kernels.vector cimport cloned

cdef enum:
    NODES = 32
    # Table steps between two nodes.
    PHASES = 32
    # Node spacings by which a class may lie below the largest; further down its share is e^μ.
    DEPTH = 40
    WIDTH = NODES + DEPTH + 1
    SIZE = PHASES * WIDTH + 1
    # Table steps in eight standard deviations, at most.
    MARGIN = 1000
    # Tables are made for this many values of σ between 0 and 1, and so on, and interpolated.
    PER_SD = 128
    ENTRIES = (PHASES + 1) * WIDTH

cdef struct Tables:
    double spacing
    float log_cdf[PHASES + 1][WIDTH]
    float hazard[PHASES + 1][WIDTH]


cdef inline double spacing(double sd) noexcept nogil:
    return (14.6 + 8.2 * sd) / (NODES - 1)


@lru_cache(1024)
def _tables_at(Py_ssize_t index):
    tables = np.empty((2, PHASES + 1, WIDTH), np.float32)
    tabulate(tables, <double> index / PER_SD)
    return tables.ravel()


cdef cloned blend(Tables *tables, const float *low, const float *high, float share) noexcept nogil:
    cdef float *log_cdf = <float *> tables.log_cdf
    cdef float *hazard = <float *> tables.hazard
    cdef Py_ssize_t i
    for i in range(ENTRIES):
        log_cdf[i] = low[i] + share * (high[i] - low[i])
    for i in range(ENTRIES):
        hazard[i] = low[ENTRIES + i] + share * (high[ENTRIES + i] - low[ENTRIES + i])


cdef void tabulate(float[:, :, ::1] tables, double sd) noexcept:
    """log F and f / F, by convolving the Gumbel distribution with the normal."""
    cdef double gumbel_cdf[SIZE + 2 * MARGIN]
    cdef double gumbel_pdf[SIZE + 2 * MARGIN]
    cdef double cdf[SIZE]
    cdef double pdf[SIZE]
    cdef double step = spacing(sd) / PHASES, weight, total = 0
    cdef Py_ssize_t stride = max(1, <Py_ssize_t> (min(0.9 * sd, 0.6) / step))
    cdef Py_ssize_t reach = <Py_ssize_t> (min(4.5 + sd, 8) * sd / (stride * step))
    cdef Py_ssize_t i, j, margin = reach * stride, padded = SIZE + 2 * margin

    for i in range(padded):
        gumbel_pdf[i] = bounded(2.6 + 3.6 * sd - (i - margin) * step)
    exponentiate(gumbel_pdf, padded)
    for i in range(padded):
        gumbel_pdf[i] = gumbel_pdf[i] if gumbel_pdf[i] < 200 else 200
        gumbel_cdf[i] = -gumbel_pdf[i]
    exponentiate(gumbel_cdf, padded)
    for i in range(padded):
        gumbel_pdf[i] *= gumbel_cdf[i]

    for i in range(SIZE):
        cdf[i] = pdf[i] = 0
    for j in range(2 * reach + 1):
        weight = 1 if j == reach else exp(-0.5 * ((j - reach) * stride * step / sd) ** 2)
        total += weight
        for i in range(SIZE):
            cdf[i] += weight * gumbel_cdf[j * stride + i]
            pdf[i] += weight * gumbel_pdf[j * stride + i]
    for i in range(SIZE):
        pdf[i] = pdf[i] / cdf[i] + 1e-30
        cdf[i] /= total
    take_log(cdf, SIZE)
    for i in range(PHASES + 1):
        for j in range(WIDTH):
            tables[0, i, j] = cdf[j * PHASES + i]
            tables[1, i, j] = pdf[j * PHASES + i]


cdef cloned integrate(
    const Tables *tables, const double *logits, double *out, Py_ssize_t *place, float *part,
    Py_ssize_t classes,
) noexcept nogil:
    cdef float total[NODES]
    cdef float lanes[8]
    cdef double joint[NODES]
    cdef const float *row
    cdef float share
    cdef double top = logits[0], depth, chance = 0, scale = PHASES / tables.spacing
    cdef Py_ssize_t a, i, j
    for a in range(classes):
        top = max(top, logits[a])
    for i in range(NODES):
        total[i] = 0
    for a in range(classes):
        depth, out[a] = (top - logits[a]) * scale, 1
        if not depth < DEPTH * PHASES:
            out[a], depth = exp(bounded((DEPTH * PHASES - depth) / scale)), DEPTH * PHASES
        i = <Py_ssize_t> depth
        part[a] = share = depth - i
        place[a] = (i % PHASES) * WIDTH + i // PHASES
        row = <const float *> tables.log_cdf + place[a]
        for i in range(NODES):
            total[i] += row[i] + share * (row[i + WIDTH] - row[i])
    for i in range(NODES):
        joint[i] = total[i] if total[i] > -18 else -18
    exponentiate(joint, NODES)
    for i in range(NODES):
        total[i] = joint[i] if total[i] > -18 else 0
    for a in range(classes):
        row, share = <const float *> tables.hazard + place[a], part[a]
        # Eight running sums, so that the compiler may add them side by side.
        for j in range(8):
            lanes[j] = 0
        for i in range(0, NODES, 8):
            for j in range(8):
                lanes[j] += total[i + j] * (row[i + j] + share * (row[i + j + WIDTH] - row[i + j]))
        for j in range(4):
            lanes[j] += lanes[j + 4]
        out[a] *= (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
        chance += out[a]
    chance = 1 / chance
    for a in range(classes):
        out[a] *= chance


def mean_softmax(const double[:, :, ::1] logits, const double[::1] sd):
    """For `logits` of shape (draw, cell, class), and one standard deviation for each draw."""
    cdef Py_ssize_t d, cell, classes = logits.shape[2]
    result = np.empty((logits.shape[0], logits.shape[1], classes))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t[::1] place = np.empty(classes, np.intp)
    cdef float[::1] part = np.empty(classes, np.float32)
    cdef Tables tables
    cdef const float[::1] low, high
    for d in range(logits.shape[0]):
        index = int(sd[d] * PER_SD)
        low, high = _tables_at(index), _tables_at(index + 1)
        blend(&tables, &low[0], &high[0], sd[d] * PER_SD - index)
        tables.spacing = spacing(sd[d])
        with nogil:
            for cell in range(logits.shape[1]):
                integrate(
                    &tables, &logits[d, cell, 0], &out[d, cell, 0], &place[0], &part[0], classes
                )
    return result


def relative_odds(const double[:, :, ::1] logits, double floor):
    """exp(logits) over the largest of each row; and in single precision, at least exp(floor)."""
    cdef Py_ssize_t d, cell, a, cells = logits.shape[1], classes = logits.shape[2]
    shape = logits.shape[0], cells, classes
    results = np.empty(shape), np.empty(shape, np.float32)
    cdef double[:, :, ::1] exact = results[0]
    cdef float[:, :, ::1] single = results[1]
    cdef double top, least = exp(floor)
    with nogil:
        for d in range(logits.shape[0] if cells else 0):
            for cell in range(cells):
                top = logits[d, cell, 0]
                for a in range(classes):
                    top = max(top, logits[d, cell, a])
                for a in range(classes):
                    exact[d, cell, a] = max(logits[d, cell, a] - top, -600.0)
            exponentiate(&exact[d, 0, 0], cells * classes)
            for cell in range(cells):
                for a in range(classes):
                    single[d, cell, a] = max(exact[d, cell, a], least)
    return results
