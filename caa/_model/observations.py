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
    `certainty` of 0 or 1 for the certain or uncertain type; each is -1 if unknown. A fish with only
    one of sex and type has no `stock`, and `possible[reading, stock]` marks those that it could
    have been read as. `size` is log length, or NaN.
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
    possible: NDArray[np.bool_]

    @property
    def aged(self) -> NDArray[np.bool_]:
        return self.age >= 0

    def reading_of(self, age: Index, stock: Index, certainty: Index) -> Index:
        types = int((self.age < 0).sum())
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


def _kinds(stocks: Stocks | None) -> tuple[list[tuple[int, int, int]], Index, NDArray[np.bool_]]:
    """Every (sex, stock, certainty) that a fish can be read as, with -1 for unknown.

    With each go its place among all sexes of all stocks, or -1, and the places that it leaves open.
    """
    if stocks is None:
        return [(0, 0, -1)], np.zeros(1, np.intp), np.ones((1, 1), bool)
    sexes, members = range(len(stocks.sexes) or 1), range(len(stocks.members) or 1)
    whole = list(product(sexes, members, (0, 1)))
    kinds = [(-1, -1, -1), *whole]
    if stocks.sexes and stocks.members:
        kinds += [*product(sexes, [-1], [-1]), *product([-1], members, (0, 1))]
    place = [a * len(members) + b if min(a, b) >= 0 else -1 for a, b, _ in kinds]
    possible = [
        [sex in (-1, a) and stock in (-1, b) for a, b in product(sexes, members)]
        for sex, stock, _ in kinds
    ]
    return kinds, np.array(place, np.intp), np.array(possible)


def _kind_of(fish: pd.DataFrame, stocks: Stocks | None) -> Index:
    """Each fish's position among `_kinds`."""
    if stocks is None:
        return np.zeros(len(fish), np.intp)
    position = {kind: i for i, kind in enumerate(_kinds(stocks)[0])}
    sexes = {label: i for i, label in enumerate(stocks.sexes)}
    type_codes, types = fish["type"].factorize()
    sex_codes, labels = fish["sex"].factorize() if sexes else (0, [""])
    found = [
        position.get(
            (
                sexes.get(sex, -1) if sexes else 0,
                *(stocks.types.get(label, (-1, -1)) if stocks.members else (0, 0)),
            ),
            0,
        )
        for sex, label in product(labels, types)
    ]
    return np.array(found, np.intp)[sex_codes * len(types) + type_codes]


def classify(fish: pd.DataFrame, stocks: Stocks | None) -> tuple[Index, Index]:
    """Each fish's sex and stock as read, and the certainty of its type; -1 where unknown."""
    (kinds, place, _), kind = _kinds(stocks), _kind_of(fish, stocks)
    return place[kind], np.array(kinds, np.intp)[kind, 2]


def possible_stocks(fish: pd.DataFrame, stocks: Stocks | None) -> NDArray[np.bool_]:
    """By (fish, stock), whether its sex and type as read allow that sex and stock."""
    return _kinds(stocks)[2][_kind_of(fish, stocks)]


def group_fish(
    fish: pd.DataFrame, size: Array, ages: NDArray[np.int64], stocks: Stocks | None, errors: Array
) -> Groups:
    # Every possible reading, in the order of `Groups.reading_of`.
    kinds, place, allowed = _kinds(stocks)
    types = [(stock, kind[2]) for stock, kind in zip(place, kinds, strict=True)]
    readings = np.array([(age, *kind) for age in range(-1, len(ages)) for kind in types])
    possible = np.tile(allowed, (len(ages) + 1, 1))
    likelihood = np.ones((len(readings), len(errors), len(ages)))
    for row, (age, _, certainty), as_read in zip(likelihood, readings, possible, strict=True):
        if age >= 0:
            chances = errors[:, :, age]
            row *= chances.mean(axis=1) if certainty < 0 else chances[:, certainty]
        if stocks and certainty >= 0:
            row *= stocks.classification()[certainty, as_read].sum(axis=0)[:, None]
        else:
            row *= as_read[:, None]

    read = np.nan_to_num(fish["age"].to_numpy() - ages[0], nan=-1).astype(np.intp)
    reading = (read + 1) * len(types) + _kind_of(fish, stocks)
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
    fields = unit[first], size[first], count, weight[first], reading[first], likelihood
    return Groups(*fields, readings[:, 0], readings[:, 1], readings[:, 2], possible)
