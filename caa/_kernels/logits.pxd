from numpy.random cimport bitgen_t

cdef enum:
    # Scalars updated together: enough to fill vector registers, few enough for the first cache.
    BATCH = 256

cdef void newton_step(
    double *y, double *rate, const double *count, const double *mean, double precision,
    Py_ssize_t n, bitgen_t *bits,
) noexcept nogil
