cdef class Design:
    cdef const Py_ssize_t[::1] start, columns, feature, targets
    cdef const double[::1] values
    cdef Py_ssize_t features, size, entries
    cdef void gram_into(self, const double[:, :, ::1] weights, double[::1] out) noexcept nogil
    cdef void project_into(self, const double[:, ::1] y, double[:, ::1] out) noexcept nogil
    cdef void times_into(self, const double[:, ::1] effects, double[:, ::1] out) noexcept nogil

cpdef double quadratic(
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, const double[::1] values,
    const double[:, ::1] x, const double[:, ::1] y,
) noexcept nogil
cpdef double centre(double[:, ::1] x) noexcept nogil
