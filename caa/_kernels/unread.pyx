"""Multinomial draws of the true classes of fish that are unread, misread or misclassified."""

import numpy as np

from libc.math cimport isnan, log
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport binomial_t, random_binomial

from caa._kernels.elementwise cimport bits_of, bounded, exponentiate, uniform


cdef class Groups:
    """Groups of identical fish; unit u has those from `start[u]` to `start[u + 1]`.

    A group has a log `size` (NaN if unmeasured), a `count` of fish that each have a `weight` in the
    likelihood, and a `reading`: its row in a table of log likelihoods over components.
    A component is a stock, an age and a quadrature node of the growth function, in that order.
    """

    cdef const Py_ssize_t[::1] start, reading, kind, stock
    cdef const int64_t[::1] count
    cdef const double[::1] size, weight, log_nodes
    cdef Py_ssize_t stocks, ages, nodes
    cdef double[:, ::1] chance
    cdef double[::1] base, centre, curvature, shift, log_sd
    cdef int64_t[::1] drawn
    cdef binomial_t binomial

    def __init__(self, start, size, count, weight, reading, stocks, ages, log_nodes):
        self.start, self.size, self.count, self.weight = start, size, count, weight
        self.reading, self.log_nodes = reading, log_nodes
        self.stocks, self.ages, self.nodes = stocks, ages, len(log_nodes)
        components = stocks * ages * self.nodes
        self.chance = np.empty((np.diff(start).max(initial=1), components))
        self.base, self.centre, self.curvature, self.shift, self.log_sd = np.empty((5, components))
        self.kind = np.arange(components, dtype=np.intp) // self.nodes
        self.stock = np.arange(components, dtype=np.intp) // (ages * self.nodes)
        self.drawn = np.zeros(components, np.int64)
        self.binomial.has_binomial = 0

    def draw(
        self, const double[:, ::1] logits, const double[:, :, ::1] mean, const double[::1] sd,
        const double[:, ::1] readings, double[:, ::1] counts, double[:, :, :, ::1] sums,
        double[:, ::1] tally, rng,
    ):
        """Draw every group's components, and add them to the three outputs.

        `mean[s, u]` is the mean log size of each age and node, and `sd[s]` the spread around it.
        `counts[u]` counts by class, `sums[s, u]` has the number, sum and sum of squares of log size
        by age and node, and `tally[r]` counts the fish of reading r by stock.
        """
        cdef bitgen_t *bits = bits_of(rng)
        cdef Py_ssize_t u, g, c, s, k, width = self.ages * self.nodes
        cdef double n, y
        with rng.bit_generator.lock, nogil:
            for c in range(self.drawn.shape[0]):
                y = sd[self.stock[c]]
                self.log_sd[c], self.curvature[c] = log(y), 0.5 / (y * y)
                self.shift[c] = self.log_nodes[c % self.nodes] - self.log_sd[c]
            for u in range(logits.shape[0]):
                if self.start[u] == self.start[u + 1]:
                    continue
                self._weigh(u, logits, mean, readings)
                for g in range(self.start[u], self.start[u + 1]):
                    self._multinomial(&self.chance[g - self.start[u], 0], self.count[g], bits)
                    y = self.size[g]
                    for c in range(self.drawn.shape[0]):
                        if self.drawn[c] == 0:
                            continue
                        n, self.drawn[c] = self.drawn[c] * self.weight[g], 0
                        s = self.stock[c]
                        k = c - s * width
                        counts[u, self.kind[c]] += n
                        tally[self.reading[g], s] += n
                        if not isnan(y):
                            sums[s, u, k, 0] += n
                            sums[s, u, k, 1] += n * y
                            sums[s, u, k, 2] += n * y * y

    cdef void _weigh(
        self, Py_ssize_t u, const double[:, ::1] logits, const double[:, :, ::1] mean,
        const double[:, ::1] readings,
    ) noexcept nogil:
        """Each of the unit's groups' chances of each component, scaled so that the largest is 1."""
        cdef Py_ssize_t g, c, s, width = self.ages * self.nodes, total = self.base.shape[0]
        cdef double y, top
        cdef double *row
        cdef const double *reading
        for c in range(total):
            s = self.stock[c]
            self.base[c] = logits[u, self.kind[c]] + self.shift[c]
            self.centre[c] = mean[s, u, c - s * width]
        for g in range(self.start[u], self.start[u + 1]):
            row, y = &self.chance[g - self.start[u], 0], self.size[g]
            reading = &readings[self.reading[g], 0]
            if isnan(y):
                for c in range(total):
                    row[c] = self.base[c] + reading[c] + self.log_sd[c]
            else:
                for c in range(total):
                    row[c] = self.base[c] + reading[c] - (
                        self.curvature[c] * (y - self.centre[c]) * (y - self.centre[c])
                    )
            top = row[0]
            for c in range(total):
                top = max(top, row[c])
            for c in range(total):
                row[c] = bounded(row[c] - top)
        exponentiate(&self.chance[0, 0], (self.start[u + 1] - self.start[u]) * total)

    cdef void _multinomial(self, double *chance, int64_t count, bitgen_t *bits) noexcept nogil:
        """Draw into `drawn`, turning `chance` into its running sum."""
        cdef Py_ssize_t c, place, last = self.drawn.shape[0] - 1
        cdef double target = 0
        for c in range(last + 1):
            target += chance[c]
            chance[c] = target
        # Binomials take the last components until few enough fish are left to place one by one.
        while count > 24 and last > 0:
            self.drawn[last] = random_binomial(
                bits, 1 - chance[last - 1] / chance[last], count, &self.binomial
            )
            count -= self.drawn[last]
            last -= 1
        if last == 0:
            self.drawn[0] = count
            return
        for _ in range(count):
            # Counting has no branch to mispredict, as a search would.
            target, place = uniform(bits) * chance[last], 0
            for c in range(last):
                place += chance[c] <= target
            self.drawn[place] += 1
