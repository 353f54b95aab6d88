"""An independence Metropolis-Hastings step for the units' logits, from Newton's method.

Given G ~ Gamma(n, rate Σ exp α) for a unit of n fish, its counts are Poisson with rates
λ = G exp α, so every logit is a scalar problem of its own. This is the multinomial-Poisson
transformation (Baker 1994).
"""

from libc.math cimport fabs, log, sqrt
from libc.stdint cimport uint64_t
from numpy.random.c_distributions cimport random_standard_gamma

from caa._kernels.elementwise cimport bits_of, bounded, exponentiate, fill_normal, take_log
from caa._kernels.vector cimport cloned, sum_of

cdef extern from *:
    """
    /* A proposal need only be near its target, so it is placed in single precision, where a
       vector holds twice the numbers. C, since Cython would make every literal a double. */
    #include <math.h>
    #include <stdint.h>
    #include <string.h>

    static inline float caa_rough_exp(float x) {
        float rounded = x * 1.44269504f + 12582912.f, r = x - (rounded - 12582912.f) * .693147181f;
        float r2 = r * r, power;
        uint32_t bits;
        memcpy(&bits, &rounded, 4);
        bits = (bits + 127) << 23;
        memcpy(&power, &bits, 4);
        return power * (1 + r + r2 * (.5f + r * .16753f + r2 * .04187f));
    }

    /* Solve w + v = z for w = exp v, by two steps of Newton's method, and give the scales of the
       logistic to the left and the right of it. */
    static inline void caa_place(float z, float sd, float *w, float *v, float *left, float *right) {
        float low = .5f * (z - 1), x, e, step, skew;
        int32_t bits;
        memcpy(&bits, &z, 4);
        x = z > 1 ? (float) (bits - 0x3F800000) * 8.262958e-8f : z < low ? z : low;
        e = caa_rough_exp(x);
        x -= (e + x - z) / (e + 1);
        e = caa_rough_exp(x);
        step = 1 / (e + 1);
        low = (e + x - z) * step;
        *v = x - low, *w = e - e * low;
        sd *= sqrtf(step);
        /* Two standard deviations below the mode, this much of the curvature is left. */
        skew = sqrtf((1 + e / (1 + .8f * sd)) * step);
        *left = .59f * sd / skew, *right = .59f * sd * skew;
    }
    """
    void place "caa_place"(
        float z, float sd, float *w, float *v, float *left, float *right
    ) noexcept nogil

cdef enum:
    # Units whose G is drawn together.
    UNITS = 32


cdef void newton_step(
    double *y, double *rate, const double *count, const double *mean, double precision,
    double jitter, Py_ssize_t n, bitgen_t *bits,
) noexcept nogil:
    """Update n ≤ BATCH scalars with log density count y − exp y − precision (y − mean)² / 2.

    The proposal is logistic, with its centre and scale from Newton's method, and wider to the left,
    where an age that was not seen has a long tail. `rate` stays exp y.

    The quantile that is proposed is the one opposite y's, give or take `jitter`, folded back at 0
    and 1. That is symmetric, so the acceptance is an independence step's. A jitter of 1 makes it
    one, and less over-relaxes, as in Neal (1998).
    """
    _newton_step(y, rate, count, mean, precision, jitter, n, bits)


cdef cloned _newton_step(
    double *y, double *rate, const double *count, const double *mean, double precision,
    double jitter, Py_ssize_t n, bitgen_t *bits,
) noexcept nogil:
    cdef double z[BATCH]
    cdef double mode[BATCH]
    cdef double proposal[BATCH]
    cdef double bar[BATCH]
    cdef double logistic[BATCH]
    cdef double work[BATCH]
    cdef double tail[BATCH]
    cdef float rough[BATCH]
    cdef float w[BATCH]
    cdef float v[BATCH]
    cdef float left[BATCH]
    cdef float right[BATCH]
    cdef int upper[BATCH]
    cdef int lower[BATCH]
    cdef double log_precision = log(precision), variance = 1 / precision, u, new, old
    cdef double to_left, to_right
    cdef float sd = sqrt(variance)
    cdef uint64_t word
    cdef Py_ssize_t i

    # The mode is v + log(precision), where exp v + v = z.
    for i in range(n):
        z[i] = u = mean[i] + count[i] * variance - log_precision
        u = u if u > -30 else -30
        rough[i] = u if u < 1e30 else 1e30
    for i in range(n):
        place(rough[i], sd, &w[i], &v[i], &left[i], &right[i])
    for i in range(n):
        # Where w is small, z − w has more digits than v.
        new, old, to_left, to_right = v[i], z[i] - w[i], left[i], right[i]
        mode[i] = log_precision + (new if z[i] > 1 else old)
        z[i] = fabs(y[i] - mode[i]) / (to_left if y[i] < mode[i] else to_right)
        tail[i] = bounded(-z[i])
    exponentiate(tail, n)

    for i in range(n):
        word = bits.next_uint64(bits.state)
        upper[i], lower[i] = <int> (word >> 32), <int> word
    for i in range(n):
        old = 1 / (1 + tail[i])
        u = jitter * (upper[i] + 0.5) * (1 / 2147483648.0) + (old if y[i] < mode[i] else 1 - old)
        u = (1 - fabs(1 - fabs(u))) * (1 - 2e-12) + 1e-12
        bar[i] = (0.5 + (lower[i] + 0.5) * (1 / 4294967296.0)) * u * (1 - u)
        logistic[i] = u / (1 - u)
    take_log(logistic, n)
    for i in range(n):
        to_left, to_right = left[i], right[i]
        new = to_left if logistic[i] < 0 else to_right
        old = to_left if y[i] < mode[i] else to_right
        proposal[i] = mode[i] + new * logistic[i]
        bar[i] *= old / new
        work[i] = bounded(proposal[i])
    exponentiate(work, n)
    for i in range(n):
        new, old = proposal[i], y[i]
        z[i] = bounded(
            (new - old) * (count[i] - precision * (0.5 * (new + old) - mean[i]))
            - (work[i] - rate[i]) - z[i]
        )
        bar[i] *= (1 + tail[i]) * (1 + tail[i])
    exponentiate(z, n)
    for i in range(n):
        new, old = proposal[i], y[i]
        y[i] = new if bar[i] < z[i] else old
    for i in range(n):
        new, old = work[i], rate[i]
        rate[i] = new if bar[i] < z[i] else old


cdef cloned _update_scalars(
    double *y, double *rate, const double *count, double *residual, double precision,
    double jitter, Py_ssize_t n, bitgen_t *bits,
) noexcept nogil:
    cdef double mean[BATCH]
    cdef Py_ssize_t i
    for i in range(n):
        mean[i] = y[i] - residual[i]
    _newton_step(y, rate, count, mean, precision, jitter, n, bits)
    for i in range(n):
        residual[i] = y[i] - mean[i]


cpdef update_scalars(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, double precision, rng, double jitter=1,
):
    """`newton_step` for every logit. The `residual` is its distance from its prior mean."""
    cdef bitgen_t *bits = bits_of(rng)
    cdef Py_ssize_t i = 0, n = logits.shape[0] * logits.shape[1]
    while i < n:
        _update_scalars(
            &logits[0, 0] + i, &rate[0, 0] + i, &counts[0, 0] + i, &residual[0, 0] + i, precision,
            jitter, min(BATCH, n - i), bits,
        )
        i += BATCH


cdef cloned _absorb_gamma(
    double *logits, double *rate, const double *counts, double *residual, Py_ssize_t units,
    Py_ssize_t classes, double unseen_sd, bitgen_t *bits,
) noexcept nogil:
    cdef double z[UNITS]
    cdef double factor[UNITS]
    cdef double shift[UNITS]
    cdef Py_ssize_t u, k, first
    cdef double top, level
    fill_normal(z, units, bits)
    for u in range(units):
        first = u * classes
        top = logits[first]
        for k in range(first, first + classes):
            top = logits[k] if logits[k] > top else top
        for k in range(first, first + classes):
            logits[k] -= top
        level = sum_of(residual + first, classes) / classes - unseen_sd * z[u]
        for k in range(first, first + classes):
            residual[k] -= level
    for k in range(units * classes):
        rate[k] = logits[k] if logits[k] > -300 else -300
    exponentiate(rate, units * classes)
    for u in range(units):
        # A unit without fish has G = 0.
        top = max(random_standard_gamma(bits, sum_of(counts + u * classes, classes)), 1e-150)
        shift[u] = factor[u] = top / sum_of(rate + u * classes, classes)
    take_log(shift, units)
    for u in range(units):
        level, top = shift[u], factor[u]
        for k in range(u * classes, (u + 1) * classes):
            logits[k] += level
        for k in range(u * classes, (u + 1) * classes):
            rate[k] *= top


cpdef absorb_gamma(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, double sd, rng,
):
    """Draw each unit's G, add log G to its logits, and set `rate` to match.

    The counts cannot see the average of a unit's own effects, the `residual`, so that is drawn from
    its prior, as if they were independent with this `sd`.
    """
    cdef bitgen_t *bits = bits_of(rng)
    cdef Py_ssize_t u = 0, classes = logits.shape[1]
    while u < logits.shape[0]:
        _absorb_gamma(
            &logits[u, 0], &rate[u, 0], &counts[u, 0], &residual[u, 0],
            min(<Py_ssize_t> UNITS, logits.shape[0] - u), classes, sd / sqrt(classes), bits,
        )
        u += UNITS
