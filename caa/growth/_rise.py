"""Coordinates in which the posteriors of Gompertz's and Richards' curves are nearly straight.

Where growth has not levelled off, `k` trades against the other parameters along a thin, bent ridge.
Yet the data say well how much log length rises between given ages. So those rises take the other
parameters' places, as lengths do in Schnute (1981), "A versatile growth model with statistically
stable parameters". The priors stay on the curve's own parameters, through the Jacobian.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from caa._terms.curves import Gompertz, Richards
from caa._terms.growth import Growth
from caa._terms.parameters import Parameters

_NEWTON_STEPS = 50
_TINY = 1e-4


class _ByRise(Parameters):
    """Parameters of which `names` are found from the rise of log length from `young` to `old`.

    A point ends with the log of that rise, or with that and the log of its first half's over its
    second half's.
    """

    names: tuple[str, ...]

    def __init__(self, parameters: Parameters, curve: Growth, young: float, old: float) -> None:
        super().__init__(parameters.given)
        self._others = Parameters({n: x for n, x in self.given.items() if n not in self.names})
        self._curve, self._young, self._span = curve, young, old - young

    def values(self, point: Sequence[float]) -> tuple[dict[str, float], float]:
        values, density = self._others.values(point[: len(self._others)])
        try:
            density += self._solve(values, *point[len(self._others) :])
        except (ArithmeticError, ValueError):  # no curve rises so
            return values, -math.inf
        for name in self.names:
            prior = self.free[name]
            if not prior.lower < values[name] < prior.upper:
                return values, -math.inf
            density += prior.log_density(values[name])
        return values, density

    def point(self, values: Mapping[str, float]) -> list[float]:
        ages = self._young + self._span * np.array([0, 0.5, 1])
        first, second = np.diff(self._curve.g(ages, **values))
        own = np.log([first + second, first / second])[: len(self.names)]
        return [*self._others.point(values), *own.tolist()]

    def _solve(self, values: dict[str, float], *own: float) -> float:
        """Add `names` to the other `values`, and return the log of the Jacobian."""
        raise NotImplementedError


class _Gompertz(_ByRise):
    names = ("t0",)

    def _solve(self, values: dict[str, float], *own: float) -> float:
        k = values["k"]
        values["t0"] = self._young + (own[0] - math.log(-math.expm1(-k * self._span))) / k
        return -math.log(k)


class _RichardsByOneRise(_ByRise):
    names: tuple[str, ...] = ("ratio",)

    def _solve(self, values: dict[str, float], *own: float) -> float:
        p, rise = values["p"], math.exp(own[0])
        made, excess = -math.expm1(-values["k"] * self._span), math.expm1(p * rise)
        log_ratio = -math.log1p(excess / made) / p if p else -rise / made
        values["ratio"] = math.exp(log_ratio)
        return log_ratio + own[0] + p * rise - math.log(excess + made)


class _Richards(_RichardsByOneRise):
    names = ("ratio", "p")

    def _solve(self, values: dict[str, float], *own: float) -> float:
        # Length to the power p gains exp(-k span / 2) times as much in the second half as in the
        # first. The log of that equation is nearly linear in p, and Newton's method solves it.
        rise, bend = math.exp(own[0]), own[1]
        first, second = rise / (1 + math.exp(-bend)), rise / (1 + math.exp(bend))
        wanted, p = bend - values["k"] * self._span / 2, 0.0
        for _ in range(_NEWTON_STEPS):
            (early, early_slope), (late, late_slope) = _gain(-p * first), _gain(p * second)
            slope = first * early_slope + second * late_slope
            p -= (step := (late - early - wanted) / slope)
            if abs(step) < 1e-9:
                break
        else:
            raise ArithmeticError
        values["p"] = p
        by_bend = 1 - p * first * second / rise * (early_slope - late_slope)
        return math.log(abs(by_bend) / slope) + super()._solve(values, own[0])


def _gain(x: float) -> tuple[float, float]:
    """log((exp(x) - 1) / x), and its derivative."""
    if abs(x) < _TINY:
        return x / 2 + x * x / 24, 0.5 + x / 12
    size = abs(x)
    made = -math.expm1(-size)
    slope = 1 / made - 1 / size
    return max(x, 0) + math.log(made / size), slope if x > 0 else 1 - slope


def coordinates(
    parameters: Parameters, curve: Growth, young: float, old: float
) -> list[Parameters]:
    """The parameters in each system of coordinates that suits the curve, likeliest to mix first.

    `young` and `old` are ages near which there are many fish.
    """
    free = parameters.free
    slowest = free["k"].lower if "k" in free else parameters.fixed.get("k", 0.0)
    # A curve that may fall has no log of its rise.
    if not old > young or slowest < 0:
        return [parameters]
    if type(curve) is Gompertz and "t0" in free:
        return [_Gompertz(parameters, curve, young, old)]
    if type(curve) is Richards and "ratio" in free and free["ratio"].upper <= 1:
        # Where the fish hardly grow, the bend says nothing of p.
        kinds = [_Richards] * ("p" in free) + [_RichardsByOneRise]
        return [kind(parameters, curve, curve.youngest, old) for kind in kinds]
    return [parameters]
