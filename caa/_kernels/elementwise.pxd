from cpython.pycapsule cimport PyCapsule_GetPointer
from numpy.random cimport bitgen_t

cdef void exponentiate(double *x, Py_ssize_t n) noexcept nogil
cdef void take_log(double *x, Py_ssize_t n) noexcept nogil
cdef void fill_normal(double *x, Py_ssize_t n, bitgen_t *bits) noexcept nogil


cdef inline bitgen_t *bits_of(rng) except NULL:
    return <bitgen_t *> PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t *bits) noexcept nogil:
    return bits.next_double(bits.state)


cdef inline double bounded(double x) noexcept nogil:
    """x, kept where exp(x) is finite and not denormal, which is slow."""
    x = x if x > -690 else -690
    return x if x < 690 else 690
