"""The built-in growth functions."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from caa._terms.growth import Growth
from caa._terms.registry import register
from caa._terms.spawning import Spawning
from caa._util.arrays import Array
from caa._util.messages import InputError, suggest
from caa.priors import LogNormal, Normal, Prior, Uniform

_RATE = Uniform(0.0, 3.0)
_RATES = np.geomspace(0.02, 2.5, 14)
_SEASONS = ("continuous", "none", "linear", "somers")


class TimeOfYear(Normal):
    """The prior for a parameter whose period is one year.

    Wrapped round the year a wide normal is all but uniform, and it has no wall at 1 January.
    """


@register("log")
class Log(Growth):
    """A power of age: ``g = log(age)``, with a free slope."""

    free_slope = True

    def g(self, age: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(age)


class _Ranged(Growth):
    """A curve that is defined relative to the range of ages."""

    def setup(self, youngest: float, oldest: float) -> None:
        self.youngest, self.oldest = youngest, oldest


@register("schnute_richards")
class SchnuteRichards(_Ranged):
    """The non-linear curve of ECA: ``log(1 - theta exp(-gamma age^c))``, with a free slope.

    It is rescaled to 0 at the youngest age and 1 at the oldest. `theta` is 0.5 and `c` is 1 unless
    a formula gives them priors.
    """

    free_slope = True
    parameters: Mapping[str, Prior | float] = {"gamma": LogNormal(0.3, 1.5), "theta": 0.5, "c": 1.0}

    def g(self, age: Array, gamma: float, theta: float, c: float) -> Array:
        with np.errstate(all="ignore"):
            curve, (first, last) = (
                np.log1p(-theta * np.exp(-gamma * (ages if c == 1 else ages**c)))
                for ages in (age, np.array([self.youngest, self.oldest], dtype=float))
            )
            return (curve - first) / (last - first)

    def start(self, age: Array, length: Array) -> Mapping[str, float]:
        return _search(self, age, length, gamma=_RATES, theta=[0.5], c=[1.0])


@register("von_bertalanffy")
class VonBertalanffy(Growth):
    """Von Bertalanffy's curve: ``length = linf (1 - exp(-k (age - t0)))``.

    Parameters
    ----------
    season : {"continuous", "none", "linear", "somers"}
        How growth is spread over the year. "none" counts whole years. "linear" puts the share `c2`
        of it in the first three quarters. "somers" varies its rate by the factor
        ``1 + amplitude cos(2π(age - ts))``.
    spawning : (float, float), optional
        The peak, as a fraction of the year, and the concentration of a von Mises spawning time.
        Age then counts from each fish's own spawning time, which is integrated out.
    nodes : int, optional
        The size of the Gauss rule for that integral: by default 3 to 12, more for a long season.

    Notes
    -----
    The forms are those of Spence and Turtle (2017) and Somers (1988).
    """

    def __init__(
        self, season: str = "continuous", spawning: Any = None, nodes: int | None = None
    ) -> None:
        if season not in _SEASONS:
            raise InputError(f"There is no season={season!r}. {suggest(str(season), _SEASONS)}")
        if spawning is None and nodes is not None:
            raise InputError("nodes has no use without spawning. Give both, or leave it out.")
        if spawning is not None and season == "none":
            raise InputError(
                'spawning needs the time of capture, which season="none" ignores. Leave one out.'
            )
        self.season = season
        self.spawning = None if spawning is None else Spawning(spawning, nodes)
        self.weights = None if self.spawning is None else self.spawning.weights
        # The paper leaves t0 unbounded below, which makes the posterior improper.
        parameters: dict[str, Prior | float] = {"k": _RATE, "t0": Uniform(-20.0, 0.0)}
        if season == "linear":
            parameters["c2"] = Uniform(0.0, 1.0)
        if season == "somers":
            parameters |= {"amplitude": Uniform(0.0, 1.0), "ts": TimeOfYear(0.5, 0.5)}
        self.parameters = parameters

    def g(self, age: Array, k: float, t0: float, **season: float) -> Array:
        elapsed = self._clock(age, **season)
        if self.spawning is not None:
            elapsed = elapsed[..., None] - (self._clock(self.spawning.times(age), **season) + t0)
        else:
            elapsed = elapsed - (self._clock(t0, **season) if self.season == "somers" else t0)
        with np.errstate(all="ignore"):
            return np.log(-np.expm1(-k * elapsed))

    def _clock(self, age: Any, c2: float = 0.75, amplitude: float = 0.0, ts: float = 0.0) -> Any:
        """Age in years of growth: a clock that runs fast in the growing season."""
        if self.season == "continuous":
            return age
        if self.season == "somers":
            return age + amplitude / (2 * np.pi) * np.sin(2 * np.pi * (age - ts))
        years = np.floor(age)
        if self.season == "none":
            return years
        return years + np.interp(age - years, (0.0, 0.75, 1.0), (0.0, c2, 1.0))

    def start(self, age: Array, length: Array) -> Mapping[str, float]:
        grids: dict[str, Iterable[float]] = {"k": _RATES, "t0": -np.geomspace(0.05, 8, 8)}
        if self.season == "linear":
            grids["c2"] = [0.75]
        if self.season == "somers":
            grids |= {"amplitude": [0.5], "ts": np.arange(0.5, 6) / 6}
        return _search(self, age, length, **grids)


@register("gompertz")
class Gompertz(Growth):
    """Gompertz's curve: ``length = linf exp(-exp(-k (age - t0)))``, steepest at age `t0`."""

    parameters: Mapping[str, Prior | float] = {"k": _RATE, "t0": Uniform(-50.0, 50.0)}

    def g(self, age: Array, k: float, t0: float) -> Array:
        with np.errstate(over="ignore"):
            return -np.exp(-k * (age - t0))

    def start(self, age: Array, length: Array) -> Mapping[str, float]:
        return _search(self, age, length, k=_RATES, t0=np.sinh(np.linspace(-2.5, 3.5, 25)))


@register("richards")
class Richards(_Ranged):
    """Richards' curve: ``length = linf (1 - (1 - ratio^p) exp(-k (age - youngest)))^(1/p)``.

    `ratio` is the length at the youngest age as a share of `linf`. The shape `p` is 1 for von
    Bertalanffy's curve, 0 for Gompertz's and -1 for the logistic. Unlike the usual exponent 1/p,
    it passes smoothly through all three.
    """

    parameters: Mapping[str, Prior | float] = {
        "k": _RATE,
        "p": Uniform(-3.0, 15.0),
        "ratio": Uniform(0.0, 1.0),
    }

    def g(self, age: Array, k: float, p: float, ratio: float) -> Array:
        with np.errstate(all="ignore"):
            decay = -k * (age - self.youngest)
            if abs(p) < 1e-7:
                return np.log(ratio) * np.exp(decay)
            return np.log(np.power(ratio, p) * np.exp(decay) - np.expm1(decay)) / p

    def start(self, age: Array, length: Array) -> Mapping[str, float]:
        ratios = 1 / (1 + np.geomspace(0.2, 50, 14))
        return _search(self, age, length, k=_RATES, p=[0.3, 1.0, 3.0], ratio=ratios)


@register("spline")
class Spline(_Ranged):
    """A monotone quadratic spline in ``log(1 + age)``, with a free slope.

    It rises from 0 at the youngest age to 1 at the oldest, and runs straight on outside them.
    Parameter ``bend1`` is the log of its gradient at the second knot over that at the first, and
    so on. Their priors let growth slow gently where there are no fish.

    Parameters
    ----------
    knots : int
        The number of knots, evenly spaced and counting both ends.
    """

    free_slope = True

    def __init__(self, knots: int = 5) -> None:
        if knots not in range(2, 13):
            raise InputError(f"knots={knots!r} must be a whole number from 2 to 12.")
        # The total bend has one prior, however many pieces share it.
        bend = Normal(-2 / (knots - 1), 2 / (knots - 1) ** 0.5)
        self.parameters = {f"bend{i}": bend for i in range(1, int(knots))}
        self._bends = list(self.parameters)

    def g(self, age: Array, **bends: float) -> Array:
        pieces = len(self._bends)
        first, last = np.log1p([self.youngest, self.oldest])
        with np.errstate(all="ignore"):
            gradient = np.exp(np.cumsum([0.0, *(bends[name] for name in self._bends)]))
            gradient /= np.trapezoid(gradient)
            height = np.cumsum([0.0, *(gradient[1:] + gradient[:-1]) / 2])
            x = (np.log1p(age) - first) * (pieces / (last - first))
            inside = np.clip(x, 0, pieces)
            piece = np.minimum(inside.astype(np.intp), pieces - 1)
            step = inside - piece
            rise = np.diff(gradient)[piece] * step
            here = gradient[piece] + rise
            return height[piece] + (here - rise / 2) * step + here * (x - inside)

    def start(self, age: Array, length: Array) -> Mapping[str, float]:
        return dict.fromkeys(self._bends, -2 / len(self._bends))


def _search(curve: Growth, age: Array, length: Array, **grids: Iterable[float]) -> dict[str, float]:
    """The point of a grid that best fits mean log length by month of age, in any unit of length."""
    _, month, count = np.unique(np.floor(12 * age), return_inverse=True, return_counts=True)
    age, y = (np.bincount(month, values) / count for values in (age, np.log(length)))
    share = count / count.sum()
    y -= share @ y

    def misfit(values: dict[str, float]) -> float:
        x = curve.g(age, **values)
        with np.errstate(all="ignore"):
            x = x if curve.weights is None else x @ curve.weights
            x = x - share @ x
            slope = share @ (x * y) / (share @ x**2) if curve.free_slope else 1.0
            return float(np.nan_to_num(share @ (y - slope * x) ** 2, nan=np.inf))

    points = itertools.product(*grids.values())
    return min((dict(zip(grids, map(float, point), strict=True)) for point in points), key=misfit)
