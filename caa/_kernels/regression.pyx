"""The step of a Gaussian submodel: length, weight or haul size."""

import numpy as np

from libc.math cimport INFINITY, NAN, exp, log

from caa._kernels.conditional cimport Conditional
from caa._kernels.elementwise cimport fill_normal
from caa._kernels.metropolis cimport Clock, Derived, Walker
from caa._kernels.moments cimport Integrated, draw_units, fitted, integrate_units, unit_moments


cdef class Sums:
    """The units' moments under one `curve`, and the normal equations at one `ratio` of variances.

    Each is kept for the current parameters, and for the ones proposed.
    """

    cdef object curve, products
    cdef double ratio
    cdef const double[:, ::1] features
    cdef const double[::1] offset
    cdef double[:, :, ::1] moments
    cdef double[::1] gram
    cdef double[:, ::1] _products
    cdef Integrated totals

    def __init__(self, Conditional system):
        self.gram = np.empty(system.design.entries)
        self._products = self.products = np.empty((system.design.size, 1))


cdef class Regression:
    """Moves the parameters with every effect integrated out, then draws the effects.

    `curve` gives the features and offsets at the rows' points, or None if they are not finite. The
    sd of the fish in a row is `fish.sd` times exp(coefficients @ basis) at the row's `group`.
    """

    cdef readonly Clock chain
    cdef readonly Conditional system
    cdef readonly Walker noise
    cdef readonly object growth, spread, effects, unit_effects, used
    cdef readonly list walkers
    cdef public Py_ssize_t period
    # Whether the means have moved since `write_means`.
    cdef public bint changed
    cdef Derived curve
    cdef Sums current, proposed, latest
    cdef bint weighed, curved
    cdef double fish
    cdef list spread_keys
    cdef object z, by_group, per_unit
    cdef const Py_ssize_t[::1] start_of, point, group
    cdef const double[::1] _used
    cdef const double[:, ::1] sums, basis
    cdef double[::1] weight, own, means
    cdef double[:, ::1] _z, _effects, _by_group, _per_unit, column, products
    cdef double[:, :, ::1] weights, moments, other_moments

    def __init__(
        self, name, system, noise, blocks, growth, curve, spread, basis, rows, point, group, used
    ):
        self.chain, self.system, self.noise = noise.chain, system, noise
        self.growth, self.curve, self.spread = growth, curve, spread
        self.curved = len(growth.point) > 0
        self.walkers = [x for x in (noise, *blocks, growth) if len(x.point)]
        self.start_of, self.sums, self.point, self.group = rows.start, rows.sums, point, group
        self._used = self.used = used.astype(float)
        units, width, size = len(used), self.system.design.features, self.system.design.size
        self._effects = self.effects = self.chain.array(f"{name}.effects", np.zeros((size, 1)))
        self.own = self.unit_effects = self.chain.array(f"{name}.unit_effects", np.zeros(units))
        self.spread_keys = list(basis)
        self.basis = np.array([*basis.values()] or np.zeros((0, 1)))
        self.weight, self.means = np.ones(self.basis.shape[1]), np.empty(len(point))
        self._by_group = self.by_group = np.empty((2, self.basis.shape[1]))
        self._z = self.z = np.empty((size, 1))
        self._per_unit = self.per_unit = np.empty((units, width))
        self.column = self.per_unit.reshape(-1, 1)
        self.weights, self.products = np.zeros((units, width, width)), np.zeros((units * width, 1))
        self.moments, self.other_moments = np.empty((2, units, width + 1, width + 1))
        self.current, self.proposed = Sums(system), Sums(system)
        self.changed = True
        self.forget()

    cpdef void forget(self) noexcept:
        """To be called when the rows' sums, the design or the spread by age have changed."""
        self.current.curve = self.proposed.curve = None
        self.weighed = False

    cpdef bint is_due(self) except -1:
        # Growth parameters that are far from normal need every sweep.
        return self.chain.is_turn(self.period) or (self.curved and not self.growth.is_easy)

    cdef int _weigh(self) except -1:
        """Each group's relative precision, and the number of fish that inform the parameters."""
        cdef Py_ssize_t i, k, u, r
        cdef double coefficient, fish = 0
        self.weight[:] = 0
        for i, key in enumerate(self.spread_keys):
            coefficient = self.noise.values[key]
            for k in range(self.weight.shape[0]):
                self.weight[k] += coefficient * self.basis[i, k]
        for k in range(self.weight.shape[0]):
            self.weight[k] = exp(-2 * self.weight[k])
        for u in range(self._used.shape[0]):
            if self._used[u]:
                for r in range(self.start_of[u], self.start_of[u + 1]):
                    fish += self.sums[r, 0]
        self.fish, self.weighed = fish, True
        return 0

    cdef Sums _sums(self, curve, double ratio):
        cdef Sums now = self.current, new = self.proposed
        if now.curve is curve and now.ratio == ratio:
            return now
        if not self.weighed:
            self._weigh()
        if now.curve is curve:
            new.moments = now.moments
        else:
            new.features, new.offset = curve
            new.moments = self.moments
            if now.curve is not None and &now.moments[0, 0, 0] == &self.moments[0, 0, 0]:
                new.moments = self.other_moments
            unit_moments(
                self.start_of, self.point, self.sums, self.group, self.weight, new.features,
                new.offset, new.moments,
            )
        new.curve, new.ratio = curve, ratio
        new.totals = integrate_units(new.moments, self._used, ratio, self.weights, self.products)
        self.system.design.gram_into(self.weights, new.gram)
        self.system.design.project_into(self.products, new._products)
        return new

    cdef double _variance(self, double *ratio) except -1:
        """The residual variance, with the unit variance as a multiple of it.

        Haul size has one observation for each unit, so its unit effect is the residual.
        """
        cdef double unit = self.noise.values["unit.sd"]
        cdef double fish = self.noise.values.get("fish.sd", NAN)
        ratio[0] = (unit / fish) ** 2 if fish == fish else 0
        return fish * fish if fish == fish else unit * unit

    cpdef double log_marginal(self) except? -1:
        cdef double ratio, variance = self._variance(&ratio)
        curve = self.curve.get()
        if curve is None:
            return -INFINITY
        cdef Sums sums = self._sums(curve, ratio)
        self.latest = sums
        return self.system.condition(sums.gram, sums.products, variance) - 0.5 * (
            sums.totals.squares / variance + sums.totals.log_determinant + self.fish * log(variance)
        )

    def _keep(self):
        """Drawing after every accepted move is cheaper than factoring again after the last."""
        if self.latest is not self.current:
            self.current, self.proposed = self.proposed, self.current
        cdef const double[:, ::1] drawn = self.system.draw(self.z)
        cdef Py_ssize_t i
        for i in range(drawn.shape[0]):
            self._effects[i, 0] = drawn[i, 0]

    def step(self):
        if not self.is_due():
            return
        cdef double current, ratio, variance
        self.changed = True
        target, keep = self.log_marginal, self._keep
        if self.chain.sweep == 0 and self.curved:
            self.growth.disperse(target)
        fill_normal(&self._z[0, 0], self._z.shape[0], self.chain.bits)
        current = self.log_marginal()
        keep()
        for walker in self.walkers:
            current = walker.walk(target, current, keep)
        variance = self._variance(&ratio)
        self.system.design.times_into(self._effects, self.column)
        fill_normal(&self.own[0], self.own.shape[0], self.chain.bits)
        draw_units(self.current.moments, self._per_unit, ratio, variance, self.own)
        if self.spread is not None:
            self._sum_residuals()
            if self.spread.step(self.by_group):
                self.forget()

    cdef int _sum_residuals(self) except -1:
        """By group: the number of fish that inform the parameters, and their sum of squares."""
        cdef Py_ssize_t u, r
        cdef double n, mean
        self._fit(self.means)
        self._by_group[:, :] = 0
        for u in range(self._used.shape[0]):
            for r in range(self.start_of[u], self.start_of[u + 1] if self._used[u] else 0):
                n, mean = self.sums[r, 0], self.means[r]
                self._by_group[0, self.group[r]] += n
                self._by_group[1, self.group[r]] += (
                    self.sums[r, 2] + mean * (n * mean - 2 * self.sums[r, 1])
                )
        for r in range(self._by_group.shape[1]):
            self._by_group[1, r] = max(self._by_group[1, r], 0.0)
        return 0

    cdef int _fit(self, double[::1] out) except -1:
        features, offset = self.curve.get()
        fitted(self.start_of, self.point, self._per_unit, self.own, features, offset, out)
        return 0

    def coefficients(self):
        """Each unit's coefficients of the features, without its own effect, until the next step."""
        self.system.design.times_into(self._effects, self.column)
        return self.per_unit

    def write_means(self, double[::1] out):
        """The mean response of each row."""
        self.changed = False
        self.system.design.times_into(self._effects, self.column)
        self._fit(out)

    def write_fish_sd(self, double[::1] out):
        """The sd between fish of each age group."""
        cdef double sd = self.noise.values["fish.sd"]
        cdef Py_ssize_t k
        if self.spread is not None and not self.weighed:
            self._weigh()
        for k in range(out.shape[0]):
            out[k] = sd if self.spread is None else sd * self.weight[k] ** -0.5
