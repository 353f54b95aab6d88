"""The posterior density of one curve for one group of fish."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy

import numpy as np

from caa._terms.curves import TimeOfYear
from caa._terms.growth import Growth
from caa._terms.parameters import Parameters, constrain, unconstrain
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa.growth._fish import Fish
from caa.growth._rise import coordinates
from caa.priors import GammaPrecision, Normal, Uniform

# A flat prior on linf with no end would give an improper posterior: as k falls to 0 and linf
# grows, the curve tends to a straight line, whose likelihood is not 0.
LINF_LIMIT = 10.0
_SIGMA = GammaPrecision(0.001, 0.001)
_SLOPE = Normal(0.0, 100.0)


class Posterior:
    """The density on coordinates in which it is close to a standard shape.

    A point holds the curve's free parameters on the real line, then the intercept, a free slope
    and log sigma. The intercept and slope are measured from their least-squares values for that
    curve, which straightens the ridge along which linf trades against k.

    Attributes
    ----------
    names : list of str
        What `evaluate` reports, on the user's scales.
    """

    def __init__(self, growth: Growth, parameters: Parameters, fish: Fish, error: str) -> None:
        self.growth, self.parameters, self.fish = growth, parameters, fish
        self.additive = error == "normal"
        linear = ["intercept", "slope"] if growth.free_slope else ["linf"]
        if taken := sorted({*linear, "sigma"} & set(parameters.given)):
            raise InputError(f"The curve has a parameter {taken[0]!r}, as the fit does. Rename it.")
        self.names = [*linear, *parameters.given, "sigma"]
        self.size = len(parameters) + len(linear) + 1
        self.ages, self._age_of, self._rows = np.unique(
            fish.age, return_inverse=True, return_counts=True
        )
        growth.setup(float(self.ages[0]), float(self.ages[-1]))

        # Additive errors are in percent of the mean length, so that no result depends on the unit.
        self.total = fish.count.sum()
        self._unit = fish.count @ fish.length / self.total / 100 if self.additive else 1.0
        self._y = fish.length / self._unit if self.additive else np.log(fish.length)
        self._count = np.bincount(self._age_of, fish.count)
        self._mean = np.bincount(self._age_of, fish.count * self._y) / self._count
        self._within = fish.count @ (self._y - self._mean[self._age_of]) ** 2
        stretch = math.log(self._unit) * self.total if self.additive else fish.count @ self._y
        self._constant = -stretch - self.total * math.log(2 * math.pi) / 2
        self._limit = math.log(LINF_LIMIT * fish.length.max())

        leverage = self._count * self._mean**2 if self.additive else self._count
        self._share = leverage / leverage.sum()
        log_mean = np.log(self._mean * self._unit) if self.additive else self._mean
        self._level = self._share @ log_mean
        self._rise = self._share * (log_mean - self._level)

    def in_each_system(self) -> Iterator["Posterior"]:
        """The same posterior in each system of coordinates that suits its curve."""
        middle = self._share @ self.ages
        spread = np.sqrt(self._share @ (self.ages - middle) ** 2)
        young, old = np.clip([middle - spread, middle + spread], self.ages[0], self.ages[-1])
        for parameters in coordinates(self.parameters, self.growth, float(young), float(old)):
            posterior = copy(self)
            posterior.parameters = parameters
            yield posterior

    def __call__(self, point: Array) -> float:
        """The log density of a point, up to a constant."""
        return self.evaluate(point)[0]

    def evaluate(self, point: Array) -> tuple[float, float, list[float]]:
        """The log density, the log likelihood, and the values of `names`."""
        nowhere = -math.inf, -math.inf, [math.nan] * len(self.names)
        *own, log_sigma = point.tolist()
        free = len(self.parameters)
        values, prior = self.parameters.values(own[:free])
        if prior == -math.inf or not abs(log_sigma) < 100:
            return nowhere
        g = self._g(self.ages, values)
        intercept, slope, spread = self._line(g, *own[free:])
        if self.growth.free_slope:
            prior += _SLOPE.log_density(slope) - np.log(spread)
            linear = [intercept, slope]
        elif intercept < self._limit:
            prior += intercept
            linear = [math.exp(intercept)]
        else:
            return nowhere
        sigma, sigma_prior = constrain(_SIGMA, log_sigma)
        likelihood = self._log_likelihood(self._centres(intercept + slope * g), sigma)
        density = likelihood + prior + sigma_prior
        if not (math.isfinite(density) and np.isfinite(g).all()):
            return nowhere
        own = [values[name] for name in self.parameters.given]
        return density, likelihood, [*linear, *own, sigma * self._unit]

    def height(self, point: Array) -> float:
        """The log density that the mode maximises: over the reported parameters, but log sigma."""
        density, likelihood, row = self.evaluate(point)
        if density == -math.inf:
            return density
        values = dict(zip(self.names, row, strict=True))
        priors = self.parameters.free | ({"slope": _SLOPE} if self.growth.free_slope else {})
        prior = sum(prior.log_density(values[name]) for name, prior in priors.items())
        return likelihood + prior + constrain(_SIGMA, point[-1])[1]

    def starts(self, rng: np.random.Generator, tries: int) -> Iterator[Array]:
        """The curve's own start, then random ones: each with the best line and sigma for it."""
        # A curve's start knows nothing of counts, so it gets fish drawn in their proportions.
        ranks = np.linspace(0.5, self.total - 0.5, int(min(self.total, 2000)))
        rows = np.searchsorted(np.cumsum(self.fish.count), ranks)
        suggested = self.growth.start(self.fish.age[rows], self.fish.length[rows])
        plain = Parameters(self.parameters.given)
        for attempt in range(tries):
            point = np.zeros(self.size)
            for i, (name, prior) in enumerate(self.parameters.free.items()):
                point[i] = rng.normal(0.0, 2.0)
                # An improper prior has no draws, and a start may lie outside the user's range.
                with suppress(ValueError, NotImplementedError):
                    point[i] = unconstrain(prior, prior.sample(rng))
                with suppress(ValueError, KeyError):
                    # Later starts keep some suggested values, as a lone bad one is the usual fault.
                    if attempt < 5 or rng.random() < 0.3:
                        point[i] = unconstrain(prior, suggested[name])
            values, density = plain.values(point[: len(plain)].tolist())
            if density > -math.inf:
                point[: len(plain)] = self.parameters.point(values)
                g = self._g(self.ages, values)
                intercept, slope, _ = self._line(g)
                if not self.growth.free_slope:
                    point[-2] = min(0.0, self._limit - 0.1 - intercept)
                centres = self._centres(intercept + slope * self._average(g))
                point[-1] = np.log((self._squares(centres) + 2 * _SIGMA.rate) / self.total) / 2
                yield point

    def unwrap(self, point: Array) -> bool:
        """Give each time of year a flat prior on the year round its value at `point`, if any.

        The posterior then has one peak, where it had one in every year.
        """
        values, _ = self.parameters.values(point[: len(self.parameters)].tolist())
        years = {
            name: Uniform(values[name] % 1 - 0.5, values[name] % 1 + 0.5)
            for name, prior in self.parameters.free.items()
            if isinstance(prior, TimeOfYear)
        }
        if not years:
            return False
        self.parameters = Parameters(self.parameters.given | years)
        point[: len(self.parameters)] = [
            0.0 if name in years else point[i] for i, name in enumerate(self.parameters.free)
        ]
        return True

    def log_length(self, age: Array, row: Array) -> Array:
        """Log length on the curve, with a last axis for any nodes, given the values of `names`."""
        values = dict(zip(self.names, row.tolist(), strict=True))
        g = self._g(age, {name: values[name] for name in self.parameters.given})
        if self.growth.free_slope:
            return values["intercept"] + values["slope"] * g
        return math.log(values["linf"]) + g

    def mean_length(self, age: Array, row: Array) -> Array:
        """The expected length. It is 0 at ages before the curve rises above 0."""
        with np.errstate(all="ignore"):
            length = np.nan_to_num(np.exp(self.log_length(age, row)), nan=0.0, posinf=np.inf)
            return self._average(length) * (1.0 if self.additive else np.exp(row[-1] ** 2 / 2))

    def residuals(self, row: Array) -> Array:
        """Each fish's distance from its expectation, in standard deviations."""
        centres = self._centres(self.log_length(self.ages, row))
        mean = self._average(centres)
        variance = (row[-1] / self._unit) ** 2 + self._average(centres**2) - mean**2
        return (self._y - mean[self._age_of]) / np.sqrt(variance)[self._age_of]

    def _g(self, age: Array, values: Mapping[str, float]) -> Array:
        nodes = () if self.growth.weights is None else np.shape(self.growth.weights)
        try:
            g = np.asarray(self.growth.g(age, **values), dtype=float)
        except ArithmeticError:  # Python's floats raise where NumPy's overflow
            return np.full(age.shape + nodes, np.nan)
        if g.shape != age.shape + nodes:
            raise InputError(
                f"{type(self.growth).__name__}.g returned the shape {g.shape}. Return "
                f"{age.shape + nodes}: a value for each age, and for each node if it has weights."
            )
        return g

    def _average(self, at_nodes: Array) -> Array:
        return at_nodes if self.growth.weights is None else at_nodes @ self.growth.weights

    def _line(self, g: Array, shift: float = 0.0, tilt: float = 0.0) -> tuple[float, float, float]:
        """The intercept and slope at a distance from least squares, and the unit of `tilt`."""
        g = self._average(g)
        centre, slope, spread = self._share @ g, 1.0, 1.0
        if self.growth.free_slope:
            spread = np.sqrt(self._share @ (g - centre) ** 2)
            slope = (self._rise @ (g - centre) / spread + tilt) / spread
        return self._level + shift - slope * centre, slope, spread

    def _centres(self, log_length: Array) -> Array:
        return np.exp(log_length) / self._unit if self.additive else log_length

    def _squares(self, centres: Array) -> float:
        return float(self._within + self._count @ (self._mean - centres) ** 2)

    def _log_likelihood(self, centres: Array, sigma: float) -> float:
        constant = self._constant - self.total * math.log(sigma)
        if self.growth.weights is None:
            return constant - self._squares(centres) / (2 * sigma**2)
        # Nodes go first, so that NumPy's loops run along the fish, which are in order of age.
        scale = 1 / (math.sqrt(2) * sigma)
        exponent = np.repeat(scale * centres.T, self._rows, axis=1)
        exponent -= scale * self._y
        np.negative(np.square(exponent, out=exponent), out=exponent)
        # A fish far from every node would underflow, so only then is the largest term taken out.
        if exponent[len(exponent) // 2].min() < -600:
            largest = exponent.max(axis=0)
            exponent -= largest
            constant += self.fish.count @ largest
        mixture = self.growth.weights @ np.exp(exponent, out=exponent)
        return constant + self.fish.count @ np.log(mixture)
