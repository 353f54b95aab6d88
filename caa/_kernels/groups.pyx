"""Groups of identical fish: draws of their true classes, and the likelihood without them.

The normal densities are kept until the mean sizes change. A step d in a unit's log size multiplies
a fish's density by exp(t (y − m) − t d / 2), where t = d / sd², which is a factor for the fish
times one for the component. So each point of a Hamiltonian path costs only multiplications.
That needs one sd for all the ages of a stock; with more, the step must be zero.
"""

import numpy as np

cimport cython
from libc.math cimport isnan, log
from libc.stdint cimport int64_t, uint8_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport binomial_t, random_binomial

from caa._kernels.elementwise cimport bits_of, bounded, exponentiate, take_log, uniform
from caa._kernels.vector cimport add_scaled, cloned, dot

cdef extern from *:
    """
    #ifdef __GNUC__
    #define CAA_PREFETCH(x) __builtin_prefetch(x)
    #else
    #define CAA_PREFETCH(x)
    #endif
    """
    void prefetch "CAA_PREFETCH"(const double *x) noexcept nogil

# A component this far below a group's best, in logs, is lost in rounding.
cdef double NEGLIGIBLE = -100
# A group of more fish than this is drawn by binomials, and not fish by fish.
CROWD = 40


cdef struct Batch:
    # Groups of one unit. `density` lies component by component, so that loops run along groups,
    # and component c matters from span[2c] to span[2c + 1]. Sizes are measured from the `middle`.
    Py_ssize_t unit, first, n
    bint measured
    double *density
    Py_ssize_t *span
    double *centre
    double *odds


cdef struct Totals:
    double *counts
    double *sums
    double *tally
    Py_ssize_t units, classes


cdef cloned log_density(
    double *row, double *top, const double *away, double centre, double curvature, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t g
    cdef double x
    for g in range(n):
        x = row[g] - curvature * (away[g] - centre) * (away[g] - centre)
        row[g] = x
        top[g] = x if x > top[g] else top[g]


cdef cloned accumulate(Batch *batch, Py_ssize_t components, double *out) noexcept nogil:
    """Running sums of the chances over components, after a first row of zeros."""
    cdef Py_ssize_t c, g, n = batch.n
    cdef const double *row
    cdef double odds
    for g in range(n):
        out[g] = 0
    for c in range(components):
        row, odds = batch.density + c * n, batch.odds[c]
        for g in range(n):
            out[n + g] = out[g] + odds * row[g]
        out += n


cdef void choose(
    const double *below, Py_ssize_t n, Py_ssize_t components, const Py_ssize_t *owner,
    Py_ssize_t fish, Py_ssize_t *chosen, double *target, bitgen_t *bits,
) noexcept nogil:
    """A component for each fish, from the running sums of its `owner`, one of `n` groups."""
    cdef Py_ssize_t i, half, rest = components
    for i in range(fish):
        target[i], chosen[i] = uniform(bits) * below[components * n + owner[i]], 0
    # A bisection of all the fish together, with no branch to mispredict.
    while rest > 1:
        half = rest >> 1
        for i in range(fish):
            chosen[i] += half * (below[(chosen[i] + half) * n + owner[i]] <= target[i])
        rest -= half


cdef cloned combine(Batch *batch, Py_ssize_t first, Py_ssize_t end, double *out) noexcept nogil:
    """Each group's summed chances of these components."""
    cdef Py_ssize_t c, g, low
    for g in range(batch.n):
        out[g] = 0
    for c in range(first, end):
        low = batch.span[2 * c]
        add_scaled(
            out + low, batch.odds[c], batch.density + c * batch.n + low, batch.span[2 * c + 1] - low
        )


cdef cloned expect(
    Batch *batch, Py_ssize_t first, Py_ssize_t end, const double *ratio
) noexcept nogil:
    """Turn these components' odds into their expected numbers of fish."""
    cdef Py_ssize_t c, low
    for c in range(first, end):
        low = batch.span[2 * c]
        batch.odds[c] *= dot(
            batch.density + c * batch.n + low, ratio + low, batch.span[2 * c + 1] - low
        )


@cython.final
cdef class Groups:
    """Batch b has the groups from `start[b]` to `start[b + 1]`, of `unit[b]`.

    A group has a log `size`, a `count` of fish that each have a `weight` in the likelihood, and a
    `reading`: its row in a table of log likelihoods over components. A component is a stock, an age
    and a quadrature node of the growth function, in that order. A batch's sizes are all known or
    all NaN, and it is fastest with like groups side by side.
    """

    cdef const Py_ssize_t[::1] start, unit, reading, kind, stock
    cdef const double[::1] size, weight, fish, log_nodes, middle, away, total
    cdef Py_ssize_t stocks, width, components
    cdef double[::1] density, precision, curvature, log_scale, work
    cdef double[:, ::1] centre, odds, softmax
    cdef Py_ssize_t[:, ::1] span
    cdef binomial_t binomial
    # The fish that are drawn one by one, by their group's place in its batch, and the other groups.
    cdef const Py_ssize_t[::1] owner, single_start, crowds, crowd_start
    cdef const int64_t[::1] count
    cdef Py_ssize_t[::1] chosen
    cdef double[::1] targets

    def __init__(self, start, unit, size, count, weight, reading, stocks, ages, log_nodes):
        self.start, self.unit, self.size = start, unit, size
        self.weight, self.reading, self.log_nodes = weight, reading, log_nodes
        self.stocks, self.width = stocks, ages * len(log_nodes)
        self.components = stocks * self.width
        self.kind = np.arange(self.components, dtype=np.intp) // len(log_nodes)
        self.stock = np.arange(self.components, dtype=np.intp) // self.width
        lengths, fish, known = np.diff(start), count * weight, np.nan_to_num(size)
        batch = np.repeat(np.arange(len(unit)), lengths)
        self.count, self.fish = count, fish
        self.total = total = np.add.reduceat(fish, start[:len(unit)])
        middle = np.add.reduceat(fish * known, start[:len(unit)]) / np.where(total, total, 1)
        self.middle = middle
        self.away = known - middle[batch]
        self.density = np.empty(len(size) * self.components)
        self.span = np.empty((len(unit), 2 * self.components), np.intp)
        self.centre, self.odds = np.empty((2, len(unit), self.components))
        self.softmax = np.empty((len(unit), stocks * ages))
        self.work = np.empty((self.components + 2 * stocks) * lengths.max(initial=1))
        self.precision = np.empty(stocks)
        self.curvature, self.log_scale = np.empty((2, self.components))
        self.binomial.has_binomial = 0
        group = np.repeat(np.arange(len(count)), count * (count <= CROWD))
        self.owner = group - start[batch[group]]
        self.single_start = np.searchsorted(group, start)
        self.crowds = np.flatnonzero(count > CROWD)
        self.crowd_start = np.searchsorted(self.crowds, start)
        most = np.diff(self.single_start).max(initial=1)
        self.chosen, self.targets = np.empty(most, np.intp), np.empty(most)

    cdef inline Batch _batch(self, Py_ssize_t b) noexcept nogil:
        cdef Batch batch
        batch.unit, batch.first = self.unit[b], self.start[b]
        batch.n, batch.measured = self.start[b + 1] - batch.first, not isnan(self.size[batch.first])
        batch.density, batch.span = &self.density[batch.first * self.components], &self.span[b, 0]
        batch.centre, batch.odds = &self.centre[b, 0], &self.odds[b, 0]
        return batch

    def weigh(
        self, const double[:, :, ::1] mean, const double[:, ::1] sd, const double[:, ::1] readings
    ):
        """Take the mean log size `mean[s, u]` of each age and node, and each age's `sd[s]`."""
        cdef Py_ssize_t b, c, g, s, k, low, high
        cdef Batch batch
        cdef double *top = &self.work[0]
        cdef double *row
        cdef double base, spread
        with nogil:
            for s in range(self.stocks):
                self.precision[s] = 1 / (sd[s, 0] * sd[s, 0])
                for k in range(self.width):
                    c, spread = s * self.width + k, sd[s, k // self.log_nodes.shape[0]]
                    self.curvature[c] = 0.5 / (spread * spread)
                    self.log_scale[c] = log(sd[0, 0] / spread)
            for b in range(self.unit.shape[0]):
                batch = self._batch(b)
                for g in range(batch.n):
                    top[g] = -1e300
                for s in range(self.stocks):
                    for k in range(self.width):
                        c = s * self.width + k
                        row = batch.density + c * batch.n
                        base = self.log_nodes[c - self.kind[c] * self.log_nodes.shape[0]]
                        base += self.log_scale[c] * batch.measured
                        for g in range(batch.n):
                            row[g] = base + readings[self.reading[batch.first + g], c]
                        batch.centre[c] = mean[s, batch.unit, k] - self.middle[b]
                        log_density(
                            row, top, &self.away[batch.first], batch.centre[c],
                            self.curvature[c] * batch.measured, batch.n,
                        )
                for c in range(self.components):
                    row, low, high = batch.density + c * batch.n, 0, batch.n
                    for g in range(batch.n):
                        base = row[g] - top[g]
                        row[g] = base if base > 4 * NEGLIGIBLE else 4 * NEGLIGIBLE
                    while low < high and row[low] < NEGLIGIBLE:
                        low += 1
                    while high > low and row[high - 1] < NEGLIGIBLE:
                        high -= 1
                    batch.span[2 * c], batch.span[2 * c + 1] = low, high
                exponentiate(batch.density, batch.n * self.components)

    cdef void _set_odds(
        self, const double[:, ::1] logits, const double[:, ::1] size_step
    ) noexcept nogil:
        """Each batch's `softmax`, not yet divided by its sum, and its components' factors."""
        cdef Py_ssize_t b, c, s, classes = logits.shape[1]
        cdef Batch batch
        cdef double top, step
        for b in range(self.unit.shape[0]):
            batch = self._batch(b)
            top = logits[batch.unit, 0]
            for c in range(classes):
                top = max(top, logits[batch.unit, c])
            for c in range(classes):
                self.softmax[b, c] = max(logits[batch.unit, c] - top, 2 * NEGLIGIBLE)
            for c in range(self.components):
                batch.odds[c] = self.softmax[b, self.kind[c]]
            if size_step is not None and batch.measured:
                for c in range(self.components):
                    s = self.stock[c]
                    step = size_step[s, batch.unit]
                    batch.odds[c] = bounded(
                        batch.odds[c] - step * self.precision[s] * (batch.centre[c] + 0.5 * step)
                    )
        if self.unit.shape[0]:
            exponentiate(&self.odds[0, 0], self.unit.shape[0] * self.components)
            if size_step is not None:
                exponentiate(&self.softmax[0, 0], self.unit.shape[0] * classes)

    def draw(
        self, const double[:, ::1] logits, const uint8_t[::1] wanted, double[:, ::1] counts,
        double[:, :, :, ::1] sums, double[:, ::1] tally, rng,
    ):
        """Draw the components of the fish in the `wanted` batches, and add them to the outputs.

        `counts[u]` counts by class, `sums[s, u]` has the number, sum and sum of squares of log size
        by age and node, and `tally[r]` counts the fish of reading r by stock. The last two may
        both be None.
        """
        cdef bitgen_t *bits = bits_of(rng)
        cdef Py_ssize_t b, g, c, i, n, first, singles
        cdef int64_t left, drawn
        cdef Batch batch
        cdef const double *below
        cdef Totals totals = Totals(&counts[0, 0], NULL, NULL, counts.shape[0], counts.shape[1])
        if sums is not None:
            totals.sums, totals.tally = &sums[0, 0, 0, 0], &tally[0, 0]
        self._set_odds(logits, None)
        for b in range(self.unit.shape[0]):
            batch, first = self._batch(b), self.single_start[b]
            if not wanted[b]:
                continue
            accumulate(&batch, self.components, &self.work[0])
            n, singles = batch.n, self.single_start[b + 1] - first
            if singles:
                choose(
                    &self.work[0], n, self.components, &self.owner[first], singles,
                    &self.chosen[0], &self.targets[0], bits,
                )
            for i in range(singles):
                self._add(&totals, &batch, batch.first + self.owner[first + i], self.chosen[i], 1)
            for i in range(self.crowd_start[b], self.crowd_start[b + 1]):
                g, c = self.crowds[i], self.components
                below, left = &self.work[g - batch.first], self.count[g]
                while left:
                    c -= 1
                    drawn = random_binomial(
                        bits, 1 - below[c * n] / below[(c + 1) * n], left, &self.binomial
                    )
                    left -= drawn
                    self._add(&totals, &batch, g, c, drawn)

    cdef inline void _add(
        self, Totals *totals, Batch *batch, Py_ssize_t g, Py_ssize_t c, double drawn
    ) noexcept nogil:
        cdef double fish = drawn * self.weight[g], y
        cdef Py_ssize_t s
        cdef double *out
        totals.counts[batch.unit * totals.classes + self.kind[c]] += fish
        if totals.sums != NULL:
            s, y = self.stock[c], self.size[g]
            totals.tally[self.reading[g] * self.stocks + s] += fish
            if batch.measured:
                out = totals.sums + 3 * ((s * (totals.units - 1) + batch.unit) * self.width + c)
                out[0] += fish
                out[1] += fish * y
                out[2] += fish * y * y

    def evaluate(
        self, const double[:, ::1] logits, const double[:, ::1] size_step, double[:, ::1] slope,
        double[:, ::1] size_slope, bint with_value,
    ):
        """The gradient in the logits and, by (stock, unit), in a step from the mean log sizes.

        With `with_value`, returns the log likelihood, up to a constant that `weigh` sets.
        """
        cdef Py_ssize_t b, k, ahead, fetched = 0, classes = logits.shape[1]
        cdef Batch batch
        cdef double value = 0, total
        with nogil:
            self._set_odds(logits, size_step)
            slope[:, :] = 0
            size_slope[:, :] = 0
            for b in range(self.unit.shape[0]):
                batch, total = self._batch(b), 0
                # Thousands of units outgrow the cache, so their densities are fetched in good time.
                ahead = self.start[min(b + 3, self.unit.shape[0])] * self.components
                while fetched < ahead:
                    prefetch(&self.density[fetched])
                    fetched += 8
                for k in range(classes):
                    total += self.softmax[b, k]
                add_scaled(
                    &slope[batch.unit, 0], -self.total[b] / total, &self.softmax[b, 0], classes
                )
                self._add_expected(&batch, size_step, slope, size_slope)
                if with_value:
                    take_log(&self.work[0], batch.n)
                    value += dot(&self.fish[batch.first], &self.work[0], batch.n)
                    value -= self.total[b] * log(total)
        return value

    cdef inline void _add_expected(
        self, Batch *batch, const double[:, ::1] size_step, double[:, ::1] slope,
        double[:, ::1] size_slope,
    ) noexcept nogil:
        """Add the gradient of the log of the groups' summed chances, which are left in `work`.

        Sizes are `away` from their mean, so the fish's factors for the first stock multiply to 1,
        and only the other stocks' `tilt` against them is needed.
        """
        cdef Py_ssize_t s, c, g, n = batch.n, u = batch.unit, width = self.width
        cdef const double *away = &self.away[batch.first]
        cdef const double *fish = &self.fish[batch.first]
        cdef double *mixed = &self.work[0]
        cdef double *ratio = mixed + n
        cdef double *part
        cdef double *tilt
        cdef double t, pull
        combine(batch, 0, width, mixed)
        for s in range(1, self.stocks):
            part, tilt = mixed + 2 * s * n, ratio + 2 * s * n
            combine(batch, s * width, (s + 1) * width, part)
            t = size_step[s, u] * self.precision[s] - size_step[0, u] * self.precision[0]
            for g in range(n):
                tilt[g] = bounded(t * away[g])
            exponentiate(tilt, n)
            for g in range(n):
                mixed[g] += part[g] * tilt[g]
        for g in range(n):
            ratio[g] = fish[g] / mixed[g]
        expect(batch, 0, width, ratio)
        for s in range(1, self.stocks):
            part, tilt = mixed + 2 * s * n, ratio + 2 * s * n
            for g in range(n):
                tilt[g] *= ratio[g]
                part[g] *= away[g]
            expect(batch, s * width, (s + 1) * width, tilt)
            pull = dot(tilt, part, n)
            size_slope[s, u] += pull * self.precision[s]
            size_slope[0, u] -= pull * self.precision[0]
        for s in range(self.stocks):
            pull = 0
            for c in range(s * width, (s + 1) * width):
                slope[u, self.kind[c]] += batch.odds[c]
                pull -= batch.odds[c] * (batch.centre[c] + size_step[s, u])
            size_slope[s, u] += pull * self.precision[s] * batch.measured

    def information(self, const double[:, ::1] logits, double[:, ::1] out, double[:, ::1] size_out):
        """Roughly the curvature for `evaluate`: each fish's squared scores, summed."""
        cdef Py_ssize_t b, g, c, s, n, nodes = self.log_nodes.shape[0]
        cdef Batch batch
        cdef const double *below
        cdef double factor, score
        with nogil:
            self._set_odds(logits, None)
            out[:, :] = 0
            size_out[:, :] = 0
            for b in range(self.unit.shape[0]):
                batch = self._batch(b)
                accumulate(&batch, self.components, &self.work[0])
                n = batch.n
                for g in range(batch.first, batch.first + n):
                    below = &self.work[g - batch.first]
                    factor = self.fish[g] / below[self.components * n] ** 2
                    for c in range(out.shape[1]):
                        score = below[(c + 1) * nodes * n] - below[c * nodes * n]
                        out[batch.unit, c] += factor * score * score
                    for s in range(self.stocks * batch.measured):
                        score = 0
                        for c in range(s * self.width, (s + 1) * self.width):
                            score += (below[(c + 1) * n] - below[c * n]) * (
                                self.away[g] - batch.centre[c]
                            )
                        size_out[s, batch.unit] += factor * (score * self.precision[s]) ** 2
