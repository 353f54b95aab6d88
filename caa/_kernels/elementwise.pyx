"""exp and log in place, by NumPy's own loops, which pick their instructions for the CPU."""

import numpy as np

cimport numpy as cnp

cnp.import_array()

ctypedef void (*Function)(char **, cnp.npy_intp *, cnp.npy_intp *, void *) noexcept nogil

cdef extern from "numpy/ufuncobject.h":
    ctypedef struct PyUFuncObject:
        void **functions
        void **data

cdef struct Loop:
    Function function
    void *data


cdef Loop double_loop(ufunc) except *:
    cdef int i = ufunc.types.index("d->d")
    cdef PyUFuncObject *loops = <PyUFuncObject *> <void *> ufunc
    cdef Loop loop
    if loops.functions == NULL or loops.functions[i] == NULL:
        raise ImportError(f"caa cannot use NumPy {np.__version__}. Install a newer caa.")
    loop.function, loop.data = <Function> loops.functions[i], NULL
    if loops.data != NULL:
        loop.data = loops.data[i]
    return loop


cdef Loop EXP = double_loop(np.exp)
cdef Loop LOG = double_loop(np.log)


cdef inline void run(Loop loop, double *x, cnp.npy_intp n) noexcept nogil:
    cdef char *arguments[2]
    cdef cnp.npy_intp strides[2]
    arguments[0] = arguments[1] = <char *> x
    strides[0] = strides[1] = sizeof(double)
    loop.function(arguments, &n, strides, loop.data)


cdef void exponentiate(double *x, Py_ssize_t n) noexcept nogil:
    run(EXP, x, n)


cdef void take_log(double *x, Py_ssize_t n) noexcept nogil:
    run(LOG, x, n)
