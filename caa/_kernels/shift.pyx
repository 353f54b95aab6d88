"""Moves of one level's effect together with the logits of all its units.

Each is a Metropolis step along a translation, as in the generalised Gibbs sampler of Liu and
Sabatti (2000).
"""

import numpy as np

from libc.math cimport log, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_normal

from caa._kernels.banded cimport (
    LANES, Band, Newton, newton_on, newton_size, pack, propose, reverse, subtract_product,
)
from caa._kernels.elementwise cimport bits_of, bounded, exponentiate, fill_normal, take_log
from caa._kernels.logits cimport BATCH, newton_step
from caa._kernels.vector cimport add_scaled, cloned


cdef cloned pool(
    const Py_ssize_t *units, Py_ssize_t n, const double *counts, const double *rate,
    Py_ssize_t classes, double *count, double *total,
) noexcept nogil:
    """Sum these units' rows."""
    cdef Py_ssize_t i, k
    for k in range(classes):
        count[k], total[k] = 0, 1e-290
    for i in range(n):
        for k in range(classes):
            count[k] += counts[units[i] * classes + k]
        for k in range(classes):
            total[k] += rate[units[i] * classes + k]


cdef cloned move_alike(
    const Py_ssize_t *units, Py_ssize_t n, double *logits, double *rate, Py_ssize_t classes,
    const double *step, const double *factor,
) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(n):
        for k in range(classes):
            logits[units[i] * classes + k] += step[k]
        for k in range(classes):
            rate[units[i] * classes + k] *= factor[k]


cdef class Translations:
    """Translations of the effects, which `shift` tries one after another.

    Each argument is the (start, index, value) of a CSR matrix. Row l of `effects` is move l, and
    row l of `units` is what a step along it adds to the units' logits. `prior` is the pattern of
    the prior precision, with positions among the values that `shift` is given.
    """

    cdef const Py_ssize_t[::1] effect_start, effect_index, unit_start, unit_index
    cdef const Py_ssize_t[::1] prior_start, prior_index, prior_source
    cdef const double[::1] effect_value, unit_value
    cdef const unsigned char[::1] indicator
    cdef double[::1] pushed
    cdef double[:, ::1] sums, moved
    cdef Py_ssize_t[::1] touched
    cdef unsigned char[::1] seen
    # The first effect's part in the latest move's prior: in its precision, and in its gradient.
    cdef double first_precision, first_push

    def __init__(self, effects, units, prior, indicator, classes):
        self.effect_start, self.effect_index, self.effect_value = effects
        # One entry more, so that there is a first to point at when no move has a unit.
        self.unit_start, self.unit_value = units[0], units[2]
        self.unit_index = np.pad(units[1], (0, 1))
        self.prior_start, self.prior_index, self.prior_source = prior
        self.indicator = indicator
        size = len(self.prior_start) - 1
        self.pushed, self.touched = np.zeros(size), np.empty(size, np.intp)
        self.seen = np.zeros(size, np.uint8)
        self.sums = np.empty((6, classes))
        self.moved = np.empty((np.diff(units[0]).max(initial=1), classes))

    def shift(
        self, double[:, ::1] effects, const double[::1] prior, double[:, ::1] logits,
        double[:, ::1] rate, const double[:, ::1] counts, const double[::1] direction, rng,
    ):
        """Make the moves. `logits` are the log of the Poisson `rate`.

        Each class has a column of effects, or, given a `direction`, all share the only column.
        """
        cdef bitgen_t *bits = bits_of(rng)
        cdef Py_ssize_t move, i, width = effects.shape[1]
        cdef double precision
        cdef double *step = &self.sums[1, 0]
        cdef bint shared = direction is not None
        with nogil:
            for move in range(self.indicator.shape[0]):
                precision = self._prior(move, effects, prior)
                if self.indicator[move] and not shared:
                    self._indicator_step(move, precision, logits, rate, counts, bits)
                else:
                    self._general_step(
                        move, precision, logits, rate, counts, direction, shared, bits
                    )
                for i in range(self.effect_start[move], self.effect_start[move + 1]):
                    add_scaled(&effects[self.effect_index[i], 0], self.effect_value[i], step, width)

    def shift_correlated(
        self, double[:, ::1] effects, const double[::1] prior, double[:, ::1] logits,
        double[:, ::1] rate, const double[:, ::1] counts, const double[:, ::1] band,
        const double[:, ::1] constant, const Py_ssize_t[::1] cuts, rng,
    ):
        """`shift` on the windows of classes between successive `cuts`.

        The precision over classes is `band` for the term, and `constant` for the first effect.
        """
        cdef bitgen_t *bits = bits_of(rng)
        cdef Py_ssize_t move, i, k, classes = logits.shape[1]
        cdef Py_ssize_t rows = max(band.shape[0], constant.shape[0])
        cdef double[:, ::1] mixed = np.empty((rows, classes))
        cdef Band both = Band(&mixed[0, 0], classes, rows - 1)
        cdef Band term = Band(&band[0, 0], classes, band.shape[0] - 1)
        cdef Band shared = Band(&constant[0, 0], classes, constant.shape[0] - 1)
        # Only the first lane is used.
        cdef double[::1] memory = np.zeros((newton_size(both) + 3 * classes) * LANES)
        cdef pack *pull = <pack *> &memory[0]
        cdef pack *away = pull + classes
        cdef pack *push = away + classes
        cdef Newton newton = newton_on(both, push + classes)
        cdef double precision, own
        with nogil:
            for move in range(self.indicator.shape[0]):
                precision = self._prior(move, effects, prior)
                for k in range(classes):
                    own = self.first_push * effects[0, k]
                    (<double *> pull)[k * LANES], (<double *> push)[k * LANES] = 0, own
                    (<double *> away)[k * LANES] = -precision * self.sums[0, k] - own
                for k in range(rows * classes):
                    (&mixed[0, 0])[k] = 0
                subtract_product(term, away, pull, 0, classes)
                precision -= self.first_precision
                add_scaled(&mixed[0, 0], precision, term.values, band.shape[0] * classes)
                if self.first_precision:
                    subtract_product(shared, push, pull, 0, classes)
                    k = constant.shape[0] * classes
                    add_scaled(&mixed[0, 0], self.first_precision, shared.values, k)
                self._windows(move, newton, pull, away, &cuts[0], logits, rate, counts, bits)
                for i in range(self.effect_start[move], self.effect_start[move + 1]):
                    k = self.effect_index[i]
                    add_scaled(&effects[k, 0], self.effect_value[i], &self.sums[1, 0], classes)

    cdef void _windows(
        self, Py_ssize_t move, Newton s, const pack *pull, pack *taken, const Py_ssize_t *cuts,
        double[:, ::1] logits, double[:, ::1] rate, const double[:, ::1] counts, bitgen_t *bits,
    ) noexcept nogil:
        """A Newton step on each window, given the prior's gradient `pull`, into sums[1].

        Units that all move alike are pooled as one.
        """
        cdef Py_ssize_t first = self.unit_start[move], n = self.unit_start[move + 1] - first
        cdef Py_ssize_t i, k, u, low, high, classes = logits.shape[1]
        cdef const Py_ssize_t *units = &self.unit_index[0] + first
        cdef bint pooled = self.indicator[move]
        cdef double *growth = &self.sums[0, 0]
        cdef double *step = &self.sums[1, 0]
        cdef double *count = &self.sums[2, 0]
        cdef double *total = &self.sums[3, 0]
        cdef double *squares = total if pooled else &self.sums[4, 0]
        cdef double *z = &self.sums[5, 0]
        cdef double *factor = &self.moved[0, 0]
        cdef double *offer = <double *> s.step
        cdef double *slope = <double *> s.slope
        cdef double *curvature = <double *> s.curvature
        cdef pack ratio
        cdef double gain, w, new
        for k in range(classes):
            step[k] = squares[k] = (<double *> taken)[k * LANES] = 0
            growth[k] = 1
        pool(units, n * pooled, &counts[0, 0], &rate[0, 0], classes, count, total)
        for i in range(0 if pooled else n):
            w = self.unit_value[first + i]
            add_scaled(count, w, &counts[units[i], 0], classes)
            add_scaled(total, w, &rate[units[i], 0], classes)
            add_scaled(squares, w * w, &rate[units[i], 0], classes)
        fill_normal(z, classes, bits)
        while cuts[0] < classes:
            s.factor.low, s.factor.high = low, high = cuts[0], cuts[1]
            cuts, factor = cuts + 1, &self.moved[0, 0] - low
            for k in range(low, high):
                offer[k * LANES], s.pull[k] = z[k], pull[k]
                slope[k * LANES], curvature[k * LANES] = count[k] - total[k], squares[k]
            subtract_product(s.band, taken, s.pull, low, high)
            propose(s, &ratio)
            for i in range(1 if pooled else n):
                w = 1 if pooled else self.unit_value[first + i]
                for k in range(low, high):
                    factor[i * (high - low) + k] = w * offer[k * LANES]
            exponentiate(factor + low, (high - low) * (1 if pooled else n))
            gain = 0
            for k in range(low, high):
                new = total[k] * factor[k] if pooled else 0
                gain += count[k] * offer[k * LANES] - (new - total[k] if pooled else 0)
                slope[k * LANES], curvature[k * LANES] = count[k] - new, new
            for i in range(0 if pooled else n):
                u, w = units[i], self.unit_value[first + i]
                for k in range(low, high):
                    new = rate[u, k] * factor[i * (high - low) + k]
                    gain -= new - rate[u, k]
                    slope[k * LANES] -= w * new
                    curvature[k * LANES] += w * w * new
            reverse(s, &ratio)
            if not (<double *> &ratio)[0] + gain > -random_standard_exponential(bits):
                continue
            for k in range(low, high):
                step[k], growth[k], taken[k] = offer[k * LANES], factor[k], s.step[k]
            for i in range(0 if pooled else n):
                u, w = units[i], self.unit_value[first + i]
                for k in range(low, high):
                    logits[u, k] += w * step[k]
                    rate[u, k] *= factor[i * (high - low) + k]
        move_alike(units, n * pooled, &logits[0, 0], &rate[0, 0], classes, step, growth)

    cdef double _prior(
        self, Py_ssize_t move, double[:, ::1] effects, const double[::1] prior
    ) noexcept nogil:
        """The prior precision of a step; its prior mean goes to sums[0]."""
        cdef Py_ssize_t i, j, k, row, count = 0
        cdef double precision = 0, value
        self.first_precision = 0
        for i in range(self.effect_start[move], self.effect_start[move + 1]):
            for j in range(
                self.prior_start[self.effect_index[i]], self.prior_start[self.effect_index[i] + 1]
            ):
                row = self.prior_index[j]
                if not self.seen[row]:
                    self.seen[row], self.touched[count] = True, row
                    count += 1
                self.pushed[row] += self.effect_value[i] * prior[self.prior_source[j]]
        for i in range(self.effect_start[move], self.effect_start[move + 1]):
            precision += self.effect_value[i] * self.pushed[self.effect_index[i]]
            if self.effect_index[i] == 0:
                self.first_precision = self.effect_value[i] * self.pushed[0]
        self.first_push = self.pushed[0]
        for k in range(effects.shape[1]):
            self.sums[0, k] = 0
        for i in range(count):
            row = self.touched[i]
            value = self.pushed[row] / precision
            add_scaled(&self.sums[0, 0], -value, &effects[row, 0], effects.shape[1])
            self.pushed[row], self.seen[row] = 0, False
        return precision

    cdef void _indicator_step(
        self, Py_ssize_t move, double precision, double[:, ::1] logits, double[:, ::1] rate,
        const double[:, ::1] counts, bitgen_t *bits,
    ) noexcept nogil:
        """All the units move alike, so their summed counts pose the unit step's scalar problem."""
        cdef Py_ssize_t k, classes = logits.shape[1]
        cdef double *mean = &self.sums[0, 0]
        cdef double *step = &self.sums[1, 0]
        cdef double *count = &self.sums[2, 0]
        cdef double *before = &self.sums[3, 0]
        cdef double *factor = &self.sums[4, 0]
        cdef double *total = &self.sums[5, 0]
        cdef const Py_ssize_t *units = &self.unit_index[0] + self.unit_start[move]
        cdef Py_ssize_t n = self.unit_start[move + 1] - self.unit_start[move]
        pool(units, n, &counts[0, 0], &rate[0, 0], classes, count, total)
        for k in range(classes):
            before[k] = total[k]
        take_log(before, classes)
        for k in range(classes):
            step[k], factor[k] = before[k], total[k]
            mean[k] += before[k]
        k = 0
        while k < classes:
            newton_step(
                step + k, factor + k, count + k, mean + k, precision, 1,
                min(BATCH, classes - k), bits,
            )
            k += BATCH
        for k in range(classes):
            step[k] -= before[k]
            factor[k] /= total[k]
        move_alike(units, n, &logits[0, 0], &rate[0, 0], classes, step, factor)

    cdef void _general_step(
        self, Py_ssize_t move, double precision, double[:, ::1] logits, double[:, ::1] rate,
        const double[:, ::1] counts, const double[::1] direction, bint shared, bitgen_t *bits,
    ) noexcept nogil:
        """Propose from the normal that one Newton step suggests, here and from the proposal."""
        cdef Py_ssize_t first = self.unit_start[move], units = self.unit_start[move + 1] - first
        cdef Py_ssize_t i, k, c, u, classes = logits.shape[1], width = 1 if shared else classes
        cdef double *mean = &self.sums[0, 0]
        cdef double *step = &self.sums[1, 0]
        cdef double *slope = &self.sums[2, 0]
        cdef double *curvature = &self.sums[3, 0]
        cdef double *ratio = &self.sums[4, 0]
        cdef double w, z

        for c in range(width):
            slope[c], curvature[c] = precision * mean[c], precision
        for i in range(units):
            u = self.unit_index[first + i]
            for k in range(classes):
                c = 0 if shared else k
                w = self.unit_value[first + i] * (direction[k] if shared else 1)
                slope[c] += w * (counts[u, k] - rate[u, k])
                curvature[c] += w * w * rate[u, k]
        for c in range(width):
            z = random_standard_normal(bits)
            step[c] = slope[c] / curvature[c] + z / sqrt(curvature[c])
            ratio[c] = 0.5 * (z * z - log(curvature[c]))
            ratio[c] += precision * step[c] * (mean[c] - 0.5 * step[c])
            slope[c], curvature[c] = precision * (mean[c] - step[c]), precision

        for i in range(units):
            u, w = self.unit_index[first + i], self.unit_value[first + i]
            for k in range(classes):
                z = w * (direction[k] * step[0] if shared else step[k])
                self.moved[i, k] = bounded(logits[u, k] + z)
        exponentiate(&self.moved[0, 0], units * classes)
        for i in range(units):
            u = self.unit_index[first + i]
            for k in range(classes):
                c = 0 if shared else k
                w = self.unit_value[first + i] * (direction[k] if shared else 1)
                ratio[c] += w * step[c] * counts[u, k] - (self.moved[i, k] - rate[u, k])
                slope[c] += w * (counts[u, k] - self.moved[i, k])
                curvature[c] += w * w * self.moved[i, k]
        for c in range(width):
            z = step[c] + slope[c] / curvature[c]
            ratio[c] += 0.5 * (log(curvature[c]) - curvature[c] * z * z)
            if not ratio[c] > -random_standard_exponential(bits):
                step[c] = 0

        for i in range(units):
            u, w = self.unit_index[first + i], self.unit_value[first + i]
            for k in range(classes):
                if step[0 if shared else k] != 0:
                    logits[u, k] += w * (direction[k] * step[0] if shared else step[k])
                    rate[u, k] = self.moved[i, k]
