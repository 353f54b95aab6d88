"""Finite fisheries with a known catch at age, which share no code or assumption with the model.

Each haul is a table of numbers by sex, age and length. Lengths at age are gamma distributed, gear
selects by length, hauls differ in heavy-tailed ways, and only a length-stratified few are aged.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from caa._util.arrays import Array, Index

_GEARS, _QUARTERS, _HAULS_PER_CELL, _BOATS = ("trawl", "net"), 4, 120, 40


@dataclass(frozen=True)
class Stock:
    """A life history, how its fish mix in hauls, and how they are sampled. Lengths are in cm."""

    ages: tuple[int, int]
    mortality: float
    # The sd of log year-class strength.
    recruitment: float
    # Von Bertalanffy's asymptote for each sex, and rate; and the CV of young and of old fish.
    asymptotes: tuple[float, ...]
    rate: float
    cvs: tuple[float, float]
    # The trawl's length of 50% retention, and the length that the net takes best.
    selection: tuple[float, float]
    # The sd of a haul's slope on standardised age, and of a boat's.
    tilt: float = 0.6
    boat_tilt: float = 0.0
    # The relative width of the band of lengths in one school.
    school: float = np.inf
    # A haul's number of fish goes as their mean weight to this power.
    power: float = 0.0
    length_step: float = 1.0
    # Units sampled in each cell, how many of them are aged, and the fish measured in each.
    units: int = 10
    aged_units: int = 5
    measured: int = 50
    # The width of the length strata, and the otoliths taken from each.
    stratum_width: float = 3.0
    otoliths: int = 2


STOCKS: Mapping[str, Stock] = {
    "pelagic": Stock(
        (0, 7),
        0.7,
        0.8,
        (17.0,),
        0.6,
        (0.11, 0.06),
        (9.0, 13.0),
        school=0.15,
        length_step=0.5,
        stratum_width=1.0,
        units=6,
        aged_units=4,
    ),
    "flatfish": Stock((2, 15), 0.35, 0.6, (44.0, 33.0), 0.25, (0.1, 0.09), (24.0, 31.0)),
    "long-lived": Stock(
        (4, 40),
        0.09,
        0.7,
        (44.0, 41.0),
        0.14,
        (0.13, 0.05),
        (28.0, 39.0),
        tilt=0.9,
        aged_units=8,
        otoliths=3,
    ),
    "fleet": Stock(
        (1, 10),
        0.55,
        0.9,
        (75.0,),
        0.22,
        (0.13, 0.09),
        (33.0, 50.0),
        tilt=0.4,
        boat_tilt=0.5,
        school=0.3,
        units=15,
        stratum_width=5.0,
    ),
    "large-hauls": Stock(
        (1, 12), 0.4, 0.5, (62.0,), 0.25, (0.1, 0.08), (30.0, 44.0), tilt=0.9, power=-0.8
    ),
}


class Fishery:
    """All the hauls of one year. `share[haul, sex, age, length]` sums to 1 in each haul."""

    def __init__(self, stock: Stock, rng: np.random.Generator) -> None:
        self.stock, self.rng = stock, rng
        self.ages = np.arange(stock.ages[0], stock.ages[1] + 1)
        self.lengths = stock.length_step * np.arange(
            1, 1.4 * max(stock.asymptotes) / stock.length_step
        )
        self.cell = np.arange(len(_GEARS) * _QUARTERS).repeat(_HAULS_PER_CELL)
        self.gear, self.quarter = np.divmod(self.cell, _QUARTERS)
        hauls = len(self.cell)
        self.boat = self.gear * _BOATS + rng.integers(_BOATS, size=hauls)
        self.share = self._at_length() * self._at_age()[:, None, :, None]
        self.share *= self._retention()[:, None, None]
        self.share /= self.share.sum(axis=(1, 2, 3), keepdims=True)
        # Fish are fattest in autumn.
        condition = np.exp(0.03 * self.quarter + 0.04 * rng.standard_normal(hauls))
        self.kg = 6e-6 * self.lengths**3.1 * condition[:, None]
        self.mean_kg = (self.share.sum(axis=(1, 2)) * self.kg).sum(axis=1)
        size = rng.gamma(2.5, np.array([1500, 600])[self.gear])
        self.count = np.ceil(size * (self.mean_kg / self.mean_kg.mean()) ** stock.power)

    def _at_age(self) -> Array:
        stock, rng, hauls = self.stock, self.rng, len(self.cell)
        x = (self.ages - self.ages.mean()) / self.ages.std()
        year_classes = stock.recruitment * rng.standard_normal(len(x)) - stock.mortality * self.ages
        slope = 0.8 * stock.tilt * rng.standard_t(5, hauls)
        slope += stock.boat_tilt * rng.standard_normal(2 * _BOATS)[self.boat]
        slope += 0.3 * rng.standard_normal(self.cell.max() + 1)[self.cell]
        patches = rng.gamma(12, 1 / 12, (hauls, len(x)))
        return patches * np.exp(year_classes + slope[:, None] * np.tanh(x + 0.5) * 1.5)

    def _at_length(self) -> Array:
        stock, rng = self.stock, self.rng
        # Most of the year's growth comes in summer.
        age = self.ages + np.array([0.05, 0.3, 0.75, 0.95])[self.quarter, None]
        mean = -np.expm1(-stock.rate * (age + 0.6))[:, None] * np.array(stock.asymptotes)[:, None]
        mean *= np.exp(0.015 * rng.standard_normal(len(self.ages)))
        mean *= np.exp(0.025 * rng.standard_normal((len(mean), 1, 1)))
        shape = np.geomspace(*stock.cvs, len(self.ages))[:, None] ** -2
        ratio = self.lengths / mean[..., None]
        density = np.exp(shape * (np.log(ratio) - ratio + 1)) / self.lengths
        return density / density.sum(axis=-1, keepdims=True)

    def _retention(self) -> Array:
        stock, log_length = self.stock, np.log(self.lengths)
        half, best = np.log(stock.selection)
        trawl = 1 / (1 + np.exp(-14 * (log_length - half)))
        net = np.exp(-(np.abs((log_length - best) / 0.25) ** 2.5))
        centre = (half + best) / 2 + 0.15 * self.rng.standard_normal((len(self.cell), 1))
        school = np.exp(-0.5 * ((log_length - centre) / stock.school) ** 2)
        return np.array([trawl, net])[self.gear] * school

    def _labels(self, hauls: Index) -> dict[str, np.ndarray]:
        return {"gear": np.array(_GEARS)[self.gear[hauls]], "quarter": self.quarter[hauls] + 1}

    def catch(self) -> pd.DataFrame:
        """The true `number` at each `age`."""
        return pd.DataFrame({"age": self.ages, "number": self.count @ self.share.sum(axis=(1, 3))})

    def landings(self) -> pd.DataFrame:
        first = np.arange(0, len(self.cell), _HAULS_PER_CELL)
        weight = np.bincount(self.cell, self.count * self.mean_kg)
        return pd.DataFrame(self._labels(first) | {"weight": weight})

    def samples(self) -> pd.DataFrame:
        """Hauls at random from each cell, with a length-stratified few of their fish aged."""
        stock, rng = self.stock, self.rng
        cells = np.arange(len(self.cell)).reshape(-1, _HAULS_PER_CELL)
        chosen = rng.permuted(cells, axis=1)[:, : stock.units]
        drawn = [
            rng.choice(self.share[h].size, stock.measured, p=self.share[h].ravel())
            for h in chosen.ravel()
        ]
        _, age, length = np.unravel_index(np.concatenate(drawn), self.share.shape[1:])
        haul = chosen.repeat(stock.measured)
        stratum = self.lengths[length] // stock.stratum_width
        turn = pd.Series(haul).groupby([haul, stratum]).cumcount().to_numpy()
        read = np.isin(haul, chosen[:, : stock.aged_units]) & (turn < stock.otoliths)
        weight = self.kg[haul, length] * rng.gamma(100, 0.01, len(haul))
        return pd.DataFrame(
            {
                "unit": haul,
                **self._labels(haul),
                "boat": self.boat[haul],
                "catch_count": self.count[haul],
                "length": self.lengths[length],
                "age": np.where(read, self.ages[age], np.nan),
                "weight": np.where(read, weight, np.nan),
            }
        )
