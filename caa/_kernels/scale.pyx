"""The scale move: a standard deviation, or a correlation over ages, together with its effects.

Effects that the data pin down should stay, and those that the prior rules should scale. The move
keeps each effect at its quantile under a normal approximation to its likelihood; any approximation
leaves it exact. It is a step in a partially non-centred parameterisation (Papaspiliopoulos, Roberts
and Sköld 2007).
"""

import numpy as np

from libc.math cimport INFINITY, log, sqrt

from caa._kernels.correlated cimport times_band, transport
from caa._kernels.design cimport quadratic
from caa._kernels.logits cimport BATCH
from caa._kernels.metropolis cimport Clock, Derived, Proposal, Walker
from caa._kernels.table cimport Table
from caa._kernels.vector cimport add_scaled, cloned, dot, sum_of

# Added to the information, so that every row of effects has a level.
cdef double LEAST_INFORMATION = 1e-8


cdef cloned _rescale(
    const double *x, const double *h, const double *b, double old, double new, Py_ssize_t n,
    double *change, double *jacobian,
) noexcept nogil:
    cdef double ratio[BATCH]
    cdef double both, product = 1
    cdef Py_ssize_t i, half
    for i in range(n):
        both = 1 / ((old + h[i]) * (new + h[i]))
        ratio[i] = sqrt(both) * (old + h[i])
        change[i] = x[i] * (ratio[i] - 1) + b[i] * both * (old + h[i] - ratio[i] * (new + h[i]))
    # One logarithm serves many factors. They are first multiplied four by four, side by side.
    half = n // 4
    for i in range(half):
        ratio[i] *= ratio[i + half] * ratio[i + 2 * half] * ratio[i + 3 * half]
    for i in range(4 * half, n):
        product *= ratio[i]
    for i in range(half):
        product *= ratio[i]
        if not 1e-100 < product < 1e100:
            jacobian[0] += log(product)
            product = 1
    jacobian[0] += log(product)


cpdef double rescale(
    const double[:, ::1] effects, const double[:, ::1] information, const double[:, ::1] pull,
    double precision, double new_precision, double[:, ::1] change,
) noexcept nogil:
    """The change that keeps each effect's place in N(v pull, v), v = 1 / (precision + information).

    Returns the log Jacobian.
    """
    cdef Py_ssize_t i = 0, n = effects.shape[0] * effects.shape[1]
    cdef double jacobian = 0
    while i < n:
        _rescale(
            &effects[0, 0] + i, &information[0, 0] + i, &pull[0, 0] + i, precision, new_precision,
            min(BATCH, n - i), &change[0, 0] + i, &jacobian,
        )
        i += BATCH
    return jacobian


cdef cloned expand(
    const double *x, const double *logits, const double *counts, const double *mean_logits,
    const double *mean_rate, Py_ssize_t rows, Py_ssize_t width, double *h, double *pull,
) noexcept nogil:
    """The Poisson likelihood of x near the mean log shares, raised to each row's total count."""
    cdef Py_ssize_t first, i, row
    cdef double total, level
    for row in range(rows):
        first = row * width
        total = sum_of(counts + first, width)
        level = log(total + 1e-100) - 1
        for i in range(first, first + width):
            h[i] = total * mean_rate[i] + LEAST_INFORMATION
        for i in range(first, first + width):
            pull[i] = counts[i] + total * mean_rate[i] * (mean_logits[i] + level - logits[i] + x[i])


cdef void learn(
    const double *logits, const double *rate, Py_ssize_t rows, Py_ssize_t width, double share,
    double *mean_logits, double *mean_rate,
) noexcept nogil:
    """Update the running means of each row's shares and their logs.

    The row's total is left out. It is all but zero while the warm-up leaves out a unit's fish, and
    a mean of its log would not forget that in time.
    """
    cdef Py_ssize_t row, i
    cdef double total, level
    for row in range(rows):
        total = sum_of(rate + row * width, width)
        level = log(total)
        for i in range(row * width, (row + 1) * width):
            mean_rate[i] += share * (rate[i] / total - mean_rate[i])
            mean_logits[i] += share * (logits[i] - level - mean_logits[i])


cdef cloned add(
    const double *x, const double *change, Py_ssize_t n, double *moved
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        moved[i] = x[i] + change[i]


cdef class Scale:
    """Moves the walker's parameters of some `turns`, each a name and a proposal, with `effects`.

    `sd` names their standard deviation. `ages` gives their precision over classes, and `levels` is
    the rows, columns and structure of that over levels; either is None if it is the identity.

    `spread` turns a change in the effects into that in the `table`'s logits. With one, the caller
    keeps the approximation up to date: it has the precision `information`, and the `slope` at
    `centre`. Without one, the effects' rows are the table's, and their likelihood is at hand. It is
    expanded around the log shares `centre` and the shares `information`, which are learnt here.

    When a correlation moves, the log sd follows the log precisions along the cosines by `weights`.
    """

    cdef Clock chain
    cdef Walker walker
    cdef Table table
    cdef Derived ages, levels
    cdef list turns
    cdef object sd, spread, seen_array
    cdef readonly object information, centre, slope, weights
    cdef const Py_ssize_t[::1] rows, columns, diagonal
    cdef const double[::1] entries
    cdef double[::1] _weights
    cdef double[:, ::1] effects, _information, _centre, _slope, h, pull, change, seen, moved, pushed
    cdef Py_ssize_t first
    cdef public Py_ssize_t period

    def __init__(self, walker, sd, turns, effects, table, ages, levels, spread):
        self.walker, self.chain, self.sd, self.effects = walker, walker.chain, sd, effects
        self.table, self.ages, self.spread, self.period = table, ages, spread, 1
        keys, name, shape = self.walker.keys, f"{walker.name}.{sd}.scale", effects.shape
        self.turns = [(keys.index(key), proposal) for key, proposal in turns]
        self.first = keys.index(sd) if sd in keys else -1
        if levels:
            self.rows, self.columns, self.levels = levels
            self.diagonal = np.flatnonzero(levels[0] == levels[1])
        array = self.chain.array
        self._information = self.information = array(f"{name}.curvature", np.zeros(shape))
        self._centre = self.centre = array(f"{name}.centre", np.zeros(shape))
        if spread:
            self._slope = self.slope = array(f"{name}.slope", np.zeros(shape))
        self.h, self.pull, self.change, self.moved = np.empty((4, *shape))
        self.seen = self.seen_array = np.empty(shape)
        if ages is None:
            self.change = self.seen
        else:
            self._weights = self.weights = array(f"{name}.weights", np.zeros(shape[1]))
            self.pushed = np.empty(shape)

    def step(self):
        """Each turn comes once in `period` sweeps."""
        cdef Py_ssize_t place
        cdef bint ready = False
        for place, (index, proposal) in enumerate(self.turns):
            if self.chain.is_turn(self.period, place):
                if not ready:
                    self.approximate()
                ready = True
                self.move(index, proposal)

    cpdef approximate(self):
        """Set the approximation, from nothing that the moves change."""
        cdef Py_ssize_t i, k, width = self.effects.shape[1], n = self.effects.shape[0] * width
        cdef double *information = &self._information[0, 0]
        cdef double *centre = &self._centre[0, 0]
        cdef double *pull = &self.pull[0, 0]
        cdef double *h = &self.h[0, 0]
        cdef const double *logits = &self.table.logits[0, 0]
        cdef const double *rate = &self.table.rate[0, 0]
        cdef double share = learning_share(self.chain.sweep)
        if self.spread is None:
            if self.chain.sweep < self.chain.warmup:
                learn(logits, rate, self.effects.shape[0], width, share, centre, information)
            expand(
                &self.effects[0, 0], logits, &self.table.counts[0, 0], centre, information,
                self.effects.shape[0], width, h, pull,
            )
        else:
            for i in range(n):
                pull[i] = (&self._slope[0, 0])[i] + information[i] * centre[i]
                h[i] = information[i] + LEAST_INFORMATION
        if self.levels is not None:
            # Each level is taken as if its prior were that given the others.
            self.entries = self.levels.get()[0]
            for i in range(self.effects.shape[0]):
                share = 1 / self.entries[self.diagonal[i]]
                for k in range(i * width, (i + 1) * width):
                    h[k] *= share
                    pull[k] *= share

    cdef move(self, Py_ssize_t index, Proposal proposal):
        cdef Walker walker = self.walker
        cdef Py_ssize_t n = self.effects.shape[0] * self.effects.shape[1]
        cdef double before = walker.values[self.sd] ** -2, after
        cdef bint accepted = False
        old = new = None if self.ages is None else self.ages.get()
        cdef double threshold = walker.propose(index, proposal)
        if threshold < INFINITY and index != self.first:
            new = self.ages.get()
            if self.first >= 0:
                threshold += self.drag(old.spectrum, new.spectrum)
        if threshold < INFINITY:
            after = walker.values[self.sd] ** -2
            threshold -= self.carry(old, before, new, after)
            add(&self.effects[0, 0], &self.change[0, 0], n, &self.moved[0, 0])
            threshold += self.log_prior(self.effects, old, before)
            threshold -= self.log_prior(self.moved, new, after)
            if self.spread is None:
                accepted = self.table.follow(self.seen, threshold)
            else:
                accepted = self.table.follow(self.spread(self.seen_array), threshold)
        if accepted:
            add_scaled(&self.effects[0, 0], 1, &self.change[0, 0], n)
        walker.settle(proposal, accepted)

    cpdef double drag(self, const double[::1] old, const double[::1] new) except? -1:
        """Keep the variance that the data see as it is; return the fall in the sd's log prior."""
        cdef double there = self.walker.place[self.first]
        cdef Py_ssize_t k
        for k in range(old.shape[0]):
            there += 0.5 * self._weights[k] * log(new[k] / old[k])
        return self.walker.put(self.first, there)

    cpdef double carry(self, old, double before, new, double after) except? -1:
        """Set the effects' `change`, and the part of it that is `seen`; return the log Jacobian."""
        if old is None:
            return rescale(self.effects, self.h, self.pull, before, after, self.change)
        return transport(
            self.effects, self.h, self.pull, old.band, before, new.band, after, self.change,
            self.seen,
        )

    cdef double log_prior(self, double[:, ::1] x, structure, double precision) except? -1:
        cdef Py_ssize_t rows = x.shape[0], n = rows * x.shape[1]
        cdef double total = n * log(precision), squares
        cdef double[:, ::1] pushed = x
        if structure is not None:
            pushed = self.pushed
            times_band(x, structure.band, pushed)
            total += rows * structure.log_determinant
        if self.levels is None:
            squares = dot(&x[0, 0], &pushed[0, 0], n)
        else:
            squares = quadratic(self.rows, self.columns, self.entries, x, pushed)
        return 0.5 * (total - precision * squares)


cpdef double learning_share(Py_ssize_t sweep) noexcept:
    """The current state's share in a running mean that forgets the start."""
    return 1 / (1 + 0.4 * sweep)
