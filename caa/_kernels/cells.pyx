"""Passes over arrays of (draw, cell, class), each of which NumPy would make in several.

An argument that is not declared contiguous may be broadcast over draws and cells, but its last axis
must be contiguous.
"""

import numpy as np

from caa._kernels.elementwise cimport exponentiate
from caa._kernels.vector cimport cloned, dot

ctypedef fused real:
    float
    double


def sparse_times(
    const Py_ssize_t[::1] start, const Py_ssize_t[::1] columns, const double[::1] values,
    const real[:, :, ::1] x,
):
    """A CSR matrix times each `x[draw]`."""
    cdef Py_ssize_t d, row, i, k, width = x.shape[2]
    result = np.empty((x.shape[0], start.shape[0] - 1, width))
    cdef double[:, :, ::1] out = result
    cdef double *to
    cdef const real *source
    cdef double value
    with nogil:
        for d in range(x.shape[0] if width else 0):
            for row in range(out.shape[1]):
                to = &out[d, row, 0]
                for k in range(width):
                    to[k] = 0
                for i in range(start[row], start[row + 1]):
                    value, source = values[i], &x[d, columns[i], 0]
                    for k in range(width):
                        to[k] += value * source[k]
    return result


cdef cloned _line(
    double *out, double a, const double *x, double b, const double *y, double c, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = a * x[k] + b * y[k] + c


def combine(
    const double[:, :] a, const double[:, :, :] x, const double[:, :] b, const double[:, :, :] y,
    const double[:, :] c, bint exponential,
):
    """a x + b y + c, or its exponential. a, b and c are by (draw, cell)."""
    cdef Py_ssize_t d, cell, cells = x.shape[1], n = x.shape[2]
    result = np.empty((x.shape[0], cells, n))
    cdef double[:, :, ::1] out = result
    with nogil:
        for d in range(x.shape[0] if cells * n else 0):
            for cell in range(cells):
                _line(
                    &out[d, cell, 0], a[d, cell], &x[d, cell, 0], b[d, cell], &y[d, cell, 0],
                    c[d, cell], n,
                )
            if exponential:
                exponentiate(&out[d, 0, 0], cells * n)
    return result


def inner(const double[:, :, :] x, const double[:, :, :] y):
    """The sums of x y over the last axis."""
    cdef Py_ssize_t d, cell
    result = np.empty((x.shape[0], x.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for d in range(x.shape[0]):
            for cell in range(x.shape[1]):
                out[d, cell] = dot(&x[d, cell, 0], &y[d, cell, 0], x.shape[2])
    return result


cdef cloned _add_products(
    double *out, double factor, const double *x, const double *y, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] += factor * x[k] * y[k]


def raise_to_groups(
    const Py_ssize_t[::1] group, const Py_ssize_t[::1] cell, const double[:, :] number,
    const double[:, :, :] share, const double[:, :, :] size, Py_ssize_t groups,
):
    """Σ number × share × size by (draw, group, class), over pairs of a `group` and a `cell`."""
    cdef Py_ssize_t d, pair, n = share.shape[2]
    result = np.zeros((share.shape[0], groups, n))
    cdef double[:, :, ::1] out = result
    with nogil:
        for d in range(share.shape[0]):
            for pair in range(cell.shape[0]):
                _add_products(
                    &out[d, group[pair], 0], number[d, pair], &share[d, cell[pair], 0],
                    &size[d, cell[pair], 0], n,
                )
    return result
