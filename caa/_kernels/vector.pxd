cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define CAA_CLONED __attribute__((target_clones("avx2", "default"))) void
    #else
    #define CAA_CLONED void
    #endif
    """
    # The return type of a function that is compiled for AVX2 too, and chosen when it is loaded.
    # AVX2 brings no fused multiply-add, so both versions give the same numbers.
    ctypedef void cloned "CAA_CLONED"


cdef inline void add_scaled(
    double *out, double factor, const double *x, Py_ssize_t n
) noexcept nogil:
    # Four at a time, read before they are written, which the compiler vectorises with no check.
    cdef double a, b, c, d
    while n >= 4:
        a, b = out[0] + factor * x[0], out[1] + factor * x[1]
        c, d = out[2] + factor * x[2], out[3] + factor * x[3]
        out[0], out[1], out[2], out[3] = a, b, c, d
        out, x, n = out + 4, x + 4, n - 4
    if n & 2:
        a, b = out[0] + factor * x[0], out[1] + factor * x[1]
        out[0], out[1] = a, b
    if n & 1:
        out[n - 1] += factor * x[n - 1]


cdef inline double dot(const double *x, const double *y, Py_ssize_t n) noexcept nogil:
    # Four running sums, so that the compiler may add them side by side.
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t i = 0
    while i + 4 <= n:
        a += x[i] * y[i]
        b += x[i + 1] * y[i + 1]
        c += x[i + 2] * y[i + 2]
        d += x[i + 3] * y[i + 3]
        i += 4
    while i < n:
        a += x[i] * y[i]
        i += 1
    return (a + b) + (c + d)


cdef inline double sum_of(const double *x, Py_ssize_t n) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t i
    while n >= 4:
        a, b, c, d = a + x[0], b + x[1], c + x[2], d + x[3]
        x, n = x + 4, n - 4
    for i in range(n):
        a += x[i]
    return (a + b) + (c + d)
