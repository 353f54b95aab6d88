"""Poisson counts by row and class. A row is a unit, or the units of one level of a term pooled."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from caa._kernels.conditional cimport Conditional
from caa._kernels.correlated cimport update_classes, update_windows
from caa._kernels.design cimport centre
from caa._kernels.elementwise cimport bounded, exponentiate, fill_normal, take_log, uniform
from caa._kernels.logits cimport BATCH, absorb_gamma, update_scalars
from caa._kernels.vector cimport add_scaled, cloned, sum_of


cdef cloned weigh(
    const double *change, const double *logits, const double *rate, const double *counts,
    Py_ssize_t n, double *new_rate, double *gain,
) noexcept nogil:
    cdef double terms[BATCH]
    cdef Py_ssize_t i
    for i in range(n):
        new_rate[i] = bounded(logits[i] + change[i])
    exponentiate(new_rate, n)
    for i in range(n):
        terms[i] = counts[i] * change[i] - (new_rate[i] - rate[i])
    gain[0] += sum_of(terms, n)


cdef class Table:
    """Its `state` is the logits, their exp, which is the Poisson rate, and the counts."""

    def __init__(self, chain, logits, rate, counts):
        self.chain, self.state = chain, (logits, rate, counts)
        self.logits, self.rate, self.counts = self.state
        self.work = np.empty(logits.shape)

    cpdef draw(
        self, double[:, ::1] effects, Derived prior, Py_ssize_t through, bint singly, double jitter
    ):
        """Update independent rows of `effects` together with the logits that they are part of.

        Classes that the `prior` correlates move in windows, of which one starts at `through`, and
        before that one at a time if `singly`. Independent ones take the `jitter` of `newton_step`.
        """
        cdef double precision = prior.walker.values[prior.sd] ** -2
        cdef const double[:, ::1] band
        rng = self.chain.rng
        if not prior.over_age:
            return update_scalars(
                self.logits, self.rate, self.counts, effects, precision, rng, jitter
            )
        structure = prior.get()
        band, cuts = structure.band, structure.cuts(through)
        if singly:
            update_classes(self.logits, self.rate, self.counts, effects, band, precision, rng)
        update_windows(self.logits, self.rate, self.counts, effects, band, precision, cuts, rng)

    cpdef bint follow(self, const double[:, ::1] change, double threshold) except -1:
        """Add `change` to the logits, if that gains more log likelihood than `threshold`."""
        cdef Py_ssize_t i = 0, n = self.logits.shape[0] * self.logits.shape[1]
        cdef double *logits = &self.logits[0, 0]
        cdef double *rate = &self.rate[0, 0]
        cdef double *new = &self.work[0, 0]
        cdef double gain = 0
        while i < n:
            weigh(
                &change[0, 0] + i, logits + i, rate + i, &self.counts[0, 0] + i, min(BATCH, n - i),
                new + i, &gain,
            )
            i += BATCH
        if not gain > threshold:
            return False
        add_scaled(logits, 1, &change[0, 0], n)
        for i in range(n):
            rate[i] = new[i]
        return True


cdef class Units(Table):
    """The units' own table. `residual` is their own effects, of the `prior`, after `restore`."""

    cdef Derived prior
    cdef Conditional system
    cdef list priors
    cdef object z
    cdef double[:, ::1] effects, _residual, _z
    cdef readonly object residual

    def __init__(self, chain, logits, counts, prior, system, effects, priors):
        """The `system` has these `effects`, whose parts have these `priors`."""
        super().__init__(chain, logits, np.zeros(logits.shape), counts)
        self.prior, self.system, self.effects, self.priors = prior, system, effects, priors
        self._residual = self.residual = np.zeros(logits.shape)
        self._z = self.z = np.empty((len(effects), 1))

    def restore(self, const double[:, ::1] rest):
        """Draw what proportions cannot see from its prior, and then each unit's G.

        `rest`, if any, is what other terms than the system's add to the logits.
        """
        cdef Py_ssize_t classes = self.logits.shape[1], i, k, row = 0
        cdef Py_ssize_t n = self.logits.shape[0] * classes
        cdef double *residual = &self._residual[0, 0]
        cdef const double *logits = &self.logits[0, 0]
        cdef double sd
        cdef Derived prior
        fill_normal(&self._z[0, 0], self._z.shape[0], self.chain.bits)
        cdef const double[:, ::1] unseen = self.system.draw_prior(self.z)
        centre(self.effects)
        for i, prior in enumerate(self.priors):
            sd = prior.get().level_sd / sqrt(classes)
            for _ in range(self.system.ranks[i]):
                for k in range(classes):
                    self.effects[row, k] += sd * unseen[row, 0]
                row += 1
        self.system.design.times_into(self.effects, self._residual)
        if rest is not None:
            add_scaled(residual, 1, &rest[0, 0], n)
        for i in range(n):
            residual[i] = logits[i] - residual[i]
        sd = self.prior.walker.values[self.prior.sd] * self.prior.get().level_sd
        absorb_gamma(self.logits, self.rate, self.counts, self._residual, sd, self.chain.rng)

    def class_of_a_fish(self):
        """The class of a fish taken at random."""
        cdef Py_ssize_t k = 0, u, classes = self.counts.shape[1]
        cdef double *totals = &self.work[0, 0]
        memset(totals, 0, classes * sizeof(double))
        for u in range(self.counts.shape[0]):
            add_scaled(totals, 1, &self.counts[u, 0], classes)
        cdef double left = uniform(self.chain.bits) * sum_of(totals, classes)
        while k < classes - 1 and left > totals[k]:
            left, k = left - totals[k], k + 1
        return k


cdef cloned add_up(
    const Py_ssize_t *rows, Py_ssize_t n, Py_ssize_t width, const double *rate,
    const double *counts, double *total_rate, double *total_counts,
) noexcept nogil:
    cdef Py_ssize_t u
    for u in range(n):
        if rows[u] >= 0:
            add_scaled(total_rate + rows[u] * width, 1, rate + u * width, width)
            add_scaled(total_counts + rows[u] * width, 1, counts + u * width, width)


cdef cloned hand_down(
    const Py_ssize_t *rows, Py_ssize_t n, Py_ssize_t width, const double *step,
    const double *growth, double *logits, double *rate,
) noexcept nogil:
    cdef Py_ssize_t u, k
    for u in range(n):
        if rows[u] >= 0:
            add_scaled(logits + u * width, 1, step + rows[u] * width, width)
            for k in range(width):
                rate[u * width + k] *= growth[rows[u] * width + k]


cdef class Pool(Table):
    """Row u of the `whole` table belongs to row `rows[u]` of this one, or to none if that is -1.

    A move that changes the logits of pooled rows alike needs only their sums, which are Poisson
    too. Such moves are made between `gather` and `scatter`.
    """

    cdef Table whole
    cdef const Py_ssize_t[::1] rows
    cdef double[:, ::1] first_logits, first_rate

    def __init__(self, Table whole, rows, size):
        shape = size, whole.logits.shape[1]
        super().__init__(whole.chain, *np.zeros((3, *shape)))
        self.whole, self.rows = whole, rows
        self.first_logits, self.first_rate = np.zeros((2, *shape))

    def gather(self):
        cdef Py_ssize_t i, width = self.rate.shape[1], n = self.rate.shape[0] * width
        cdef double *logits = &self.logits[0, 0]
        cdef double *rate = &self.rate[0, 0]
        for i in range(n):
            # A level without units still has a logarithm.
            rate[i] = 1e-290
        memset(&self.counts[0, 0], 0, n * sizeof(double))
        add_up(
            &self.rows[0], self.rows.shape[0], width, &self.whole.rate[0, 0],
            &self.whole.counts[0, 0], rate, &self.counts[0, 0],
        )
        memcpy(logits, rate, n * sizeof(double))
        take_log(logits, n)
        memcpy(&self.first_logits[0, 0], logits, n * sizeof(double))
        memcpy(&self.first_rate[0, 0], rate, n * sizeof(double))

    def scatter(self):
        cdef Py_ssize_t i, width = self.rate.shape[1]
        cdef const double *logits = &self.logits[0, 0]
        cdef const double *rate = &self.rate[0, 0]
        cdef double *step = &self.first_logits[0, 0]
        cdef double *growth = &self.first_rate[0, 0]
        for i in range(self.rate.shape[0] * width):
            step[i], growth[i] = logits[i] - step[i], rate[i] / growth[i]
        hand_down(
            &self.rows[0], self.rows.shape[0], width, step, growth, &self.whole.logits[0, 0],
            &self.whole.rate[0, 0],
        )
