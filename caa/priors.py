"""Priors for the parameters of terms and growth functions.

In a formula a prior is a tuple of its name and arguments, such as ``sd=("exponential", 0.5)``.
A pair of numbers is a uniform range, and one number fixes the parameter.
"""

import math
from dataclasses import astuple, dataclass, field

import numpy as np

__all__ = [
    "Beta",
    "Exponential",
    "Flat",
    "Gamma",
    "GammaPrecision",
    "HalfNormal",
    "LogNormal",
    "Normal",
    "Prior",
    "Uniform",
]


class Prior:
    """A distribution on the interval from `lower` to `upper`."""

    lower: float = -math.inf
    upper: float = math.inf

    def log_density(self, x: float) -> float:
        """The log density inside the interval, up to a constant."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator) -> float:
        """One draw."""
        raise NotImplementedError


def _require(holds: bool, rule: str) -> None:
    if not holds:
        raise ValueError(rule)


class _Positive(Prior):
    lower = 0.0

    def __post_init__(self) -> None:
        arguments = astuple(self)  # type: ignore[call-overload]
        _require(all(0 < x < math.inf for x in arguments), "its arguments must be positive")


@dataclass(frozen=True)
class Normal(Prior):
    """Normal, by mean and standard deviation."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _require(math.isfinite(self.mean), "its mean must be finite")
        _require(0 < self.sd < math.inf, "its sd must be positive")

    def log_density(self, x: float) -> float:
        return -0.5 * ((x - self.mean) / self.sd) ** 2

    def sample(self, rng: np.random.Generator) -> float:
        return rng.normal(self.mean, self.sd)


@dataclass(frozen=True)
class HalfNormal(_Positive):
    """The absolute value of a normal with mean 0 and standard deviation `sd`."""

    sd: float

    def log_density(self, x: float) -> float:
        return -0.5 * (x / self.sd) ** 2

    def sample(self, rng: np.random.Generator) -> float:
        return abs(rng.normal(0.0, self.sd))


@dataclass(frozen=True)
class LogNormal(_Positive):
    """Lognormal, by its median and the standard deviation of the logarithm."""

    median: float
    sd: float

    def log_density(self, x: float) -> float:
        return -0.5 * (math.log(x / self.median) / self.sd) ** 2 - math.log(x)

    def sample(self, rng: np.random.Generator) -> float:
        return self.median * rng.lognormal(0.0, self.sd)


@dataclass(frozen=True)
class Exponential(_Positive):
    """Exponential, by its mean."""

    mean: float

    def log_density(self, x: float) -> float:
        return -x / self.mean

    def sample(self, rng: np.random.Generator) -> float:
        return rng.exponential(self.mean)


@dataclass(frozen=True)
class Gamma(_Positive):
    """Gamma, by shape and rate."""

    shape: float
    rate: float

    def log_density(self, x: float) -> float:
        return (self.shape - 1) * math.log(x) - self.rate * x

    def sample(self, rng: np.random.Generator) -> float:
        return rng.gamma(self.shape, 1 / self.rate)


@dataclass(frozen=True)
class GammaPrecision(_Positive):
    """For a standard deviation whose precision, 1 / sd², is Gamma by shape and rate."""

    shape: float
    rate: float

    def log_density(self, x: float) -> float:
        return -(2 * self.shape + 1) * math.log(x) - self.rate / x / x

    def sample(self, rng: np.random.Generator) -> float:
        return max(rng.gamma(self.shape, 1 / self.rate), 1e-300) ** -0.5


@dataclass(frozen=True)
class Beta(_Positive):
    """Beta on (0, 1)."""

    a: float
    b: float
    upper = 1.0

    def log_density(self, x: float) -> float:
        return (self.a - 1) * math.log(x) + (self.b - 1) * math.log1p(-x)

    def sample(self, rng: np.random.Generator) -> float:
        return rng.beta(self.a, self.b)


@dataclass(frozen=True)
class Flat(Prior):
    """A constant density, improper unless both ends are finite."""

    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        _require(self.lower < self.upper, "its lower end must be below its upper end")

    def log_density(self, x: float) -> float:
        return 0.0

    def sample(self, rng: np.random.Generator) -> float:
        _require(math.isfinite(self.upper - self.lower), "an improper prior cannot be drawn from")
        return rng.uniform(self.lower, self.upper)


@dataclass(frozen=True)
class Uniform(Flat):
    """Uniform between two finite ends."""

    # Unlike those of Flat, these have no defaults.
    lower: float = field()
    upper: float = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(math.isfinite(self.upper - self.lower), "it needs two finite ends")
