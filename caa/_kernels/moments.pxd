cdef struct Integrated:
    double squares, log_determinant

cpdef void unit_moments(
    const Py_ssize_t[::1] start, const Py_ssize_t[::1] point, const double[:, ::1] sums,
    const Py_ssize_t[::1] group, const double[::1] weight, const double[:, ::1] features,
    const double[::1] offset, double[:, :, ::1] out,
) noexcept
cpdef Integrated integrate_units(
    const double[:, :, ::1] moments, const double[::1] used, double ratio,
    double[:, :, ::1] weights, double[:, ::1] products,
) noexcept
cpdef void fitted(
    const Py_ssize_t[::1] start, const Py_ssize_t[::1] point, const double[:, ::1] coefficients,
    const double[::1] own, const double[:, ::1] features, const double[::1] offset, double[::1] out,
) noexcept
cpdef void draw_units(
    const double[:, :, ::1] moments, const double[:, ::1] coefficients, double ratio,
    double variance, double[::1] z,
) noexcept
