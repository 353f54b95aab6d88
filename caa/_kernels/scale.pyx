"""The two halves of moving a standard deviation together with its effects."""

from libc.math cimport log, sqrt

from caa._kernels.elementwise cimport bounded, exponentiate
from caa._kernels.vector cimport cloned, dot

cdef enum:
    # Elements worked on together, few enough for the first cache.
    BATCH = 256


cdef cloned _rescale(
    const double *x, const double *h, const double *b, double old, double new, Py_ssize_t n,
    double *change, double *sums,
) noexcept nogil:
    cdef double ratio[BATCH]
    cdef double moved[BATCH]
    cdef double both, product = 1
    cdef Py_ssize_t i
    for i in range(n):
        both = 1 / ((old + h[i]) * (new + h[i]))
        ratio[i] = sqrt(both) * (old + h[i])
        moved[i] = x[i] * ratio[i] + b[i] * both * (old + h[i] - ratio[i] * (new + h[i]))
    for i in range(n):
        change[i] = moved[i] - x[i]
    for i in range(n):
        # One logarithm serves many factors.
        product *= ratio[i]
        if not 1e-100 < product < 1e100:
            sums[0] += log(product)
            product = 1
    sums[0] += log(product)
    sums[1] += dot(x, x, n)
    sums[2] += dot(moved, moved, n)


def rescale(
    const double[:, ::1] effects, const double[:, ::1] information, const double[:, ::1] pull,
    double sd, double new_sd, double[:, ::1] change,
):
    """The change that keeps each effect's place in N(v pull, v), v = 1 / (sd⁻² + information).

    Returns the log Jacobian, and the sums of squares of the effects before and after.
    """
    cdef Py_ssize_t i = 0, n = effects.shape[0] * effects.shape[1]
    cdef double sums[3]
    sums[:] = [0, 0, 0]
    with nogil:
        while i < n:
            _rescale(
                &effects[0, 0] + i, &information[0, 0] + i, &pull[0, 0] + i, 1 / (sd * sd),
                1 / (new_sd * new_sd), min(BATCH, n - i), &change[0, 0] + i, sums,
            )
            i += BATCH
    return sums[0], sums[1], sums[2]


cdef cloned _weigh(
    const double *change, const double *share, const double *logits, const double *rate,
    const double *residual, const double *counts, double precision, Py_ssize_t n, double *new_rate,
    double *gain,
) noexcept nogil:
    cdef double step[BATCH]
    cdef double terms[BATCH]
    cdef double ones[BATCH]
    cdef double rest
    cdef Py_ssize_t i
    for i in range(n):
        step[i], ones[i] = change[i], 1
    if share != NULL:
        for i in range(n):
            step[i] *= share[i]
    for i in range(n):
        new_rate[i] = bounded(logits[i] + step[i])
    exponentiate(new_rate, n)
    for i in range(n):
        rest = step[i] - change[i]
        terms[i] = (
            counts[i] * step[i] - (new_rate[i] - rate[i])
            - precision * rest * (residual[i] + 0.5 * rest)
        )
    gain[0] += dot(terms, ones, n)


def follow(
    const double[:, ::1] change, const double[:, ::1] share, double precision, double threshold,
    double[:, ::1] logits, double[:, ::1] rate, double[:, ::1] residual,
    const double[:, ::1] counts, double[:, ::1] work,
):
    """Add `change` to the logits' prior mean, if that gains more log density than `threshold`.

    The logits follow by their `share`, and the `residual`, of this precision, takes up the rest.
    Without a `share` the change is in the residual itself, which the caller updates and counts.
    """
    cdef Py_ssize_t i = 0, n = logits.shape[0] * logits.shape[1]
    cdef bint own = share is None
    cdef const double *d = &change[0, 0]
    cdef const double *f = NULL if own else &share[0, 0]
    cdef double *y = &logits[0, 0]
    cdef double *old = &rate[0, 0]
    cdef double *e = &residual[0, 0]
    cdef double *new = &work[0, 0]
    cdef double gain = 0, step
    with nogil:
        while i < n:
            _weigh(
                d + i, NULL if own else f + i, y + i, old + i, e + i, &counts[0, 0] + i, precision,
                min(BATCH, n - i), new + i, &gain,
            )
            i += BATCH
        if gain > threshold:
            for i in range(n):
                step = d[i] if own else f[i] * d[i]
                y[i] += step
                e[i] += step - d[i]
                old[i] = new[i]
    return gain > threshold
