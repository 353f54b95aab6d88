"""Imputing unread ages from a key that looks at length, and at the unit that a fish came from.

The report's model explains a unit's lengths by its ages, so where the shape of those lengths fits
badly, as it does when gear selects by size, it bends the ages. The key only predicts readings from
lengths, which selection by size leaves right. Its logits are the log density of length at each age
about a growth curve, plus the log abundance of that age, and both are fitted to age given length.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse

from caa._model.layout import Layout
from caa._model.observations import Groups, distinct
from caa._model.submodel import exact_age
from caa._sampler.imputation import effects
from caa._sampler.imputation.guide import Guide
from caa._sampler.imputation.multinomial import Counts, Multinomial, softmax
from caa._util.arrays import Array, Index
from caa._util.seeds import stream

_ANTITHETIC_PAIRS = 20
# Keys in a set whose normals sum to 0, which takes most of their noise out of the mean. Mirrored
# pairs would do that too, but give the tails of the catch half the effective draws.
BALANCED = 8
# Times of year are rounded to weeks.
_WEEKS = 52
# First guesses at how far the key moves with the time of year, with each summary of a unit's
# lengths, and from one unit to the next, as multiples of `Shapes.usual`.
_SLOPE_ON_TIME, _SLOPES_ON_LENGTHS, _BETWEEN_UNITS = 1.0, (1.2, 0.4, 0.8, 0.5), 1.5
# Length classes within which the aged fish are raised to the measured ones, and the most by which.
_STRATA, _MOST_RAISING = 15, 5


def _units(layout: Layout) -> tuple[pd.DataFrame, Index]:
    """The samples' units and then the key's, and the place there of each of the key's.

    Fish that came with no unit are pooled where they have the same time and covariates.
    """
    units, key = layout.age.units, layout.dataset.key
    if key is None:
        return units, np.zeros(0, np.intp)
    table = key.units.fillna({"year_fraction": units["year_fraction"].mean()})
    first, place = distinct(*(pd.factorize(table[column])[0] for column in table))
    return pd.concat([units, table.iloc[first]], ignore_index=True), len(units) + place


def _aged_fish(layout: Layout, place: Index) -> pd.DataFrame:
    """`unit`, `length`, `age` and `stock` as positions, and `count`.

    A fish of unknown stock or sex is shared between those that it may be, as others of its age are.
    """
    tables = [(layout.groups, layout.groups.unit)]
    if layout.key_groups:
        tables.append((layout.key_groups, place[layout.key_groups.unit]))
    unit, size, count, reading = np.hstack([[u, g.size, g.count, g.reading] for g, u in tables])
    groups, reading = layout.groups, reading.astype(np.intp)
    (read,) = np.nonzero(np.isfinite(size) & groups.aged[reading])
    age, possible = groups.age[reading[read]], groups.possible[reading[read]]
    known = np.full((len(layout.ages), possible.shape[1]), 0.5)
    np.add.at(known, age, possible * (count[read] * (possible.sum(axis=1) == 1))[:, None])
    shares = possible * known[age]
    row, stock = np.nonzero(shares)
    columns = {"unit": unit[read[row]].astype(np.intp), "length": np.exp(size[read[row]])}
    columns["count"] = count[read[row]] * shares[row, stock] / shares.sum(axis=1)[row]
    return pd.DataFrame(columns | {"age": age[row], "stock": stock})


def _raising(length: Array, count: Array, groups: Groups) -> Array:
    """Roughly how many of the measured fish each aged one stands for, with a mean near 1."""
    edges = np.linspace(length.min(), length.max(), _STRATA + 1)[1:-1]
    measured, stratum = np.isfinite(groups.size), np.digitize(length, edges)
    caught = np.bincount(
        np.digitize(np.exp(groups.size[measured]), edges), groups.count[measured], _STRATA
    )
    ratio = caught[stratum] / np.bincount(stratum, count)[stratum] * count.sum() / caught.sum()
    return np.clip(ratio, 1 / _MOST_RAISING, _MOST_RAISING)


@lru_cache(1)
def _balanced_normals(seed: int, count: int) -> Array:
    """Rows that sum to 0, each of them `count` independent standard normal numbers."""
    z = stream(seed, 1).standard_normal((BALANCED, count))
    return (z - z.mean(axis=0)) * (BALANCED / (BALANCED - 1)) ** 0.5


class Key:
    """The chance of each reading, stock × age, given length. Reading errors are undone later."""

    def __init__(self, layout: Layout) -> None:
        self.groups = groups = layout.groups
        _, stocks, ages = groups.likelihood.shape
        self._ages = ages
        units, place = _units(layout)
        weeks = np.round(units["year_fraction"].to_numpy(float) * _WEEKS) / _WEEKS
        times, self._time = np.unique(weeks, return_inverse=True)

        fish = _aged_fish(layout, place)
        unit, length, count, age, stock = (fish[column].to_numpy() for column in fish)
        years = exact_age(layout.ages[age], weeks[unit])
        guide = Guide(years, length, stock, count * _raising(length, count, groups), stocks)
        kept = ~guide.strays(years, length, stock)
        unit, count, kind = unit[kept], count[kept], (stock * ages + age)[kept]
        z = (guide.size(length[kept]) - guide.centre) / guide.scale
        self._range = z.min(), z.max()
        first, row = distinct(unit, z)
        numbers = np.zeros((len(first), stocks * ages))
        np.add.at(numbers, (row, kind), count)

        classes = np.arange(stocks * ages)
        at_age = guide.mean(exact_age(layout.ages[classes % ages], times[:, None]), classes // ages)
        mean, sd = (at_age - guide.centre) / guide.scale, guide.sd(at_age) / guide.scale
        self._steepness = mean * (guide.scale / guide.typical_sd) ** 2
        offset = effects.normal_log_density(mean, sd)
        offset[:, 0] -= np.log(sd)
        shapes = effects.Shapes(layout.ages, mean[self._time[unit]].mean(0), numbers.sum(axis=0))
        found = effects.shared_effects(shapes, mean, sd, guide.position(at_age), len(units))
        aged = np.bincount(unit, minlength=len(units)) > 0
        found.append(effects.slope_effect(shapes, weeks, aged, _SLOPE_ON_TIME))
        measured = np.isfinite(groups.size)
        self._z = (
            np.where(measured, guide.size(np.exp(groups.size)) - guide.centre, 0) / guide.scale
        )
        # The lengths of a separate key's units say how they were chosen, not what was caught.
        if not layout.key_groups:
            slopes = zip(self._unit_lengths(), _SLOPES_ON_LENGTHS, strict=True)
            found += [effects.slope_effect(shapes, x, aged, size) for x, size in slopes]
        for block, directions in effects.key_terms(layout).items():
            found.append(effects.term_effect(shapes, block, units, directions))

        clustered = (units["unit"] != "").to_numpy(bool, copy=True)
        clustered &= clustered[aged].any()
        features = z[first, None] ** np.arange(3)
        counts = Counts(unit[first], features, numbers, self._time, offset, clustered)
        self.model = Multinomial(
            counts, found, shapes.usual(_BETWEEN_UNITS), effects.is_minor(groups)
        )
        self._calibrate(unit[first], z[first], numbers.sum(axis=1))

        unknown = ~groups.aged[groups.reading] & measured
        self._unread, self._others = np.flatnonzero(unknown), np.flatnonzero(~unknown)
        self._types = np.full((stocks, 2), 0.5) if layout.stocks else None
        if self._types is not None:
            for certainty in 0, 1:
                typed = groups.count * (groups.certainty[groups.reading] == certainty)
                possible = groups.possible[groups.reading]
                self._types[:, certainty] += typed @ (possible / possible.sum(1, keepdims=True))

    def _unit_lengths(self) -> list[Array]:
        """What each unit's lengths say of its ages: their mean and spread, shrunk if few."""
        groups, units = self.groups, len(self._time)
        fish = groups.count * groups.weight * np.isfinite(groups.size)
        z = self._z - np.average(self._z, weights=fish)
        number, total, squares = (np.bincount(groups.unit, fish * z**p, units) for p in range(3))
        mean = total / (number + 1)
        within = squares - total**2 / np.maximum(number, 1e-9)
        usual = max(within.sum() / max((number - 1).clip(0).sum(), 1), 0.01)
        spread = np.log((within + 5 * usual) / ((number - 1).clip(0) + 5)) / 2
        return [mean, mean**2 / 2, spread, mean * (spread - np.log(usual) / 2)]

    def _logits(self, coefficients: Array, unit: Index, z: Array) -> Array:
        """Beyond the aged fish's lengths, shorter is always younger and longer always older."""
        inside = np.clip(z, *self._range)
        logits = ((inside[:, None] ** np.arange(3))[:, None] @ coefficients[unit])[:, 0]
        (beyond,) = np.nonzero(z != inside)
        logits[beyond] += (z - inside)[beyond, None] * self._steepness[self._time[unit[beyond]]]
        return logits

    def _calibrate(self, unit: Index, z: Array, fish: Array) -> None:
        """Make the key's draws give the aged fish the totals that were fitted.

        A normal distribution around the mode has too long a tail toward more of a rare age.
        """
        rng, centre = np.random.default_rng(0), self.model.centre
        drawn = np.zeros(centre.shape[2])
        for _ in range(_ANTITHETIC_PAIRS):
            away = self.model.deviation(rng)
            for x in centre + away, centre - away:
                drawn += fish @ softmax(self._logits(x, unit, z)) / (2 * _ANTITHETIC_PAIRS)
        centre[:, 0] += np.log(self.model.totals / drawn)

    def chances(self, deviation: Array) -> Array:
        """For one draw of the key, the chance of each class in each group of unread fish."""
        groups, unread = self.groups, self._unread
        coefficients = self.model.centre + deviation
        logits = self._logits(coefficients, groups.unit[unread], self._z[unread])
        if self._types is not None:
            logits[~groups.possible[groups.reading[unread]].repeat(self._ages, axis=1)] = -np.inf
        return softmax(logits)

    def expected(self) -> Array:
        """By (unit, class), for the unread fish: their share, their number and their Σ length³."""
        groups, unread, rng = self.groups, self._unread, np.random.default_rng(1)
        pairs = (self.model.deviation(rng) for _ in range(_ANTITHETIC_PAIRS))
        chances = sum(self.chances(x) + self.chances(-x) for x in pairs) / (2 * _ANTITHETIC_PAIRS)
        fish = groups.count * groups.weight
        share = fish / np.bincount(groups.unit, fish)[groups.unit]
        where = groups.unit[unread], np.arange(len(unread))
        shape = groups.unit[-1] + 1, len(unread)
        values = share, fish, fish * np.exp(3 * groups.size)
        return np.array([sparse.csr_array((x[unread], where), shape) @ chances for x in values])

    def impute(self, seed: int) -> Groups:
        """The groups, with a reading drawn for every measured fish that has none.

        The keys of `BALANCED` successive seeds, from a multiple of it, lie evenly about the mean.
        """
        groups, unread, rng = self.groups, self._unread, stream(seed, 0)
        normals = _balanced_normals(seed // BALANCED, self.model.dimension)
        deviation = self.model.deviation(rng, normals[seed % BALANCED])
        drawn = rng.multinomial(groups.count[unread], self.chances(deviation))
        row, kind = np.nonzero(drawn)
        count, (stock, age) = drawn[row, kind], np.divmod(kind, self._ages)
        certainty = groups.certainty[groups.reading[unread[row]]]
        if self._types is not None:
            share = np.where(certainty < 0, rng.beta(*self._types.T)[stock], certainty == 0)
            certain = rng.binomial(count, share)
            count, certainty = np.r_[certain, count - certain], np.repeat([0, 1], len(row))
            row, stock, age = (np.tile(x, 2) for x in (row, stock, age))
        source = np.r_[self._others, unread[row]]
        count = np.r_[groups.count[self._others], count]
        reading = np.r_[groups.reading[self._others], groups.reading_of(age, stock, certainty)]
        (kept,) = np.nonzero(count)
        order = kept[np.argsort(source[kept], kind="stable")]
        copied = {x: getattr(groups, x)[source[order]] for x in ("unit", "size", "weight")}
        return replace(groups, count=count[order], reading=reading[order], **copied)
