"""The submodel of proportions at age."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from caa._model.block import Block, Neighbours
from caa._model.over_age import cosines
from caa._model.plan import Plan
from caa._model.submodel import Submodel
from caa._util.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class AgeSubmodel(Submodel):
    """Proportions in the classes stock × age.

    `directions` holds each low-rank term's shapes as orthogonal rows that sum to zero.
    Effects that are correlated over ages are independent along the rows of `cosines`.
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
        super().__init__("age", plan, units, sampled, neighbours, ages)
        self.classes = len(ages) * stocks
        self.cosines, self.frequency = cosines(len(ages), stocks)
        self.directions: dict[Block, Array] = {}
        for block in self.terms:
            if block.by_age and (len(ages) == 1 or not block.precision.rank):
                raise block.call.error("This term needs more ages and levels. Remove it.")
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
                self.low_rank[block] = len(rotation)

    def logits(self, block: Block, effects: Array) -> Array:
        """What a term adds to the logits, by (..., row, class).

        `effects` is its design times its effects, by (..., row of the design, column of effects).
        """
        if block.by_age:
            rows = effects.reshape(*effects.shape[:-2], -1, len(self.ages))
            return np.tile(rows, self.classes // len(self.ages))
        return effects @ self.directions[block] if block in self.directions else effects

    def variances(self, draws: Mapping[str, Any], block: Block | None = None) -> Array:
        """Along each cosine, the variance at sd = 1 of a term's effects, or else of the units' own.

        `draws` hold parameters by their names in a fit, and their shape leads that of the result.
        """
        name, over_age = (block.name, block.over_age) if block else ("age.unit", self.plan.over_age)
        if over_age is None:
            return np.ones((*np.shape(draws[f"{name}.sd"]), self.classes))
        return 1 / over_age.precisions(self.frequency, over_age.values(draws, name))

    def unit_noise(self, draws: Mapping[str, Any], units: int, rng: np.random.Generator) -> Array:
        """The own effects of new units, by (draw, unit, class)."""
        sd, over_age = np.asarray(draws["age.unit.sd"]), self.plan.over_age
        z = sd[..., None, None] * rng.standard_normal((*sd.shape, units, self.classes))
        if over_age is None:
            return z
        return over_age.correlate(z, len(self.ages), over_age.values(draws, "age.unit"))
