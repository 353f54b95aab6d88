"""Calibrating a prediction to the sampled units, as a model-assisted survey estimate does.

Real hauls are skewed, clustered and linked in ways that no normal distribution follows, so the
model's mean over units is a little wrong, and so is its doubt about that mean. Where a margin has
many units they can speak for themselves. The prediction is raked (Deville and Särndal 1992) until
it gives back their shares at age and their mean length³, which settles the mean weight. There the
posterior's variation is exchanged for that of a multiplier bootstrap of the units. Where fish or
units are few the model stands as it is. docs/model.md has the equations.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from caa._input.data import Landings
from caa._kernels.elementwise import in_place
from caa._model.coverage import Cells
from caa._model.margins import Margins, combinations
from caa._model.posterior import SAMPLED_SHARES, Posterior
from caa._predict.cell import CellModel
from caa._predict.effects import Draws
from caa._predict.fish import Fish, combine
from caa._util.arrays import Array, Index
from caa._util.messages import recording
from caa._util.seeds import stream

# How far, on the log scale, the model is thought to be out in a margin, and further in a cell.
_MARGIN_SD, _CELL_SD = 0.6, 0.3
_NEWTON_STEPS, _LEAST_FREEDOM, _LEAST_CLUSTERS = 12, 4, 5
# A class with this many fish gets half of the correction to its mean size.
_HALF_FISH = 3
# The sampled units' times of year are rounded to half months.
_TIMES = 24
# Beyond so many clusters, they share rows with random signs when a ratio's bias is worked out.
_MOST_ROWS = 400
_TINY, _LEAST_DISPERSION = 1e-30, 1e-9


class Calibration:
    """Its quantities are each class's share and, if there are lengths, the mean length³."""

    def __init__(self, posterior: Posterior, landed: Cells) -> None:
        assert posterior.sampled is not None
        self.layout = layout = posterior.layout
        margins, units = Margins(layout), layout.age.units
        self._at_landings = margins.design(landed.table)
        # A column that only the weighed fish have plays no part here, so any of its values will do.
        table = pd.DataFrame({c: units.get(c, x.iloc[0]) for c, x in landed.table.items()})
        time = (np.floor(units["year_fraction"] * _TIMES) + 0.5) / _TIMES
        time = units["year_fraction"].groupby(time).transform("mean")
        with recording(mute=True):
            cells = Cells(layout, Landings(table.assign(year_fraction=time, weight=0.0), "samples"))
        self._model, self._cell = CellModel(layout, cells), cells.index
        self.size = self._model.size
        self._design = margins.design(cells.table)
        self._prior_sd = np.where(margins.crossed, _CELL_SD, _MARGIN_SD)

        few = posterior.few()
        shares, cubes = self._moments(few, stream(posterior.seed, 10))
        means = self._quantities(shares, cubes)
        self._log_centre, mean = np.log(means).mean(axis=0), means.mean(axis=0)
        seen, measured, seen_cubes = posterior.sampled.astype(float)
        weight = np.tile(margins.weight[:, None], (1, mean.shape[1]))
        if layout.length:
            # A fish without a length is taken to be like the measured ones of its class.
            usual = (cubes.mean(axis=0) / shares.mean(axis=0)).mean(axis=0)
            usual = (seen_cubes.sum(axis=0) + usual) / (measured.sum(axis=0) + 1)
            total = seen_cubes.sum(axis=1) + (seen * margins.fish[:, None] - measured) @ usual
            seen = np.column_stack([seen, total / margins.fish])
            # An error in size matters in proportion to the size.
            weight[:, -1] /= mean[self._cell, -1]
        latent = posterior.flat[SAMPLED_SHARES]
        self._latent_centre = latent.mean(axis=0, dtype=float)

        cluster = self._coarsest(landed)
        resampled = cluster.max() + 1 >= _LEAST_CLUSTERS
        clusters = _indicator(cluster if resampled else np.arange(len(units)))
        residuals = clusters @ (weight * (seen - mean[self._cell]))
        expected = weight * mean[self._cell]
        poisson, doubt = np.zeros((2, mean.shape[1]))
        classes, total = layout.age.classes, expected.sum(axis=0) + _TINY
        poisson[:classes] = (expected * weight / margins.fish[:, None]).sum(axis=0)[:classes]
        doubt[:classes] = latent[:, 0].var(axis=0)
        dispersion = np.maximum((residuals**2).sum(axis=0), poisson) / total + _LEAST_DISPERSION
        # Satterthwaite's degrees of freedom, which are fewer where a few clusters stand out.
        squares = residuals[:, -1 if layout.length else total.argmax()] ** 2
        freedom = 2 * squares.sum() ** 2 / (len(squares) * squares.var() + _TINY)
        self._freedom = max(min(freedom, len(squares) - 1), _LEAST_FREEDOM)
        # A ratio's linearised variance is too small, by about the jackknife's factor.
        self._jackknife = 1 + min(np.linalg.matrix_rank(self._design) / len(squares), 1)
        by_cell = _indicator(self._cell)
        self._bias = self._rake(by_cell @ (weight * seen), by_cell @ expected, dispersion)
        self._raked = np.exp(self._design @ self._bias)
        self._expected = (by_cell @ expected) * self._raked
        # Too few clusters cannot be resampled, and then the posterior keeps all its spread.
        filters = self._filters(dispersion + doubt / total)
        self._noise_filter, self._posterior_filter = (x * resampled for x in filters)
        # Taking spread out of a logarithm lowers the mean, which this puts back.
        narrowed = means * np.exp(-self._design @ self._removed(means))
        self._lost = (self._expected * narrowed.mean(axis=0) / mean).sum(axis=0)
        self._lost = (self._lost + _TINY) / (self._expected.sum(axis=0) + _TINY)

        # What each cluster adds to each cell: its observations, and its weight in two versions.
        self._observed = clusters @ _row_products(self._design[self._cell], weight * seen)
        self._weights = [clusters @ by_cell.T.multiply(weight[:, [j]]) for j in (0, -1)]
        if layout.length:
            correction = self._ratio_correction(mean, landed.counted, stream(posterior.seed, 12))
            self._lost = self._lost / np.exp(correction)
            fish = margins.weight[:, None] / margins.fish[:, None]
            own = self._expected[:, :-1] * cubes.mean(axis=0) / shares.mean(axis=0)
            modelled = (own.sum(axis=0) + _TINY) / (self._expected[:, :-1].sum(axis=0) + _TINY)
            observed = (fish * seen_cubes).sum(axis=0) / ((fish * measured).sum(axis=0) + _TINY)
            count = measured[margins.weight > 0].sum(axis=0)
            self._size_at_age = count / (count + _HALF_FISH) * np.log(observed / modelled + _TINY)

    def _coarsest(self, landed: Cells) -> Index:
        """Each unit's level in the coarsest factor of age or length that is averaged over."""
        units, placed = self.layout.age.units, landed.placed
        blocks = (b for s in (self.layout.age, *self.layout.length) for b in s.terms if b in placed)
        averaged = [block.term for block in blocks if placed[block].design is None]
        absent = {tuple(c for c in term.columns if c not in landed.table) for term in averaged}
        found = [combinations(units, columns)[1] for columns in sorted(absent)]
        return min(found, key=np.max, default=np.arange(len(units)))

    def _moments(self, draws: Draws, rng: np.random.Generator) -> tuple[Array, Array]:
        """At the sampled cells, each class's share, and that times its mean length³."""
        hauls = list(self._model.fish(draws, rng))
        shares = _over_nodes([fish.share for fish in hauls])
        return shares, _over_nodes([fish.share * fish.length_to(3) for fish in hauls])

    def _quantities(self, shares: Array, cubes: Array) -> Array:
        if not self.layout.length:
            return shares
        return np.concatenate([shares, cubes.sum(axis=-1, keepdims=True)], axis=-1)

    def _information(self, expected: Array, dispersion: Array) -> Array:
        """By (quantity, margin, margin), for corrections in units of their prior sd."""
        scaled = self._design * self._prior_sd
        return (scaled.T * (expected / dispersion).T[:, None]) @ scaled

    def _rake(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        """Log corrections by (margin, quantity), from a penalised quasi-Poisson likelihood."""
        scaled = self._design * self._prior_sd
        x = np.zeros((scaled.shape[1], expected.shape[1]))
        for _ in range(_NEWTON_STEPS):
            fitted = expected * np.exp(scaled @ x)
            slope = scaled.T @ (observed - fitted) / dispersion - x
            curvature = self._information(fitted, dispersion) + np.eye(len(x))
            step = np.linalg.solve(curvature, slope.T[..., None])[..., 0].T
            x += step / np.maximum(np.abs(scaled @ step).max(axis=0), 1)
        return x * self._prior_sd[:, None]

    def _filters(self, dispersion: Array) -> tuple[Array, Array]:
        """From errors in the margins' totals to corrections, for the bootstrap and the posterior.

        A pattern that the units can be trusted with to the degree t gets t of the bootstrap's
        deviation and keeps √(1 − t²) of the posterior's, so that equal variances are preserved.
        """
        values, vectors = np.linalg.eigh(self._information(self._expected, dispersion))
        values, vectors = np.maximum(values, 0), vectors * self._prior_sd[:, None]
        trust = values / (1 + values)
        noise = 1 / (1 + values) / dispersion[:, None]
        removed = noise * trust / (1 + np.sqrt(1 - trust**2))
        first, second = ((vectors * x[:, None]) @ vectors.swapaxes(1, 2) for x in (noise, removed))
        return first, second

    def _removed(self, means: Array) -> Array:
        """The posterior's deviation that the bootstrap replaces, by (draw, margin, quantity)."""
        away = means.copy()
        in_place(away.reshape(-1), True)
        away -= self._log_centre
        away *= self._expected
        errors = self._design.T @ away
        return np.ascontiguousarray((self._posterior_filter @ errors.T.copy()).T)

    def _bootstrap(self, means: Array, multipliers: Array) -> Array:
        """Errors in the margins' totals, by (draw, margin, quantity).

        Residuals are taken from each draw and not from the mean, which makes up for their leverage.
        """
        fitted = means * self._raked
        classes = self.layout.age.classes
        fitted[..., :classes] *= (multipliers @ self._weights[0])[..., None]
        fitted[..., classes:] *= (multipliers @ self._weights[1])[..., None]
        observed = (multipliers @ self._observed).reshape(len(means), -1, means.shape[-1])
        return observed - self._design.T @ fitted

    def _ratio_correction(
        self, mean: Array, counted: NDArray[np.bool_], rng: np.random.Generator
    ) -> Array:
        """What the log of each quantity needs, by (landed cell, quantity), for an unbiased catch.

        A sample with too many young fish also has too many fish to the tonne, so the young come out
        too high on average (Cochran 1977, chapter 6). The bootstrap's draws add as much again.
        An amount that is `counted` is divided by no mean weight, and needs far less.
        """
        # Sums of products over these rows are the bootstrap's covariances.
        clusters = np.arange(len(self._observed))
        multipliers = np.zeros((min(len(clusters), _MOST_ROWS), len(clusters)))
        multipliers[clusters % _MOST_ROWS, clusters] = rng.choice([-1, 1], len(clusters))
        multipliers *= self._jackknife**0.5
        errors = self._bootstrap(
            np.broadcast_to(mean, (len(multipliers), *mean.shape)), multipliers
        )
        noise = self._noise_filter @ errors.T.copy()
        weights = (multipliers @ self._weights[1]) * (mean * self._raked)[:, -1]
        total = self._noise_filter[-1] @ (weights @ self._design).T
        size, again = noise[-1], self._freedom / (self._freedom - 2) * noise[-1]
        found = np.empty((len(counted), len(noise)))
        for rows, other in (counted, total), (~counted, total + size + again):
            x = self._at_landings[rows]
            products = [*(noise[:-1] @ other.T), size @ (other - again).T]
            found[rows] = np.column_stack([((x @ k) * x).sum(axis=1) for k in products])
        return found

    def factors(self, draws: Draws, rng: np.random.Generator) -> Array:
        """What multiplies each quantity, by (draw, landed cell, quantity)."""
        means = self._quantities(*self._moments(draws, rng))

        doubt = self._freedom / rng.chisquare(self._freedom, (len(means), 1))
        multipliers = rng.standard_exponential((len(means), len(self._observed))) - 1
        errors = self._bootstrap(means, multipliers * np.sqrt(self._jackknife * doubt))
        # The doubt about the sampled fish's own ages stays.
        latent = np.zeros(errors.shape)
        latent[..., : self.layout.age.classes] = draws[SAMPLED_SHARES] - self._latent_centre
        noise = self._noise_filter @ errors.T.copy() + self._posterior_filter @ latent.T.copy()
        # Errors in a total add, but must leave it positive. Those in size are made to add to the
        # number of fish in a kilogram, whose mean they would otherwise raise.
        classes = self.layout.age.classes
        noise[classes:] *= -1
        factors = self._at_landings @ noise.T.copy()
        low = np.flatnonzero(factors <= -0.5)
        bounded = -0.25 / factors.flat[low]
        factors += 1
        factors.flat[low] = bounded
        factors[..., classes:] **= -1
        raked = self._at_landings @ (self._bias - self._removed(means))
        in_place(raked.reshape(-1), False)
        factors *= raked
        factors /= self._lost
        return factors

    def adjust(self, hauls: list[Fish], draws: Draws, rng: np.random.Generator) -> list[Fish]:
        """The fish of the landed cells, calibrated."""
        factors, classes = self.factors(draws, rng), self.layout.age.classes
        # The shares are scaled to sum to 1 once they are raked.
        by_class = np.ascontiguousarray(factors[..., :classes, None])
        by_class /= np.sum([fish.average(by_class) for fish in hauls], axis=0)[..., None, None]
        raked = [replace(fish, share=fish.share * by_class) for fish in hauls]
        if not self.layout.length:
            return raked
        at_age, wanted, found = self._size_at_age[:, None], np.zeros(()), np.zeros(())
        for fish, after in zip(hauls, raked, strict=True):
            cubes = fish.length_to(3)
            wanted = wanted + fish.average(cubes)
            cubes *= np.exp(at_age)
            found = found + after.average(cubes)
        # Sizes at age give way a little, so that they add up to the calibrated mean size.
        at_age, shift = at_age / 3, np.log(wanted * factors[..., -1] / found) / 3
        slopes = [x.slope.name for x in self.layout.weight if x.slope and x.regressor == "length"]
        power = np.mean([draws[name] for name in slopes], axis=0) if slopes else 3
        power = np.reshape(power, (-1, 1))
        heavier = combine(power, at_age, 0, np.zeros(()), power * shift, exponential=True)
        return [
            replace(x, mean=combine(1, x.mean, 1, at_age, shift), weight=x.weight * heavier)
            for x in raked
        ]


def _over_nodes(parts: list[Array]) -> Array:
    """The sum over sizes of haul, and over the last axis."""
    total = sum(parts[1:], parts[0])
    return total[..., 0] if total.shape[-1] == 1 else total.sum(axis=-1)


def _indicator(group: Index) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))


def _row_products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1)
