"""A precision over classes that is diagonal in the cosines. Each proposal needs a new one."""

import numpy as np

from libc.math cimport cos, log, pow, sqrt

from caa._kernels.vector cimport dot

# Classes that are proposed together: a few, and more for each age that the correlation spans.
cdef double LEAST_WINDOW = 4, WINDOW_PER_SPAN = 3

cdef object empty = np.empty


def autoregressive(double rho, const double[::1] frequency, int order, double least):
    """((1 − ρ)² + ρ (2 − 2 cos frequency)) to the power `order`, and at `least` that much."""
    found = empty(frequency.shape[0])
    cdef double[::1] out = found
    cdef double level = max((1 - rho) ** 2, pow(least, 1.0 / order)), factor
    cdef Py_ssize_t k
    for k in range(out.shape[0]):
        out[k], factor = 1, level + rho * (2 - 2 * cos(frequency[k]))
        for _ in range(order):
            out[k] *= factor
    return found


cdef class Structure:
    """A precision over classes at sd = 1: its `spectrum` along the cosines, and as a `band`.

    `visible` is the log determinant without the first cosine, and `level_sd` the sd along that one.
    `bands[diagonal, class, cosine]` is what each cosine adds to the band.
    """

    cdef readonly object spectrum, band
    cdef readonly double log_determinant, visible, level_sd
    cdef Py_ssize_t size, window

    def __init__(self, spectrum, const double[:, :, ::1] bands, int order, Py_ssize_t ages):
        cdef const double[::1] values = spectrum
        cdef Py_ssize_t j, k, size = values.shape[0]
        self.spectrum, self.band, self.size = spectrum, empty((bands.shape[0], size)), size
        cdef double[:, ::1] band = self.band
        for j in range(bands.shape[0]):
            for k in range(size):
                band[j, k] = dot(&bands[j, k, 0], &values[0], size)
        for k in range(1, size):
            self.visible += log(values[k])
        self.log_determinant, self.level_sd = self.visible + log(values[0]), 1 / sqrt(values[0])
        cdef double span = sqrt(max(pow(values[size - 1] / values[0], 1.0 / order) - 1, 0)) / 2
        self.window = <Py_ssize_t> min(LEAST_WINDOW + WINDOW_PER_SPAN * span, ages)

    def cuts(self, Py_ssize_t through):
        """The limits of windows that cover the classes. One of them starts at `through`."""
        first = through % self.window or self.window
        return np.array([0, *range(first, self.size, self.window), self.size], np.intp)
