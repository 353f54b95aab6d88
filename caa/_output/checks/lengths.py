"""Posterior predictive checks of length given age.

Given a draw and the unit effects, the aged fish have standardised residuals that the model says are
independent standard normals. So each statistic's replicates have a known distribution, and only
the observed side needs draws.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from caa._input.tables.cells import column_key
from caa._input.tables.order import natural_key
from caa._model.layout import Layout
from caa._model.observations import distinct
from caa._model.stocks import class_labels
from caa._model.submodel import exact_age
from caa._output.checks.units import Sizes, logits
from caa._predict.effects import Draws
from caa._predict.summaries import names_in
from caa._util.arguments import tails
from caa._util.arrays import Array, Index
from caa._util.messages import InputError, suggest
from caa._util.seeds import stream

CHECKS = ("mean", "spread", "short_tail", "long_tail", "unit_effect")
_COLUMNS = ("check", "fish", "units", "observed", "expected", "lower", "upper", "p")
CHECK_STREAM = 9
_TAIL = 2.0
# Very large samples get fewer draws, which they need less.
_RESIDUALS = 20_000_000
# How many fish the model's shares at age count for, beside a unit's own readings.
_PRIOR_FISH = 5.0


class Residuals:
    """Standardised residuals of the fish with both age and length, in each of a few draws.

    `fish` is by (draw, row), and a row stands for `count` fish. `units` is by (draw, stock, unit).
    A fish's true class, where its reading leaves that open, is drawn along with the unit effects.
    """

    def __init__(self, layout: Layout, draws: Draws, seed: int) -> None:
        if not layout.length:
            raise InputError("This model has no length formula. Add one to check it.")
        self.layout, groups, rng = layout, layout.groups, stream(seed, CHECK_STREAM, 0)
        weights = layout.length[0].node_weights
        likelihood = groups.likelihood.reshape(len(groups.aged), -1)
        is_open = ((likelihood > 0).sum(axis=1) > 1) | (len(weights) > 1)
        (rows,) = np.nonzero(groups.aged[groups.reading] & np.isfinite(groups.size))
        if not len(rows):
            raise InputError(
                "The samples have no fish with both age and length. Give some to check."
            )
        rows = np.repeat(rows, np.where(is_open[groups.reading[rows]], groups.count[rows], 1))
        self.unit, self.reading = groups.unit[rows], groups.reading[rows]
        self.count = np.where(is_open[self.reading], 1, groups.count[rows])
        size, (latent,) = groups.size[rows], np.nonzero(is_open[self.reading])

        units, stocks = len(layout.age.units), len(layout.length)
        times, time = np.unique(layout.age.units["year_fraction"], return_inverse=True)
        x = exact_age(layout.ages.astype(float), times[:, None])
        point = np.arange(x.size).reshape(x.shape)[time]
        models = [Sizes(layout, submodel, draws, x.ravel()) for submodel in layout.length]
        # A state is a class and a node of the growth function.
        state = likelihood.argmax(axis=1)[self.reading] * len(weights)
        width = len(layout.ages) * len(weights)
        if len(latent):
            options, prior = self._options(draws, likelihood, latent, weights)
            state[latent] = _choose(options, prior, rng)

        count = min(len(models[0].fish_sd), max(_RESIDUALS // len(rows), 10))
        self.fish = np.empty((count, len(rows)), np.float32)
        self.units = np.empty((count, stocks, units))
        for d in range(count):
            means = np.hstack([m.mean(d, np.arange(units)[:, None], point) for m in models])
            means = means.reshape(units, -1)
            sd = np.repeat([m.fish_sd[d] for m in models], len(weights))
            unit_sd = np.array([m.unit_sd[d] for m in models])
            for redraw in (True, False) if len(latent) else (False,):
                stock, error = state // width, size - means[self.unit, state]
                effect = self._draw_unit_effects(stock, error, sd[state], unit_sd, rng)
                if redraw:
                    centres = means + np.repeat(effect.T, width, axis=1)
                    spread = sd[options]
                    z = (size[latent, None] - centres[self.unit[latent, None], options]) / spread
                    state[latent] = _choose(options, prior - 0.5 * z**2 - np.log(spread), rng)
            self.fish[d] = (error - effect[stock, self.unit]) / sd[state]
            self.units[d] = effect / unit_sd[:, None]

    def _draw_unit_effects(
        self, stock: Index, error: Array, sd: Array, unit_sd: Array, rng: np.random.Generator
    ) -> Array:
        shape = self.units.shape[1:]
        n, total = (
            np.bincount(stock * shape[1] + self.unit, x, np.prod(shape)).reshape(shape)
            for x in (self.count / sd**2, self.count * error / sd**2)
        )
        precision = n + unit_sd[:, None] ** -2.0
        return total / precision + rng.standard_normal(shape) / precision**0.5

    def _options(
        self, draws: Draws, likelihood: Array, latent: Index, weights: Array
    ) -> tuple[Index, Array]:
        """The states that each open fish may have, and their log chances before its length is seen.

        A fit does not keep a unit's own shares at age, so they are estimated from its readings.
        """
        few = {name: x[:8] for name, x in draws.items()}
        share = expected = special.softmax(logits(self.layout, few), axis=-1).mean(axis=0)
        readings = np.zeros((len(share), len(likelihood)))
        np.add.at(readings, (self.unit, self.reading), self.count)
        for _ in range(10):
            counts = share * ((readings / (share @ likelihood.T + 1e-300)) @ likelihood)
            share = counts + _PRIOR_FISH * expected
            share /= share.sum(axis=1, keepdims=True)
        reading = self.reading[latent]
        most = (likelihood[np.unique(reading)] > 0).sum(axis=1).max()
        classes = np.argsort(-likelihood, axis=1, kind="stable")[reading, :most]
        chance = likelihood[reading[:, None], classes] * share[self.unit[latent, None], classes]
        with np.errstate(divide="ignore"):
            prior = np.log(chance[..., None] * weights).reshape(len(latent), -1)
        states = classes[..., None] * len(weights) + np.arange(len(weights))
        return states.reshape(prior.shape), prior

    def _labels(self, by: Sequence[str]) -> tuple[pd.DataFrame, Index]:
        """The labels of each group in natural order, and the group of each row."""
        layout, groups = self.layout, self.layout.groups
        known = {name: (x.to_numpy(), self.unit) for name, x in layout.age.units.items()}
        known["age"] = layout.ages[groups.age], self.reading
        if layout.stocks:
            for axis, column in class_labels(layout.class_axes, False).items():
                names = np.array([*column, "unclassified"], dtype=object)
                known[axis] = names[groups.stock], self.reading
        keys = {column_key(str(name)): name for name in known}
        labels, codes = {}, [np.zeros(len(self.unit), np.intp)]
        for name in by:
            if column_key(str(name)) not in keys:
                raise InputError(
                    f"by: {name!r} is not age, unit or a covariate in the formulas. "
                    f"{suggest(str(name), map(str, known))}"
                )
            if name in _COLUMNS:
                raise InputError(f"by: {name!r} is a column of the results too. Rename it.")
            values, place = known[keys[column_key(str(name))]]
            rank = {x: i for i, x in enumerate(sorted(set(values), key=natural_key))}
            labels[name] = values[place]
            codes.append(np.array([rank[x] for x in values])[place])
        first, group = distinct(*codes)
        return pd.DataFrame({k: x[first] for k, x in labels.items()}, range(len(first))), group

    def table(self, by: str | Sequence[str] | None, interval: float) -> pd.DataFrame:
        """See `Fit.check_lengths`."""
        limits = np.array(tails(interval))[:, None]
        labels, group = self._labels(names_in(by))
        first, _ = distinct(group, self.unit)
        n, units = np.bincount(group, self.count), np.bincount(group[first])

        def sums(x: np.ndarray) -> Array:
            return np.array([np.bincount(group, self.count * row) for row in x])

        mean = sums(self.fish) / n
        # One effect for each unit and stock, all of them standard normal under the model.
        effects = self.units.mean(axis=1)[:, self.unit[first]]
        effect = np.array([np.bincount(group[first], row) for row in effects]) / units
        found = (
            _normal(mean, n, limits),
            _spread(sums(self.fish**2) - n * mean**2, n - 1, limits),
            _share(sums(self.fish < -_TAIL), n, limits),
            _share(sums(self.fish > _TAIL), n, limits),
            _normal(effect, units * self.units.shape[1], limits),
        )
        parts = []
        for check, values in zip(CHECKS, found, strict=True):
            columns = dict(zip(_COLUMNS, (check, n.astype(int), units, *values), strict=True))
            parts.append(labels.assign(**columns))
        table = pd.concat(parts).sort_index(kind="stable")
        return table.dropna(subset="observed").reset_index(drop=True)


def _choose(options: Index, log_chance: Array, rng: np.random.Generator) -> Index:
    total = np.exp(log_chance - log_chance.max(axis=1, keepdims=True)).cumsum(axis=1)
    chosen = (total < total[:, -1:] * (1 - rng.random((len(total), 1)))).sum(axis=1)
    return options[np.arange(len(options)), chosen]


Summary = tuple[Array | float, ...]


def _normal(mean: Array, n: np.ndarray, limits: Array) -> Summary:
    p = special.ndtr(-mean * n**0.5).mean(axis=0)
    return mean.mean(axis=0), 0.0, *(special.ndtri(limits) / n**0.5), p


def _spread(squares: Array, freedom: np.ndarray, limits: Array) -> Summary:
    freedom, squares = np.where(freedom > 0, freedom, np.nan), np.maximum(squares, 0)
    interval = np.sqrt(special.chdtri(freedom, 1 - limits) / freedom)
    p = special.chdtrc(freedom, squares).mean(axis=0)
    return np.sqrt(squares / freedom).mean(axis=0), 1.0, *interval, p


def _share(beyond: Array, n: np.ndarray, limits: Array) -> Summary:
    chance, n = float(special.ndtr(-_TAIL)), np.asarray(n, np.int64)
    # Ties count half, so that p centres on 0.5 in small groups too.
    seen = np.floor(beyond).astype(np.int64)
    p = np.array([special.bdtrc(seen - tie, n, chance) for tie in (0, 1)]).mean(axis=(0, 1))
    return beyond.mean(axis=0) / n, chance, *(_binomial_quantile(limits, n, chance) / n), p


def _binomial_quantile(probability: Array, n: np.ndarray, chance: float) -> Array:
    """By bisection, as scipy.stats takes a second to import."""
    below = np.full(np.broadcast_shapes(probability.shape, n.shape), -1)
    above = below + n + 1
    while (above - below > 1).any():
        middle = (below + above + 1) // 2
        enough = special.bdtr(middle, n, chance) >= probability
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    return above.astype(float)
