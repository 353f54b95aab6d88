"""Sampling programmes on the finite fisheries: a separate key, sexes, parts, and rough amounts.

Like the fisheries, they share no code or assumption with the model.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from caa._util.arrays import Array, Index
from caa.study._outside import STOCKS, Fishery

_SEXES, _CATEGORIES = ("F", "M"), ("small", "medium", "large")
# The otoliths of a separate key: the hauls that they come from in each quarter that has any, and
# the quota for each length class in such a quarter.
_KEY_HAULS, _KEY_QUARTERS, _QUOTA = 8, (2, 3, 4), 8
_UNSEXED_HAULS, _PER_PART, _CV = 0.3, 20, 0.25


@dataclass(frozen=True)
class Programme:
    """What was collected in one year, the model for it, and the true `catch`."""

    formula: str
    samples: pd.DataFrame
    landings: pd.DataFrame
    catch: pd.DataFrame
    options: Mapping[str, Any] = field(default_factory=dict)
    key: pd.DataFrame | None = None


def _labels(fishery: Fishery, hauls: Index) -> pd.DataFrame:
    return (
        fishery.landings().drop(columns="weight").iloc[fishery.cell[hauls]].reset_index(drop=True)
    )


def _hauls(fishery: Fishery) -> Index:
    """Hauls at random, with a row for each cell."""
    cells = np.arange(len(fishery.cell)).reshape(fishery.cell.max() + 1, -1)
    return fishery.rng.permuted(cells, axis=1)[:, : fishery.stock.units]


def _fish(fishery: Fishery, hauls: Index, count: int, kept: Array | None = None) -> pd.DataFrame:
    """Fish at random from each haul, or from the share of it that `kept[haul, length]` gives."""
    rng, drawn = fishery.rng, []
    for haul in hauls:
        share = (fishery.share[haul] * (1 if kept is None else kept[haul])).ravel()
        drawn.append(rng.choice(len(share), count, p=share / share.sum()))
    sex, age, length = np.unravel_index(np.concatenate(drawn), fishery.share.shape[1:])
    haul = hauls.repeat(count)
    return _labels(fishery, haul).assign(
        unit=haul,
        sex=np.array(_SEXES)[sex],
        length=fishery.lengths[length],
        age=fishery.ages[age].astype(float),
        weight=fishery.kg[haul, length] * rng.gamma(100, 0.01, len(haul)),
    )


def _read_few(fishery: Fishery, fish: pd.DataFrame, hauls: Index) -> pd.DataFrame:
    """The fish, of which only a length-stratified few in the first hauls keep age and weight."""
    stock = fishery.stock
    turn = fish.groupby(["unit", fish["length"] // stock.stratum_width]).cumcount()
    read = fish["unit"].isin(hauls[:, : stock.aged_units].ravel()) & (turn < stock.otoliths)
    return fish.assign(age=fish["age"].where(read), weight=fish["weight"].where(read))


def _key(fishery: Fishery) -> pd.DataFrame:
    """Otoliths by quota, from other hauls than the lengths, without gear, and none in quarter 1."""
    rng = fishery.rng
    hauls = [
        rng.choice(np.flatnonzero(fishery.quarter + 1 == quarter), _KEY_HAULS, replace=False)
        for quarter in _KEY_QUARTERS
    ]
    fish = _fish(fishery, np.concatenate(hauls), 100).drop(columns="gear")
    fish = fish.iloc[rng.permutation(len(fish))]
    return fish[fish.groupby(["quarter", fish["length"] // 2]).cumcount() < _QUOTA]


def separate_key(rng: np.random.Generator) -> Programme:
    """Lengths by haul, and ages from a key that was collected apart."""
    fishery = Fishery(STOCKS["flatfish"], rng)
    fish = _fish(fishery, _hauls(fishery).ravel(), fishery.stock.measured)
    samples, key = fish.drop(columns=["sex", "age", "weight"]), _key(fishery).drop(columns="sex")
    return Programme("age ~ gear + quarter", samples, fishery.landings(), fishery.catch(), key=key)


def sexes(rng: np.random.Generator) -> Programme:
    """Females grow larger than males. In some hauls only the aged fish are sexed."""
    fishery = Fishery(STOCKS["flatfish"], rng)
    hauls = _hauls(fishery)
    fish = _read_few(fishery, _fish(fishery, hauls.ravel(), fishery.stock.measured), hauls)
    unsexed = (rng.random(len(fishery.cell)) < _UNSEXED_HAULS)[fish["unit"]] & fish["age"].isna()
    numbers = np.tensordot(fishery.count, fishery.share.sum(axis=3), 1)
    classes = pd.MultiIndex.from_product([_SEXES, fishery.ages], names=["sex", "age"])
    catch = classes.to_frame(index=False).assign(number=numbers.ravel())
    samples = fish.assign(sex=fish["sex"].mask(unsexed, ""))
    return Programme("age ~ gear + quarter", samples, fishery.landings(), catch, {"sex": "sex"})


def categories(rng: np.random.Generator) -> Programme:
    """Each haul is graded by eye into three sizes, which are sampled alike and landed apart."""
    fishery = Fishery(STOCKS["flatfish"], rng)
    at_length, hauls = fishery.share.sum(axis=(1, 2)), _hauls(fishery)
    thirds = np.searchsorted((fishery.count @ at_length).cumsum() / fishery.count.sum(), [0.4, 0.8])
    limits = np.log(fishery.lengths[thirds])[:, None] + 0.02 * rng.standard_normal(
        (2, len(at_length))
    )
    above = 1 / (1 + np.exp(-50 * (np.log(fishery.lengths) - limits[..., None])))
    graded = 1 - above[0], above[0] * (1 - above[1]), above[0] * above[1]
    samples, landings = [], []
    for category, kept in zip(_CATEGORIES, graded, strict=True):
        number = fishery.count * (at_length * kept).sum(axis=1)
        weight = fishery.count * (at_length * kept * fishery.kg).sum(axis=1)
        landed = np.bincount(fishery.cell, weight)
        landings.append(fishery.landings().assign(category=category, weight=landed))
        fish = _fish(fishery, hauls[number[hauls] >= _PER_PART], _PER_PART, kept)
        factor = number[fish["unit"]] / _PER_PART
        samples.append(fish.assign(category=category, raising_factor=factor))
    fish = pd.concat(samples, ignore_index=True).drop(columns="sex")
    return Programme(
        "age ~ gear + quarter + category",
        _read_few(fishery, fish.iloc[rng.permutation(len(fish))], hauls),
        pd.concat(landings, ignore_index=True),
        fishery.catch(),
        {"parts": "category"},
    )


def amounts(rng: np.random.Generator) -> Programme:
    """The nets' catch is counted, and the trawls' weight is estimated with a known cv."""
    fishery = Fishery(STOCKS["flatfish"], rng)
    landings = fishery.landings()
    counted = landings["gear"] == "net"
    estimated = landings["weight"] * rng.gamma(_CV**-2, _CV**2, len(landings))
    landings = landings.assign(
        weight=estimated.mask(counted),
        number=pd.Series(np.bincount(fishery.cell, fishery.count)).where(counted),
        cv=np.where(counted, 0, _CV),
    )
    return Programme("age ~ gear + quarter", fishery.samples(), landings, fishery.catch())


PROGRAMMES: Mapping[str, Callable[[np.random.Generator], Programme]] = {
    "separate-key": separate_key,
    "sexes": sexes,
    "categories": categories,
    "amounts": amounts,
}
