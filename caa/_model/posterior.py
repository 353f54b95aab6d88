"""Draws of a model's parameters, and what their axes mean."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from caa._model.gaussian import GaussianSubmodel
from caa._model.layout import Layout
from caa._util.arrays import Array
from caa._util.labelled import Labelled

if TYPE_CHECKING:
    import xarray as xr

SAMPLED_SHARES = "sampled.shares"


@dataclass(frozen=True)
class Variable:
    """One draw's `shape` as the model keeps it, and the named `axes` that users see."""

    shape: tuple[int, ...]
    axes: dict[str, Any]


def class_axes(layout: Layout) -> dict[str, Any]:
    return layout.class_axes | {"age": layout.ages}


def variables(layout: Layout) -> dict[str, Variable]:
    """Every parameter of the model, by its name in a fit."""
    scalar, found = Variable((), {}), {}
    for submodel in layout.submodels:
        for block in submodel.blocks:
            levels = block.level_labels()
            axes: dict[str, Any] = (
                {f"{block.name}.level": levels} if block in submodel.terms else {}
            )
            shape: tuple[int, ...] = (len(levels),)
            if block in submodel.low_rank:
                shape += (submodel.low_rank[block],)
                axes[f"{block.name}.direction"] = list(range(shape[1]))
            elif submodel is layout.age and not block.by_age:
                shape += (layout.age.classes,)
                axes |= class_axes(layout)
            found[block.name] = Variable(shape, axes)
            found |= {f"{block.name}.{name}": scalar for name in block.parameters.free}
        found |= {f"{submodel.name}.{name}": scalar for name in submodel.plan.noise.free}
        if isinstance(submodel, GaussianSubmodel):
            free = submodel.growth_parameters.free
            found |= {f"{submodel.name}.growth.{name}": scalar for name in free}
    if layout.typed:
        found["stocks.certain"] = Variable((len(layout.stocks),), layout.class_axes)
    return found


@dataclass(frozen=True, eq=False)
class Posterior:
    """`draws` have the leading axes (chain, draw).

    If predictions are to be calibrated, the draws have `SAMPLED_SHARES` too, and `sampled` is what
    the units hold on average, from `posterior_means`.
    """

    layout: Layout
    draws: dict[str, Array]
    seed: int
    sampled: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws = self.draws["age.constant"].shape[:2]
        return chains, draws

    @cached_property
    def flat(self) -> dict[str, Array]:
        """The draws with the chains end to end, and the fixed parameters too."""
        count = self.shape[0] * self.shape[1]
        found = {name: x.reshape(count, *x.shape[2:]) for name, x in self.draws.items()}
        for submodel in self.layout.submodels:
            groups = {block.name: block.parameters for block in submodel.blocks}
            groups[submodel.name] = submodel.plan.noise
            if isinstance(submodel, GaussianSubmodel):
                groups[f"{submodel.name}.growth"] = submodel.growth_parameters
            for prefix, parameters in groups.items():
                found |= {f"{prefix}.{k}": np.full(count, x) for k, x in parameters.fixed.items()}
        return found

    def few(self) -> dict[str, Array]:
        """Up to 100 of the `flat` draws, evenly spaced: enough for checks of the fit."""
        count = self.shape[0] * self.shape[1]
        picked = np.linspace(0, count - 1, min(count, 100)).round().astype(int)
        return {name: x[picked] for name, x in self.flat.items()}

    def to_xarray(self) -> xr.Dataset:
        return self.labelled().to_xarray()

    def labelled(self) -> Labelled:
        coords = {"chain": np.arange(self.shape[0]), "draw": np.arange(self.shape[1])}
        data: dict[str, tuple[Any, ...]] = {}
        for name, variable in variables(self.layout).items():
            if name in self.draws:
                coords |= variable.axes
                shape = (*self.shape, *map(len, variable.axes.values()))
                data[name] = (("chain", "draw", *variable.axes), self.draws[name].reshape(shape))
        return Labelled(data, coords)
