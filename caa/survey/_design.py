"""Means over hauls, rectangles and areas, and the ways to resample what they stand on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._util import limits
from caa._util.arrays import Array
from caa._util.messages import warn
from caa.survey._rectangles import WHOLE, area_names, distances

Positions = NDArray[np.intp]
PROCEDURES = ("simple", "stratified")
_MOST_HAULS = 5_000


class Pools:
    """Sampling with replacement within strata, where a lone member has stand-ins.

    Half the time, a member that is alone in its stratum is replaced by one of its stand-ins.
    """

    def __init__(self, strata: Positions, stand_ins: dict[int, Positions]) -> None:
        members = np.argsort(strata, kind="stable")
        self.start = np.searchsorted(strata[members], strata)
        self.size = np.bincount(strata)[strata]
        pools, end = [members], len(members)
        for lone, others in stand_ins.items():
            if len(others):
                pools.append(np.r_[np.full(len(others), lone), others])
                self.start[lone], self.size[lone] = end, 2 * len(others)
                end += 2 * len(others)
        self.members = np.concatenate(pools)

    def draw(self, rng: np.random.Generator) -> Positions:
        """For each member, the one that takes its place."""
        return self.members[self.start + (rng.random(len(self.size)) * self.size).astype(np.intp)]


def alone(strata: Positions) -> list[int]:
    return np.flatnonzero(np.bincount(strata)[strata] == 1).tolist()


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
            warn(f"{self.name} has no index: none of its sampled rectangles has a weight.")
        self.groups = list(rows)
        self.shares = self._shares(list(rows.values()))

    def _shares(self, weights: list[Array]) -> Array:
        shares = np.array(weights) / np.bincount(self.rectangle)[self.rectangle]
        return shares / shares.sum(axis=1, keepdims=True)

    def resampler(self, procedure: str) -> "HaulResampler":
        strata = self.area if procedure == "simple" else self.rectangle
        stand_ins = {}
        for haul in alone(strata):
            order = np.lexsort((self.distance[haul], self.area != self.area[haul]))
            stand_ins[haul] = order[order != haul][:1]
        return HaulResampler(Pools(strata, stand_ins), self.shares)


@dataclass(frozen=True)
class HaulResampler:
    """Each rectangle keeps its weight, and its hauls are replaced by drawn ones."""

    pools: Pools
    shares: Array

    def means(self, by_haul: Array, rng: np.random.Generator) -> Array:
        """One replicate of the groups' means of a table with a row for each haul."""
        return self.shares @ by_haul[self.pools.draw(rng)]


@dataclass(frozen=True)
class Estimate:
    """One year and quarter: `value` by group and age, and `replicates` of it."""

    design: Design
    groups: list[str]
    value: Array
    replicates: Array


def designs(hauls: pd.DataFrame) -> list[Design]:
    return [Design(found) for _, found in hauls.groupby(["year", "quarter"])]


def tabulate(hauls: pd.DataFrame, catches: pd.DataFrame, step: int) -> tuple[Positions, Array]:
    """The length classes in which these hauls caught fish, and each haul's CPUE in each."""
    haul = pd.Index(hauls["haul"]).get_indexer(pd.Index(catches["haul"]))
    lengths = catches["length"].to_numpy()[haul >= 0] // step * step
    classes, position = np.unique(lengths, return_inverse=True)
    table = np.zeros((len(hauls), len(classes)))
    np.add.at(table, (haul[haul >= 0], position), catches["cpue"].to_numpy()[haul >= 0])
    return classes, table
