"""A formula, set up on a table of units."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from caa._messages import InputError
from caa._model.block import Block, Neighbours
from caa._model.plan import Plan
from caa._terms.effects import Constant
from caa._terms.formula import Call
from caa._terms.parameters import Parameters
from caa.priors import Prior

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]


def exact_age(age: Array | NDArray[np.int64], time: Array) -> Array:
    """Age with the time of year. Nothing is caught in its first days, where curves are infinite."""
    return np.maximum(age + time, 0.01)


class Submodel:
    """What all submodels share. `sampled` marks the units that inform it."""

    def __init__(
        self,
        name: str,
        plan: Plan,
        units: pd.DataFrame,
        sampled: NDArray[np.bool_],
        neighbours: Neighbours,
    ) -> None:
        self.name, self.plan, self.units, self.sampled = name, plan, units, sampled
        self.constant = self._shared("constant", plan.constant)
        self.terms = [
            Block(self._key(t.label), t.call, t.term, t.parameters, units, neighbours)
            for t in plan.terms
        ]
        self.blocks = [self.constant, *self.terms]
        # The terms that act on chosen directions, and how many each has.
        self.directed: dict[Block, int] = {}

    def _key(self, label: str) -> str:
        # NetCDF names cannot hold a slash.
        return f"{self.name}.{label}".replace("/", "∕")

    def _shared(self, label: str, sd: Prior | float) -> Block:
        call = Call(label, (), {}, self.plan.text, (0, len(self.plan.text)))
        return Block(self._key(label), call, Constant(), Parameters({"sd": sd}), self.units, None)

    def check_aliasing(self) -> None:
        """Refuse fixed terms whose effects the sampled units cannot tell apart."""
        fixed = [
            b for b in self.terms if not (b.term.random or b.is_haul_size or b in self.directed)
        ]

        def rank(*blocks: Block) -> int:
            design = sparse.hstack([b.design for b in (self.constant, *blocks)], format="csr")
            design = design[np.flatnonzero(self.sampled)]
            return int(np.linalg.matrix_rank((design.T @ design).toarray(), hermitian=True)) - 1

        for i, block in enumerate(fixed[1:], start=1):
            for others in [*([other] for other in fixed[:i]), fixed[:i]]:
                if rank(*others, block) < rank(*others) + rank(block):
                    names = " + ".join(other.call.text for other in others)
                    raise block.call.error(
                        f"{block.call.text} is aliased with {names}: the samples cannot tell their "
                        "effects apart. Remove one, or make one random with iid(...)."
                    )


class AgeSubmodel(Submodel):
    """Proportions in the classes stock × age.

    `directions` holds each directed term's shapes as orthogonal rows that sum to zero.
    """

    def __init__(
        self,
        plan: Plan,
        units: pd.DataFrame,
        sampled: NDArray[np.bool_],
        neighbours: Neighbours,
        ages: NDArray[np.int64],
        stocks: int,
    ) -> None:
        super().__init__("age", plan, units, sampled, neighbours)
        self.classes = len(ages) * stocks
        self.directions: dict[Block, Array] = {}
        for block in self.terms:
            shapes = block.directions((ages - ages.mean()) / (ages.std() or 1.0))
            if shapes is not None:
                shapes = np.tile(shapes, (stocks, 1))
                _, sizes, rotation = np.linalg.svd(shapes - shapes.mean(0), full_matrices=False)
                rotation = rotation[sizes > 1e-9 * np.abs(shapes).max()]
                # Fixed signs, so that saved draws mean the same under any LAPACK.
                lead = np.abs(rotation).round(9).argmax(axis=1, keepdims=True)
                rotation *= np.sign(np.take_along_axis(rotation, lead, axis=1))
                self.directions[block] = np.ascontiguousarray(
                    rotation @ (shapes - shapes.mean(0)).T
                )
                self.directed[block] = len(rotation)


class GaussianSubmodel(Submodel):
    """A log response that is linear in features: 1, g, and each directed term's shapes.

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
        super().__init__(name, plan, units, sampled, neighbours)
        self.centre = centre
        self.regressor = plan.growth.regressor if plan.growth else None
        self.growth_parameters = plan.growth.parameters if plan.growth else Parameters({})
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
                self.directed[block] = shapes.shape[1]
                self._add_features(block, shapes.shape[1])

    def _add_features(self, block: Block, count: int) -> None:
        self.features[block] = list(range(self.width, self.width + count))
        self.width += count

    def curve(self, x: Array, values: Mapping[str, float]) -> Array:
        """g at the regressor's values `x`, with a last axis of nodes. It may not be finite."""
        shape = (*x.shape, len(self.node_weights))
        if not (self.growth and self.plan.growth):
            return np.zeros(shape)
        with np.errstate(all="ignore"):
            g = np.asarray(self.growth.g(x.ravel(), **values), dtype=float)
        if g.size != x.size * shape[-1]:
            raise self.plan.growth.call.error("Its `g` needs one value for each age and node.")
        return g.reshape(shape)

    def finite_curve(self, x: Array, values: Mapping[str, float]) -> Array:
        g = self.curve(x, values)
        if self.plan.growth and not np.isfinite(g).all():
            worst = x[~np.isfinite(g).all(axis=-1)].min()
            given = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            raise self.plan.growth.call.error(
                f"The curve is not finite at {self.regressor} {worst:.4g}"
                f"{f', with {given}' if given else ''}. Narrow its priors or the range of `ages`."
            )
        return g

    def shapes(self, block: Block, log_x: Array) -> Array:
        """A directed term's features at any array of the log regressor, on a new last axis."""
        shapes = block.directions(log_x.ravel() - self.centre)
        if shapes is None or shapes.shape[1] != self.directed[block]:
            raise InputError(f"{block.call.text} must give the same directions on every axis.")
        return shapes.reshape(*log_x.shape, -1)

    def fixed_features(self, x: Array) -> Array:
        """The features of shape (point, node, feature), with the place of g left at 1."""
        features = np.ones((len(x), len(self.node_weights), self.width))
        for block in self.directed:
            features[..., self.features[block]] = self.shapes(block, np.log(x))[:, None]
        return features
