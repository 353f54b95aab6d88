"""Proposals for growth parameters that lie along a curved ridge, which no ellipse fits."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from caa._sampler.chain import Chain
from caa._util.arrays import Array

_MOST_PARTS = 64
_EVALUATIONS_PER_SWEEP = 8
# The profile is followed for so many steps each way, or until its log density has fallen so far.
_PROFILE_STEPS, _FALL = 14, 7.0

Density = Callable[[Array], float]


def _profile(density: Density, start: Array, root: Array) -> list[tuple[Array, float]]:
    """The profile along the longest axis, with its log densities: step, maximise across, repeat."""
    from caa._numerics.importance import climb, laplace

    peak, top = climb(density, start, root)
    root = laplace(density, [(peak, top)]).factors[0]
    axes, sizes, _ = np.linalg.svd(root)
    points = [(peak, top)]
    for sign in -1, 1:
        point, value, step = peak, top, sign * min(0.5 * sizes[0], 0.3) * axes[:, 0]
        for _ in range(_PROFILE_STEPS):
            ahead, across = point + step, linalg.null_space(step[None]) * sizes[1]

            def section(x: Array, ahead: Array = ahead, across: Array = across) -> float:
                return density(ahead + across @ x)

            if density(ahead) == -math.inf:
                break
            offset, found = climb(section, np.zeros(len(step) - 1), np.eye(len(step) - 1))
            step = (step + across @ offset) * (1.3 if value - found < 0.5 else 0.9)
            point, value = ahead + across @ offset, found
            if value < top - _FALL:
                break
            points.append((point, value))
    return points


class MixtureProposal:
    """A mixture of t distributions, fitted once in warm-up and kept in the chain's arrays."""

    def __init__(self, chain: Chain, name: str, size: int) -> None:
        self.chain = chain
        self._arrays = [
            chain.array(f"{name}.{key}", np.zeros((_MOST_PARTS, *[size] * axes)))
            for axes, key in enumerate(["shares", "centres", "factors"])
        ]

    @property
    def fitted(self) -> bool:
        return bool(self._arrays[0][0])

    def fit(self, density: Density, start: Array, root: Array) -> None:
        """Explore the density from a point, where the columns of `root` are typical steps."""
        from caa._numerics.importance import adapt, laplace

        first = laplace(density, _profile(density, start, root))
        budget = _EVALUATIONS_PER_SWEEP * self.chain.warmup
        mixture, _ = adapt(density, first, budget // 2, self.chain.rng)
        found = mixture.shares, mixture.centres, mixture.factors
        for array, values in zip(self._arrays, found, strict=True):
            array[: len(values)] = values

    def move(self, point: Array, attempt: Callable[[Array, float], bool]) -> None:
        """Independence steps, and random steps shaped like a nearby part.

        `attempt(proposal, log ratio of the proposal densities)` moves `point` if it accepts.
        """
        from caa._numerics.importance import Mixture, mixture_steps

        count = np.count_nonzero(self._arrays[0])
        mixture = Mixture(*(array[:count] for array in self._arrays))
        local = [False] * len(point) + [True] * math.ceil(len(point) / 2)
        list(mixture_steps(mixture, point.copy(), local, attempt, self.chain.rng))
