"""Means over hauls, rectangles and areas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from caa._util import limits
from caa._util.arrays import Array, Index
from caa._util.messages import warn
from caa.survey._rectangles import WHOLE, area_names, distances

LEVELS = "area", "rectangle", "haul"
_MOST_HAULS = 5_000


class Design:
    """The hauls of one year and quarter.

    Attributes
    ----------
    groups : list of str
        The sampled areas, and last all of them together.
    shares : ndarray of shape (groups, hauls)
        Each haul's share of each group's mean.
    """

    def __init__(self, hauls: pd.DataFrame) -> None:
        self.hauls = hauls
        self.year, self.quarter = (int(hauls[column].iloc[0]) for column in ("year", "quarter"))
        self.name = f"{self.year}, quarter {self.quarter}"
        limits.require(
            len(hauls), _MOST_HAULS, f"Hauls in {self.name}", "Take one survey at a time."
        )
        self.areas = area_names(hauls)
        self.area = pd.Index(self.areas).get_indexer(pd.Index(hauls["area"]))
        self.rectangle = pd.factorize(hauls["rectangle"])[0]
        self.distance = distances(hauls[["latitude", "longitude"]].to_numpy())
        weight = hauls["weight"].to_numpy()
        rows = {area: 1.0 * (self.area == i) for i, area in enumerate(self.areas)}
        if weight.any():
            rows[WHOLE] = weight
        else:
            warn(
                f"{self.name} has no index: none of its sampled rectangles has a weight.",
                kind="hauls",
                place=self.name,
            )
        self.groups = list(rows)
        self.shares = self._shares(list(rows.values()))

    def cpue_at_length(self, catches: pd.DataFrame, by: str) -> pd.DataFrame:
        """The means that are not zero, at one of the `LEVELS`."""
        lengths, cpue = tabulate(self.hauls, catches, 1)
        labels = ["year", "quarter", *LEVELS]
        table = pd.DataFrame(cpue, pd.MultiIndex.from_frame(self.hauls[labels]))
        while labels.pop() != by:
            table = table.groupby(level=labels, sort=False).mean()
        area = pd.Index(self.areas).get_indexer(table.index.get_level_values("area"))
        table = table.iloc[np.argsort(area, stable=True)]
        row, column = np.nonzero(table.to_numpy())
        found = table.index.to_frame(index=False).iloc[row]
        return found.assign(length=lengths[column], cpue=table.to_numpy()[row, column])

    def _shares(self, weights: list[Array]) -> Array:
        shares = np.array(weights) / np.bincount(self.rectangle)[self.rectangle]
        return shares / shares.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Estimate:
    """One year and quarter: `value` by group and age, and `replicates` of it.

    `doubt` is half the variance of the replicates' variance, where the procedure can tell it.
    """

    design: Design
    groups: list[str]
    value: Array
    replicates: Array
    doubt: Array | None = None


def designs(hauls: pd.DataFrame) -> list[Design]:
    return [Design(found) for _, found in hauls.groupby(["year", "quarter"])]


def tabulate(hauls: pd.DataFrame, catches: pd.DataFrame, step: int) -> tuple[Index, Array]:
    """The length classes in which these hauls caught fish, and each haul's CPUE in each."""
    haul = pd.Index(hauls["haul"]).get_indexer(pd.Index(catches["haul"]))
    lengths = catches["length"].to_numpy()[haul >= 0] // step * step
    classes, position = np.unique(lengths, return_inverse=True)
    table = np.zeros((len(hauls), len(classes)))
    np.add.at(table, (haul[haul >= 0], position), catches["cpue"].to_numpy()[haul >= 0])
    return classes, table
