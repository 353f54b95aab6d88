"""The density of a unit's fish, integrated over a normal prediction of its logits or mean sizes.

A likelihood's `log` takes a point in each row, and its `derivatives` are the gradient and minus the
Hessian. `is_normal` says that its logarithm is quadratic.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp

from caa._util.arrays import Array, Index

_MOST_STEPS, _SETTLED = 50, 1e-3
# Directions with less than this share of the largest variance are left out.
_NEGLIGIBLE = 1e-9
# The likelihood of a rare age is flat on one side, so the proposal is wider than the mode says.
_WIDENING = 1.15


@dataclass(frozen=True)
class Readings:
    """Of logits: `count[r]` fish have a reading whose chance in class c is `chance[r, c]`."""

    count: Array
    chance: Array
    is_normal = False

    def log(self, x: Array) -> Array:
        return np.log(np.exp(log_softmax(x, axis=1)) @ self.chance.T + 1e-300) @ self.count

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        share = np.exp(log_softmax(x)) + 1e-300
        given = self.chance * share
        given /= given.sum(axis=1, keepdims=True)
        fish, found = self.count.sum(), self.count @ given
        curvature = np.diag(fish * share - found) - fish * np.outer(share, share)
        return found - fish * share, curvature + given.T * self.count @ given


@dataclass(frozen=True)
class Sizes:
    """Of mean log sizes at some points. Group g has `count[g]` fish of the log size `size[g]`.

    With the chance ``exp(log_chance[g, c])`` they are normal about the point ``point[g, c]``, with
    that point's `variance`.
    """

    count: Array
    size: Array
    point: Index
    log_chance: Array
    variance: Array

    @property
    def is_normal(self) -> bool:
        return self.point.shape[1] == 1

    def _components(self, x: Array) -> Array:
        variance = self.variance[self.point]
        squares = (self.size[:, None] - x[..., self.point]) ** 2 / variance
        return self.log_chance - 0.5 * (squares + np.log(2 * math.pi * variance))

    def log(self, x: Array) -> Array:
        return np.logaddexp.reduce(self._components(x), axis=-1) @ self.count

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        logs, precision = self._components(x), 1 / self.variance[self.point]
        share = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
        slope = precision * (self.size[:, None] - x[self.point])
        scores = np.zeros((len(share), len(x)))
        np.add.at(scores, (np.arange(len(share))[:, None], self.point), share * slope)
        own = self.count[:, None] * share * (precision - slope**2)
        diagonal = np.bincount(self.point.ravel(), own.ravel(), len(x))
        return self.count @ scores, np.diag(diagonal) + scores.T * self.count @ scores


Likelihood = Readings | Sizes


def integrate(likelihood: Likelihood, mean: Array, covariance: Array, normals: Array) -> float:
    """``log E likelihood(x)`` for normal x, by importance sampling about the integrand's mode.

    `normals` has a row of standard normal numbers for each sample. A normal likelihood needs none:
    Laplace's method is then exact.
    """
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > _NEGLIGIBLE * variances[-1]
    root = vectors[:, kept] * np.sqrt(variances[kept])

    def target(z: Array) -> Array:
        return likelihood.log(mean + z @ root.T) - 0.5 * (z**2).sum(axis=1)

    mode, halves = np.zeros(root.shape[1]), 0.5 ** np.arange(1 if likelihood.is_normal else 10)
    for _ in range(_MOST_STEPS):
        gradient, curvature = likelihood.derivatives(mean + root @ mode)
        information, axes = np.linalg.eigh(root.T @ curvature @ root)
        information = 1 + information.clip(0)
        pull = axes.T @ (root.T @ gradient - mode)
        tried = mode + halves[:, None] * (axes @ (pull / information))
        heights = target(tried)
        mode = tried[heights.argmax()]
        if likelihood.is_normal:
            return float(heights[0] - 0.5 * np.log(information).sum())
        if pull @ (pull / information) < _SETTLED:
            break
    # Where the prior rules, or the data do, the normal shape is right as it is.
    scale = (1 + (_WIDENING - 1) * 4 * (information - 1) / information**2) / np.sqrt(information)
    z = normals[:, : len(mode)]
    weights = target(mode + (z * scale) @ axes.T) + 0.5 * (z**2).sum(axis=1)
    return float(logsumexp(weights) - math.log(len(z)) + np.log(scale).sum())
