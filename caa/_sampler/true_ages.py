"""The true classes of the fish, and the sums that the submodels need of them."""

from typing import Any

import numpy as np

from caa._kernels.summed import Summed
from caa._kernels.unread import Groups
from caa._model import observations
from caa._model.layout import Layout
from caa._model.observations import Rows
from caa._model.submodel import exact_age
from caa._sampler.chain import Array, Chain

# A log likelihood that rules a class out, and still allows arithmetic.
_NEVER = -1e30


class TrueAges:
    """Keeps `counts` by unit and class, and the size submodels' `rows`, one for each stock.

    Fish whose class is known are summed once; the others are drawn in every sweep.
    """

    def __init__(self, chain: Chain, layout: Layout) -> None:
        self.chain, self.layout = chain, layout
        groups, units = layout.groups, len(layout.age.units)
        readings, stocks, ages = groups.likelihood.shape
        weights = layout.size[0].node_weights if layout.size else np.ones(1)
        self._nodes, width = len(weights), ages * len(weights)

        self.counts = np.zeros((units, stocks * ages))
        self.sums = np.zeros((stocks, units, width, 3))
        self.tally = np.zeros((readings, stocks))
        self.means = np.zeros((stocks, units, width))
        times, time = np.unique(layout.age.units["year_fraction"], return_inverse=True)
        x = exact_age(layout.ages, times[:, None]).ravel()
        point = (time[:, None] * width + np.arange(width)).ravel()
        start = np.arange(units + 1) * width
        self.rows = [Rows(start, point, x, sums.reshape(-1, 3)) for sums in self.sums]

        likelihood = groups.likelihood.reshape(readings, -1)
        self._likelihood = np.log(likelihood, where=likelihood > 0, out=likelihood * 0 + _NEVER)
        self._readings = np.repeat(self._likelihood, self._nodes, axis=1)
        self._log_nodes = np.log(weights)
        # The share of each stock's otoliths that are of the certain type.
        self.certain = chain.array("certain", np.full(len(layout.stocks), 0.5))

        fish = np.bincount(groups.unit, groups.count * groups.weight, units)
        delta = layout.specification.delta_age * layout.read[:, None]
        self._padding = (delta * fish[:, None], 1 + delta * stocks * ages) if delta.any() else None
        self.load(groups)

    def load(self, groups: observations.Groups) -> None:
        """Take other groups of the same fish."""
        self.groups, (stocks, units, _, _) = groups, self.sums.shape
        possible = self._likelihood > _NEVER
        known = (possible.sum(axis=1) == 1)[groups.reading] & (self._nodes == 1)
        unit, size, reading = groups.unit[known], groups.size[known], groups.reading[known]
        n, classes = (groups.count * groups.weight)[known], possible.argmax(axis=1)[reading]
        stock, age = np.divmod(classes, len(self.layout.ages))
        _total(self.counts, (unit, classes), n)
        _total(self.tally, (reading, stock), n)
        n, size = np.where(np.isnan(size), 0, n), np.nan_to_num(size)
        for power in range(3):
            _total(self.sums[..., power], (stock, unit, age), n * size**power)
        self._known = self.counts.copy(), self.sums.copy(), self.tally.copy()
        self._pad()

        self.latent = latent = np.flatnonzero(~known)
        self._count = groups.count[latent]
        self._draw = Groups(
            np.searchsorted(groups.unit[latent], np.arange(units + 1)),
            *(groups.size[latent], self._count, groups.weight[latent], groups.reading[latent]),
            *(stocks, len(self.layout.ages), self._log_nodes),
        ).draw
        self._aged_only: bool | None = None
        self._summed: Summed | None = None

    def _pad(self) -> None:
        """Add delta_age to each class's share in the fully read units."""
        if self._padding:
            self.counts += self._padding[0]
            self.counts /= self._padding[1]

    def totals(self) -> Array:
        """Roughly how many aged fish each class has."""
        groups = self.layout.groups
        fish = np.bincount(groups.reading, groups.count, len(groups.aged)) * groups.aged
        likelihood = groups.likelihood.reshape(len(fish), -1)
        return fish @ (likelihood / likelihood.sum(axis=1, keepdims=True))

    def draw(self, logits: Array, sds: Array, *, aged_only: bool) -> None:
        """Draw the unknown classes, given `means` and the fish's standard deviations by stock."""
        groups = self.groups
        if aged_only != self._aged_only:
            self._aged_only = aged_only
            waiting = aged_only & ~groups.aged[groups.reading[self.latent]]
            self._count[:] = np.where(waiting, 0, groups.count[self.latent])
        for array, known in zip((self.counts, self.sums, self.tally), self._known, strict=True):
            array[:] = known
        outputs = self.counts, self.sums, self.tally
        self._draw(logits, self.means, sds, self._log_readings(), *outputs, self.chain.rng)
        self._pad()

    def _log_readings(self) -> Array:
        """The log chance of each reading, its otolith's certainty included, by component."""
        if not len(self.certain):
            return self._readings
        chances = np.log([self.certain, 1 - self.certain, np.ones(len(self.certain))])
        return self._readings + chances[self.groups.certainty].repeat(self.means.shape[2], axis=1)

    def summed(self, logits: Array, sds: Array) -> Summed:
        """The likelihood of all the fish with their classes summed out, around this state."""
        if self._summed is None:
            groups = self.groups
            batch = 4 * groups.unit + 2 * groups.aged[groups.reading] + np.isnan(groups.size)
            order = np.argsort(batch, kind="stable")
            first = np.unique(batch[order], return_index=True)[1]
            self._summed = Summed(
                *(np.append(first, len(order)), groups.unit[order[first]], groups.size[order]),
                *((groups.count * groups.weight)[order], groups.reading[order], len(self.counts)),
                *(len(self.means), len(self.layout.ages), self._log_nodes),
            )
        self._summed.anchor(logits, self.means, sds, self._log_readings())
        return self._summed

    def draw_certainty(self) -> None:
        if len(self.certain):
            certain, uncertain = (self.tally[self.groups.certainty == c].sum(0) for c in (0, 1))
            self.certain[:] = self.chain.rng.beta(1 + certain, 1 + uncertain)

    def record(self) -> dict[str, Any]:
        return {"stocks.certain": self.certain} if len(self.certain) else {}


def _total(out: Array, where: tuple[Any, ...], values: Array) -> None:
    flat = np.ravel_multi_index(where, out.shape)
    out[...] = np.bincount(flat, values, out.size).reshape(out.shape)
