"""Effects that are drawn as one Gaussian block."""

import numpy as np

from libc.math cimport INFINITY, isnan, log

from caa._kernels.metropolis cimport Derived


cdef class Conditional:
    """The conditional of b in ``y = X b + noise``, with precision prior + XᵀWX.

    b is in parts. Each has a rank, `slots` among the `entries` of that precision, and a structure
    that gives its prior's values at sd = 1 and their log determinant. A subclass gives the factors.
    """

    def __init__(self, design, entries, structures, ranks, slots, cholesky):
        self.design, self.structures, self.cholesky = design, structures, cholesky
        self.slots, self.ranks = np.concatenate(slots), np.array(ranks, np.intp)
        self.ends = np.cumsum([0, *map(len, slots)], dtype=np.intp)
        self._prior = self.prior = np.zeros(entries)
        self._matrix = self.matrix = np.zeros(entries)
        self._prior_values = self.prior_values = np.zeros(len(self.slots))
        self.written = [None] * len(slots)
        self.weights, self.log_determinants = np.ones((2, len(slots)))

    def weigh(self, weights):
        """Multiply each part's prior precision by a weight."""
        cdef Py_ssize_t i
        for i in range(self.weights.shape[0]):
            if self.weights[i] != weights[i]:
                self.weights[i], self.written[i] = weights[i], None

    cpdef double update_prior(self) except? -1:
        """Bring `prior` up to date with the parameters; return its log determinant."""
        cdef Derived structure
        cdef const double[::1] entries
        cdef double total = 0, sd, precision, log_determinant
        cdef Py_ssize_t i, j
        for i, structure in enumerate(self.structures):
            if structure.walker.values is not self.written[i]:
                entries, log_determinant = structure.get()
                self.written[i], sd = structure.walker.values, structure.walker.values["sd"]
                precision, self.prior_factored = self.weights[i] / (sd * sd), False
                for j in range(self.ends[i], self.ends[i + 1]):
                    self._prior_values[j] = precision * entries[j - self.ends[i]]
                    self._prior[self.slots[j]] = self._prior_values[j]
                self.log_determinants[i] = log_determinant + self.ranks[i] * log(precision)
            total += self.log_determinants[i]
        return total

    cpdef double condition(
        self, const double[::1] gram, products, double variance, Py_ssize_t copies=1
    ) except? -1:
        """Condition on XᵀWX and XᵀWy at a noise variance; return the log marginal likelihood.

        It leaves out what does not involve b. y's columns span `copies` independent responses.
        """
        cdef double before = self.update_prior(), weight = 1 / variance, after, squares
        cdef Py_ssize_t i
        for i in range(gram.shape[0]):
            self._matrix[i] = gram[i] * weight + self._prior[i]
        after = self.cholesky.factor(self.matrix)
        if isnan(after):
            return -INFINITY
        self.variance, squares = variance, self.cholesky.quadratic(products)
        return 0.5 * (copies * (before - after) + squares * weight * weight)

    cpdef draw(self, z):
        """A draw of b after `condition`, from standard normal z."""
        return self.cholesky.sample(1 / self.variance, z)

    cpdef draw_prior(self, z):
        self.update_prior()
        if not self.prior_factored:
            self.prior_cholesky = self.prior_cholesky or self.analyse_prior()
            self.prior_cholesky.factor(self.prior_values)
            self.prior_factored = True
        return self.prior_cholesky.perturb(z)
