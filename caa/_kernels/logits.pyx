"""An independence Metropolis-Hastings step for the units' logits, from Newton's method.

Given G ~ Gamma(n, rate Σ exp α) for a unit of n fish, its counts are Poisson with rates
λ = G exp α, so every logit is a scalar problem of its own. This is the multinomial-Poisson
transformation (Baker 1994).
"""

from libc.math cimport fabs, log, sqrt
from libc.stdint cimport uint64_t
from numpy.random.c_distributions cimport random_standard_gamma, random_standard_normal

from caa._kernels.elementwise cimport bits_of, bounded, exponentiate, take_log
from caa._kernels.vector cimport cloned


cdef void newton_step(
    double *y, double *rate, const double *count, const double *mean, double precision,
    Py_ssize_t n, bitgen_t *bits,
) noexcept nogil:
    """Update n ≤ BATCH scalars with log density count y − exp y − precision (y − mean)² / 2.

    The proposal is logistic, with its centre and scale from Newton's method, and wider to the left,
    where an age that was not seen has a long tail. It does not depend on y. `rate` receives exp y.
    """
    _newton_step(y, rate, count, mean, precision, n, bits)


cdef cloned _newton_step(
    double *y, double *rate, const double *count, const double *mean, double precision,
    Py_ssize_t n, bitgen_t *bits,
) noexcept nogil:
    cdef double z[BATCH]
    cdef double mode[BATCH]
    cdef double proposal[BATCH]
    cdef double bar[BATCH]
    cdef double work[3 * BATCH]
    cdef double *second = work + n
    cdef double *third = work + 2 * n
    cdef double log_precision = log(precision), variance = 1 / precision, step, u, low, new, old
    cdef double sd, skew, left, right
    cdef uint64_t word
    cdef Py_ssize_t i

    for i in range(n):
        word = bits.next_uint64(bits.state)
        second[i] = (<double> <long long> (word >> 32) + 0.5) / 4294967296.0
        bar[i] = (<double> <long long> (word & 0xFFFFFFFFu) + 0.5) / 4294967296.0

    # The mode is v + log(precision), where exp v + v = z.
    for i in range(n):
        z[i] = mean[i] + count[i] * variance - log_precision
        work[i] = z[i] if z[i] > 1 else 1
    for i in range(n):
        u = second[i]
        bar[i] *= u * (1 - u)
        second[i] = u / (1 - u)
    take_log(work, 2 * n)
    for i in range(n):
        low = 0.5 * (z[i] - 1)
        low = z[i] if z[i] < low else low
        mode[i] = work[i] if z[i] > 1 else low
        work[i] = bounded(mode[i])
    exponentiate(work, n)
    for i in range(n):
        mode[i] -= (work[i] + mode[i] - z[i]) / (work[i] + 1)
        work[i] = bounded(mode[i])
    exponentiate(work, n)
    for i in range(n):
        step = 1 / (work[i] + 1)
        mode[i] += log_precision - (work[i] + mode[i] - z[i]) * step
        sd = sqrt(variance * step)
        # Two standard deviations below the mode, this much of the curvature is left.
        skew = sqrt((1 + work[i] / (1 + 0.8 * sd)) * step)
        left, right = 0.59 * sd / skew, 0.59 * sd * skew
        new = left if second[i] < 0 else right
        old = left if y[i] < mode[i] else right
        proposal[i] = mode[i] + new * second[i]
        step = 1 / (old * new)
        z[i] = fabs(y[i] - mode[i]) * new * step
        bar[i] *= old * old * step

    for i in range(n):
        work[i] = bounded(proposal[i])
    for i in range(n):
        second[i] = bounded(y[i])
    for i in range(n):
        third[i] = bounded(-z[i])
    exponentiate(work, 3 * n)
    for i in range(n):
        new, old = proposal[i], y[i]
        z[i] = bounded(
            (new - old) * (count[i] - precision * (0.5 * (new + old) - mean[i]))
            - (work[i] - second[i]) - z[i]
        )
        bar[i] *= (1 + third[i]) * (1 + third[i])
    exponentiate(z, n)
    for i in range(n):
        new, old = proposal[i], y[i]
        y[i] = new if bar[i] < z[i] else old
    for i in range(n):
        new, old = work[i], second[i]
        rate[i] = new if bar[i] < z[i] else old


def update_scalars(
    double[::1] y, double[::1] rate, const double[::1] count, const double[::1] mean,
    double precision, rng,
):
    """`newton_step` for any number of scalars."""
    cdef bitgen_t *bits = bits_of(rng)
    cdef Py_ssize_t i = 0, n = y.shape[0]
    with rng.bit_generator.lock, nogil:
        while i < n:
            newton_step(&y[i], &rate[i], &count[i], &mean[i], precision, min(BATCH, n - i), bits)
            i += BATCH


cdef cloned _absorb_gamma(
    double *logits, double *mean, double *rate, const double *counts, Py_ssize_t classes,
    double unseen_sd, bitgen_t *bits,
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double top = logits[0], level = 0, total = 0, fish = 0, factor, shift
    for k in range(classes):
        top = logits[k] if logits[k] > top else top
        level += logits[k] - mean[k]
        fish += counts[k]
    level = level / classes - unseen_sd * random_standard_normal(bits)
    for k in range(classes):
        rate[k] = logits[k] - top if logits[k] - top > -300 else -300
    exponentiate(rate, classes)
    for k in range(classes):
        total += rate[k]
    # A unit without fish has G = 0.
    factor = max(random_standard_gamma(bits, fish), 1e-150) / total
    shift = log(factor) - top
    for k in range(classes):
        logits[k] += shift
        mean[k] += level + shift
        rate[k] *= factor


def absorb_gamma(
    double[:, ::1] logits, double[:, ::1] mean, double[:, ::1] rate, const double[:, ::1] counts,
    double sd, rng,
):
    """Draw each unit's G, add log G to its logits and their prior mean, and set `rate` to match.

    The counts cannot see the average of a unit's own effects, so that is first drawn from its
    prior, as if they were independent with this `sd`.
    """
    cdef bitgen_t *bits = bits_of(rng)
    cdef Py_ssize_t u, classes = logits.shape[1]
    with rng.bit_generator.lock, nogil:
        for u in range(logits.shape[0]):
            _absorb_gamma(
                &logits[u, 0], &mean[u, 0], &rate[u, 0], &counts[u, 0], classes,
                sd / sqrt(classes), bits,
            )
