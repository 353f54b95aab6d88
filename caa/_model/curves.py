"""Growth curves whose parameters differ between the levels of a column."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from caa._input.tables.order import natural_key
from caa._model.plan import GrowthPlan
from caa._terms.parameters import Parameters
from caa._util.arrays import Index
from caa._util.messages import listing
from caa.priors import Prior

if TYPE_CHECKING:
    import pandas as pd

# They are all moved at once, which is reliable up to about so many.
_MOST_PARAMETERS = 24


class Curves:
    """`parameters` has one such as ``k[north]`` for each of the sampled `levels`, if any."""

    def __init__(
        self, plan: GrowthPlan | None, units: pd.DataFrame, sampled: NDArray[np.bool_]
    ) -> None:
        self.plan, self.parameters = plan, plan.parameters if plan else Parameters({})
        self.levels: list[str] = []
        self._names = [{name: name for name in self.parameters.given}]
        if plan and plan.by:
            self.levels = sorted(set(units[plan.by][sampled]), key=natural_key)
            # NetCDF names cannot hold a slash.
            self._names = [
                self._names[0] | {name: f"{name}[{level}]".replace("/", "∕") for name in plan.vary}
                for level in self.levels
            ]
            given: dict[str, Prior | float] = {}
            for name, prior in plan.parameters.given.items():
                given |= {names[name]: prior for names in self._names}
            self.parameters = Parameters(given)
            if len(self.parameters) > _MOST_PARAMETERS:
                raise plan.call.error(
                    f"With {len(self.levels)} levels this curve has {len(self.parameters)} "
                    f"parameters, and the limit is {_MOST_PARAMETERS}. Merge levels, name fewer "
                    f"parameters as in vary=k, or write trend({plan.by}) for a slope by level."
                )

    def split(self, values: Mapping[str, float]) -> list[dict[str, float]]:
        """Each level's values, under the curve's own names."""
        return [{name: values[key] for name, key in names.items()} for names in self._names]

    def for_all(self, values: Mapping[str, float]) -> dict[str, float]:
        """The same values for every level."""
        return {names[k]: x for names in self._names for k, x in values.items() if k in names}

    def groups(self, table: pd.DataFrame) -> Index:
        """Whose curve each row has. Every row that has a `weight`, or none, needs a sampled one."""
        if not (self.plan and self.plan.by):
            return np.zeros(len(table), np.intp)
        by, position = self.plan.by, {level: i for i, level in enumerate(self.levels)}
        if by not in table:
            raise self.plan.call.error(f"The landings have no column {by!r}. Add it.")
        group = np.array([position.get(level, -1) for level in table[by]], np.intp)
        unknown = (group < 0) & (table["weight"].to_numpy() > 0 if "weight" in table else True)
        if unknown.any():
            raise self.plan.call.error(
                f"No aged fish have {by} {listing(sorted(set(table[by][unknown])))}, so there is "
                "no curve for it. Merge the level with a sampled one."
            )
        return np.maximum(group, 0)
