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
    """A distribution on the interval from `lower` to `upper`.

    Examples
    --------
    >>> class Laplace(caa.priors.Prior):
    ...     def log_density(self, x):
    ...         return -abs(x)
    ...
    ...     def sample(self, rng):
    ...         return rng.laplace()
    >>> Laplace().log_density(2.0)
    -2.0
    """

    lower: float = -math.inf
    upper: float = math.inf

    def log_density(self, x: float) -> float:
        """The log density inside the interval, up to a constant.

        Parameters
        ----------
        x : float
            A value of the parameter, in its own unit.

        Returns
        -------
        float
            Only its differences have a meaning.

        Examples
        --------
        >>> caa.priors.Exponential(0.5).log_density(1.0)
        -2.0
        """
        raise NotImplementedError

    def sample(self, rng: np.random.Generator) -> float:
        """One draw.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness, so that a seed gives the same draws.

        Returns
        -------
        float
            A value between `lower` and `upper`.

        Examples
        --------
        >>> import numpy as np
        >>> 2 <= caa.priors.Uniform(2, 3).sample(np.random.default_rng(1)) <= 3
        True
        """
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
    """Normal, by mean and standard deviation.

    Parameters
    ----------
    mean, sd : float
        In the parameter's unit; `sd` is positive.

    Examples
    --------
    >>> caa.priors.Normal(0, 2).log_density(2)
    -0.5
    """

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
    """The absolute value of a normal with mean 0 and standard deviation `sd`.

    Parameters
    ----------
    sd : float
        Positive, in the parameter's unit.

    Examples
    --------
    >>> caa.priors.HalfNormal(0.5).log_density(1)
    -2.0
    """

    sd: float

    def log_density(self, x: float) -> float:
        return -0.5 * (x / self.sd) ** 2

    def sample(self, rng: np.random.Generator) -> float:
        return abs(rng.normal(0.0, self.sd))


@dataclass(frozen=True)
class LogNormal(_Positive):
    """Lognormal, by its median and the standard deviation of the logarithm.

    Parameters
    ----------
    median : float
        Positive, in the parameter's unit.
    sd : float
        Positive, on the scale of natural logarithms.

    Examples
    --------
    >>> caa.priors.LogNormal(0.3, 1.5)
    LogNormal(median=0.3, sd=1.5)
    """

    median: float
    sd: float

    def log_density(self, x: float) -> float:
        return -0.5 * (math.log(x / self.median) / self.sd) ** 2 - math.log(x)

    def sample(self, rng: np.random.Generator) -> float:
        return self.median * rng.lognormal(0.0, self.sd)


@dataclass(frozen=True)
class Exponential(_Positive):
    """Exponential, by its mean.

    Parameters
    ----------
    mean : float
        Positive, in the parameter's unit. It is not the rate.

    Examples
    --------
    >>> caa.priors.Exponential(0.5).log_density(1)
    -2.0
    """

    mean: float

    def log_density(self, x: float) -> float:
        return -x / self.mean

    def sample(self, rng: np.random.Generator) -> float:
        return rng.exponential(self.mean)


@dataclass(frozen=True)
class Gamma(_Positive):
    """Gamma, by shape and rate.

    Parameters
    ----------
    shape, rate : float
        Both positive. The mean is ``shape / rate``.

    Examples
    --------
    >>> caa.priors.Gamma(2, 4).log_density(1)
    -4.0
    """

    shape: float
    rate: float

    def log_density(self, x: float) -> float:
        return (self.shape - 1) * math.log(x) - self.rate * x

    def sample(self, rng: np.random.Generator) -> float:
        return rng.gamma(self.shape, 1 / self.rate)


@dataclass(frozen=True)
class GammaPrecision(_Positive):
    """For a standard deviation whose precision, 1 / sd², is Gamma by shape and rate.

    Parameters
    ----------
    shape, rate : float
        Both positive. The mean precision is ``shape / rate``.

    Examples
    --------
    >>> caa.priors.GammaPrecision(0.01, 0.01).log_density(1)
    -0.01
    """

    shape: float
    rate: float

    def log_density(self, x: float) -> float:
        return -(2 * self.shape + 1) * math.log(x) - self.rate / x / x

    def sample(self, rng: np.random.Generator) -> float:
        return max(rng.gamma(self.shape, 1 / self.rate), 1e-300) ** -0.5


@dataclass(frozen=True)
class Beta(_Positive):
    """Beta on (0, 1).

    Parameters
    ----------
    a, b : float
        Both positive. The mean is ``a / (a + b)``.

    Examples
    --------
    >>> caa.priors.Beta(2, 2).upper
    1.0
    """

    a: float
    b: float
    upper = 1.0

    def log_density(self, x: float) -> float:
        return (self.a - 1) * math.log(x) + (self.b - 1) * math.log1p(-x)

    def sample(self, rng: np.random.Generator) -> float:
        return rng.beta(self.a, self.b)


@dataclass(frozen=True)
class Flat(Prior):
    """A constant density, improper unless both ends are finite.

    Parameters
    ----------
    lower, upper : float, optional
        The ends, in the parameter's unit. By default there are none.

    Examples
    --------
    >>> caa.priors.Flat(lower=0)
    Flat(lower=0, upper=inf)
    """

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
    """Uniform between two finite ends.

    Parameters
    ----------
    lower, upper : float
        The ends, in the parameter's unit.

    Examples
    --------
    >>> caa.priors.Uniform(0, 3)
    Uniform(lower=0, upper=3)
    """

    # Unlike those of Flat, these have no defaults.
    lower: float = field()
    upper: float = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(math.isfinite(self.upper - self.lower), "it needs two finite ends")
