# Algebra on a band matrix P over classes, stored as band[j * classes + a] = P[a, a − j].
#
# Vectors hold `lanes` independent problems side by side, as x[a * lanes + lane], so that the
# compiler can work on several at once although each recurrence is serial.

from libc.math cimport log, sqrt

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define CAA_INLINED __attribute__((always_inline)) void
    #else
    #define CAA_INLINED void
    #endif
    """
    # The return type of a function that is compiled into each caller, for that caller's lanes.
    ctypedef void inlined "CAA_INLINED"

cdef enum:
    LANES = 8

cdef struct Band:
    const double *values
    Py_ssize_t classes, width

cdef struct Factor:
    # L D Lᵀ of P + diag(h) on the classes from `low` to `high`. L[a, a − j] is at
    # lower[(a * width + j − 1) * lanes].
    double *lower
    double *pivot
    double *inverse
    Py_ssize_t low, high, width


cdef inline inlined decompose(Band band, const double *h, Factor f, int lanes) noexcept nogil:
    cdef double x[LANES]
    cdef double d[LANES]
    cdef Py_ssize_t a, b, j, k, reach, w = f.width
    cdef int i
    for a in range(f.low, f.high):
        reach = min(w, a - f.low)
        for i in range(lanes):
            d[i] = band.values[a] + h[a * lanes + i]
        for j in range(reach, 0, -1):
            b = a - j
            for i in range(lanes):
                x[i] = band.values[j * band.classes + a]
            for k in range(j + 1, reach + 1):
                for i in range(lanes):
                    x[i] -= (
                        f.lower[(a * w + k - 1) * lanes + i] * f.pivot[(a - k) * lanes + i]
                        * f.lower[(b * w + k - j - 1) * lanes + i]
                    )
            for i in range(lanes):
                d[i] -= x[i] * x[i] * f.inverse[b * lanes + i]
                x[i] *= f.inverse[b * lanes + i]
            for i in range(lanes):
                f.lower[(a * w + j - 1) * lanes + i] = x[i]
        for i in range(lanes):
            f.pivot[a * lanes + i] = d[i]
        for i in range(lanes):
            f.inverse[a * lanes + i] = 1 / d[i]


cdef inline inlined forward(Factor f, double *x, int lanes) noexcept nogil:
    """x ← L⁻¹x."""
    cdef double y[LANES]
    cdef Py_ssize_t a, j
    cdef int i
    for a in range(f.low, f.high):
        for j in range(1, min(f.width, a - f.low) + 1):
            for i in range(lanes):
                y[i] = f.lower[(a * f.width + j - 1) * lanes + i] * x[(a - j) * lanes + i]
            for i in range(lanes):
                x[a * lanes + i] -= y[i]


cdef inline inlined backward(Factor f, double *x, int lanes) noexcept nogil:
    """x ← L⁻ᵀx."""
    cdef double y[LANES]
    cdef Py_ssize_t a, j
    cdef int i
    for a in range(f.high - 1, f.low, -1):
        for j in range(1, min(f.width, a - f.low) + 1):
            for i in range(lanes):
                y[i] = f.lower[(a * f.width + j - 1) * lanes + i] * x[a * lanes + i]
            for i in range(lanes):
                x[(a - j) * lanes + i] -= y[i]


cdef inline inlined subtract_product(
    Band band, const double *x, double *out, Py_ssize_t low, Py_ssize_t high, int lanes
) noexcept nogil:
    """out ← out − Px, in the rows from `low` to `high`."""
    cdef double y[LANES]
    cdef double value
    cdef Py_ssize_t a, b
    cdef int i
    for a in range(low, high):
        for i in range(lanes):
            y[i] = out[a * lanes + i]
        for b in range(max(a - band.width, 0), min(a + band.width + 1, band.classes)):
            value = band.values[(a - b) * band.classes + a if b < a else (b - a) * band.classes + b]
            for i in range(lanes):
                y[i] -= value * x[b * lanes + i]
        for i in range(lanes):
            out[a * lanes + i] = y[i]


cdef struct Newton:
    # A Metropolis-Hastings step from the normal that one step of Newton's method suggests
    # (Gamerman 1997), on the factor's window of classes. `pull` is the gradient of the log prior
    # where the step starts, and `slope` and `curvature` are the log likelihood's.
    Band band
    Factor factor
    double *pull
    double *slope
    double *curvature
    double *step
    double *before
    double *work


cdef inline Py_ssize_t newton_size(Band band, int lanes) noexcept nogil:
    return (8 + band.width) * band.classes * lanes


cdef inline Newton newton_on(Band band, double *memory, int lanes) noexcept nogil:
    cdef Py_ssize_t n = band.classes * lanes
    return Newton(
        band, Factor(memory + 8 * n, memory, memory + n, 0, 0, band.width),
        memory + 2 * n, memory + 3 * n, memory + 4 * n, memory + 5 * n, memory + 6 * n,
        memory + 7 * n,
    )


cdef inline inlined propose(Newton s, double *ratio, int lanes) noexcept nogil:
    """Turn the standard normal `step` into a proposal, and begin the log acceptance `ratio`."""
    cdef double total[LANES]
    cdef Factor f = s.factor
    cdef Py_ssize_t a, k
    cdef int i
    decompose(s.band, s.curvature, f, lanes)
    for i in range(lanes):
        total[i] = 0
    for a in range(f.low, f.high):
        for i in range(lanes):
            total[i] += s.step[a * lanes + i] * s.step[a * lanes + i]
    for k in range(f.low * lanes, f.high * lanes):
        s.work[k] = s.pull[k] + s.slope[k]
    forward(f, s.work, lanes)
    for k in range(f.low * lanes, f.high * lanes):
        s.step[k] = s.work[k] * f.inverse[k] + s.step[k] * sqrt(f.inverse[k])
    for k in range(f.low * lanes, f.high * lanes):
        s.before[k] = f.inverse[k]
    backward(f, s.step, lanes)
    for i in range(lanes):
        ratio[i] = 0.5 * total[i]


cdef inline inlined reverse(Newton s, double *ratio, int lanes) noexcept nogil:
    """Add the prior's change and the way back, given `slope` and `curvature` at the proposal."""
    cdef double total[LANES]
    cdef double determinant[LANES]
    cdef double value
    cdef Factor f = s.factor
    cdef Py_ssize_t a, j, k
    cdef int i
    decompose(s.band, s.curvature, f, lanes)
    for k in range(f.low * lanes, f.high * lanes):
        s.work[k] = s.pull[k] + s.slope[k] + s.curvature[k] * s.step[k]
    forward(f, s.work, lanes)
    for i in range(lanes):
        total[i], determinant[i] = 0, 1
    for a in range(f.low, f.high):
        value = 0.5 * s.band.values[a]
        for i in range(lanes):
            k = a * lanes + i
            determinant[i] *= f.pivot[k] * s.before[k]
            total[i] += s.step[k] * (s.pull[k] - value * s.step[k])
            total[i] -= 0.5 * s.work[k] * s.work[k] * f.inverse[k]
        for j in range(1, min(f.width, a - f.low) + 1):
            value = s.band.values[j * s.band.classes + a]
            for i in range(lanes):
                total[i] -= value * s.step[a * lanes + i] * s.step[(a - j) * lanes + i]
    for i in range(lanes):
        # A determinant that has overflowed belongs to a hopeless proposal.
        ratio[i] += total[i] + 0.5 * log(min(determinant[i], 1e300))
