from numpy.random cimport bitgen_t


cdef class Clock:
    cdef public Py_ssize_t warmup, sweep
    cdef readonly object rng
    cdef bitgen_t *bits
    cpdef bint is_turn(self, Py_ssize_t period, Py_ssize_t offset=*) noexcept


cdef class StepSize:
    cdef Clock chain
    cdef double[::1] size
    cpdef double draw(self) noexcept
    cpdef void learn(self, bint accepted) noexcept


cdef class Proposal(StepSize):
    cdef double[::1] range
    cdef double propose(self, double here, double *bias) noexcept


cdef class Walker:
    cdef readonly Clock chain
    cdef readonly object name, parameters, point
    cdef public dict values
    cdef public double log_prior
    cdef public Py_ssize_t period
    cdef object constrain
    cdef list keys, priors, labels, proposals
    cdef dict old_values
    cdef double[::1] place, old_place, known_place, known_prior
    cdef double propose(self, Py_ssize_t index, Proposal proposal) except? -1
    cdef double put(self, Py_ssize_t index, double there) except? -1
    cdef void settle(self, Proposal proposal, bint accepted) noexcept


cdef class Derived:
    cdef readonly Walker walker
    cdef readonly list keys
    cdef object compute, seen, latest, latest_key, other, other_key
    cdef object get(self)
