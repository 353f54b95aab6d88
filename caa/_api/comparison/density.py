"""The joint density of a unit's fish, with its intercept and their true classes summed out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from caa._numerics.quadrature import normal_rule
from caa._util.arrays import Array

_CLIMBS = 6


@dataclass(frozen=True)
class Mixture:
    """Groups of identical fish, each of which belongs to one of some components.

    Group g has ``members[u, g]`` fish in unit `unit[g]`. With the log chance ``log_chance[g, c]``,
    its ``residual[g, c]`` is normal with variance ``fish_variance[s]`` around the unit's shift for
    the stock ``s = stock[g, c]``. That shift is normal with variance ``unit_variance[u, s]``.
    """

    members: sparse.csr_array
    unit: NDArray[np.intp]
    stock: NDArray[np.intp]
    log_chance: Array
    residual: Array
    fish_variance: Array
    unit_variance: Array


def integrate(mixture: Mixture) -> tuple[Array, Array]:
    """Each unit's log density, and each group's expected residual from its unit's likeliest shift.

    The rule is Gauss-Hermite around that shift. With one component the integrand is normal, and one
    node is exact.
    """
    members, prior = mixture.members, mixture.unit_variance
    place = mixture.unit[:, None], mixture.stock
    precision = 1 / mixture.fish_variance[mixture.stock]
    height = mixture.log_chance + 0.5 * np.log(precision / (2 * math.pi))
    in_stock = mixture.stock[..., None] == np.arange(prior.shape[1])
    mixed = height.shape[1] > 1

    def by_stock(x: Array) -> Array:
        return np.einsum("gc,gcs->gs", x, in_stock)

    def fit(shift: Array) -> tuple[Array, Array]:
        """Each group's log density, and its components' shares of that."""
        logs = height - 0.5 * precision * (mixture.residual - shift[place]) ** 2
        top = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - top)
        total = shares.sum(axis=1, keepdims=True)
        return (top + np.log(total))[:, 0], shares / total

    shares = chance = np.exp(mixture.log_chance)
    for _ in range(_CLIMBS if mixed else 1):
        information = 1 / prior + members @ by_stock(shares * precision)
        mode = members @ by_stock(shares * precision * mixture.residual) / information
        shares = fit(mode)[1]
    left = mixture.residual - mode[place]
    # Doubt about the components widens the integrand.
    slope = precision * left
    lost = members @ (by_stock(shares * slope**2) - by_stock(shares * slope) ** 2)
    scale = np.maximum(information - lost, np.maximum(1 / prior, 0.1 * information)) ** -0.5

    nodes, weights = normal_rule(prior.shape[1] if mixed else 0)
    terms = []
    for node, weight in zip(nodes, weights, strict=True):
        shift = mode + scale * node if mixed else mode
        rest = math.log(weight) + 0.5 * (node @ node - (shift**2 / prior).sum(axis=1))
        terms.append(members @ fit(shift)[0] + rest)
    log_density = np.logaddexp.reduce(terms) + np.log(scale / np.sqrt(prior)).sum(axis=1)
    return log_density, (chance * left).sum(axis=1)
