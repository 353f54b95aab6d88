"""The unit step and the scale move, for effects whose prior precision over classes is a band."""

import numpy as np

from libc.math cimport log, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_normal

from caa._kernels.banded cimport (
    LANES, Band, Factor, Newton, backward, decompose, forward, inlined, newton_on, newton_size,
    propose, reverse, subtract_product,
)
from caa._kernels.elementwise cimport bits_of, bounded, exponentiate
from caa._kernels.logits cimport BATCH, newton_step
from caa._kernels.vector cimport cloned


cdef inline inlined gather(
    const double *rows, Py_ssize_t count, Py_ssize_t classes, double *tile
) noexcept nogil:
    """Lay `count` rows side by side. The last one fills any spare lanes."""
    cdef Py_ssize_t a, i
    cdef const double *row
    for i in range(LANES):
        row = rows + min(i, count - 1) * classes
        for a in range(classes):
            tile[a * LANES + i] = row[a]


cdef inline inlined scatter(
    const double *tile, Py_ssize_t count, Py_ssize_t classes, double *rows
) noexcept nogil:
    cdef Py_ssize_t a, i
    for i in range(count):
        for a in range(classes):
            rows[i * classes + a] = tile[a * LANES + i]


def update_classes(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, const double[:, ::1] band, rng,
):
    """Update each class given the others by the scalar step, which finds the mode from anywhere."""
    cdef bitgen_t *bits = bits_of(rng)
    cdef double y[BATCH]
    cdef double new_rate[BATCH]
    cdef double count[BATCH]
    cdef double mean[BATCH]
    cdef Py_ssize_t first = 0, n, a, b, i, classes = logits.shape[1], width = band.shape[0] - 1
    cdef double value
    with rng.bit_generator.lock, nogil:
        while first < logits.shape[0]:
            n = min(BATCH // 4, logits.shape[0] - first)
            for a in range(classes):
                for i in range(n):
                    y[i], count[i] = logits[first + i, a], counts[first + i, a]
                    mean[i] = y[i]
                for b in range(max(a - width, 0), min(a + width + 1, classes)):
                    value = (band[a - b, a] if b < a else band[b - a, b]) / band[0, a]
                    for i in range(n):
                        mean[i] -= value * residual[first + i, b]
                newton_step(y, new_rate, count, mean, band[0, a], n, bits)
                for i in range(n):
                    residual[first + i, a] += y[i] - logits[first + i, a]
                    logits[first + i, a], rate[first + i, a] = y[i], new_rate[i]
            first += n


cdef cloned _update_windows(
    Newton s, double *logits, double *rates, const double *counts, double *residual,
    Py_ssize_t rows, const Py_ssize_t *cuts, double *tiles, bitgen_t *bits,
) noexcept nogil:
    cdef Py_ssize_t classes = s.band.classes, n = classes * LANES, a, i, k, low, high
    cdef double *y = tiles
    cdef double *rate = tiles + n
    cdef double *count = tiles + 2 * n
    cdef double *e = tiles + 3 * n
    cdef double ratio[LANES]
    gather(logits, rows, classes, y)
    gather(rates, rows, classes, rate)
    gather(counts, rows, classes, count)
    gather(residual, rows, classes, e)
    while cuts[0] < classes:
        s.factor.low, s.factor.high = cuts[0], cuts[1]
        low, high = cuts[0] * LANES, cuts[1] * LANES
        for k in range(low, high):
            s.step[k] = random_standard_normal(bits)
        for k in range(low, high):
            s.pull[k], s.slope[k], s.curvature[k] = 0, count[k] - rate[k], rate[k]
        subtract_product(s.band, e, s.pull, cuts[0], cuts[1], LANES)
        propose(s, ratio, LANES)
        for k in range(low, high):
            s.curvature[k] = bounded(y[k] + s.step[k])
        exponentiate(s.curvature + low, high - low)
        for k in range(low, high):
            s.slope[k] = count[k] - s.curvature[k]
        for a in range(cuts[0], cuts[1]):
            for i in range(LANES):
                k = a * LANES + i
                ratio[i] += count[k] * s.step[k] - (s.curvature[k] - rate[k])
        reverse(s, ratio, LANES)
        for i in range(rows):
            if ratio[i] > -random_standard_exponential(bits):
                for a in range(cuts[0], cuts[1]):
                    k = a * LANES + i
                    e[k] += s.step[k]
                    residual[i * classes + a] = e[k]
                    logits[i * classes + a] = y[k] + s.step[k]
                    rates[i * classes + a] = s.curvature[k]
        cuts += 1


def update_windows(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, const double[:, ::1] band, const Py_ssize_t[::1] cuts, rng,
):
    """Update each unit's logits between successive `cuts`, which run from 0 to the classes.

    The counts are Poisson with `rate` = exp(logits), and the `residual` has the precision `band`.
    """
    cdef bitgen_t *bits = bits_of(rng)
    cdef Band prior = Band(&band[0, 0], band.shape[1], band.shape[0] - 1)
    cdef Py_ssize_t u = 0, size = newton_size(prior, LANES)
    cdef double[::1] memory = np.empty(size + 4 * prior.classes * LANES)
    with rng.bit_generator.lock, nogil:
        while u < logits.shape[0]:
            _update_windows(
                newton_on(prior, &memory[0], LANES), &logits[u, 0], &rate[u, 0], &counts[u, 0],
                &residual[u, 0], min(LANES, logits.shape[0] - u), &cuts[0], &memory[size], bits,
            )
            u += LANES


cdef inline inlined inner(
    const double *x, const double *y, Py_ssize_t classes, double *out
) noexcept nogil:
    cdef double total[LANES]
    cdef Py_ssize_t a, i
    for i in range(LANES):
        total[i] = 0
    for a in range(classes):
        for i in range(LANES):
            total[i] += x[a * LANES + i] * y[a * LANES + i]
    for i in range(LANES):
        out[i] = total[i]


cdef inline inlined stretch(
    double *x, const double *v, const double *by, Py_ssize_t classes
) noexcept nogil:
    """x ← x + by v vᵀx."""
    cdef double along[LANES]
    cdef Py_ssize_t a, i
    inner(x, v, classes, along)
    for i in range(LANES):
        along[i] *= by[i]
    for a in range(classes):
        for i in range(LANES):
            x[a * LANES + i] += along[i] * v[a * LANES + i]


cdef cloned _transport(
    Band old, Band new, const double *effects, const double *information, const double *pull,
    Py_ssize_t rows, double *change, double *seen, double *memory, double *jacobian,
) noexcept nogil:
    # With P + H = C Cᵀ and v = C⁻¹h, the precision is C W² Cᵀ, where W shrinks v by `shrink`.
    cdef Py_ssize_t classes = old.classes, n = classes * LANES, w = old.width, a, i, j, k, side
    cdef double *e = memory
    cdef double *h = memory + n
    cdef double *b = memory + 2 * n
    cdef double *x = memory + 3 * n
    cdef double *v = memory + 4 * n
    cdef double *centre = memory + 5 * n
    cdef double *root = memory + 6 * n
    cdef double *before = memory + 7 * n
    cdef Factor f = Factor(memory + 10 * n, memory + 8 * n, memory + 9 * n, 0, classes, w)
    cdef double total[LANES]
    cdef double level[LANES]
    cdef double narrow[LANES]
    cdef double widen[LANES]
    cdef double ratio[LANES]
    cdef double shrink
    gather(effects, rows, classes, e)
    gather(information, rows, classes, h)
    gather(pull, rows, classes, b)
    for k in range(n):
        x[k] = 1
    inner(h, x, classes, total)
    inner(b, x, classes, level)
    for i in range(LANES):
        level[i] /= total[i]
    for a in range(classes):
        for i in range(LANES):
            b[a * LANES + i] -= level[i] * h[a * LANES + i]
    for side in range(2):
        decompose(new if side else old, h, f, LANES)
        for k in range(n):
            v[k], centre[k] = h[k], b[k]
        forward(f, v, LANES)
        forward(f, centre, LANES)
        for k in range(n):
            root[k] = sqrt(f.inverse[k])
        for k in range(n):
            v[k] *= root[k]
            centre[k] *= root[k]
        inner(v, v, classes, level)
        for i in range(LANES):
            shrink = sqrt(max(1 - level[i] / total[i], 1e-12))
            narrow[i], widen[i] = (shrink - 1) / level[i], (1 / shrink - 1) / level[i]
            ratio[i] = ratio[i] / shrink if side else shrink
        stretch(centre, v, widen, classes)
        if not side:
            for k in range(n):
                x[k], before[k] = e[k], root[k] * f.pivot[k]
            for a in range(classes):
                for j in range(1, min(w, a) + 1):
                    for i in range(LANES):
                        k = (a * w + j - 1) * LANES + i
                        x[(a - j) * LANES + i] += f.lower[k] * e[a * LANES + i]
            for k in range(n):
                x[k] *= before[k]
            stretch(x, v, narrow, classes)
            for k in range(n):
                x[k] -= centre[k]
    for k in range(n):
        x[k] += centre[k]
    stretch(x, v, widen, classes)
    for k in range(n):
        x[k] *= root[k]
    backward(f, x, LANES)
    for k in range(n):
        x[k] -= e[k]
    scatter(x, rows, classes, change)
    inner(x, h, classes, level)
    for i in range(LANES):
        level[i] /= total[i]
    for a in range(classes):
        for i in range(LANES):
            x[a * LANES + i] -= level[i]
            ratio[i] *= before[a * LANES + i] * root[a * LANES + i]
    scatter(x, rows, classes, seen)
    for i in range(rows):
        jacobian[0] += log(ratio[i])


def transport(
    const double[:, ::1] effects, const double[:, ::1] information, const double[:, ::1] pull,
    const double[:, ::1] old, const double[:, ::1] new, double[:, ::1] change, double[:, ::1] seen,
):
    """The `change` that keeps each row's place in a normal, as its prior goes from `old` to `new`.

    The normal is that prior times exp(pullᵀx − xᵀHx / 2), where H = diag(`information`) > 0, with
    a common level of x integrated out: counts do not see one. `seen` is the change less the level
    that H gives it. Returns the log Jacobian.
    """
    cdef Py_ssize_t row = 0, classes = old.shape[1], width = old.shape[0] - 1
    cdef double[::1] memory = np.empty((10 + width) * classes * LANES)
    cdef double jacobian = 0
    with nogil:
        while row < effects.shape[0]:
            _transport(
                Band(&old[0, 0], classes, width), Band(&new[0, 0], classes, width),
                &effects[row, 0], &information[row, 0], &pull[row, 0],
                min(LANES, effects.shape[0] - row), &change[row, 0], &seen[row, 0], &memory[0],
                &jacobian,
            )
            row += LANES
    return jacobian
