"""The zero-inflated negative binomial distribution, as a function of its log mean."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from caa._util.arrays import Array

PARAMETERS = ("dispersion", "zero_logit", "zero_slope")
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


def zero_logit(values: Mapping[str, float], length: Array) -> Array:
    """The logit of an extra zero, at lengths scaled from -1 (the shortest class) to 1."""
    return values["zero_logit"] + values["zero_slope"] * length


def _softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-abs(x)))


class Likelihood:
    """With chance π a count is 0; otherwise its mean is μ and its variance μ + dispersion μ²."""

    def __init__(self, count: Array, length: Array, values: Mapping[str, float]) -> None:
        self.count, self.size = count, 1 / values["dispersion"]
        self.logit = zero_logit(values, length)
        self._zero = count == 0
        self._constant = -_softplus(self.logit)
        caught = count[~self._zero]
        self._constant[~self._zero] -= special.betaln(caught, self.size) + np.log(caught)

    def derivatives(self, log_mean: Array) -> Array:
        """The log probability of each count, and its first three derivatives in the log mean."""
        odds = log_mean - np.log(self.size)
        total, soft = self.count + self.size, _softplus(odds)
        p = np.exp(odds - soft)
        value, first = self.count * odds - total * soft, self.count - total * p
        second = -total * p * (1 - p)
        # A zero is a mixture, and q is the chance that it came from the negative binomial.
        extra = _softplus(self.logit - value) * self._zero
        q = np.exp(-extra)
        spread = q * (1 - q) * first
        return np.array(
            [
                self._constant + value + extra,
                q * first,
                q * second + spread * first,
                q * second * (1 - 2 * p) + spread * (3 * second + (1 - 2 * q) * first**2),
            ]
        )

    def expected(self, mean: Array, variance: Array) -> Array:
        """The means of `derivatives` over a normal log mean."""
        sd, weights = np.sqrt(variance), _WEIGHTS / _WEIGHTS.sum()
        total = np.zeros((4, len(mean)))
        for z, weight in zip(_NODES, weights, strict=True):
            total += weight * self.derivatives(mean + z * sd)
        return total

    def cumulative(self, count: Array, log_mean: Array) -> Array:
        """The chance of at most `count`."""
        below = special.betainc(self.size, count + 1, special.expit(np.log(self.size) - log_mean))
        zero = special.expit(self.logit)
        return np.where(count < 0, 0, zero + (1 - zero) * below)
