"""The Gaussian submodel: length, weight or haul size."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caa._kernels import moments
from caa._model.gaussian import GaussianSubmodel
from caa._model.observations import Rows
from caa._model.precision import runs
from caa._sampler.chain import Chain
from caa._sampler.growth import GrowthWalker
from caa._sampler.metropolis import Walker
from caa._sampler.spread import Spread
from caa._sampler.system import Effects, Part, System
from caa._util.arrays import Array

# A step gives a nearly independent draw, which the age submodel needs about three sweeps for.
_PERIOD = 3


class Regression:
    """Moves the parameters with every effect integrated out, then draws the effects.

    Only the `used` units inform the parameters. Haul size has one observation for each unit, so its
    unit effect is the residual.
    """

    def __init__(
        self, chain: Chain, submodel: GaussianSubmodel, rows: Rows, used: NDArray[np.bool_]
    ) -> None:
        self.chain, self.submodel, self.rows = chain, submodel, rows
        self.used, name = used.astype(float), submodel.name
        self.period = _PERIOD
        self.blocks = [Effects(chain, block) for block in submodel.blocks]
        parts = [Part(e, feature) for e in self.blocks for feature in submodel.features[e.block]]
        self.system = System(parts, submodel.width)
        self.noise = Walker(chain, name, submodel.plan.noise, held=submodel.spread_basis)
        self.spread = Spread(submodel, self.noise) if submodel.spread_basis else None
        self.growth = GrowthWalker(chain, f"{name}.growth", submodel.growth_parameters)
        self.walkers = [self.noise, *(e for e in self.blocks if len(e.point)), self.growth]
        self.effects = chain.array(f"{name}.effects", np.zeros((self.system.size, 1)))
        self.unit_effects = chain.array(f"{name}.unit_effects", np.zeros(len(used)))
        unit, nodes = runs(np.diff(rows.start))[0], len(submodel.node_weights)
        # Each group's curve is wanted only at its own values of the regressor.
        place, node = np.divmod(rows.point, nodes)
        points, place = np.unique(submodel.group[unit] * len(rows.x) + place, return_inverse=True)
        self._curve_group, self._x = points // len(rows.x), rows.x[points % len(rows.x)]
        self._point = place * nodes + node
        if self.spread:
            age = self._x[place] - submodel.units["year_fraction"].to_numpy()[unit]
            group = np.rint(age).astype(np.intp) - submodel.ages[0]
            self._group, self._row_used = group.clip(0, len(submodel.ages) - 1), self.used[unit]
        self._fixed_features = submodel.fixed_features(self._x).reshape(-1, submodel.width)
        # Whether the means have moved since `write_means`.
        self.changed = True
        # Each keeps the current value and the one proposed.
        self._features = lru_cache(2)(self._compute_features)
        self._sums = lru_cache(1)(self._compute_sums)
        self._moments = lru_cache(2)(self._compute_moments)
        self._equations = lru_cache(2)(self._compute_equations)

    def start(self, x: Array, size: Array) -> None:
        """Start anew, given some of the regressor's values and their responses."""
        sd = 0.05 if self.submodel.regressor else 1.0
        self.noise.start({"unit.sd": sd, "fish.sd": 0.1})
        for index, key in enumerate(self.noise.parameters.free):
            if key in self.submodel.spread_basis:
                # A start that weighs the ages wildly would mislead the search for the curve.
                self.noise.point[index] = self.noise.parameters.near({key: 0.0})[index]
        self.refresh()
        for effects in self.blocks:
            effects.start({"sd": sd})
        growth = self.submodel.growth
        if growth and len(self.growth.point):
            self.growth.start(self.submodel.curves.for_all(growth.start(x, size)), spread=0.0)
        self.submodel.finite_curve(self._x, self.growth.values, self._curve_group)

    @property
    def is_due(self) -> bool:
        # Growth parameters that are far from normal need every sweep.
        return self.chain.is_turn(self.period) or not self.growth.is_easy

    def refresh(self) -> None:
        self.changed = True
        for walker in self.walkers:
            walker.refresh()
        if self.spread:
            self.forget()

    def forget(self) -> None:
        """To be called when the rows' sums have changed."""
        self._sums.cache_clear()
        self._moments.cache_clear()
        self._equations.cache_clear()

    def set_haul_size(self, residuals: Array) -> None:
        self.system.set_haul_size(residuals)
        self.changed = True
        self._equations.cache_clear()

    @property
    def _curve(self) -> tuple[float, ...]:
        return tuple(self.growth.values.values())

    def _compute_features(self, curve: tuple[float, ...]) -> tuple[Array, Array] | None:
        g = self.submodel.curve(self._x, self.growth.values, self._curve_group).ravel()
        if not np.isfinite(g).all():
            return None
        if self.submodel.slope is None:
            return self._fixed_features, g
        features = self._fixed_features.copy()
        features[:, 1] = g
        return features, np.zeros(len(g))

    def _compute_sums(self) -> tuple[Array, float | None]:
        """The rows' sums, each fish weighted by its relative precision, and their true number."""
        if not self.spread:
            return self.rows.sums, None
        weights = self.submodel.relative_sd(self.noise.values) ** -2
        return self.rows.sums * weights[self._group, None], self.rows.sums[:, 0] @ self._row_used

    def _compute_moments(self, curve: tuple[float, ...]) -> Array:
        rows, features = self.rows, self._features(curve)
        assert features
        return moments.unit_moments(rows.start, self._point, self._sums()[0], *features)

    def _compute_equations(self, curve: tuple[float, ...], ratio: float) -> tuple[Any, ...]:
        weights, products, *totals = moments.integrate_units(self._moments(curve), self.used, ratio)
        return self.system.design.gram(weights), self.system.design.project(products), *totals

    def _variances(self) -> tuple[float, float]:
        """The residual variance, and the unit variance as a multiple of it."""
        unit, fish = self.noise.values["unit.sd"], self.noise.values.get("fish.sd")
        return (unit**2, 0.0) if fish is None else (fish**2, (unit / fish) ** 2)

    def log_marginal(self) -> float:
        curve, (variance, ratio) = self._curve, self._variances()
        if self._features(curve) is None:
            return -math.inf
        gram, products, squares, log_determinant, fish = self._equations(curve, ratio)
        fish = self._sums()[1] or fish
        return self.system.condition(gram, products, variance) - 0.5 * (
            squares / variance + log_determinant + fish * math.log(variance)
        )

    def step(self) -> None:
        if not self.is_due:
            return
        self.changed = True
        if self.chain.sweep == 0 and len(self.growth.point):
            self.growth.disperse(self.log_marginal)
        rng = self.chain.rng
        noise = rng.standard_normal(self.effects.shape)

        def draw() -> None:
            self.effects[:] = self.system.draw(noise)

        # Drawing after every accepted move is cheaper than factoring again after the last.
        current = self.log_marginal()
        draw()
        for walker in self.walkers:
            current = walker.walk(self.log_marginal, current, draw)

        variance, ratio = self._variances()
        z = rng.standard_normal(len(self.unit_effects))
        moments.draw_units(
            self._moments(self._curve), self.coefficients(), ratio, variance, z, self.unit_effects
        )
        if self.spread:
            self.spread.step(*self._residual_squares())
            self.forget()

    def _residual_squares(self) -> tuple[Array, Array]:
        """By age group: the number of fish that inform the parameters, and their sum of squares."""
        mean, (n, total, squares) = np.empty(len(self._group)), self.rows.sums.T
        self.write_means(mean)
        self.changed, ages = True, len(self.submodel.ages)
        squares = (squares + mean * (n * mean - 2 * total)) * self._row_used
        fish = np.bincount(self._group, n * self._row_used, ages).astype(float)
        return fish, np.maximum(np.bincount(self._group, squares, ages), 0)

    def fish_sd(self) -> Array:
        """The current sd between fish of each age group."""
        return self.noise.values["fish.sd"] * self.submodel.relative_sd(self.noise.values)

    def coefficients(self) -> Array:
        """Each unit's coefficients of the features, without its own effect."""
        return self.system.design.times(self.effects).reshape(-1, self.submodel.width)

    def write_means(self, out: Array) -> None:
        """The mean response of each row."""
        self.changed = False
        coefficients = self.coefficients()
        coefficients[:, 0] += self.unit_effects
        rows, features = self.rows, self._features(self._curve)
        assert features
        moments.fitted(rows.start, self._point, coefficients, *features, out)

    def haul_size_evidence(self, residuals: Array) -> tuple[Array, Array]:
        """What the units' intercepts say of their haul-size residuals: precision, and its pull."""
        slope, variance = self._haul_size_slope(), self.noise.values["unit.sd"] ** 2
        explained = self.unit_effects + slope * residuals
        return self.used * slope**2 / variance, self.used * slope * explained / variance

    def hold_intercepts(self, change: Array) -> None:
        """Keep the units' intercepts as they are while their haul-size residuals change."""
        self.unit_effects -= self._haul_size_slope() * change

    def _haul_size_slope(self) -> float:
        spans = zip(self.system.parts, self.system.spans, strict=True)
        return next(self.effects[s].item() for p, s in spans if p.effects.block.is_haul_size)

    def record(self) -> dict[str, Any]:
        found: dict[str, Any] = {self.submodel.name: self.effects[:, 0]}
        for walker in self.walkers:
            found |= walker.record()
        return found

    def expand(self, draws: dict[str, Array]) -> None:
        """Replace the recorded coefficients by each term's effects."""
        recorded = draws.pop(self.submodel.name)
        spans = list(zip(self.system.parts, self.system.spans, strict=True))
        for effects in self.blocks:
            block, basis = effects.block, effects.block.precision.basis
            found = [(basis @ recorded[:, s].T).T for p, s in spans if p.effects is effects]
            low_rank = block in self.submodel.low_rank
            draws[block.name] = np.stack(found, axis=-1) if low_rank else found[0]
