"""A plain growth curve and spread, from which the key takes its shape where aged fish are few."""

import numpy as np
from scipy.special import boxcox

from caa._util.arrays import Array, Index

_RATES = np.geomspace(0.02, 2, 25)
_POWERS = (-0.5, 0.0, 0.5, 1.0)
# Fish that a stock needs for a curve of its own.
_LEAST_FISH = 30
# Standard deviations from the others of its age, past which a fish is taken to be misrecorded.
_STRAY = 5


class Guide:
    """Von Bertalanffy's curve for each stock by least squares, and a spread that follows the mean.

    `age` includes the time of year, and `weight` undoes the stratification by length.
    """

    def __init__(self, age: Array, length: Array, stock: Index, weight: Array, stocks: int) -> None:
        self._shortest = 0.3 * length.min()
        pooled = _curve(age, length, weight)
        self._curves = np.array(
            [
                _curve(age[own], length[own], weight[own]) if own.sum() >= _LEAST_FISH else pooled
                for own in stock == np.arange(stocks)[:, None]
            ]
        )
        power = max(_POWERS, key=lambda x: self._fit(x, age, length, stock, weight))
        self._fit(power, age, length, stock, weight)

    def _fit(self, power: float, age: Array, length: Array, stock: Index, weight: Array) -> float:
        """Fit the spread on one scale, and return the log likelihood of the lengths."""
        self._power = power
        mean, size = self.mean(age, stock), self.size(length)
        usual = 0.1 * np.mean(length**power)
        self.centre = np.average(mean, weights=weight)
        self.scale = max(np.sqrt(np.average((mean - self.centre) ** 2, weights=weight)), usual / 10)
        self.range = mean.min(), mean.max()
        # The mean absolute residual is less swayed by strays. A few imagined fish with a CV of 10%
        # keep it positive, and its slope small.
        distance = np.r_[np.abs(size - mean) * np.sqrt(np.pi / 2), np.full(4, usual)]
        x = np.r_[self.position(mean), -1, -1, 1, 1]
        root = np.sqrt(np.r_[weight / weight.mean(), np.ones(4)])
        self._spread = np.polyfit(x, distance, 1, w=root)
        self.typical_sd = np.average(distance, weights=root**2)
        sd = self.sd(mean)
        squares = np.minimum(((size - mean) / sd) ** 2, _STRAY**2)
        return float(weight @ ((power - 1) * np.log(length) - np.log(sd) - squares / 2))

    def size(self, length: Array) -> Array:
        """The scale on which the key works: the Box-Cox power that makes lengths most normal."""
        return boxcox(length, self._power)

    def mean(self, age: Array, stock: Index) -> Array:
        rate, asymptote, gap = np.moveaxis(self._curves[stock], -1, 0)
        return self.size(np.maximum(asymptote - gap * np.exp(-rate * age), self._shortest))

    def position(self, mean: Array) -> Array:
        """A mean size in standard deviations among the aged fish, and within their range."""
        return (np.clip(mean, *self.range) - self.centre) / self.scale

    def sd(self, mean: Array) -> Array:
        sd = np.polyval(self._spread, self.position(mean))
        return np.clip(sd, 0.6 * self.typical_sd, 1.6 * self.typical_sd)

    def strays(self, age: Array, length: Array, stock: Index) -> np.ndarray:
        """The fish so far from the others of their age that each alone would flatten the key."""
        mean = self.mean(age, stock)
        z = (self.size(length) - mean) / self.sd(mean)
        years = age.astype(int)
        for year in np.flatnonzero(np.bincount(years) >= 3):
            z[years == year] -= np.median(z[years == year])
        return np.abs(z) > _STRAY


def _curve(age: Array, length: Array, weight: Array) -> tuple[float, float, float]:
    """The rate, the asymptote and the gap below it at age 0."""
    share = weight / length / (weight / length).sum()
    decay = np.exp(-_RATES[:, None] * age)
    x, y = decay - (decay @ share)[:, None], length - length @ share
    gap = np.maximum(-(x * y) @ share / (x**2 @ share + 1e-300), 0) * (np.ptp(age) >= 1)
    best = ((y + gap[:, None] * x) ** 2 @ share).argmin()
    return _RATES[best], length @ share + gap[best] * decay[best] @ share, gap[best]
