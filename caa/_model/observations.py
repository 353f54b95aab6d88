"""Sampled fish as the sampler sees them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from caa._model.stocks import Stocks
from caa._util.arrays import Array, Index
from caa._util.messages import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Rows:
    """Fish summed by unit and regressor.

    Unit u has the rows `start[u]` to `start[u + 1]`. Row r lies at node q of the regressor `x[i]`,
    where ``point[r] = i * nodes + q``, and `sums[r]` has its number of fish and the sum and sum of
    squares of their log responses.
    """

    start: Index
    point: Index
    x: Array
    sums: Array


@dataclass(frozen=True)
class Groups:
    """Groups of identical fish, in order of unit, with a likelihood over true classes.

    Read, unread, misread and misclassified fish differ only in their row of `likelihood`, which is
    indexed [reading, stock, age]. Each reading has an `age` and a `stock` as read, and a
    `certainty` of 0 or 1 for the certain or uncertain type; each is -1 if unknown. `size` is log
    length, or NaN.
    """

    unit: Index
    size: Array
    count: NDArray[np.int64]
    weight: Array
    reading: Index
    likelihood: Array
    age: Index
    stock: Index
    certainty: Index

    @property
    def aged(self) -> NDArray[np.bool_]:
        return self.age >= 0

    def reading_of(self, age: Index, stock: Index, certainty: Index) -> Index:
        return _reading(age, stock, certainty, int((self.age < 0).sum()))


def _reading(age: Index, stock: Index, certainty: Index, types: int) -> Index:
    return (age + 1) * types + np.where(certainty < 0, 0, 1 + 2 * stock + certainty)


def fish_weights(fish: pd.DataFrame) -> Array:
    """Each fish's weight in the likelihood, which is 1 unless its unit was sampled in parts.

    Weights follow the raising factors, and sum to the unit's effective sample size (Kish).
    """
    unit, count = fish["unit"].to_numpy(), fish["count"].to_numpy()
    raising = fish["raising_factor"].to_numpy()
    first, second = (np.bincount(unit, count * raising**power)[unit] for power in (1, 2))
    return raising * first / second


def distinct(*keys: NDArray[np.generic]) -> tuple[Index, Index]:
    """One row for each combination of keys, in their order, and each row's combination."""
    code = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        values, inverse = np.unique(key, return_inverse=True)
        _, first, code = np.unique(
            code * len(values) + inverse, return_index=True, return_inverse=True
        )
    return first, code


def sum_rows(unit: Index, x: Array, y: Array, weight: Array, units: int) -> Rows:
    first, row = distinct(unit, x)
    sums = np.column_stack([np.bincount(row, weight * y**p, len(first)) for p in range(3)])
    points, point = np.unique(x[first], return_inverse=True)
    return Rows(
        np.searchsorted(unit[first], np.arange(units + 1)), point, points, sums.astype(float)
    )


def classify(fish: pd.DataFrame, stocks: Stocks | None) -> tuple[Index, Index]:
    """Each fish's stock as read, and the certainty of its type; both -1 if it has none."""
    if stocks is None:
        return np.zeros(len(fish), np.intp), np.full(len(fish), -1, np.intp)
    codes, labels = fish["type"].factorize()
    found = np.array([stocks.types.get(label, (-1, -1)) for label in labels], np.intp)[codes]
    return found[:, 0], found[:, 1]


def group_fish(
    fish: pd.DataFrame, size: Array, ages: NDArray[np.int64], stocks: Stocks | None, errors: Array
) -> Groups:
    # Every possible reading, in the order of `Groups.reading_of`.
    types = [(-1, -1), *product(range(len(errors)), (0, 1))] if stocks else [(0, -1)]
    readings = np.array([(age, *kind) for age in range(-1, len(ages)) for kind in types])
    likelihood = np.ones((len(readings), len(errors), len(ages)))
    for row, (age, stock, certainty) in zip(likelihood, readings, strict=True):
        if age >= 0:
            chances = errors[:, :, age]
            row *= chances.mean(axis=1) if certainty < 0 else chances[:, certainty]
        if stocks and certainty >= 0:
            row *= stocks.classification()[certainty, stock, :, None]

    read = np.nan_to_num(fish["age"].to_numpy() - ages[0], nan=-1).astype(np.intp)
    reading = _reading(read, *classify(fish, stocks), len(types))
    for i in np.flatnonzero(~likelihood.any(axis=(1, 2))):
        if i in reading:
            raise InputError(
                f"Some fish were read as age {ages[readings[i, 0]]}, which the age-error matrix "
                "says never happens. Give that row a chance above 0."
            )
        likelihood[i, :, readings[i, 0]] = 1
    unit, weight = fish["unit"].to_numpy(np.intp), fish_weights(fish)
    first, group = distinct(unit, reading, size, weight)
    count = np.bincount(group, fish["count"].to_numpy()).astype(np.int64)
    return Groups(
        unit[first], size[first], count, weight[first], reading[first], likelihood, *readings.T
    )
