"""Modes and draws of a smooth density in a few dimensions, from its values alone.

A mixture of t distributions is fitted to the density by adaptive importance sampling, starting
from its peaks (Cornuet, Marin, Mira and Robert 2012). The mixture then proposes for independence
Metropolis-Hastings. Where the density is close to normal, as with many fish, one evaluation gives
most of an effective draw.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import logsumexp, softmax

from caa._util.arrays import Array

Density = Callable[[Array], float]
Record = tuple[Any, ...]

_FREEDOM = 8
# The largest importance weight over the mean: about the longest that a chain waits at a point.
_GOOD_ENOUGH = 2.5
# The proposal is fitted to a flatter density than the target, so that it follows curved tails.
_POWERS = (0.5, 0.5, 0.5, 0.6, 0.75)
_MOST_PARTS = 16
_BATCHES = (600, 800, 1200, 1600, 2000, 2000)
_MOST_STEPS = 8
# The size of a random-walk step, in standard deviations of its part.
_STEP_SIZE = 0.5
_WARMUP = 50


@dataclass(frozen=True)
class Mixture:
    """Multivariate t distributions: their probabilities, centres and Cholesky factors."""

    shares: Array
    centres: Array
    factors: Array

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        part = rng.choice(len(self.shares), size, p=self.shares)
        noise = rng.standard_normal((size, self.centres.shape[1]))
        noise *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (size, 1)))
        return self.centres[part] + np.einsum("nij,nj->ni", self.factors[part], noise)

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self.factors).astype(float).swapaxes(1, 2)

    @cached_property
    def _log_weights(self) -> Array:
        return np.log(self.shares) - np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)

    def parts(self, points: Array) -> Array:
        """The log density in each part, shaped (part, point), up to one constant."""
        white = (points - self.centres[:, None]) @ self._inverses
        tail: Array = np.log1p(np.einsum("kni,kni->kn", white, white) / _FREEDOM)
        return self._log_weights[:, None] - (_FREEDOM + points.shape[1]) / 2 * tail

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self.parts(points), axis=0)

    def guarded(self) -> "Mixture":
        """With a wide copy of each part, to reach the tails that the fit has missed."""
        return Mixture(
            np.concatenate([0.9 * self.shares, 0.1 * self.shares]),
            np.concatenate([self.centres, self.centres]),
            np.concatenate([self.factors, 2.5 * self.factors]),
        )


def climb(density: Density, start: Array, factor: Array) -> tuple[Array, float]:
    """A peak and its value. The columns of `factor` are steps of about one standard deviation."""
    floor = density(start)
    best = start, floor

    def depth(white: Array) -> float:
        nonlocal best
        point = start + factor @ white
        value = density(point)
        if value > best[1]:
            best = point, value
        # The line search needs a finite value to back away from.
        return floor - value if value > floor - 1e8 else 1e8

    options: Any = {"gtol": 1e-3, "eps": 1e-5, "maxiter": 200}
    result = optimize.minimize(depth, np.zeros(len(start)), method="BFGS", options=options)
    if np.abs(result.jac).max() > 0.05:  # at a wall or a kink, gradients are no guide
        simplex = result.x + np.vstack([np.zeros(len(start)), np.eye(len(start)) / 2])
        options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-5, "adaptive": True}
        optimize.minimize(depth, result.x, method="Nelder-Mead", options=options)
    return best


def widths(density: Density, point: Array) -> Array:
    """The step along each axis that bends the log density by about a half, up to 2."""
    value, steps = density(point), np.full(len(point), 0.05)
    for i, axis in enumerate(np.eye(len(point))):
        for _ in range(8):
            sides = [density(point + sign * steps[i] * axis) for sign in (-1, 1)]
            bend = abs(2 * value - sum(sides) if min(sides) > -math.inf else value - max(sides))
            if 0.25 < bend < 4 or (steps[i] == 2 and bend < 4):
                break
            steps[i] = min(steps[i] / math.sqrt(np.clip(bend, 0.01, 100)), 2)
    return steps


def laplace(density: Density, peaks: Sequence[tuple[Array, float]]) -> Mixture:
    """A part for each distinct peak that is high enough to matter."""
    centres: list[Array] = []
    factors: list[Array] = []
    masses = []
    top = max(value for _, value in peaks)
    for peak, value in sorted(peaks, key=lambda found: -found[1]):
        away = [np.linalg.solve(f, peak - c) for c, f in zip(centres, factors, strict=True)]
        if value > top - 15 and all(offset @ offset > 1 for offset in away):
            centres.append(peak)
            factors.append(curvature(density, peak))
            masses.append(value + np.log(np.diag(factors[-1])).sum())
    return Mixture(softmax(masses), np.array(centres), np.array(factors))


def curvature(density: Density, peak: Array) -> Array:
    """The Cholesky factor of the covariance that matches the density's curvature at a peak."""
    scale = widths(density, peak)
    steps = np.diag(scale) / 20
    hessian = np.zeros_like(steps)
    for i, j in zip(*np.tril_indices(len(peak)), strict=True):
        for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            hessian[i, j] -= 100 * a * b * density(peak + a * steps[i] + b * steps[j])
    if not np.isfinite(hessian).all():
        return np.diag(scale)
    values, vectors = np.linalg.eigh(hessian)
    covariance = vectors / np.maximum(np.abs(values), 1e-4) @ vectors.T
    return scale[:, None] * np.linalg.cholesky(covariance)


def adapt(
    density: Density, mixture: Mixture, draws: int, rng: np.random.Generator
) -> tuple[Mixture, float]:
    """A proposal fitted to the density, and its largest importance weight over the mean.

    The fitting stops once it has cost two evaluations for each of the `draws` that are wanted.
    """
    points, log_densities = np.empty((0, mixture.centres.shape[1])), np.empty(0)
    tried: list[tuple[int, Mixture]] = []
    for size, power in zip_longest(_BATCHES, _POWERS):
        proposal = mixture.guarded()
        batch = proposal.sample(rng, size)
        found = np.array([density(point) for point in batch])
        wait = size * np.nan_to_num(softmax(found - proposal.log_density(batch)).max(), nan=1.0)
        if wait < _GOOD_ENOUGH or power is None or len(points) + size > 2 * draws:
            break
        # All the batches together are one sample from the mixture of their proposals.
        tried.append((size, proposal))
        points, log_densities = np.vstack([points, batch]), np.concatenate([log_densities, found])
        pooled = logsumexp([math.log(n) + used.log_density(points) for n, used in tried], axis=0)
        if np.isfinite(log_densities).any():
            mixture = _refit(points, softmax(power * log_densities - pooled), mixture, rng)
    return proposal, wait


def _refit(points: Array, weights: Array, earlier: Mixture, rng: np.random.Generator) -> Mixture:
    """A mixture fitted to weighted points by EM, with as many parts as they can support."""
    size = points.shape[1]
    # No one point may decide the fit.
    weights = np.minimum(weights, np.sort(weights[weights > 0])[-2 * size :][0])
    points, weights = points[weights > 0], weights[weights > 0] / weights.sum()
    effective = 1 / (weights @ weights)
    # Each covariance is shrunk towards the earlier fit's, as if by one point.
    typical = np.einsum("k,kij,klj->il", earlier.shares, earlier.factors, earlier.factors)
    count = int(np.clip(effective / (8 * size), 1, _MOST_PARTS))
    factors = np.repeat(np.linalg.cholesky(typical)[None], count, axis=0)
    centres = points[_spread(np.linalg.solve(factors[0], points.T).T, weights, count, rng)]
    mixture = Mixture(np.full(count, 1 / count), centres, factors)
    for _ in range(25):
        member = softmax(mixture.parts(points), axis=0) * weights * effective
        member = member[member.sum(axis=1) > 0.5]
        mass = member.sum(axis=1)
        centres = member @ points / mass[:, None]
        offsets = points - centres[:, None]
        scatter = (member[:, :, None] * offsets).swapaxes(1, 2) @ offsets
        covariances = (scatter + typical) / (mass[:, None, None] + 1)
        mixture = Mixture(mass / mass.sum(), centres, np.linalg.cholesky(covariances))
    return mixture


def _spread(points: Array, weights: Array, count: int, rng: np.random.Generator) -> list[int]:
    """Points far from one another, as in k-means++, so that the tails get parts of their own."""
    chosen, nearest = [int(weights.argmax())], np.full(len(points), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(rng.choice(len(points), p=weights * nearest / (weights @ nearest)))
    return chosen


def mixture_steps(
    mixture: Mixture,
    point: Array,
    local: Sequence[bool],
    attempt: Callable[[Array, float], bool],
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Metropolis-Hastings steps from a point, each of which yields where the chain then is.

    A step draws from the whole mixture or, if it is `local`, is a random walk shaped like a nearby
    part, which follows a ridge into tails that the mixture seldom reaches.
    `attempt(offer, log ratio of the proposal densities)` says whether an offer is accepted.
    """
    offers = mixture.sample(rng, len(local) - sum(local))
    here, *others = mixture.parts(np.vstack([point, offers])).T
    fresh = zip(offers, others, strict=True)
    for walking in local:
        if walking:
            # The part is drawn given the point, so its probability enters the ratio.
            part = np.argmax(here + rng.gumbel(size=len(here)))
            offer = point + mixture.factors[part] @ rng.normal(0, _STEP_SIZE, len(point))
            there = mixture.parts(offer[None])[:, 0]
            ratio = there[part] - here[part]
        else:
            (offer, there), ratio = next(fresh), 0.0
        if attempt(offer, ratio + np.logaddexp.reduce(here) - np.logaddexp.reduce(there)):
            point, here = offer, there
        yield point


def chain(
    evaluate: Callable[[Array], Record],
    proposal: Mixture,
    wait: float,
    peak: Array,
    draws: int,
    rng: np.random.Generator,
) -> list[tuple[Array, Record]]:
    """Draws after a short warm-up, each with its record, which starts with the log density.

    The worse the proposal, the more steps a draw takes. Every second step is then a local one.
    """
    steps, record = min(math.ceil(wait / _GOOD_ENOUGH), _MOST_STEPS), evaluate(peak)

    def attempt(offer: Array, ratio: float) -> bool:
        nonlocal record
        found = evaluate(offer)
        if accepted := found[0] - record[0] + ratio > -rng.standard_exponential():
            record = found
        return bool(accepted)

    local = [step % 2 == 1 for step in range(steps)] * (_WARMUP + draws)
    visited = [(point, record) for point in mixture_steps(proposal, peak, local, attempt, rng)]
    return visited[steps - 1 :: steps][_WARMUP:]
