"""Yield per recruit and its reference points."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from caa._util import limits
from caa._util.arguments import tails
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa.growth._group import Group, stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FISHING = 20.0


def non_negative(name: str, given: Any) -> Array:
    """A user's number or numbers, as a vector."""
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} is {given!r}. Give one or more numbers, none of them negative.")
    return values


class Fishery:
    """Mortality, selectivity and weight from age 0 to a plus group."""

    def __init__(self, mortality: Any, weight: Any, selectivity: Any, plus_group: Any) -> None:
        natural, fishing = (
            non_negative("mortality", mortality),
            non_negative("selectivity", selectivity),
        )
        if not natural.all():
            raise InputError("mortality holds a 0. Give a positive rate per year at every age.")
        if not fishing.any():
            raise InputError("selectivity is 0 at every age, so nothing is caught. Raise one.")
        self.weight = non_negative("weight", weight)
        if len(self.weight) != 2 or not self.weight.all():
            raise InputError(
                f"weight is {weight!r}. Give α and β of α length^β, such as (1e-5, 3)."
            )
        last = max(len(natural), len(fishing)) - 1
        limits.require(last, limits.AGES, "Ages of mortality or selectivity", "Give fewer.")
        if plus_group is None:
            plus_group = min(last + int(np.log(1e6) / natural[-1]), limits.AGES)
        if plus_group not in range(limits.AGES + 1):
            raise InputError(f"plus_group is {plus_group!r}. Give an age from 0 to {limits.AGES}.")
        ages = np.arange(max(int(plus_group), last) + 1)
        self.natural, self.fishing = (x[np.minimum(ages, len(x) - 1)] for x in (natural, fishing))
        self.grown = np.minimum(ages, int(plus_group))

    def catches(self, effort: np.ndarray) -> np.ndarray:
        """Fish caught per recruit, shaped (age, effort)."""
        fishing = np.outer(self.fishing, effort)
        total = fishing + self.natural[:, None]
        dying = -np.expm1(-total)
        dying[-1] = 1  # all that reach the plus group die in it
        return np.exp(total - np.cumsum(total, axis=0)) * dying * fishing / total

    def weights(self, group: Group) -> Array:
        """Weight at the year's mean length, shaped (draw, age)."""
        # Three Gauss points to the quarter, since seasonal growth may have a kink between quarters.
        points, shares = np.polynomial.legendre.leggauss(3)
        times = (np.arange(4)[:, None] + (points + 1) / 2).ravel() / 4
        lengths = group.mean_lengths((np.arange(self.grown[-1] + 1)[:, None] + times).ravel())
        means = lengths.reshape(len(lengths), -1, len(times)) @ np.tile(shares / 8, 4)
        return self.weight[0] * means[:, self.grown] ** self.weight[1]

    def reference_points(self, weights: Array) -> dict[str, Array]:
        """Each draw's F_max and F_0.1, infinite where effort runs out before they are reached."""
        effort = np.append(0.0, np.geomspace(1e-4, _MOST_FISHING, 1000)) / self.fishing.max()
        # An imaginary step gives the derivative with no loss to rounding.
        catches = self.catches(effort + 1e-20j)
        slope = weights @ catches.imag
        level = {"F_max": slope, "F_0.1": slope - slope[:, :1] / 10}
        best = (weights @ catches.real).argmax(axis=1)
        # The yield may have two humps: F_max is on the higher one.
        start = {"F_max": np.maximum(best - 1, 0), "F_0.1": np.zeros_like(best)}
        points, draw = {}, np.arange(len(weights))
        for name, excess in level.items():
            past = (excess < 0) & (np.arange(len(effort)) > start[name][:, None])
            i = past.argmax(axis=1)
            before, after = excess[draw, i - 1], excess[draw, i]
            with np.errstate(all="ignore"):
                root = effort[i - 1] + (effort[i] - effort[i - 1]) * before / (before - after)
            points[name] = np.where(past.any(axis=1), root, np.inf)
        return points


class YieldPerRecruit:
    """Yield per recruit over fishing effort, made by `GrowthFit.yield_per_recruit`.

    Its intervals hold the uncertainty of growth alone. Yield is in the unit of weight of α, and
    effort is the fishing mortality per year where selectivity is 1.

    Examples
    --------
    >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
    >>> yields = fit.yield_per_recruit(mortality=0.2, weight=(1e-5, 3), plus_group=15)
    >>> len(yields.at_effort())
    201
    """

    def __init__(self, groups: dict[str, Group], by: str | None, fishery: Fishery) -> None:
        self._by, self._fishery = by, fishery
        self._weights = {label: fishery.weights(group) for label, group in groups.items()}
        self._points = {label: fishery.reference_points(w) for label, w in self._weights.items()}

    def __repr__(self) -> str:
        table = self.reference_points().to_string(index=False, float_format="{:.4g}".format)
        return f"Yield per recruit, 90% intervals\n{table}"

    def at_effort(self, effort: ArrayLike | None = None, *, interval: float = 0.9) -> pd.DataFrame:
        """The posterior of yield: ``effort, mean, sd, lower, upper``; by default for 0 to 2.

        Parameters
        ----------
        effort : array_like, optional
            Fishing mortality per year where selectivity is 1. By default from 0 to 2.
        interval : float
            The probability of the central interval from `lower` to `upper`.

        Returns
        -------
        DataFrame
            One row for each effort, with yields in the unit of weight of α.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> yields = fit.yield_per_recruit(mortality=0.2, weight=(1e-5, 3), plus_group=15)
        >>> float(yields.at_effort([0, 0.3])["mean"][0])
        0.0
        """
        return stack(self._at_effort(effort, interval), self._by)

    def reference_points(self, *, interval: float = 0.9) -> pd.DataFrame:
        """F_max and F_0.1: ``point, median, lower, upper``.

        F_max gives the most yield, and is infinite if yield only rises. At F_0.1 the slope of yield
        is a tenth of that at no effort.

        Parameters
        ----------
        interval : float
            The probability of the central interval from `lower` to `upper`.

        Returns
        -------
        DataFrame
            One row for each point, as fishing mortality per year.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> yields = fit.yield_per_recruit(mortality=0.2, weight=(1e-5, 3), plus_group=15)
        >>> f_max, f_01 = yields.reference_points()["median"]
        >>> f_01 < f_max
        True
        """
        tables = {}
        for label, points in self._points.items():
            # Interpolating next to an infinite draw would give NaN.
            lower, upper, median = np.quantile(
                list(points.values()), [*tails(interval), 0.5], axis=1, method="nearest"
            )
            columns = {"point": list(points), "median": median, "lower": lower, "upper": upper}
            tables[label] = pd.DataFrame(columns)
        return stack(tables, self._by)

    def plot(self, effort: ArrayLike | None = None, *, interval: float = 0.9) -> "Figure":
        """Yield over effort with its interval, and the reference points.

        Parameters
        ----------
        effort : array_like, optional
            Fishing mortality per year where selectivity is 1. By default from 0 to 2.
        interval : float
            The probability of the band round the curve.

        Returns
        -------
        matplotlib.figure.Figure
            It is neither shown nor saved.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> yields = fit.yield_per_recruit(mortality=0.2, weight=(1e-5, 3), plus_group=15)
        >>> yields.plot().savefig("yield.png")
        """
        from caa.growth._plots import plot_yield

        return plot_yield(self._at_effort(effort, interval), self._points, self._by)

    def _at_effort(self, effort: ArrayLike | None, interval: float) -> dict[str, pd.DataFrame]:
        efforts = np.arange(201) / 100 if effort is None else non_negative("effort", effort)
        tables = {}
        for label, weights in self._weights.items():
            yields = weights @ self._fishery.catches(efforts)
            lower, upper = np.quantile(yields, tails(interval), axis=0)
            tables[label] = pd.DataFrame(
                {
                    "effort": efforts,
                    "mean": yields.mean(axis=0),
                    "sd": yields.std(axis=0),
                    "lower": lower,
                    "upper": upper,
                }
            )
        return tables
