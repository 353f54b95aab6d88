"""The submodel of proportions at age."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from caa._model.block import Block, Neighbours
from caa._model.plan import Plan
from caa._model.submodel import Submodel
from caa._util.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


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
