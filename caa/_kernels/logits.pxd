from numpy.random cimport bitgen_t

cdef enum:
    # Scalars updated together: enough to fill vector registers, few enough for the first cache.
    BATCH = 256

cdef void newton_step(
    double *y, double *rate, const double *count, const double *mean, double precision,
    double jitter, Py_ssize_t n, bitgen_t *bits,
) noexcept nogil

cpdef update_scalars(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, double precision, rng, double jitter=*,
)
cpdef absorb_gamma(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, double sd, rng,
)
