"""Imputing unread ages from a key that looks at length, and at the unit that a fish came from.

The report's model explains a unit's lengths by its ages, so where the shape of those lengths fits
badly, as it does when gear selects by size, it bends the ages. The key only predicts readings from
lengths, which selection by size leaves right, and it learns from the aged units how much the shape
of a unit's lengths says.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from caa._model.layout import Layout
from caa._model.observations import Groups, distinct
from caa._sampler.imputation.multinomial import Counts, Effect, Multinomial, Spread, softmax
from caa._util.arrays import Array, Index

# The global effects are factored as one dense matrix. Terms that would take it past this many rows,
# such as boats, are left to the units' own effects.
_MOST_EFFECTS = 1500
_MOST_LEVELS = 80
_CALIBRATION_DRAWS = 20


def needs_key(layout: Layout) -> bool:
    groups = layout.groups
    unread = ~groups.aged[groups.reading] & np.isfinite(groups.size)
    return layout.specification.length_only == "key" and bool(unread.any())


class _Shapes:
    """The ways in which an effect may differ between classes."""

    def __init__(self, layout: Layout, totals: Array) -> None:
        stocks = len(totals) // len(layout.ages)
        age = _standardised(np.tile(np.log(layout.ages + 0.5), stocks), totals, floor=0.1)
        same = np.kron(np.eye(stocks), np.ones((len(layout.ages),) * 2))
        bend = (age**2 - 1) / 2
        smooth = same * np.exp(-0.5 * (age[:, None] - age) ** 2)
        shapes = [np.outer(age, age), np.outer(bend, bend), smooth, np.eye(len(age))]
        self.shapes = np.array(shapes + ([same, same * shapes[0]] if stocks > 1 else []))

    def spread(self, trend: float, bend: float, smooth: float, free: float, stock: float) -> Spread:
        """From first guesses at the standard deviations."""
        sds = np.array([trend, bend, smooth, free, stock, stock / 3])
        return Spread(self.shapes, sds[: len(self.shapes)] ** 2)

    def usual(self, size: float) -> Spread:
        return self.spread(*(size * np.array([0.3, 0.1, 0.2, 0.15, 0.5])))


def _standardised(x: Array, weights: Array, floor: float) -> Array:
    x = x - np.average(x, weights=weights)
    return x / max(np.sqrt(np.average(x**2, weights=weights)), floor)


def _effects(layout: Layout, shapes: _Shapes, mean: Array, sd: Array) -> list[Effect]:
    """What moves a unit's key, given the mean and sd of its standardised log lengths."""
    classes = shapes.shapes.shape[1]

    def effect(
        design: Array, feature: int, spread: Spread, structure: Array | None = None
    ) -> Effect:
        design = sparse.csr_array(design[:, None] if design.ndim == 1 else design)
        where = sparse.eye_array(2 * classes, classes, k=-feature * classes)
        full = sparse.csr_array(sparse.kron(design, where, format="csr"))
        return Effect(full, np.eye(1) if structure is None else structure, spread)

    time = layout.age.units["year_fraction"].to_numpy()
    ones, sd, time, square = np.ones(len(mean)), *(x - x.mean() for x in (sd, time, mean**2))
    effects = [
        effect(ones, 0, shapes.spread(3, 3, 1.5, 0.7, 2)),
        effect(ones, 1, shapes.spread(3, 0.5, 0.5, 0.2, 1)),
        effect(time, 0, shapes.usual(3)),
        effect(mean, 0, shapes.usual(3)),
        effect(mean, 1, shapes.usual(1)),
        effect(square, 0, shapes.usual(1)),
        effect(sd, 0, shapes.usual(2)),
        effect(sd, 1, shapes.usual(2)),
    ]
    room = _MOST_EFFECTS // classes - len(effects)
    for block in sorted(layout.age.terms, key=lambda block: block.precision.rank):
        precision, parameters = block.precision, block.parameters
        if 0 < precision.rank <= min(room, _MOST_LEVELS) and not block.is_haul_size:
            room -= precision.rank
            structure = np.zeros((precision.rank,) * 2)
            entries = precision(parameters.values(parameters.near({}))[0])
            structure[precision.rows, precision.columns] = entries
            structure[precision.columns, precision.rows] = entries
            effects.append(effect(block.design @ precision.basis, 0, shapes.usual(1), structure))
    return effects


class Key:
    """The chance of each reading, stock × age, given length. Reading errors are undone later."""

    def __init__(self, layout: Layout) -> None:
        self.groups = groups = layout.groups
        units, (_, stocks, ages) = len(layout.age.units), groups.likelihood.shape
        self._ages, self._typed = ages, bool(layout.stocks)
        measured = np.isfinite(groups.size)
        fish = groups.count * groups.weight * measured
        z = _standardised(np.nan_to_num(groups.size), fish, floor=0.01) * measured
        totals = np.bincount(groups.unit, fish, units) + 1e-9
        mean, square = (np.bincount(groups.unit, fish * z**p, units) / totals for p in (1, 2))

        age, stock = groups.age[groups.reading], groups.stock[groups.reading]
        (read,) = np.nonzero(measured & (age >= 0) & (stock >= 0))
        first, row = distinct(groups.unit[read], z[read])
        numbers = np.zeros((len(first), stocks * ages))
        np.add.at(numbers, (row, (stock * ages + age)[read]), groups.count[read])
        unit, length = groups.unit[read[first]], z[read[first]]
        start = np.searchsorted(unit, np.arange(units + 1))
        shapes = _Shapes(layout, numbers.sum(axis=0))
        self.model = Multinomial(
            Counts(start, np.column_stack([np.ones(len(unit)), length]), numbers),
            _effects(layout, shapes, mean, np.sqrt(np.maximum(square - mean**2, 0))),
            own=shapes.usual(1.5),
        )
        self._offset = np.zeros(stocks * ages)
        self._calibrate(unit, length, numbers.sum(axis=1))

        self._unread = np.flatnonzero(measured & (age < 0))
        self._length, self._stock = z[self._unread], stock[self._unread]
        self._others = np.flatnonzero(~measured | (age >= 0))
        self._types = np.full((stocks, 2), 0.5)
        (typed,) = np.nonzero(groups.certainty[groups.reading] >= 0)
        where = stock[typed], groups.certainty[groups.reading[typed]]
        np.add.at(self._types, where, groups.count[typed])

    def _logits(self, coefficients: Array, unit: Index, length: Array) -> Array:
        return coefficients[unit, 0] + length[:, None] * coefficients[unit, 1] + self._offset

    def _calibrate(self, unit: Index, length: Array, fish: Array) -> None:
        """Make the key's draws give the aged fish the totals that its mode does.

        A normal distribution around the mode has too long a tail toward more of a rare age.
        """
        rng, mode = np.random.default_rng(0), self.model.coefficients(None)
        away = [self.model.coefficients(rng) - mode for _ in range(_CALIBRATION_DRAWS)]

        def totals(coefficients: Array) -> Array:
            return fish @ softmax(self._logits(coefficients, unit, length))

        drawn = [totals(mode + sign * x) for x in away for sign in (-1, 1)]
        self._offset = np.log(totals(mode) / np.mean(drawn, axis=0))

    def impute(self, rng: np.random.Generator) -> Groups:
        """The groups, with a reading drawn for every measured fish that has none."""
        groups, unread = self.groups, self._unread
        logits = self._logits(self.model.coefficients(rng), groups.unit[unread], self._length)
        certainty = groups.certainty[groups.reading[unread]]
        if self._typed:
            stock = np.arange(logits.shape[1]) // self._ages
            logits[(certainty >= 0)[:, None] & (stock != self._stock[:, None])] = -np.inf
        drawn = rng.multinomial(groups.count[unread], softmax(logits))
        row, kind = np.nonzero(drawn)
        count, (stock, age), certainty = (
            drawn[row, kind],
            np.divmod(kind, self._ages),
            certainty[row],
        )
        if self._typed:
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
