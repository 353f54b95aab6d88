"""The move for a spread between fish that changes with age."""

import numpy as np

from libc.math cimport INFINITY, exp, log, log1p, sqrt
from numpy.random.c_distributions cimport (
    random_chisquare, random_standard_exponential, random_standard_normal,
)

from caa._kernels.elementwise cimport exponentiate
from caa._kernels.metropolis cimport Walker
from caa._kernels.vector cimport dot

cdef enum:
    # fish.sd, and its slope and curvature over age.
    MOST = 3
    SCORING_STEPS = 4
    FREEDOM = 8
# The proposal supposes priors about this wide. It is exact under any.
cdef double PRIOR_SD = 0.5


cdef class Spread:
    """Moves log `fish.sd` and its coefficients on age together, given the fish's residuals.

    The proposal is a t distribution around the mode, which Fisher scoring finds from the residuals
    alone. So the move needs no tuning, and follows new imputed ages at once.

    `basis` has what each coefficient multiplies, by age group. `unconstrain(prior, value)` gives a
    value's place on the real line.
    """

    cdef Walker noise
    cdef list keys
    cdef object unconstrain
    cdef Py_ssize_t size, ages, logged
    cdef const double[:, ::1] basis, residuals
    cdef const double[::1] offset
    cdef double[::1] work
    cdef double ridge[MOST]
    # The lower Cholesky factor of the proposal's precision.
    cdef double root[MOST][MOST]

    def __init__(self, noise, basis, unconstrain):
        self.noise, self.unconstrain, self.ages = noise, unconstrain, len([*basis.values()][0])
        columns, fixed = {"fish.sd": np.ones(self.ages), **basis}, noise.parameters.fixed
        self.keys = [key for key in columns if key not in fixed]
        self.size, self.logged = len(self.keys), 0 if "fish.sd" in self.keys else -1
        assert self.size <= MOST
        self.basis = np.array([columns[key] for key in self.keys]).reshape(-1, self.ages)
        offset, self.work = np.zeros((2, self.ages))
        for key in columns:
            if key in fixed:
                offset += columns[key] * (log(fixed[key]) if key == "fish.sd" else fixed[key])
        self.offset = offset
        for i in range(self.size):
            self.ridge[i] = (0.1 if i == self.logged else 1) / PRIOR_SD**2

    cdef void _factor(self) noexcept:
        cdef Py_ssize_t i, j, k
        cdef double x
        for i in range(self.size):
            for j in range(i + 1):
                x = self.ridge[i] if i == j else 0
                for k in range(self.ages):
                    x += 2 * self.residuals[0, k] * self.basis[i, k] * self.basis[j, k]
                x -= dot(self.root[i], self.root[j], j)
                self.root[i][j] = sqrt(x) if i == j else x / self.root[j][j]

    cdef void _backward(self, double *x) noexcept:
        cdef Py_ssize_t i, j
        for i in range(self.size - 1, -1, -1):
            for j in range(i + 1, self.size):
                x[i] -= self.root[j][i] * x[j]
            x[i] /= self.root[i][i]

    cdef void _regress(self, const double *shrunk, double *out) noexcept:
        """The covariance times the slope that `work` gives, less the ridge's pull on `shrunk`."""
        cdef Py_ssize_t i
        for i in range(self.size):
            out[i] = dot(&self.basis[i, 0], &self.work[0], self.ages) - self.ridge[i] * shrunk[i]
            out[i] = (out[i] - dot(self.root[i], out, i)) / self.root[i][i]
        self._backward(out)

    cdef double _log_likelihood(self, const double *x) noexcept:
        """It leaves each group's precision in `work`."""
        cdef Py_ssize_t i, k
        cdef double total
        for k in range(self.ages):
            self.work[k] = -2 * self.offset[k]
            for i in range(self.size):
                self.work[k] -= 2 * x[i] * self.basis[i, k]
        total = dot(&self.residuals[0, 0], &self.work[0], self.ages)
        exponentiate(&self.work[0], self.ages)
        return 0.5 * (total - dot(&self.residuals[1, 0], &self.work[0], self.ages))

    cdef void _find_mode(self, double *mode) noexcept:
        cdef const double *fish = &self.residuals[0, 0]
        cdef const double *squares = &self.residuals[1, 0]
        cdef double step[MOST]
        cdef double pooled = 1e-4, count = 1
        cdef Py_ssize_t i, k, _
        for k in range(self.ages):
            pooled, count = pooled + squares[k], count + fish[k]
        # Start from each age's own sd, with one fish of the pooled variance added.
        for k in range(self.ages):
            self.work[k] = log((squares[k] + pooled / count) / (fish[k] + 1)) - 2 * self.offset[k]
            self.work[k] *= fish[k]
        for i in range(self.size):
            step[i] = 0
        self._regress(step, mode)
        for _ in range(SCORING_STEPS):
            self._log_likelihood(mode)
            for k in range(self.ages):
                self.work[k] = squares[k] * self.work[k] - fish[k]
            self._regress(mode, step)
            for i in range(self.size):
                mode[i] += min(max(step[i], -0.5), 0.5)

    cdef double _log_weight(self, const double *x, const double *mode) except? -1:
        """The log of the posterior density over the proposal's."""
        cdef Py_ssize_t i, j
        cdef double total = self._log_likelihood(x), distance = 0, z, value
        for i in range(self.size):
            prior = self.noise.parameters.free[self.keys[i]]
            value = exp(x[i]) if i == self.logged else x[i]
            if not prior.lower < value < prior.upper:
                return -INFINITY
            total += <double> prior.log_density(value) + (x[i] if i == self.logged else 0)
            z = 0
            for j in range(i, self.size):
                z += self.root[j][i] * (x[j] - mode[j])
            distance += z * z
        return total + 0.5 * (FREEDOM + self.size) * log1p(distance / FREEDOM)

    def step(self, const double[:, ::1] residuals):
        """Given each age group's number of fish and their sum of squares. Say whether it moved."""
        cdef double mode[MOST]
        cdef double here[MOST]
        cdef double there[MOST]
        cdef Py_ssize_t i
        cdef Walker noise = self.noise
        if not self.size:
            return False
        self.residuals = residuals
        self._factor()
        self._find_mode(mode)
        cdef double scale = sqrt(FREEDOM / random_chisquare(noise.chain.bits, FREEDOM))
        for i in range(self.size):
            here[i] = noise.values[self.keys[i]]
            here[i] = log(here[i]) if i == self.logged else here[i]
            there[i] = scale * random_standard_normal(noise.chain.bits)
        self._backward(there)
        for i in range(self.size):
            there[i] += mode[i]
        cdef double gain = self._log_weight(there, mode) - self._log_weight(here, mode)
        if not gain > -random_standard_exponential(noise.chain.bits):
            return False
        for i, key in enumerate(self.keys):
            value = exp(there[i]) if i == self.logged else there[i]
            noise.place[noise.keys.index(key)] = self.unconstrain(noise.parameters.free[key], value)
        noise.refresh()
        return True
