"""The time of year at which a fish was spawned, as a quadrature rule."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from caa._util.arrays import Array
from caa._util.messages import InputError

_EDGES = np.linspace(0.0, 1.0, 4097)
_MOST_NODES = 100
_MOST_CONCENTRATION = 10_000  # a standard deviation of half a day


class Spawning:
    """A Gauss rule for the density ``exp(concentration cos(2π(s - mu)))`` on ``0 ≤ s < 1``.

    Attributes
    ----------
    nodes, weights : ndarray of shape (n_nodes,)
        Times of year and their probabilities.
    """

    def __init__(self, spawning: Any, nodes: Any = None) -> None:
        mu, concentration = _read(spawning)
        times = (_EDGES[1:] + _EDGES[:-1]) / 2
        # The floor keeps the distribution function invertible far from a sharp peak.
        mass = np.exp(np.maximum(concentration * (np.cos(2 * np.pi * (times - mu)) - 1), -600))
        mass /= mass.sum()
        if nodes is None:
            # The wider the season, the more the length of a young fish varies across it.
            sd = math.sqrt(mass @ (times - mass @ times) ** 2)
            nodes = min(math.ceil(2 + 50 * sd), 12)
        if nodes not in range(1, _MOST_NODES + 1):
            raise InputError(f"nodes={nodes!r} must be a whole number from 1 to {_MOST_NODES}.")
        self.nodes, self.weights = _gauss_rule(times, mass, int(nodes))
        self._cumulative = np.concatenate([[0.0], np.cumsum(mass)])
        self._quantiles = np.interp(self.nodes, _EDGES, self._cumulative)

    def times(self, age: Array) -> Array:
        """Spawning times at the nodes, on a last axis that broadcasts against `age`.

        A fish in its first year was spawned before it was caught. Its nodes move to the same
        quantiles of the density cut off at capture, which leaves the weights as they are.
        """
        young = age < 1
        if not young.any():
            return self.nodes
        times = np.tile(self.nodes, (*age.shape, 1))
        spawned = np.interp(age[young], _EDGES, self._cumulative)
        times[young] = np.interp(np.outer(spawned, self._quantiles), self._cumulative, _EDGES)
        return times


def _read(spawning: Any) -> tuple[float, float]:
    match spawning:
        case (int() | float() as mu, int() | float() as concentration) if (
            0 <= mu <= 1 and 0 <= concentration <= _MOST_CONCENTRATION
        ):
            return mu, concentration
    raise InputError(
        f"spawning={spawning!r} is no spawning season. Give its peak as a fraction of the year and "
        f"its concentration, from 0 to {_MOST_CONCENTRATION}, such as (0.312, 5.473)."
    )


def _gauss_rule(points: Array, mass: Array, size: int) -> tuple[Array, Array]:
    """Golub and Welsch's rule for a discrete distribution, by the Lanczos recurrence."""
    basis = np.empty((size, len(points)))
    vector = np.sqrt(mass)
    for i in range(size):
        for _ in range(2):  # the second pass removes what rounding left of the first
            vector = vector - (basis[:i] @ vector) @ basis[:i]
            vector /= np.linalg.norm(vector)
        basis[i] = vector
        vector = points * vector
    nodes, vectors = linalg.eigh((basis * points) @ basis.T)
    return nodes, vectors[0] ** 2
