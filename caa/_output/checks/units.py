"""The fitted model at the sampled units, less the units' own effects, which a fit does not keep."""

import numpy as np

from caa._model.block import Block
from caa._model.gaussian import GaussianSubmodel
from caa._model.layout import Layout
from caa._model.submodel import Submodel
from caa._predict.effects import Draws, times
from caa._util.arrays import Array, Index


def _effect(layout: Layout, submodel: Submodel, block: Block, draws: Draws) -> Array:
    """A term's effects by (draw, unit, class or feature)."""
    effects = draws[block.name].reshape(*draws[block.name].shape[:2], -1)
    if not block.is_haul_size:
        return times(block.design, effects)
    assert layout.haul
    expected = coefficients(layout, layout.haul, draws)[..., 0]
    residual = (layout.log_haul_size - expected)[:, layout.haul_units(submodel)]
    # Where the haul's size is unknown, its part is left to the unit effect.
    return np.nan_to_num(residual)[..., None] * effects


def logits(layout: Layout, draws: Draws) -> Array:
    """By (draw, unit, class)."""
    age, total = layout.age, np.zeros(1)
    for block in age.blocks:
        total = total + age.logits(block, _effect(layout, age, block, draws))
    return total


def coefficients(layout: Layout, submodel: GaussianSubmodel, draws: Draws) -> Array:
    """By (draw, unit, feature)."""
    values = np.zeros((len(draws[submodel.constant.name]), len(submodel.units), submodel.width))
    for block in submodel.blocks:
        values[..., submodel.features[block]] += _effect(layout, submodel, block, draws)
    return values


class Sizes:
    """A length or weight submodel at the values `x` of its regressor."""

    def __init__(self, layout: Layout, submodel: GaussianSubmodel, draws: Draws, x: Array) -> None:
        self._submodel, self._draws, self._x = submodel, draws, x
        self._coefficients = coefficients(layout, submodel, draws)
        self._features = submodel.fixed_features(x)
        self.unit_sd = draws[f"{submodel.name}.unit.sd"]
        # By (draw, age group).
        self.fish_sd = submodel.fish_sd(draws)

    def mean(self, draw: int, unit: Index, point: Index) -> Array:
        """The mean log response in each `unit` at its `x[point]`, with a last axis of nodes."""
        submodel, coefficients = self._submodel, self._coefficients[draw][unit]
        names, prefix = submodel.growth_parameters.given, f"{submodel.name}.growth"
        values = {name: float(self._draws[f"{prefix}.{name}"][draw]) for name in names}
        groups = np.arange(len(submodel.curves.levels) or 1)[:, None]
        g = submodel.curve(np.tile(self._x, groups.shape), values, groups)
        g = g[submodel.group[unit], point]
        mean = np.einsum("...qf,...f->...q", self._features[point], coefficients)
        # The features have 1 in the place of a curve that has a slope.
        return mean + ((g - 1) * coefficients[..., 1:2] if submodel.slope else g)
