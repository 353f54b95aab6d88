"""The checks of a growth function."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from caa._api.model import Model
from caa._model.specification import check_ages
from caa._model.submodel import exact_age
from caa._terms import registry
from caa._terms.formula import Call
from caa._terms.growth import Growth
from caa._util.arrays import Array
from caa._util.messages import InputError, listing
from caa._util.seeds import resolve_seed, stream
from caa.testing import _common
from caa.testing._common import at, close, require

_TIMES = np.array([0.1, 0.35, 0.6, 0.9])
_UNITS, _FISH = 40, 30
# On the log scale: the least jump that counts, the error allowed in a stated length, and more
# than any fish grows.
_JUMP, _TOLERANCE, _MOST_GROWTH = 1e-3, 0.01, 12.0


class GrowthCase:
    """A curve at the `age` of every age group in four seasons, beside a typical fish's `length`."""

    def __init__(self, call: Call, ages: tuple[int, int], seed: int) -> None:
        self.call, self.ages, self.seed = call, ages, seed
        self.growth, self.parameters = registry.make_growth(call.text)
        self.growth.setup(float(ages[0]), float(ages[1] + 1))
        self.age = exact_age(np.arange(ages[0], ages[1] + 1.0)[:, None], _TIMES).ravel()
        self.length = 100 * -np.expm1(-2.5 * (self.age + 1) / (ages[1] + 1))
        self.points = _common.spread_of(self.parameters, stream(seed, 0))
        weights = self.growth.weights
        self.weights = np.ones(1) if weights is None else np.asarray(weights, dtype=float)

    @cached_property
    def truth(self) -> dict[str, float]:
        """Where the sampler would start for the typical fish."""
        return _common.values_near(self.parameters, self.growth.start(self.age, self.length))

    def g(self, values: Mapping[str, float], age: Array | None = None) -> Array:
        with np.errstate(all="ignore"):
            found = self.growth.g((self.age if age is None else age).copy(), **values)
        return np.asarray(found, dtype=float)

    def nodes(self, values: Mapping[str, float]) -> Array:
        return self.g(values).reshape(len(self.age), -1)

    def model(self) -> Model:
        return Model("age ~ 1", f"length ~ {self.call.text}", ages=self.ages)

    def simulate(self) -> tuple[pd.DataFrame, Array]:
        """Fish, and their true mean log length at each `age`."""
        rng, g, target = stream(self.seed, 1), self.nodes(self.truth), np.log(self.length)
        mean = g @ self.weights
        slope = np.polyfit(mean, target, 1)[0] if self.growth.free_slope else 1.0
        curve = slope * (g - mean.mean()) + target.mean()
        unit = np.arange(_UNITS).repeat(_FISH)
        group = rng.integers(self.ages[1] - self.ages[0] + 1, size=len(unit))
        season, node = unit % len(_TIMES), rng.choice(len(self.weights), len(unit), p=self.weights)
        noise = rng.normal(0, 0.02, _UNITS)[unit] + rng.normal(0, 0.08, len(unit))
        length = np.exp(curve[group * len(_TIMES) + season, node] + noise)
        weight = 1e-5 * length**3 * rng.lognormal(0, 0.05, len(unit))
        fish = {"unit": unit, "year_fraction": _TIMES[season], "age": self.ages[0] + group}
        return pd.DataFrame({**fish, "length": length, "weight": weight}), curve @ self.weights


def _shapes(case: GrowthCase) -> None:
    weights, nodes = case.weights, case.growth.weights is not None
    require(
        weights.ndim == 1 and (weights > 0).all() and close(weights.sum(), 1),
        "`weights` must be positive, and sum to 1.",
    )
    stray = set(case.growth.start(case.age, case.length)) - set(case.parameters.given)
    require(not stray, f"`start` gives {listing(sorted(stray))}, which `parameters` lacks.")
    wanted = (len(case.age), *[len(weights)] * nodes)
    for values in case.truth, *case.points:
        g = case.g(values)
        require(g.shape == wanted, f"`g` has the shape {g.shape}{at(values)}, and needs {wanted}.")
        require(
            close(case.g(values, case.age[-2::-3]), g[-2::-3]),
            "`g` at one age depends on the other ages given. Take their range from `setup`.",
        )


def _finiteness(case: GrowthCase) -> None:
    # Elsewhere in the priors the sampler may reject such values, but it cannot start from them.
    bad = ~np.isfinite(case.nodes(case.truth)).all(axis=1)
    require(
        not bad.any(),
        f"`g` is not finite for age {case.age[bad.argmax()]:.3g}{at(case.truth)}, where a fit "
        "would start. Correct `g`, the priors or `start`.",
    )


def _monotonicity(case: GrowthCase) -> None:
    for values in case.truth, *case.points:
        with np.errstate(invalid="ignore"):
            yearly = np.diff((case.nodes(values) @ case.weights).reshape(-1, len(_TIMES)), axis=0)
        falls, rises = (yearly < -1e-9).any(), (yearly > 1e-9).any()
        require(
            not falls or (case.growth.free_slope and not rises),
            f"Fish shrink from one year to the next{at(values)}. Correct `g` or the priors.",
        )
    _continuity(case)
    _log_scale(case)


def _mean_curve(case: GrowthCase, values: Mapping[str, float], age: Array) -> Array:
    return case.g(values, age).reshape(len(age), -1) @ case.weights


def _continuity(case: GrowthCase) -> None:
    """Halve each short step of age towards its larger change, which only a jump survives."""
    for values in case.truth, *case.points:
        grid = np.linspace(case.age[0], case.age[-1], 500)
        low, high = grid[:-1], grid[1:]
        for _ in range(30):
            middle = (low + high) / 2
            a, b, c = (_mean_curve(case, values, x) for x in (low, middle, high))
            with np.errstate(invalid="ignore"):
                left, jump = np.abs(b - a) > np.abs(c - b), np.nan_to_num(np.abs(c - a), posinf=0)
            low, high = np.where(left, low, middle), np.where(left, middle, high)
        # A curve of whole years steps on each 1 January, and a length of nearly 0 is no length.
        by_year = _mean_curve(case, values, case.age).reshape(-1, len(_TIMES))
        jump[(np.abs(low - low.round()) < 1e-6) & close(by_year[:, 0], by_year[:, -1])] = 0
        jump[~(a > np.nanmax(a, initial=-np.inf) - _MOST_GROWTH)] = 0
        require(
            jump.max() < _JUMP,
            f"`g` jumps by {jump.max():.3g} at age {low[jump.argmax()]:.3g}{at(values)}. Make its "
            "pieces meet.",
        )


def _log_scale(case: GrowthCase) -> None:
    if case.growth.free_slope:
        return
    remedy = "Return the logarithm of length, less that of linf."
    ends = [_mean_curve(case, values, np.array([1e4]))[0] for values in (case.truth, *case.points)]
    require(
        not abs(np.median(ends) - 1) < 1e-2,
        f"`g` levels off at 1, as length over linf does. {remedy}",
    )
    rise = np.ptp(_mean_curve(case, case.truth, case.age[case.age >= min(1, case.age[-1])]))
    require(rise < _MOST_GROWTH, f"`g` makes fish grow by a factor of exp({rise:.3g}). {remedy}")


def _lengths(case: GrowthCase, lengths: Any, parameters: Mapping[str, float]) -> None:
    values = case.parameters.fixed | dict(parameters)
    age, length = np.array(sorted(lengths.items()), dtype=float).T
    g, y = _mean_curve(case, values, age), np.log(length)
    slope = (y[-1] - y[0]) / (g[-1] - g[0]) if case.growth.free_slope else 1.0
    found = y[-1] + slope * (g - g[-1])
    worst = np.nan_to_num(np.abs(found - y), nan=np.inf).argmax()
    require(
        abs(found - y)[worst] < _TOLERANCE,
        f"Through {length[-1]:.4g} at age {age[-1]:g}{at(values)}, the curve has the length "
        f"{np.exp(found[worst]):.4g} at age {age[worst]:g}, and {length[worst]:.4g} was stated.",
    )


def _check_statement(case: GrowthCase, lengths: Any, parameters: Mapping[str, float]) -> None:
    least = 2 + case.growth.free_slope
    if not (isinstance(lengths, Mapping) and len(lengths) >= least and min(lengths.values()) > 0):
        raise InputError(
            f"lengths is {lengths!r}. Give the lengths at {least} ages or more, such as "
            "{1: 18.1, 4: 55.1, 10: 86.5}."
        )
    if not set(case.parameters.free) <= set(parameters) <= set(case.parameters.given):
        raise InputError(
            f"parameters is {dict(parameters)!r}. Give the values at which the lengths hold, for "
            f"{listing(case.parameters.free, 20) or 'none'}. The intercept, or linf, is not needed."
        )


def _saving(case: GrowthCase) -> None:
    landings = pd.DataFrame({"year_fraction": [0.2, 0.7], "weight": 1000.0})
    _common.require_saving(case.model(), case.simulate()[0], landings, case.seed)


def _require_identified(case: GrowthCase) -> None:
    point, g = np.array(case.parameters.point(case.truth)), case.nodes(case.truth).ravel()
    known = np.column_stack([np.ones(len(g)), *[g] * case.growth.free_slope])
    for name, step in zip(case.parameters.free, 0.5 * np.eye(len(point)), strict=True):
        moved = [case.nodes(case.parameters.values(list(point + s))[0]) for s in (step, -step)]
        change = (np.reshape(moved, (2, -1)) - g).T
        change[~np.isfinite(change)] = 1.0
        left = change - known @ np.linalg.lstsq(known, change, rcond=None)[0]
        require(
            np.abs(left).max() > 1e-9,
            f"{name} does nothing to `g` that the intercept or slope cannot do, so no data can "
            "tell its value. Remove it.",
        )


def _recovery(case: GrowthCase) -> None:
    _require_identified(case)
    fish, truth = case.simulate()
    fit = _common.sample(case.model(), fish, case.seed, draws=200)
    _common.require_parameters(fit, "length.growth", case.parameters, case.truth)
    flat, names = fit._posterior.flat, case.parameters.given
    intercept = flat["length.constant"]
    each = ({key: flat[f"length.growth.{key}"][i] for key in names} for i in range(len(intercept)))
    g = np.array([case.nodes(values) @ case.weights for values in each])
    curves = intercept + flat.get("length.slope", 1.0) * g
    distance = np.abs(curves.mean(axis=0) - truth) / curves.std(axis=0)
    require(
        distance.max() < _common.TOO_FAR,
        f"At age {case.age[distance.argmax()]:.3g} the fitted curve lies {distance.max():.1f} "
        "posterior standard deviations from the one simulated.",
    )


_CHECKS = {
    "shapes": _shapes,
    "finiteness": _finiteness,
    "monotonicity": _monotonicity,
    "saving": _saving,
    "recovery": _recovery,
}
GROWTH_CHECKS = tuple(_CHECKS)


def check_growth(
    growth: str | type[Growth] | Growth,
    *,
    ages: Sequence[int] = (1, 12),
    lengths: Mapping[float, float] | None = None,
    parameters: Mapping[str, float] | None = None,
    checks: Iterable[str] | None = None,
    seed: int = 1,
) -> None:
    """Check a growth function, at values across its priors and by fitting fish simulated from it.

    Parameters
    ----------
    growth : str, subclass of caa.Growth, or instance
        Text is as in a formula, such as ``"spline(age, knots=4)"``. A class need not be registered.
    ages : (int, int)
        The youngest and oldest age group that it must serve.
    lengths : mapping of float to float, optional
        What the curve means: lengths, in any unit, at a few exact ages in years. Take them from
        the definition or a published table. The curve must pass within 1% of each, whatever
        `checks` says.
    parameters : mapping of str to float, optional
        The curve's parameters at which those lengths hold.
    checks : iterable of str, optional
        Some of `GROWTH_CHECKS`; by default all.
    seed : int
        For the simulation and the fits.

    Raises
    ------
    AssertionError
        At the first check that fails, with its name and what was found.

    Examples
    --------
    >>> known = {"lengths": {1: 18.13, 4: 55.07, 10: 86.47}, "parameters": {"k": 0.2, "t0": 0}}
    >>> caa.testing.check_growth("von_bertalanffy(age)", **known, checks="shapes")
    """
    with _common.called(growth, Growth, "age") as call:
        case = GrowthCase(call, check_ages(ages), resolve_seed(seed))
        stated = {}
        if lengths is not None or parameters:
            _check_statement(case, lengths, parameters or {})
            stated["lengths"] = partial(_lengths, lengths=lengths, parameters=parameters or {})
        _common.run_checks(call, case, _CHECKS, checks, stated)
