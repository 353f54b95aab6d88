"""Metropolis moves for parameters that have no conjugate draw."""

import numpy as np

from libc.math cimport INFINITY, NAN, copysign, exp, fabs, log1p, pow, sqrt
from numpy.random.c_distributions cimport random_logistic, random_standard_exponential

from caa._kernels.elementwise cimport bits_of, uniform

# Sweeps in which a chain finds the posterior, and no move skips a turn.
cdef Py_ssize_t SETTLED = 60
# The step size is tuned towards this acceptance rate (Robbins and Monro 1951), with a gain that
# falls as this power of the sweep.
cdef double ACCEPTANCE = 0.3, DECAY = 0.65, LARGEST_STEP = 5
# Half the gap between the two humps, in units of their width.
cdef double GAP = 0.45
# Independence steps: their share, the scale of their logistic in standard deviations, and the
# largest variance, in squared step sizes, at which they are used.
cdef double INDEPENDENT = 0.75, LOGISTIC_SCALE = 0.65, WIDEST = 0.6


cdef class Clock:
    """How far a chain has come, and the one generator that its moves use."""

    def __init__(self, warmup):
        self.warmup, self.sweep = warmup, 0
        self.rng = np.random.default_rng(0)
        self.bits = bits_of(self.rng)

    @property
    def adapting(self):
        return self.sweep < self.warmup

    cpdef bint is_turn(self, Py_ssize_t period, Py_ssize_t offset=0) noexcept:
        """Whether a move that is made once in `period` sweeps is due."""
        return self.sweep < SETTLED or (self.sweep + offset) % period == 0


cdef class StepSize:
    """Random steps whose size is tuned during warm-up.

    They are Bactrian: they come from two humps (Yang and Rodríguez 2013), so that none is wasted
    near zero.
    """

    def __init__(self, chain, name, size=0.3):
        self.chain, self.size = chain, chain.array(name, [size])

    cpdef double draw(self) noexcept:
        cdef double u = 2 * uniform(self.chain.bits) - 1
        return self.size[0] * (u + copysign(GAP, u))

    cpdef void learn(self, bint accepted) noexcept:
        cdef double gain
        if self.chain.sweep < self.chain.warmup:
            gain = 3 / pow(self.chain.sweep + 3, DECAY)
            self.size[0] = min(self.size[0] * exp(gain * (accepted - ACCEPTANCE)), LARGEST_STEP)


cdef inline double log_logistic(double z) noexcept:
    return -fabs(z) - 2 * log1p(exp(-fabs(z)))


cdef class Proposal(StepSize):
    """Random-walk steps or, after warm-up, mostly independence steps (Tierney 1994).

    Those come from a logistic distribution where warm-up found the parameter. One is worth two or
    three random-walk steps, but only if the tuned step size shows that a move can cross most of
    that range.
    """

    def __init__(self, chain, name, size=0.3):
        super().__init__(chain, name, size)
        self.range = chain.array(f"{name}.range", [0.0, 100.0])

    cdef double propose(self, double here, double *bias) noexcept:
        """A new place. `bias` is the log chance of proposing it over that of proposing `here`."""
        cdef double centre = self.range[0], variance = self.range[1], share, away, scale, z
        cdef double sweep = self.chain.sweep
        if sweep < self.chain.warmup:
            share = 2 / (3 + 0.2 * sweep) if sweep < SETTLED else 8 / sweep
            away = here - centre
            self.range[0] += share * away
            self.range[1] += share * (away * away - variance)
        elif 0 < variance < WIDEST * self.size[0] ** 2 and uniform(self.chain.bits) < INDEPENDENT:
            scale, z = LOGISTIC_SCALE * sqrt(variance), random_logistic(self.chain.bits, 0, 1)
            bias[0] = log_logistic(z) - log_logistic((here - centre) / scale)
            return centre + scale * z
        bias[0] = 0
        return here + self.draw()


cdef class Walker:
    """A set of parameters and their place in a chain.

    `constrain(prior, z)` gives a parameter's value at z on the real line, and the log prior of z.
    `values` is a new dict after every change, so its identity tells others when to recompute.
    Once the chain has settled, each parameter takes its turn in one sweep out of `period`.
    `walk` leaves those that are `held` to another move.
    """

    def __init__(self, chain, name, parameters, period, held, constrain):
        self.chain, self.name, self.parameters, self.period = chain, name, parameters, period
        self.constrain = constrain
        self.place = self.point = chain.array(f"{name}.point", np.zeros(len(parameters)))
        self.old_place, self.known_place, self.known_prior = np.full((3, len(parameters)), NAN)
        self.keys, self.priors = list(parameters.free), list(parameters.free.values())
        self.labels = [f"{name}.{key}" for key in self.keys]
        self.proposals = [
            None if key in held else Proposal(chain, f"{name}.{key}.stride") for key in self.keys
        ]
        self.refresh()

    def refresh(self):
        """To be called after `point` has been written."""
        self.values, self.log_prior = self.parameters.values(self.point.tolist())

    def start(self, typical, spread=0.7):
        """Start somewhere around typical values."""
        noise = spread * self.chain.rng.standard_normal(len(self.point))
        self.point[:] = self.parameters.near(typical) + noise
        self.refresh()

    cdef double propose(self, Py_ssize_t index, Proposal proposal) except? -1:
        """Step one parameter; return by how much the rest of the log density must rise.

        `settle` then keeps the step, or takes it back.
        """
        cdef double bias, there = proposal.propose(self.place[index], &bias)
        cdef Py_ssize_t i
        for i in range(self.place.shape[0]):
            self.old_place[i] = self.place[i]
        self.old_values = self.values
        return self.put(index, there) + bias - random_standard_exponential(self.chain.bits)

    cdef double put(self, Py_ssize_t index, double there) except? -1:
        """Set a parameter as part of a proposal; return the fall in its log prior."""
        cdef double log_prior
        if self.known_place[index] != self.place[index]:
            self.known_prior[index] = self.constrain(self.priors[index], self.place[index])[1]
            self.known_place[index] = self.place[index]
        value, log_prior = self.constrain(self.priors[index], there)
        self.values = self.values.copy()
        self.values[self.keys[index]], self.place[index] = value, there
        return self.known_prior[index] - log_prior

    cdef void settle(self, Proposal proposal, bint accepted) noexcept:
        cdef Py_ssize_t i
        if not accepted:
            self.values = self.old_values
            for i in range(self.place.shape[0]):
                self.place[i] = self.old_place[i]
        proposal.learn(accepted)

    def walk(self, target, double current, moved):
        """Move the parameters whose turn it is. `current` is the target now; return it afterwards.

        `moved` is called on acceptance, while whatever the target computed is still at hand.
        """
        cdef Py_ssize_t index
        cdef double threshold, proposed
        cdef Proposal proposal
        for index, proposal in enumerate(self.proposals):
            if proposal is None or not self.chain.is_turn(self.period, index):
                continue
            threshold = self.propose(index, proposal)
            proposed = target() if threshold < INFINITY else NAN
            if proposed - current > threshold:
                current = proposed
                self.settle(proposal, True)
                moved()
            else:
                self.settle(proposal, False)
        return current

    def record(self):
        return {label: self.values[self.keys[i]] for i, label in enumerate(self.labels)}


cdef class Derived:
    """Call it for ``compute(*values)`` at a walker's values of some `keys`.

    It keeps two results: the current one, and the one proposed.
    """

    def __init__(self, Walker walker, keys, compute):
        self.walker, self.keys, self.compute = walker, list(keys), compute

    cdef object get(self):
        if self.walker.values is self.seen:
            return self.latest
        key = [self.walker.values[name] for name in self.keys]
        if key != self.latest_key:
            found = self.other if key == self.other_key else self.compute(*key)
            self.other, self.other_key = self.latest, self.latest_key
            self.latest, self.latest_key = found, key
        self.seen = self.walker.values
        return self.latest

    def __call__(self):
        return self.get()
