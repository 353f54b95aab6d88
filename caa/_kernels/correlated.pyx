"""The unit step and the scale move, for effects whose prior precision over classes is a band."""

import numpy as np

from libc.math cimport log, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential

from caa._kernels.banded cimport (
    LANES, Band, Factor, Newton, all_lanes, backward, decompose, forward, inlined, inverse_of,
    newton_on, newton_size, pack, propose, reverse, roots, subtract_product,
)
from caa._kernels.elementwise cimport bits_of, exponentiate, fill_normal
from caa._kernels.logits cimport BATCH, newton_step
from caa._kernels.vector cimport add_scaled, cloned


cdef inline inlined gather(
    const double *rows, Py_ssize_t count, Py_ssize_t classes, pack *packs
) noexcept nogil:
    """Lay `count` rows side by side. The last one fills any spare lanes."""
    cdef Py_ssize_t a, i
    cdef const double *row[LANES]
    for i in range(LANES):
        row[i] = rows + min(i, count - 1) * classes
    for a in range(classes):
        for i in range(LANES):
            (<double *> packs)[a * LANES + i] = row[i][a]


cdef inline inlined scatter(
    const pack *packs, Py_ssize_t count, Py_ssize_t classes, double *rows
) noexcept nogil:
    cdef Py_ssize_t a, i
    for i in range(count):
        for a in range(classes):
            rows[i * classes + a] = (<const double *> packs)[a * LANES + i]


cdef Band scaled(const double[:, ::1] band, double precision, double *memory) noexcept nogil:
    """The band times the precision, written to `memory`, which holds zeros."""
    add_scaled(memory, precision, &band[0, 0], band.shape[0] * band.shape[1])
    return Band(memory, band.shape[1], band.shape[0] - 1)


cdef cloned _times_band(Band band, const double *x, Py_ssize_t rows, double *out) noexcept nogil:
    cdef Py_ssize_t n = band.classes, j, a
    cdef const double *diagonal
    for _ in range(rows):
        for a in range(n):
            out[a] = band.values[a] * x[a]
        for j in range(1, band.width + 1):
            diagonal = band.values + j * n
            for a in range(j, n):
                out[a] += diagonal[a] * x[a - j]
            for a in range(j, n):
                out[a - j] += diagonal[a] * x[a]
        x, out = x + n, out + n


cpdef void times_band(
    const double[:, ::1] rows, const double[:, ::1] band, double[:, ::1] out
) noexcept nogil:
    """Multiply each row by the matrix."""
    cdef Band matrix = Band(&band[0, 0], band.shape[1], band.shape[0] - 1)
    _times_band(matrix, &rows[0, 0], rows.shape[0], &out[0, 0])


cpdef update_classes(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, const double[:, ::1] band, double precision, rng,
):
    """Update each class given the others by the scalar step, which finds the mode from anywhere."""
    cdef bitgen_t *bits = bits_of(rng)
    cdef double y[BATCH]
    cdef double new_rate[BATCH]
    cdef double count[BATCH]
    cdef double mean[BATCH]
    cdef Py_ssize_t first = 0, n, a, b, i, classes = logits.shape[1], width = band.shape[0] - 1
    cdef double value
    with nogil:
        while first < logits.shape[0]:
            n = min(BATCH // 4, logits.shape[0] - first)
            for a in range(classes):
                for i in range(n):
                    y[i], count[i] = logits[first + i, a], counts[first + i, a]
                    mean[i], new_rate[i] = y[i], rate[first + i, a]
                for b in range(max(a - width, 0), min(a + width + 1, classes)):
                    value = (band[a - b, a] if b < a else band[b - a, b]) / band[0, a]
                    for i in range(n):
                        mean[i] -= value * residual[first + i, b]
                newton_step(y, new_rate, count, mean, precision * band[0, a], 1, n, bits)
                for i in range(n):
                    residual[first + i, a] += y[i] - logits[first + i, a]
                    logits[first + i, a], rate[first + i, a] = y[i], new_rate[i]
            first += n


cdef inline inlined windows(
    Newton s, double *logits, double *rates, const double *counts, double *residual,
    Py_ssize_t rows, const Py_ssize_t *cuts, pack *packs, bitgen_t *bits,
) noexcept nogil:
    cdef Py_ssize_t classes = s.band.classes, a, i, k, low, high
    cdef pack *y = packs
    cdef pack *rate = packs + classes
    cdef pack *count = packs + 2 * classes
    cdef pack *e = packs + 3 * classes
    cdef pack ratio
    gather(logits, rows, classes, y)
    gather(rates, rows, classes, rate)
    gather(counts, rows, classes, count)
    gather(residual, rows, classes, e)
    fill_normal(<double *> s.step, classes * LANES, bits)
    while cuts[0] < classes:
        s.factor.low, s.factor.high = low, high = cuts[0], cuts[1]
        for a in range(low, high):
            s.pull[a], s.slope[a], s.curvature[a] = all_lanes(0), count[a] - rate[a], rate[a]
        subtract_product(s.band, e, s.pull, low, high)
        propose(s, &ratio)
        for a in range(low, high):
            s.curvature[a] = y[a] + s.step[a]
        exponentiate(<double *> (s.curvature + low), (high - low) * LANES)
        for a in range(low, high):
            s.slope[a] = count[a] - s.curvature[a]
            ratio += count[a] * s.step[a] - (s.curvature[a] - rate[a])
        reverse(s, &ratio)
        for i in range(rows):
            if (<double *> &ratio)[i] > -random_standard_exponential(bits):
                for a in range(low, high):
                    k = a * LANES + i
                    (<double *> e)[k] += (<double *> s.step)[k]
                    residual[i * classes + a] = (<double *> e)[k]
                    logits[i * classes + a] += (<double *> s.step)[k]
                    rates[i * classes + a] = (<double *> s.curvature)[k]
        cuts += 1


cdef cloned _update_windows(
    Band band, double *logits, double *rates, const double *counts, double *residual,
    Py_ssize_t rows, const Py_ssize_t *cuts, pack *packs, bitgen_t *bits,
) noexcept nogil:
    cdef pack *rest = packs + newton_size(band)
    # The default's width is compiled as a constant, which unrolls the loops over it.
    if band.width == 2:
        band = Band(band.values, band.classes, 2)
        windows(newton_on(band, packs), logits, rates, counts, residual, rows, cuts, rest, bits)
    else:
        windows(newton_on(band, packs), logits, rates, counts, residual, rows, cuts, rest, bits)


cpdef update_windows(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, const double[:, ::1] band, double precision,
    const Py_ssize_t[::1] cuts, rng,
):
    """Update each unit's logits between successive `cuts`, which run from 0 to the classes.

    The counts are Poisson with `rate` = exp(logits), and the `residual` has `precision` × `band`.
    """
    cdef bitgen_t *bits = bits_of(rng)
    cdef Py_ssize_t u = 0, classes = band.shape[1]
    cdef Py_ssize_t size = newton_size(Band(NULL, classes, band.shape[0] - 1)) + 4 * classes
    cdef double[::1] memory = np.zeros(size * LANES + band.shape[0] * classes)
    cdef Band prior = scaled(band, precision, &memory[size * LANES])
    with nogil:
        while u < logits.shape[0]:
            _update_windows(
                prior, &logits[u, 0], &rate[u, 0], &counts[u, 0], &residual[u, 0],
                min(<Py_ssize_t> LANES, logits.shape[0] - u), &cuts[0], <pack *> &memory[0], bits,
            )
            u += LANES


cdef inline inlined stretch(pack *x, const pack *v, const pack *by, Py_ssize_t n) noexcept nogil:
    """x ← x + by v vᵀx."""
    cdef pack along = all_lanes(0)
    cdef Py_ssize_t a
    for a in range(n):
        along += x[a] * v[a]
    along *= by[0]
    for a in range(n):
        x[a] += along * v[a]


cdef inline inlined carry(
    Band old, Band new, const double *effects, const double *information, const double *pull,
    Py_ssize_t rows, double *change, double *seen, pack *memory, double *jacobian,
) noexcept nogil:
    # With P + H = C Cᵀ and v = C⁻¹h, the precision is C W² Cᵀ, where W shrinks v by `shrink`.
    cdef Py_ssize_t n = old.classes, w = old.width, a, i, j, side
    cdef pack *e = memory
    cdef pack *h = memory + n
    cdef pack *b = memory + 2 * n
    cdef pack *x = memory + 3 * n
    cdef pack *v = memory + 4 * n
    cdef pack *centre = memory + 5 * n
    cdef pack *root = memory + 6 * n
    cdef pack *before = memory + 7 * n
    cdef Factor f = Factor(memory + 10 * n, memory + 8 * n, memory + 9 * n, 0, n, w)
    cdef pack one = all_lanes(1), total = all_lanes(0), level = all_lanes(0)
    cdef pack length, shrink, narrow, widen, ratio
    gather(effects, rows, n, e)
    gather(information, rows, n, h)
    gather(pull, rows, n, b)
    for a in range(n):
        total += h[a]
        level += b[a]
    total = inverse_of(total)
    for a in range(n):
        b[a] -= level * total * h[a]
    for side in range(2):
        decompose(new if side else old, h, f)
        for a in range(n):
            v[a], centre[a] = h[a], b[a]
        forward(f, v)
        forward(f, centre)
        roots(f.inverse, root, n)
        length = all_lanes(0)
        for a in range(n):
            v[a] *= root[a]
            centre[a] *= root[a]
            length += v[a] * v[a]
        shrink = one - length * total
        for i in range(LANES):
            (<double *> &shrink)[i] = sqrt(max((<double *> &shrink)[i], 1e-12))
        narrow = (shrink - one) * inverse_of(length)
        widen = (one - shrink) * inverse_of(shrink * length)
        stretch(centre, v, &widen, n)
        if not side:
            ratio = shrink
            for a in range(n):
                x[a], before[a] = e[a], root[a] * f.pivot[a]
                for j in range(1, min(w, n - 1 - a) + 1):
                    x[a] += f.lower[(a + j) * w + j - 1] * e[a + j]
                x[a] *= before[a]
            stretch(x, v, &narrow, n)
            for a in range(n):
                x[a] -= centre[a]
    for a in range(n):
        x[a] += centre[a]
    stretch(x, v, &widen, n)
    ratio, level = ratio * inverse_of(shrink), all_lanes(0)
    for a in range(n):
        x[a] *= root[a]
        ratio *= before[a] * root[a]
    backward(f, x)
    for a in range(n):
        x[a] -= e[a]
        level += x[a] * h[a]
    scatter(x, rows, n, change)
    for a in range(n):
        x[a] -= level * total
    scatter(x, rows, n, seen)
    for i in range(rows):
        jacobian[0] += log((<double *> &ratio)[i])


cdef cloned _transport(
    Band old, Band new, const double *effects, const double *information, const double *pull,
    Py_ssize_t rows, double *change, double *seen, pack *memory, double *jacobian,
) noexcept nogil:
    if old.width == 2:
        old, new = Band(old.values, old.classes, 2), Band(new.values, new.classes, 2)
        carry(old, new, effects, information, pull, rows, change, seen, memory, jacobian)
    else:
        carry(old, new, effects, information, pull, rows, change, seen, memory, jacobian)


cpdef double transport(
    const double[:, ::1] effects, const double[:, ::1] information, const double[:, ::1] pull,
    const double[:, ::1] old, double old_precision, const double[:, ::1] new, double new_precision,
    double[:, ::1] change, double[:, ::1] seen,
) except? -1:
    """The `change` that keeps each row's place in a normal, as its prior goes from `old` to `new`.

    The normal is that prior times exp(pullᵀx − xᵀHx / 2), where H = diag(`information`) > 0, with
    a common level of x integrated out: counts do not see one. `seen` is the change less the level
    that H gives it. Returns the log Jacobian.
    """
    cdef Py_ssize_t row = 0, classes = old.shape[1], width = old.shape[0] - 1
    cdef Py_ssize_t size = (10 + width) * classes * LANES, entries = old.shape[0] * classes
    cdef double[::1] memory = np.zeros(size + 2 * entries)
    cdef Band before = scaled(old, old_precision, &memory[size])
    cdef Band after = scaled(new, new_precision, &memory[size + entries])
    cdef double jacobian = 0
    with nogil:
        while row < effects.shape[0]:
            _transport(
                before, after, &effects[row, 0], &information[row, 0], &pull[row, 0],
                min(<Py_ssize_t> LANES, effects.shape[0] - row), &change[row, 0], &seen[row, 0],
                <pack *> &memory[0], &jacobian,
            )
            row += LANES
    return jacobian
