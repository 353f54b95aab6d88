"""The Gaussian submodel: length, weight or haul size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from caa._kernels import regression
from caa._kernels.metropolis import Derived
from caa._kernels.spread import Spread
from caa._model.gaussian import GaussianSubmodel
from caa._model.observations import Rows
from caa._model.precision import runs
from caa._sampler.chain import Chain
from caa._sampler.growth import GrowthWalker
from caa._sampler.metropolis import Walker
from caa._sampler.system import Effects, Part, System
from caa._terms.parameters import unconstrain
from caa._util.arrays import Array

# A step gives a nearly independent draw, which the age submodel needs about three sweeps for.
_PERIOD = 3


class Regression(regression.Regression):
    """Sets the kernel's step up for a submodel. Only the `used` units inform the parameters."""

    chain: Chain
    system: System
    noise: Walker
    growth: GrowthWalker

    def __init__(
        self, chain: Chain, submodel: GaussianSubmodel, rows: Rows, used: NDArray[np.bool_]
    ) -> None:
        self.submodel, self.rows, name = submodel, rows, submodel.name
        self.blocks = [Effects(chain, block) for block in submodel.blocks]
        parts = [Part(e, feature) for e in self.blocks for feature in submodel.features[e.block]]
        basis = submodel.spread_basis
        noise = Walker(chain, name, submodel.plan.noise, held=basis)
        growth = GrowthWalker(chain, f"{name}.growth", submodel.growth_parameters)
        unit, nodes = runs(np.diff(rows.start))[0], len(submodel.node_weights)
        # Each group's curve is wanted only at its own values of the regressor.
        place, node = np.divmod(rows.point, nodes)
        points, place = np.unique(submodel.group[unit] * len(rows.x) + place, return_inverse=True)
        self._curve_group, self._x = points // len(rows.x), rows.x[points % len(rows.x)]
        self._fixed_features = submodel.fixed_features(self._x).reshape(-1, submodel.width)
        group, spread = np.zeros(len(unit), np.intp), None
        if basis:
            age = self._x[place] - submodel.units["year_fraction"].to_numpy()[unit]
            group = (np.rint(age).astype(np.intp) - submodel.ages[0]).clip(
                0, len(submodel.ages) - 1
            )
            spread = Spread(noise, basis, unconstrain)
        curve = Derived(growth, submodel.growth_parameters.given, self._features)
        system, point = System(parts, submodel.width), place * nodes + node
        super().__init__(
            name, system, noise, self.blocks, growth, curve, spread, basis, rows, point, group, used
        )
        self.period = _PERIOD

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

    def refresh(self) -> None:
        self.changed = True
        for walker in self.walkers:
            walker.refresh()
        if self.spread:
            self.forget()

    def set_haul_size(self, residuals: Array) -> None:
        self.system.set_haul_size(residuals)
        self.changed = True
        self.forget()

    def _features(self, *_: float) -> tuple[Array, Array] | None:
        """The features and the offset at each point, under the current growth parameters."""
        g = self.submodel.curve(self._x, self.growth.values, self._curve_group).ravel()
        if not np.isfinite(g).all():
            return None
        if self.submodel.slope is None:
            return self._fixed_features, g
        features = self._fixed_features.copy()
        features[:, 1] = g
        return features, np.zeros(len(g))

    def haul_size_evidence(self, residuals: Array) -> tuple[Array, Array]:
        """What the units' intercepts say of their haul-size residuals: precision, and its pull."""
        slope, variance = self._haul_size_slope(), self.noise.values["unit.sd"] ** 2
        explained = self.unit_effects + slope * residuals
        return self.used * slope**2 / variance, self.used * slope * explained / variance

    def hold_intercepts(self, change: Array) -> None:
        """Keep the units' intercepts as they are while their haul-size residuals change."""
        self.unit_effects[:] -= self._haul_size_slope() * change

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
