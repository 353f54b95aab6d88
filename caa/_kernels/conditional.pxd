from caa._kernels.design cimport Design


cdef class Conditional:
    cdef readonly Design design
    cdef readonly object prior
    cdef object matrix, prior_values, cholesky, prior_cholesky
    cdef list structures, written
    cdef const Py_ssize_t[::1] slots, ends, ranks
    cdef double[::1] _prior, _matrix, _prior_values, weights, log_determinants
    cdef double variance
    cdef bint prior_factored
    cpdef double update_prior(self) except? -1
    cpdef double condition(
        self, const double[::1] gram, products, double variance, Py_ssize_t copies=*
    ) except? -1
    cpdef draw(self, z)
    cpdef draw_prior(self, z)
