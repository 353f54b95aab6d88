"""What shapes an age-length key, and what moves it from one unit to the next."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from caa._input.data.units import WHOLE
from caa._model.block import Block
from caa._model.layout import Layout
from caa._model.observations import Groups
from caa._model.precision import Precision
from caa._sampler.imputation.multinomial import Effect, Spread
from caa._terms.term import Term
from caa._util import limits
from caa._util.arrays import Array

# The effects of the terms are factored as one dense matrix. They share this many rows, or the
# smaller number if the key is minor.
_ROWS, _FEWER_ROWS, _MINOR_SHARE = 1800, 400, 0.03
_MOST_LEVELS = 12_000
# Patterns over ages for an effect of the unit's lengths or time.
_DIRECTIONS = 6
# Standard deviations from the mean age at which a trend over ages flattens.
_LEVELS_OFF = 1.5
# A term with up to this many levels is like gear or season. Gears select by length and the guide
# follows growth through the year, so such a term is first guessed to move the key less.
_FEW_LEVELS, _COARSE_TERM, _FINE_TERM = 12, 0.4, 1.0


class Shapes:
    """The ways in which an effect may differ between classes.

    They are a trend in size, a bend in it, a trend in age, a smooth curve and a free part.
    """

    def __init__(self, ages: NDArray[np.int64], size: Array, totals: Array) -> None:
        stocks = len(totals) // len(ages)
        self._weights = np.sqrt(totals + 1) / np.sqrt(totals + 1).sum()
        years = np.tile(ages + 0.5, stocks)
        age, log_age, size = (_standardised(x, totals + 0.1) for x in (years, np.log(years), size))
        same = np.kron(np.eye(stocks), np.ones((len(ages),) * 2))
        smooth = same * np.exp(-0.5 * (log_age[:, None] - log_age) ** 2)
        self._mortality = np.outer(age, age)
        # These level off: a random slope that reached the oldest ages would multiply their mean.
        bend, age = (_LEVELS_OFF * np.tanh(x / _LEVELS_OFF) for x in (size, age))
        size = 2 * _LEVELS_OFF * np.tanh(size / (2 * _LEVELS_OFF))
        lines = [np.outer(x, x) for x in (size, bend**2 - 1, age)]
        # A year class is strong in both sexes, and often in both stocks.
        free = 0.7 * np.equal.outer(years, years) + 0.3 * np.eye(len(years))
        self._shapes = np.array([*lines, smooth, free, same, same * lines[0]])

    def spread(self, *sds: float) -> Spread:
        """From first guesses at the standard deviations: the five shapes', then the stocks'."""
        return Spread(self._shapes, np.array([*sds, sds[-1] / 3]) ** 2)

    def abundance(self) -> Spread:
        """For the log numbers in each class, which fall steadily with age."""
        wide = self.spread(2, 1, 1, 1, 0.7, 2)
        return Spread(np.array([*wide.shapes, self._mortality]), np.r_[wide.guesses, 4])

    def usual(self, size: float) -> Spread:
        sds = size * np.array([0.3, 0.1, 0.1, 0.15, 0.1, 0.3])
        return replace(self.spread(*sds), relative=True)

    def leading(self, spread: Spread, count: int) -> tuple[Array, Spread]:
        """The `count` patterns over classes that the fish could best show, and their spread."""
        classes = len(self._weights)
        if count >= classes - 1:
            return np.eye(classes), spread
        measure = np.sqrt(self._weights)[:, None] * (np.eye(classes) - self._weights)
        covariance = spread.covariance()
        values, vectors = np.linalg.eigh(measure @ covariance @ measure.T)
        rows = vectors[:, -count:].T @ measure
        basis = covariance @ rows.T / values[-count:]
        return basis, replace(spread, shapes=rows @ spread.shapes @ rows.T)


def _standardised(x: Array, weights: Array) -> Array:
    x = x - np.average(x, weights=weights)
    return x / max(np.sqrt(np.average(x**2, weights=weights)), 0.1)


def normal_log_density(mean: Array, sd: Array) -> Array:
    """Its coefficients of 1, z and z², by (time, feature, class), without the term in log sd."""
    return np.stack([-0.5 * mean**2, mean, np.full(mean.shape, -0.5)], axis=1) / sd[:, None] ** 2


def shared_effects(
    shapes: Shapes, mean: Array, sd: Array, place: Array, units: int
) -> list[Effect]:
    """Each class's abundance, and corrections to the guide's `mean` and `sd` by (time, class)."""
    ones, classes = sparse.csr_array(np.ones((units, 1))), mean.shape[1]
    times, place = len(mean), np.tanh(place / _LEVELS_OFF)
    residual = np.stack([-mean, np.ones(mean.shape), np.zeros(mean.shape)], axis=1) / sd[:, None]
    shift, spread = shapes.leading(shapes.spread(0.3, 0.2, 0.1, 0.2, 0.1, 0.3), 2 * _DIRECTIONS)
    widths = np.stack([np.ones(mean.shape), place, place**2 - 0.3], axis=-1)[:, None]
    sharpness = normal_log_density(mean, sd)[..., None] * widths
    return [
        Effect(ones, _on_intercept(np.eye(classes)), shapes.abundance()),
        Effect(ones, (residual[..., None] * shift).reshape(times, 3 * classes, -1), spread),
        Effect(
            ones,
            sharpness.reshape(times, 3 * classes, -1),
            Spread(np.diag([0.4, 0.2, 0.2])[None] ** 2, np.ones(1)),
        ),
    ]


def _on_intercept(basis: Array) -> Array:
    return np.vstack([basis, np.zeros((2 * len(basis), basis.shape[1]))])[None]


def slope_effect(shapes: Shapes, x: Array, aged: NDArray[np.bool_], size: float) -> Effect:
    """A slope on a number, which is held to its range among the `aged` units."""
    x = np.clip(x, x[aged].min(), x[aged].max())
    basis, spread = shapes.leading(shapes.usual(size), _DIRECTIONS)
    return Effect(sparse.csr_array((x - x[aged].mean())[:, None]), _on_intercept(basis), spread)


def unread_share(groups: Groups) -> float:
    """The share of the fish that are unread, or of the average unit's if that is larger."""
    unread = groups.count * ~groups.aged[groups.reading]
    unread, fish = (np.bincount(groups.unit, x) for x in (unread, groups.count))
    # A unit that is held out has no fish.
    return float(max(unread.sum() / fish.sum(), np.mean(unread[fish > 0] / fish[fish > 0])))


def is_minor(groups: Groups) -> bool:
    """Whether the key gives so few of the fish their ages that its detail cannot matter."""
    return unread_share(groups) <= _MINOR_SHARE


def key_terms(layout: Layout) -> dict[Block, int]:
    """The age formula's terms that the key can learn, and how many patterns over ages each gets."""
    key, groups, classes = layout.dataset.key, layout.groups, layout.age.classes
    own = [("unit",), (WHOLE,)] if key else [("unit",)]
    ranks = {
        block: block.precision.rank
        for block in layout.age.terms
        if block.precision.rank
        and not (block.is_haul_size or block.term.columns in own)
        and type(block.term).age_design is Term.age_design
        and (groups.aged[groups.reading].any() or (key and _complete(block, key.units).any()))
    }
    remedy = 'Merge some, or set length_only = "cut".'
    limits.require(sum(ranks.values()), _MOST_LEVELS, "Levels of the terms in a key", remedy)
    room, found = _FEWER_ROWS if is_minor(groups) else _ROWS, {}
    for i, block in enumerate(sorted(ranks, key=ranks.__getitem__)):
        # A term with many exchangeable levels, such as boats, is much like the units' own effect.
        most = 3 if block.term.exchangeable and ranks[block] > 100 else classes
        found[block] = int(np.clip(room // ((len(ranks) - i) * ranks[block]), 1, most))
        room -= found[block] * ranks[block]
    return found


def _complete(block: Block, units: pd.DataFrame) -> NDArray[np.bool_]:
    """The units that have a value in each of the term's columns."""
    values = units[list(block.term.columns)]
    return (values.notna() & (values != "")).all(axis=1).to_numpy()


def term_effect(shapes: Shapes, block: Block, units: pd.DataFrame, directions: int) -> Effect:
    """A term's effect on the key. A unit that lacks its columns gets the average."""
    (known,) = np.nonzero(_complete(block, units))
    term = block.set_up_on(units.iloc[known])
    precision, parameters = Precision(term, block.parameters), block.parameters
    rows = sparse.csr_array(
        (np.ones(len(known)), (known, np.arange(len(known)))), (len(units), len(known))
    )
    design = sparse.csr_array(rows @ block.design_for(units.iloc[known], term) @ precision.basis)
    entries = precision(parameters.values(parameters.near({}))[0])
    structure = None
    if (precision.rows != precision.columns).any() or (entries != 1).any():
        structure = np.zeros((precision.rank,) * 2)
        structure[precision.rows, precision.columns] = entries
        structure[precision.columns, precision.rows] = entries
    size = _COARSE_TERM if len(term.levels) <= _FEW_LEVELS else _FINE_TERM
    basis, spread = shapes.leading(shapes.usual(size), directions)
    return Effect(design, _on_intercept(basis), spread, structure)
