"""The two halves of moving a standard deviation together with its effects."""

from libc.math cimport log, sqrt

from caa._kernels.elementwise cimport bounded, exponentiate


def rescale(
    const double[:, ::1] effects, const double[:, ::1] information, const double[:, ::1] pull,
    double sd, double new_sd, double[:, ::1] change,
):
    """The change that keeps each effect's place in N(v pull, v), v = 1 / (sd⁻² + information).

    Returns the log Jacobian, and the sums of squares of the effects before and after.
    """
    cdef Py_ssize_t i, j, n = effects.shape[0] * effects.shape[1]
    cdef const double *x = &effects[0, 0]
    cdef const double *h = &information[0, 0]
    cdef const double *b = &pull[0, 0]
    cdef double *out = &change[0, 0]
    cdef double old = 1 / (sd * sd), new = 1 / (new_sd * new_sd)
    cdef double both, ratio, jacobian = 0, product = 1, before = 0, after = 0
    cdef double ratios[64]
    with nogil:
        i = 0
        while i < n:
            for j in range(min(64, n - i)):
                both = 1 / ((old + h[i + j]) * (new + h[i + j]))
                ratio = sqrt(both) * (old + h[i + j])
                out[i + j] = x[i + j] * (ratio - 1) + b[i + j] * both * (
                    old + h[i + j] - ratio * (new + h[i + j])
                )
                ratios[j] = ratio
            for j in range(min(64, n - i)):
                product *= ratios[j]
                before += x[i + j] * x[i + j]
                after += (x[i + j] + out[i + j]) * (x[i + j] + out[i + j])
                # One logarithm serves many factors.
                if not 1e-100 < product < 1e100:
                    jacobian += log(product)
                    product = 1
            i += 64
    return jacobian + log(product), before, after


def follow(
    const double[:, ::1] change, const double[:, ::1] share, double precision, double threshold,
    double[:, ::1] logits, double[:, ::1] rate, double[:, ::1] residual,
    const double[:, ::1] counts, double[:, ::1] work,
):
    """Add `change` to the logits' prior mean, if that gains more log density than `threshold`.

    The logits follow by their `share`, and the `residual`, of this precision, takes up the rest.
    Without a `share` the change is in the residual itself, which the caller updates and counts.
    """
    cdef Py_ssize_t i, n = logits.shape[0] * logits.shape[1]
    cdef bint own = share is None
    cdef const double *d = &change[0, 0]
    cdef const double *f = NULL if own else &share[0, 0]
    cdef const double *count = &counts[0, 0]
    cdef double *y = &logits[0, 0]
    cdef double *old = &rate[0, 0]
    cdef double *e = &residual[0, 0]
    cdef double *new = &work[0, 0]
    cdef double gain = 0, step, rest
    with nogil:
        for i in range(n):
            new[i] = bounded(y[i] + (d[i] if own else f[i] * d[i]))
        exponentiate(new, n)
        for i in range(n):
            step = d[i] if own else f[i] * d[i]
            rest = step - d[i]
            gain += count[i] * step - (new[i] - old[i]) - precision * rest * (e[i] + 0.5 * rest)
        if gain > threshold:
            for i in range(n):
                step = d[i] if own else f[i] * d[i]
                y[i] += step
                e[i] += step - d[i]
                old[i] = new[i]
    return gain > threshold
