# Algebra on a band matrix P over classes, stored as band[j * classes + a] = P[a, a − j].
#
# Each recurrence over classes is serial. So a `pack` holds one number for each of LANES independent
# problems, and arithmetic on it is a vector instruction where the compiler has such a type.

from libc.math cimport log

cdef extern from *:
    """
    #include <math.h>
    #if defined(__GNUC__)
    #define CAA_LANES 4
    typedef double caa_pack __attribute__((vector_size(8 * CAA_LANES), aligned(8), may_alias));
    #define CAA_INLINED __attribute__((always_inline)) void
    #else
    #define CAA_LANES 1
    typedef double caa_pack;
    #define CAA_INLINED void
    #endif
    #define caa_all(x) ((caa_pack){0} + (double) (x))
    #define caa_roots(x, out, n) for (Py_ssize_t i_ = 0; i_ < (n) * CAA_LANES; i_++) \\
        ((double *) (out))[i_] = sqrt(((const double *) (x))[i_])
    #define caa_inverse(x) (1.0 / (x))
    """
    enum: LANES "CAA_LANES"
    ctypedef double pack "caa_pack"
    # The return type of a function that is compiled into each caller, with its instructions.
    ctypedef void inlined "CAA_INLINED"
    pack all_lanes "caa_all"(double x) noexcept nogil
    pack inverse_of "caa_inverse"(pack x) noexcept nogil
    void roots "caa_roots"(const pack *x, pack *out, Py_ssize_t n) noexcept nogil

cdef struct Band:
    const double *values
    Py_ssize_t classes, width

cdef struct Factor:
    # L D Lᵀ of P + diag(h) on the classes from `low` to `high`. L[a, a − j] is at
    # lower[a * width + j − 1].
    pack *lower
    pack *pivot
    pack *inverse
    Py_ssize_t low, high, width


cdef inline inlined decompose(Band band, const pack *h, Factor f) noexcept nogil:
    cdef pack x, d
    cdef Py_ssize_t a, j, k, reach, w = f.width
    for a in range(f.low, f.high):
        reach, d = min(w, a - f.low), h[a] + all_lanes(band.values[a])
        for j in range(reach, 0, -1):
            x = all_lanes(band.values[j * band.classes + a])
            for k in range(j + 1, reach + 1):
                x -= f.lower[a * w + k - 1] * f.pivot[a - k] * f.lower[(a - j) * w + k - j - 1]
            d -= x * x * f.inverse[a - j]
            f.lower[a * w + j - 1] = x * f.inverse[a - j]
        f.pivot[a] = d
        f.inverse[a] = inverse_of(d)


cdef inline inlined forward(Factor f, pack *x) noexcept nogil:
    """x ← L⁻¹x."""
    cdef Py_ssize_t a, j
    for a in range(f.low, f.high):
        for j in range(1, min(f.width, a - f.low) + 1):
            x[a] -= f.lower[a * f.width + j - 1] * x[a - j]


cdef inline inlined backward(Factor f, pack *x) noexcept nogil:
    """x ← L⁻ᵀx."""
    cdef Py_ssize_t a, j
    for a in range(f.high - 1, f.low, -1):
        for j in range(1, min(f.width, a - f.low) + 1):
            x[a - j] -= f.lower[a * f.width + j - 1] * x[a]


cdef inline inlined subtract_product(
    Band band, const pack *x, pack *out, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    """out ← out − Px, in the rows from `low` to `high`."""
    cdef Py_ssize_t a, j
    for j in range(band.width + 1):
        for a in range(max(low, j), high):
            out[a] -= all_lanes(band.values[j * band.classes + a]) * x[a - j]
        for a in range(low, min(high, band.classes - j) if j else low):
            out[a] -= all_lanes(band.values[j * band.classes + a + j]) * x[a + j]


cdef struct Newton:
    # A Metropolis-Hastings step from the normal that one step of Newton's method suggests
    # (Gamerman 1997), on the factor's window of classes. `pull` is the gradient of the log prior
    # where the step starts, and `slope` and `curvature` are the log likelihood's.
    Band band
    Factor factor
    pack *pull
    pack *slope
    pack *curvature
    pack *step
    pack *before
    pack *work


cdef inline Py_ssize_t newton_size(Band band) noexcept nogil:
    """In packs."""
    return (8 + band.width) * band.classes


cdef inline Newton newton_on(Band band, pack *memory) noexcept nogil:
    cdef Py_ssize_t n = band.classes
    return Newton(
        band, Factor(memory + 8 * n, memory, memory + n, 0, 0, band.width),
        memory + 2 * n, memory + 3 * n, memory + 4 * n, memory + 5 * n, memory + 6 * n,
        memory + 7 * n,
    )


cdef inline inlined propose(Newton s, pack *ratio) noexcept nogil:
    """Turn the standard normal `step` into a proposal, and begin the log acceptance `ratio`."""
    cdef Factor f = s.factor
    cdef pack total = all_lanes(0)
    cdef Py_ssize_t a
    decompose(s.band, s.curvature, f)
    for a in range(f.low, f.high):
        total += s.step[a] * s.step[a]
        s.work[a] = s.pull[a] + s.slope[a]
    forward(f, s.work)
    roots(f.inverse + f.low, s.before + f.low, f.high - f.low)
    for a in range(f.low, f.high):
        s.step[a] = s.work[a] * f.inverse[a] + s.step[a] * s.before[a]
        s.before[a] = f.inverse[a]
    backward(f, s.step)
    ratio[0] = all_lanes(0.5) * total


cdef inline inlined reverse(Newton s, pack *ratio) noexcept nogil:
    """Add the prior's change and the way back, given `slope` and `curvature` at the proposal."""
    cdef Factor f = s.factor
    cdef pack total = ratio[0], determinant = all_lanes(1), pull
    cdef Py_ssize_t a, j
    decompose(s.band, s.curvature, f)
    for a in range(f.low, f.high):
        s.work[a] = s.pull[a] + s.slope[a] + s.curvature[a] * s.step[a]
    forward(f, s.work)
    for a in range(f.low, f.high):
        determinant *= f.pivot[a] * s.before[a]
        pull = s.pull[a] - all_lanes(0.5 * s.band.values[a]) * s.step[a]
        for j in range(1, min(f.width, a - f.low) + 1):
            pull -= all_lanes(s.band.values[j * s.band.classes + a]) * s.step[a - j]
        total += s.step[a] * pull - all_lanes(0.5) * s.work[a] * s.work[a] * f.inverse[a]
    ratio[0], s.work[0] = total, determinant
    for j in range(LANES):
        # A determinant that has overflowed belongs to a hopeless proposal.
        (<double *> ratio)[j] += 0.5 * log(min((<double *> s.work)[j], 1e300))
