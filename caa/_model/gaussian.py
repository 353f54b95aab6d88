"""The submodel of length, of weight and of haul size."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from caa._model.block import Block, Neighbours
from caa._model.curves import Curves
from caa._model.plan import Plan
from caa._model.submodel import Submodel
from caa._util.arrays import Array, Index
from caa._util.messages import InputError

if TYPE_CHECKING:
    import pandas as pd


class GaussianSubmodel(Submodel):
    """A log response that is linear in features: 1, g, and each low-rank term's shapes.

    The axis of directions is measured from `centre`: the mean log age of the age groups, or the
    mean log length of the fish. Haul size has no regressor, and so only the first feature.
    """

    def __init__(
        self,
        name: str,
        plan: Plan,
        units: pd.DataFrame,
        sampled: NDArray[np.bool_],
        neighbours: Neighbours,
        ages: NDArray[np.int64],
        centre: float,
    ) -> None:
        super().__init__(name, plan, units, sampled, neighbours, ages)
        self.centre = centre
        # What the coefficients of log sd multiply: log age from −1 to 1, and a parabola in it.
        log_age = np.log(ages + 1.0)
        t = (2 * log_age - log_age[0] - log_age[-1]) / (np.ptp(log_age) or 1.0)
        basis = {"fish.age_slope": t, "fish.age_curvature": t**2}
        self.spread_basis: dict[str, Array] = basis if plan.by_age else {}
        self.regressor = plan.growth.regressor if plan.growth else None
        self.curves = Curves(plan.growth, units, sampled)
        self.growth_parameters = self.curves.parameters
        self.group = self.curves.groups(units)
        self.growth = deepcopy(plan.growth.growth) if plan.growth else None
        self.node_weights = np.ones(1)
        self.slope: Block | None = None
        # The features on which each block's effects are coefficients.
        self.features: dict[Block, list[int]] = {block: [0] for block in self.blocks}
        self.width = 1
        if plan.growth and self.growth:
            self.growth.setup(float(ages[0]), float(ages[-1] + 1))
            if self.growth.weights is not None:
                self.node_weights = np.asarray(self.growth.weights, dtype=float)
            if self.growth.free_slope:
                self.slope = self._shared("slope", plan.growth.slope)
                self.blocks.append(self.slope)
                self._add_features(self.slope, 1)
        for block in self.terms:
            shapes = block.directions(np.linspace(-1, 1, 9))
            if shapes is not None:
                self.low_rank[block] = shapes.shape[1]
                self._add_features(block, shapes.shape[1])

    def relative_sd(self, values: Mapping[str, Any], prefix: str = "") -> Array:
        """Each age group's sd between fish over `fish.sd`. The shape of the values leads."""
        log_sd = np.zeros(len(self.ages))
        for key, column in self.spread_basis.items():
            log_sd = log_sd + np.asarray(values[prefix + key])[..., None] * column
        return np.exp(log_sd)

    def fish_sd(self, draws: Mapping[str, Any]) -> Array:
        """The sd between fish by (draw, age group), from parameters by their names in a fit."""
        sd = np.asarray(draws[f"{self.name}.fish.sd"])[..., None]
        return sd * self.relative_sd(draws, f"{self.name}.")

    def _add_features(self, block: Block, count: int) -> None:
        self.features[block] = list(range(self.width, self.width + count))
        self.width += count

    def curve(self, x: Array, values: Mapping[str, float], group: Index | None = None) -> Array:
        """g at the regressor's values `x`, with a last axis of nodes. It may not be finite.

        If the levels of a column have their own curves, `group` says whose each x is.
        """
        shape = (*x.shape, len(self.node_weights))
        if not (self.growth and self.plan.growth):
            return np.zeros(shape)
        if not self.curves.levels:
            return self._one_curve(x, values)
        if group is None:
            raise self.plan.growth.call.error("Curves by group cannot be used here. Remove `by`.")
        g, group = np.empty(shape), np.broadcast_to(group, x.shape)
        for i, own in enumerate(self.curves.split(values)):
            if (chosen := group == i).any():
                g[chosen] = self._one_curve(x[chosen], own)
        return g

    def _one_curve(self, x: Array, values: Mapping[str, float]) -> Array:
        assert self.growth and self.plan.growth
        with np.errstate(all="ignore"):
            g = np.asarray(self.growth.g(x.ravel(), **values), dtype=float)
        if g.size != x.size * len(self.node_weights):
            raise self.plan.growth.call.error("Its `g` needs one value for each age and node.")
        return g.reshape(*x.shape, len(self.node_weights))

    def finite_curve(
        self, x: Array, values: Mapping[str, float], group: Index | None = None
    ) -> Array:
        g = self.curve(x, values, group)
        if self.plan.growth and not np.isfinite(g).all():
            worst = x[~np.isfinite(g).all(axis=-1)].min()
            given = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            raise self.plan.growth.call.error(
                f"The curve is not finite at {self.regressor} {worst:.4g}"
                f"{f', with {given}' if given else ''}. Narrow its priors or the range of `ages`."
            )
        return g

    def shapes(self, block: Block, log_x: Array) -> Array:
        """A low-rank term's features at any array of the log regressor, on a new last axis."""
        shapes = block.directions(log_x.ravel() - self.centre)
        if shapes is None or shapes.shape[1] != self.low_rank[block]:
            raise InputError(f"{block.call.text} must give the same directions on every axis.")
        return shapes.reshape(*log_x.shape, -1)

    def fixed_features(self, x: Array) -> Array:
        """The features of shape (point, node, feature), with the place of g left at 1."""
        features = np.ones((len(x), len(self.node_weights), self.width))
        for block in self.low_rank:
            features[..., self.features[block]] = self.shapes(block, np.log(x))[:, None]
        return features
