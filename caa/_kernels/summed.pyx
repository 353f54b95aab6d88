"""The likelihood of the fish with their true classes summed out, near the current state.

A step d in a unit's log size multiplies the density of a fish by exp(t (y − m) − t d / 2), where
t = d / sd². That is a factor for the fish times one for the component. So the normal densities are
computed once, and each point of a Hamiltonian path costs only multiplications.
"""

import numpy as np

from libc.math cimport isnan, log

from caa._kernels.elementwise cimport bounded, exponentiate, take_log
from caa._kernels.vector cimport add_scaled, cloned, dot

# A component this far below a group's best, in logs, is lost in rounding.
cdef double NEGLIGIBLE = -70


cdef cloned combine(
    const double *chance, const Py_ssize_t *span, const double *odds, Py_ssize_t components,
    Py_ssize_t n, double *out,
) noexcept nogil:
    cdef Py_ssize_t c, g, low
    for g in range(n):
        out[g] = 0
    for c in range(components):
        low = span[2 * c]
        add_scaled(out + low, odds[c], chance + c * n + low, span[2 * c + 1] - low)


cdef cloned expect(
    const double *chance, const Py_ssize_t *span, const double *ratio, Py_ssize_t components,
    Py_ssize_t n, double *odds,
) noexcept nogil:
    cdef Py_ssize_t c, low
    for c in range(components):
        low = span[2 * c]
        odds[c] *= dot(chance + c * n + low, ratio + low, span[2 * c + 1] - low)


cdef class Summed:
    """Batch b is the groups from `start[b]` to `start[b + 1]`, all of `unit[b]`.

    The groups are as in `unread.Groups`, with `fish` their count times their weight. Those of a
    batch are all measured or all unmeasured, and it is fastest with like ones side by side.
    """

    cdef const Py_ssize_t[::1] start, unit, reading, kind
    cdef const double[::1] size, fish, log_nodes
    cdef Py_ssize_t stocks, width
    cdef double[::1] chance, total, middle, precision, away, mixed, ratio
    cdef double[:, ::1] share, centre, odds, softmax, part, tilt
    cdef Py_ssize_t[:, ::1] span

    def __init__(self, start, unit, size, fish, reading, units, stocks, ages, log_nodes):
        self.start, self.unit, self.size, self.fish = start, unit, size, fish
        self.reading, self.log_nodes = reading, log_nodes
        self.stocks, self.width = stocks, ages * len(log_nodes)
        components, lengths = stocks * self.width, np.diff(start)
        self.kind = np.arange(components, dtype=np.intp) // len(log_nodes)
        batch = np.repeat(np.arange(len(unit)), lengths)
        known, totals = np.nan_to_num(size), np.bincount(batch, fish)
        middle = np.bincount(batch, fish * known) / totals
        self.middle, self.away = middle, known - middle[batch]
        self.total = np.bincount(unit, totals, units)
        # A batch's chances lie component by component, so that loops run along its groups.
        self.chance = np.empty(len(size) * components)
        self.span = np.empty((len(unit), 2 * components), np.intp)
        self.centre, self.odds = np.empty((2, len(unit), components))
        self.share, self.softmax = np.empty((2, units, stocks * ages))
        self.part, self.tilt = np.ones((2, stocks, lengths.max()))
        self.mixed, self.ratio = np.empty((2, lengths.max()))
        self.precision = np.empty(stocks)

    def anchor(
        self, const double[:, ::1] logits, const double[:, :, ::1] mean, const double[::1] sd,
        const double[:, ::1] readings,
    ):
        """Take the state from which steps are measured, as `unread.Groups.draw` does."""
        cdef Py_ssize_t b, u, k, s, classes = logits.shape[1]
        cdef double top
        with nogil:
            for s in range(self.stocks):
                self.precision[s] = 1 / (sd[s] * sd[s])
            for u in range(logits.shape[0]):
                top = logits[u, 0]
                for k in range(classes):
                    top = max(top, logits[u, k])
                for k in range(classes):
                    self.share[u, k] = logits[u, k] - top
            for b in range(self.unit.shape[0]):
                self._weigh(b, mean, readings)

    cdef void _weigh(
        self, Py_ssize_t b, const double[:, :, ::1] mean, const double[:, ::1] readings
    ) noexcept nogil:
        """The groups' chances of each component, the largest being 1, and the spans that matter."""
        cdef Py_ssize_t first = self.start[b], n = self.start[b + 1] - first, u = self.unit[b]
        cdef Py_ssize_t c, g, s, low, high, components = self.kind.shape[0]
        cdef double *top = &self.mixed[0]
        cdef double *row
        cdef double base, centre, curvature
        cdef bint measured = not isnan(self.size[first])
        for g in range(n):
            top[g] = -1e300
        for s in range(self.stocks):
            curvature = 0.5 * self.precision[s] * measured
            for c in range(s * self.width, (s + 1) * self.width):
                centre = self.centre[b, c] = mean[s, u, c - s * self.width] - self.middle[b]
                base = self.share[u, self.kind[c]] + self.log_nodes[c % self.log_nodes.shape[0]]
                base += 0.5 * log(self.precision[s]) if measured and self.stocks > 1 else 0
                row = &self.chance[first * components + c * n]
                for g in range(n):
                    row[g] = base + readings[self.reading[first + g], c] - curvature * (
                        (self.away[first + g] - centre) * (self.away[first + g] - centre)
                    )
                    top[g] = max(top[g], row[g])
        for c in range(components):
            row, low, high = &self.chance[first * components + c * n], 0, n
            for g in range(n):
                row[g] = max(row[g] - top[g], 2 * NEGLIGIBLE)
            while low < n and row[low] < NEGLIGIBLE:
                low += 1
            while high > low and row[high - 1] < NEGLIGIBLE:
                high -= 1
            self.span[b, 2 * c], self.span[b, 2 * c + 1] = low, high
        exponentiate(&self.chance[first * components], n * components)

    def evaluate(
        self, const double[:, ::1] step, const double[:, ::1] size_step, double[:, ::1] slope,
        double[:, ::1] size_slope, bint height,
    ):
        """The gradient after a step in the logits and, by (stock, unit), in log size.

        With `height`, returns the log likelihood there, up to a constant of the anchor.
        """
        cdef Py_ssize_t b, u, k, units = step.shape[0], classes = step.shape[1]
        cdef double value = 0, total
        with nogil:
            for u in range(units):
                for k in range(classes):
                    self.softmax[u, k] = bounded(self.share[u, k] + step[u, k])
            exponentiate(&self.softmax[0, 0], units * classes)
            for u in range(units):
                total = 0
                for k in range(classes):
                    total += self.softmax[u, k]
                if height:
                    value -= self.total[u] * log(total)
                total = self.total[u] / total
                for k in range(classes):
                    slope[u, k] = -total * self.softmax[u, k]
            size_slope[:, :] = 0
            self._odds(step, size_step)
            for b in range(self.unit.shape[0]):
                value += self._batch(b, size_step, slope, size_slope, height)
        return value

    cdef inline double _precision(self, Py_ssize_t b, Py_ssize_t s) noexcept nogil:
        return 0 if isnan(self.size[self.start[b]]) else self.precision[s]

    cdef void _odds(self, const double[:, ::1] step, const double[:, ::1] size_step) noexcept nogil:
        """The components' factors."""
        cdef Py_ssize_t b, s, c, u
        cdef double t
        for b in range(self.unit.shape[0]):
            u = self.unit[b]
            for s in range(self.stocks):
                t = size_step[s, u] * self._precision(b, s)
                for c in range(s * self.width, (s + 1) * self.width):
                    self.odds[b, c] = bounded(
                        step[u, self.kind[c]] - t * (self.centre[b, c] + 0.5 * size_step[s, u])
                    )
        exponentiate(&self.odds[0, 0], self.odds.shape[0] * self.odds.shape[1])

    cdef double _batch(
        self, Py_ssize_t b, const double[:, ::1] size_step, double[:, ::1] slope,
        double[:, ::1] size_slope, bint height,
    ) noexcept nogil:
        """Add the batch's gradient. Sizes are `away` from their mean, so that the fish's factors
        of the first stock multiply to 1, and only those of the others against them are needed.
        """
        cdef Py_ssize_t first = self.start[b], n = self.start[b + 1] - first, u = self.unit[b]
        cdef Py_ssize_t s, c, g, width = self.width
        cdef const double *chance = &self.chance[first * self.kind.shape[0]]
        cdef const double *away = &self.away[first]
        cdef const double *fish = &self.fish[first]
        cdef double *mixed = &self.mixed[0]
        cdef double *ratio = &self.ratio[0]
        cdef double *tilt
        cdef double *part
        cdef double t, pull
        combine(chance, &self.span[b, 0], &self.odds[b, 0], width, n, mixed)
        for s in range(1, self.stocks):
            c, tilt, part = s * width, &self.tilt[s, 0], &self.part[s, 0]
            combine(chance + c * n, &self.span[b, 2 * c], &self.odds[b, c], width, n, part)
            t = size_step[s, u] * self._precision(b, s) - size_step[0, u] * self._precision(b, 0)
            for g in range(n):
                tilt[g] = bounded(t * away[g])
            exponentiate(tilt, n)
            for g in range(n):
                mixed[g] += part[g] * tilt[g]
        for g in range(n):
            ratio[g] = fish[g] / mixed[g]
        expect(chance, &self.span[b, 0], ratio, width, n, &self.odds[b, 0])
        for s in range(1, self.stocks):
            c, tilt, part = s * width, &self.tilt[s, 0], &self.part[s, 0]
            for g in range(n):
                tilt[g] *= ratio[g]
                part[g] *= away[g]
            expect(chance + c * n, &self.span[b, 2 * c], tilt, width, n, &self.odds[b, c])
            pull = dot(tilt, part, n)
            size_slope[s, u] += pull * self._precision(b, s)
            size_slope[0, u] -= pull * self._precision(b, 0)
        for s in range(self.stocks):
            pull = 0
            for c in range(s * width, (s + 1) * width):
                slope[u, self.kind[c]] += self.odds[b, c]
                pull -= self.odds[b, c] * (self.centre[b, c] + size_step[s, u])
            size_slope[s, u] += pull * self._precision(b, s)
        if not height:
            return 0
        take_log(mixed, n)
        return dot(fish, mixed, n)

    def information(self, double[:, ::1] out, double[:, ::1] size_out):
        """Roughly the curvature at the anchor: each fish's squared scores, summed."""
        cdef Py_ssize_t b, g, c, s, n, first, u, components = self.kind.shape[0]
        cdef Py_ssize_t nodes = self.log_nodes.shape[0]
        cdef const double *chance
        cdef double total, score, share
        with nogil:
            out[:, :] = 0
            size_out[:, :] = 0
            for b in range(self.unit.shape[0]):
                first, n, u = self.start[b], self.start[b + 1] - self.start[b], self.unit[b]
                for g in range(first, first + n):
                    chance, total = &self.chance[first * components + g - first], 0
                    for c in range(components):
                        total += chance[c * n]
                    total = self.fish[g] / (total * total)
                    for c in range(out.shape[1]):
                        share = 0
                        for s in range(c * nodes, (c + 1) * nodes):
                            share += chance[s * n]
                        out[u, c] += total * share * share
                    for s in range(self.stocks):
                        score = 0
                        for c in range(s * self.width, (s + 1) * self.width):
                            score += chance[c * n] * (self.away[g] - self.centre[b, c])
                        score *= self._precision(b, s)
                        size_out[s, u] += total * score * score
