from caa._kernels.metropolis cimport Clock, Derived


cdef class Table:
    cdef Clock chain
    cdef readonly tuple state
    cdef double[:, ::1] logits, rate, counts, work
    cpdef draw(
        self, double[:, ::1] effects, Derived prior, Py_ssize_t through, bint singly, double jitter
    )
    cpdef bint follow(self, const double[:, ::1] change, double threshold) except -1
