"""The parameters of a term or growth function: their priors, and the real line they move on."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from caa import priors
from caa._util.messages import InputError, suggest
from caa.priors import Prior

_FAMILIES: dict[str, Any] = {
    "beta": priors.Beta,
    "exponential": priors.Exponential,
    "flat": priors.Flat,
    "gamma": priors.Gamma,
    "gamma_precision": priors.GammaPrecision,
    "halfnormal": priors.HalfNormal,
    "lognormal": priors.LogNormal,
    "normal": priors.Normal,
    "uniform": priors.Uniform,
}


def read_prior(name: str, value: Any) -> Prior | float:
    """The prior, or the fixed value, that a formula's argument `name=value` stands for."""
    if isinstance(value, int | float):
        return float(value)
    if not isinstance(value, tuple) or not value:
        raise InputError(
            f"{name}={value!r} is no prior. Give a number to fix it, a range such as (0, 1), "
            'or a distribution such as ("exponential", 0.5).'
        )
    family, *arguments = value if isinstance(value[0], str) else ("uniform", *value)
    if family not in _FAMILIES:
        raise InputError(f"There is no prior {family!r}. {suggest(family, _FAMILIES)}")
    kind = _FAMILIES[family]
    try:
        return kind(*map(float, arguments))
    except (TypeError, ValueError) as error:
        wanted = ", ".join(kind.__match_args__)
        reason = f": {error}" if isinstance(error, ValueError) else ""
        raise InputError(
            f'{name}={value!r} is no prior{reason}. Write ("{family}", {wanted}).'
        ) from None


class Parameters:
    """Named parameters, some fixed. The free ones map to a point on the whole real line each."""

    def __init__(self, given: Mapping[str, Prior | float]) -> None:
        self.given = dict(given)
        self.free = {name: prior for name, prior in given.items() if isinstance(prior, Prior)}
        self.fixed = {name: x for name, x in given.items() if not isinstance(x, Prior)}

    def __len__(self) -> int:
        return len(self.free)

    def values(self, point: Sequence[float]) -> tuple[dict[str, float], float]:
        """All values at a point, and the point's log prior density, -inf if it rounds to an end."""
        values, total = dict(self.fixed), 0.0
        for (name, prior), z in zip(self.free.items(), point, strict=True):
            values[name], density = constrain(prior, z)
            total += density
        return values, total

    def point(self, values: Mapping[str, float]) -> list[float]:
        """The inverse of `values`."""
        return [unconstrain(prior, values[name]) for name, prior in self.free.items()]

    def near(self, wanted: Mapping[str, float]) -> list[float]:
        """The point at the `wanted` values where the priors allow them, else at their medians."""
        point = []
        for name, prior in self.free.items():
            x = wanted.get(name, math.nan)
            if not prior.lower < x < prior.upper:
                x = quantile(prior, 0.5, 101)
            point.append(unconstrain(prior, x) if prior.lower < x < prior.upper else 0.0)
        return point


def quantile(prior: Prior, probability: float, draws: int = 400) -> float:
    """A rough quantile of the prior, or NaN if it is improper."""
    rng = np.random.default_rng(0)
    try:
        return float(np.quantile([prior.sample(rng) for _ in range(draws)], probability))
    except (ValueError, NotImplementedError):
        return math.nan


def constrain(prior: Prior, z: float) -> tuple[float, float]:
    """The value at `z` on the real line, and the log prior density of `z`."""
    lower, upper = prior.lower, prior.upper
    if lower == -math.inf and upper == math.inf:
        return z, prior.log_density(z)
    if not abs(z) < 100:
        return math.nan, -math.inf
    if upper == math.inf:
        x, jacobian = lower + math.exp(z), z
    elif lower == -math.inf:
        x, jacobian = upper - math.exp(z), z
    else:
        share = 1 / (1 + math.exp(-z))
        x, jacobian = lower + (upper - lower) * share, 2 * math.log(share) - z
    return x, prior.log_density(x) + jacobian if lower < x < upper else -math.inf


def unconstrain(prior: Prior, x: float) -> float:
    """The point on the real line for a value strictly inside the prior's interval."""
    above = math.log(x - prior.lower) if prior.lower > -math.inf else None
    below = math.log(prior.upper - x) if prior.upper < math.inf else None
    if above is None:
        return x if below is None else below
    return above if below is None else above - below
