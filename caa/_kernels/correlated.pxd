cpdef update_classes(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, const double[:, ::1] band, double precision, rng,
)
cpdef update_windows(
    double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts,
    double[:, ::1] residual, const double[:, ::1] band, double precision,
    const Py_ssize_t[::1] cuts, rng,
)
cpdef double transport(
    const double[:, ::1] effects, const double[:, ::1] information, const double[:, ::1] pull,
    const double[:, ::1] old, double old_precision, const double[:, ::1] new, double new_precision,
    double[:, ::1] change, double[:, ::1] seen,
) except? -1
cpdef void times_band(
    const double[:, ::1] rows, const double[:, ::1] band, double[:, ::1] out
) noexcept nogil
