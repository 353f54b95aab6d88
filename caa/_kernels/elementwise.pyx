"""exp, log and normal numbers, in loops that the compiler can vectorise.

The C library's take one number at a time, as NumPy's do without AVX-512, and cost four times as
much. exp and log are the usual range reduction and series
(Cody and Waite 1980), good to a few roundings.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, NAN, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from caa._kernels.vector cimport cloned

cdef extern from *:
    """
    /* log 2 in two parts, of which the first can be multiplied by an exponent exactly. */
    #define CAA_LN2_HIGH 6.93147180369123816490e-01
    #define CAA_LN2_LOW 1.90821492927058770002e-10
    /* Adding this leaves a number's nearest integer in the last bits. */
    #define CAA_ROUNDER 6755399441055744.0
    """
    const double LN2_HIGH "CAA_LN2_HIGH"
    const double LN2_LOW "CAA_LN2_LOW"
    const double ROUNDER "CAA_ROUNDER"


cdef inline uint64_t to_bits(double x) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, &x, 8)
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double x = 0
    memcpy(&x, &bits, 8)
    return x


cdef cloned _exponentiate(double *x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double rounded, k, r, r2, r4, low, middle, high
    for i in range(n):
        r = x[i]
        r = -708 if r < -708 else r
        r = 709 if r > 709 else r
        rounded = r * 1.4426950408889634 + ROUNDER
        k = rounded - ROUNDER
        r = (r - k * LN2_HIGH) - k * LN2_LOW
        r2 = r * r
        r4 = r2 * r2
        low = (1 + r * (1 / 2.0)) + r2 * (1 / 6.0 + r * (1 / 24.0))
        middle = (1 / 120.0 + r * (1 / 720.0)) + r2 * (1 / 5040.0 + r * (1 / 40320.0))
        high = (1 / 362880.0 + r * (1 / 3628800.0)) + r2 * (1 / 39916800.0 + r * (1 / 479001600.0))
        r = 1 + r * (low + r4 * (middle + r4 * high))
        x[i] = r * from_bits((to_bits(rounded) + 1023) << 52)


cdef cloned _take_log(double *x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint64_t bits, exponent
    cdef double given, k, s, s2, s4, s8, low, high, value, other
    for i in range(n):
        given = x[i]
        bits = to_bits(given)
        # The exponent that leaves a factor between √½ and √2.
        exponent = (bits + 0x00095F619980C433ULL) >> 52
        k = from_bits(to_bits(ROUNDER) + exponent) - (ROUNDER + 1023)
        s = from_bits(bits - ((exponent - 1023) << 52))
        s = (s - 1) / (s + 1)
        s2 = s * s
        s4 = s2 * s2
        s8 = s4 * s4
        low = (2 / 3.0 + s2 * (2 / 5.0)) + s4 * (2 / 7.0 + s2 * (2 / 9.0))
        high = (2 / 11.0 + s2 * (2 / 13.0)) + s4 * (2 / 15.0 + s2 * (2 / 17.0))
        value = k * LN2_HIGH + (s * (2 + s2 * (low + s8 * (high + s8 * (2 / 19.0)))) + k * LN2_LOW)
        other = -INFINITY if given >= 0 else NAN
        value = value if given >= 2.3e-308 else other
        x[i] = value if given < INFINITY else given


cdef cloned _normal_pairs(double *x, Py_ssize_t pairs, bitgen_t *bits) noexcept nogil:
    """Box and Muller's (1958) method, from the sine and cosine of half the angle."""
    cdef double *y = x + pairs
    cdef double radius, t, t2, sine, cosine
    cdef uint64_t word
    cdef Py_ssize_t i
    for i in range(pairs):
        # 40 bits for the radius reach 7.5 standard deviations.
        word = bits.next_uint64(bits.state)
        x[i] = (<double> <long long> (word >> 24) + 0.5) * (1 / 1099511627776.0)
        y[i] = (<double> <long long> (word & 0xFFFFFFu) + 0.5) * (M_PI / 16777216.0) - M_PI / 2
    _take_log(x, pairs)
    for i in range(pairs):
        radius, t = sqrt(-2 * x[i]), y[i]
        t2 = t * t
        sine = 1 - t2 * (1 / 110.0) * (1 - t2 * (1 / 156.0) * (1 - t2 * (1 / 210.0)))
        sine = 1 - t2 * (1 / 42.0) * (1 - t2 * (1 / 72.0) * sine)
        sine = t * (1 - t2 * (1 / 6.0) * (1 - t2 * (1 / 20.0) * sine))
        cosine = 1 - t2 * (1 / 90.0) * (1 - t2 * (1 / 132.0) * (1 - t2 * (1 / 182.0)))
        cosine = 1 - t2 * (1 / 30.0) * (1 - t2 * (1 / 56.0) * cosine)
        cosine = 1 - t2 * (1 / 2.0) * (1 - t2 * (1 / 12.0) * cosine)
        x[i], y[i] = radius * (1 - 2 * sine * sine), radius * 2 * sine * cosine


cdef void fill_normal(double *x, Py_ssize_t n, bitgen_t *bits) noexcept nogil:
    cdef double last[2]
    _normal_pairs(x, n // 2, bits)
    if n % 2:
        _normal_pairs(last, 1, bits)
        x[n - 1] = last[0]


def standard_normal(rng, Py_ssize_t rows, Py_ssize_t columns):
    """As the generator's own, in a third of the time."""
    result = np.empty((rows, columns))
    cdef double[:, ::1] out = result
    cdef bitgen_t *bits = bits_of(rng)
    if rows * columns:
        fill_normal(&out[0, 0], rows * columns, bits)
    return result


cdef void exponentiate(double *x, Py_ssize_t n) noexcept nogil:
    """The results stay finite and normal: x is held between −708 and 709."""
    _exponentiate(x, n)


cdef void take_log(double *x, Py_ssize_t n) noexcept nogil:
    """A denormal number counts as 0."""
    _take_log(x, n)


def in_place(double[::1] x, bint logarithm):
    """Either of them, for tests."""
    (take_log if logarithm else exponentiate)(&x[0], x.shape[0])
