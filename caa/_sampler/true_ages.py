"""The true classes of the fish, and the sums that the submodels need of them."""

from typing import Any

import numpy as np

from caa._kernels.groups import Groups
from caa._model import observations
from caa._model.layout import Layout
from caa._model.observations import Rows
from caa._model.submodel import exact_age
from caa._sampler.chain import Chain
from caa._util.arrays import Array

# A log likelihood that rules a class out, and still allows arithmetic.
_NEVER = -1e30
VAGUE = 1e6


class TrueAges:
    """Keeps `counts` by unit and class, and the size submodels' `rows`, one for each stock.

    Fish whose class is known are summed once, and the `latent` ones are drawn in every sweep. With
    `all_latent` every fish is among those, so that `likelihood` is of them all.
    """

    def __init__(self, chain: Chain, layout: Layout, all_latent: bool) -> None:
        self.chain, self.layout, self.all_latent = chain, layout, all_latent
        groups, units = layout.groups, len(layout.age.units)
        readings, stocks, ages = groups.likelihood.shape
        weights = layout.size[0].node_weights if layout.size else np.ones(1)
        self._nodes, width = len(weights), ages * len(weights)

        self.counts = np.zeros((units, stocks * ages))
        self.sums = np.zeros((stocks, units, width, 3))
        self.tally = np.zeros((readings, stocks))
        self.means, self.sds = np.zeros((stocks, units, width)), np.full((stocks, ages), VAGUE)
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
        self.certain = chain.array("certain", np.full(len(layout.stocks) * layout.typed, 0.5))

        fish = np.bincount(groups.unit, groups.count * groups.weight, units)
        delta = layout.specification.delta_age * layout.read[:, None]
        self._padding = (delta * fish[:, None], 1 + delta * stocks * ages) if delta.any() else None
        self.load(groups)

    def load(self, groups: observations.Groups) -> None:
        """Take other groups of the same fish."""
        self.groups, stocks = groups, len(self.sums)
        possible = self._likelihood > _NEVER
        known = (possible.sum(axis=1) == 1)[groups.reading]
        known &= self._nodes == 1 and not self.all_latent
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

        batch = 4 * groups.unit + 2 * groups.aged[groups.reading] + np.isnan(groups.size)
        latent = np.flatnonzero(~known)
        self.latent = latent = latent[np.argsort(batch[latent], kind="stable")]
        first = np.unique(batch[latent], return_index=True)[1]
        count = groups.count[latent]
        self._aged = groups.aged[groups.reading[latent[first]]].astype(np.uint8)
        self._all = np.ones_like(self._aged)
        self._kernel = Groups(
            *(np.append(first, len(latent)), groups.unit[latent[first]], groups.size[latent]),
            *(count, groups.weight[latent], groups.reading[latent]),
            *(stocks, len(self.layout.ages), self._log_nodes),
        )
        self.stale = True

    def _pad(self) -> None:
        """Add delta_age to each class's share in the fully read units."""
        if self._padding:
            self.counts += self._padding[0]
            self.counts /= self._padding[1]

    def totals(self) -> Array:
        """Roughly how many aged fish each class has."""
        groups, key = self.layout.groups, self.layout.key_groups
        tables = [groups, key] if key else [groups]
        fish = groups.aged * sum(np.bincount(g.reading, g.count, len(g.aged)) for g in tables)
        likelihood = groups.likelihood.reshape(len(fish), -1)
        return fish @ (likelihood / likelihood.sum(axis=1, keepdims=True))

    def likelihood(self) -> Groups:
        """The latent fish, given `means` and `sds`. Whoever changes those must set `stale`."""
        if self.stale:
            self._kernel.weigh(self.means, self.sds, self._log_readings())
            self.stale = False
        return self._kernel

    def draw(self, logits: Array, *, aged_only: bool, counts_only: bool) -> None:
        """Draw the unknown classes. With `counts_only`, `sums` and `tally` are left as they are."""
        self.counts[:] = self._known[0]
        sums = tally = None
        if not counts_only:
            sums, tally = self.sums, self.tally
            sums[:], tally[:] = self._known[1:]
        wanted = self._aged if aged_only else self._all
        self.likelihood().draw(logits, wanted, self.counts, sums, tally, self.chain.rng)
        self._pad()

    def _log_readings(self) -> Array:
        """The log chance of each reading, its otolith's certainty included, by component."""
        if not len(self.certain):
            return self._readings
        chances = np.log([self.certain, 1 - self.certain, np.ones(len(self.certain))])
        return self._readings + chances[self.groups.certainty].repeat(self.means.shape[2], axis=1)

    def draw_certainty(self) -> None:
        if len(self.certain):
            certain, uncertain = (self.tally[self.groups.certainty == c].sum(0) for c in (0, 1))
            self.certain[:] = self.chain.rng.beta(1 + certain, 1 + uncertain)
            self.stale = True

    def record(self) -> dict[str, Any]:
        return {"stocks.certain": self.certain} if len(self.certain) else {}


def _total(out: Array, where: tuple[Any, ...], values: Array) -> None:
    flat = np.ravel_multi_index(where, out.shape)
    out[...] = np.bincount(flat, values, out.size).reshape(out.shape)
