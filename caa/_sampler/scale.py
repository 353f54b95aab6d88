"""The scale move: a standard deviation together with its effects.

Effects that the data pin down should stay, and those that the prior rules should scale. Warm-up
learns a normal approximation to each effect's likelihood. The move keeps each effect at its
quantile under that approximation; any approximation leaves it exact. It is a step in a partially
non-centred parameterisation (Papaspiliopoulos, Roberts and Sköld 2007).
"""

import math
from collections.abc import Callable

import numpy as np

from caa._kernels.correlated import transport
from caa._kernels.design import centre, quadratic
from caa._kernels.scale import rescale
from caa._sampler.chain import Chain
from caa._sampler.metropolis import Proposal, Walker
from caa._sampler.over_age import AgePrior, Structure
from caa._sampler.system import Effects
from caa._terms.parameters import constrain
from caa._util.arrays import Array

Follow = Callable[[Array, float], bool]
_LEAST_INFORMATION = 1e-8
_QUANTILES = (np.arange(40) + 0.5) / 40


class Scale:
    """Moves `walker.values[key]` and the array `effects` that it is the standard deviation of."""

    def __init__(self, chain: Chain, walker: Walker, key: str, effects: Array) -> None:
        self.chain, self.walker, self.key, self.effects = chain, walker, key, effects
        name = f"{walker.name}.{key}.scale"
        free = list(walker.parameters.free)
        self.moves = [
            (free.index(k), Proposal(chain, f"{walker.name}.{k}.scale.stride", 0.1))
            for k in self._keys()
            if k in free
        ]
        self.information = chain.array(f"{name}.information", np.zeros(effects.shape))
        self.pull = chain.array(f"{name}.pull", np.zeros(effects.shape))
        self.mean = chain.array(f"{name}.mean", np.zeros(effects.shape))
        self.log_sd = chain.array(f"{name}.log_sd", [0.0])
        self._change = np.empty(effects.shape)

    def _keys(self) -> list[str]:
        return [self.key]

    def observe(self, share: float) -> None:
        """Give the current state this share in the running means."""
        self.mean += share * (self.effects - self.mean)
        self.log_sd += share * (math.log(self.walker.values[self.key]) - self.log_sd)

    def tune(self, information: Array) -> None:
        """Take the likelihood's precision for each effect."""
        self.information[:] = self._relative(information)
        self.pull[:] = self.mean * (np.exp(-2 * self.log_sd) + self.information)

    def _relative(self, information: Array) -> Array:
        if not isinstance(self.walker, Effects):
            return information
        precision = self.walker.block.precision
        return information / self.walker.structure()[0][precision.rows == precision.columns, None]

    def _product(self, x: Array, y: Array) -> float:
        """The inner product under the precision over levels."""
        if not isinstance(self.walker, Effects):
            return float(np.vdot(x, y))
        precision = self.walker.block.precision
        return quadratic(precision.rows, precision.columns, self.walker.structure()[0], x, y)

    def step(self, follow: Follow) -> None:
        """`follow(change, threshold)` moves the logits if they gain more than the threshold."""
        sd = self.walker.values[self.key]

        def gain(threshold: float) -> bool:
            new = self.walker.values[self.key]
            jacobian, before, after = rescale(
                self.effects, self.information, self.pull, sd, new, self._change
            )
            if isinstance(self.walker, Effects):
                moved = self.effects + self._change
                before = self._product(self.effects, self.effects)
                after = self._product(moved, moved)
            prior = 0.5 * (before / sd**2 - after / new**2) - self.effects.size * math.log(new / sd)
            return follow(self._change, threshold - jacobian - prior)

        if self.walker.move(*self.moves[0], gain):
            self.effects += self._change


class CorrelatedScale(Scale):
    """For effects that are correlated over ages. It moves their correlation too.

    The approximation is then one for each level's whole row of effects.
    """

    def __init__(self, chain: Chain, prior: AgePrior, effects: Array) -> None:
        self.prior = prior
        super().__init__(chain, prior.walker, prior.sd, effects)
        self.information[:] = _LEAST_INFORMATION
        name = f"{self.walker.name}.{self.key}.scale"
        # Each cosine's share in what the data say of the sd.
        self.weights = chain.array(f"{name}.weights", np.zeros(effects.shape[1]))
        self._seen = np.empty(effects.shape)

    def _keys(self) -> list[str]:
        return [self.key, *self.prior.keys]

    def observe(self, share: float) -> None:
        effects = self.effects.copy()
        centre(effects)
        self.mean += share * (effects - self.mean)

    def tune(self, information: Array, slope: Array | None = None) -> None:
        """Take also the mean `slope` of the log likelihood, which is exact where it says little."""
        self.information[:] = self._relative(information) + _LEAST_INFORMATION
        if slope is not None:
            self.pull[:] = self._relative(slope) + self.information * self.mean
        typical = np.quantile(self.information, _QUANTILES)[:, None]
        firmness = self.prior().spectrum[1:] * self.walker.values[self.key] ** -2
        self.weights[1:] = ((typical / (typical + firmness)) ** 2).sum(axis=0)
        self.weights /= self.weights.sum() or 1.0

    def _log_prior(self, effects: Array, structure: Structure, sd: float) -> float:
        squares = self._product(effects, effects @ structure.matrix) / sd**2
        rows = len(effects)
        return 0.5 * (rows * structure.log_determinant - squares) - effects.size * math.log(sd)

    def step(self, follow: Follow) -> None:
        # The sd mixes worst, and has two turns for each of the other parameters' one.
        turns = [*self.moves, self.moves[0]]
        for place, move in enumerate(turns):
            if self.chain.is_turn(len(turns), place):
                self._move(*move, follow)

    def _move(self, index: int, proposal: Proposal, follow: Follow) -> None:
        walker, sd, old = self.walker, self.walker.values[self.key], self.prior()
        first, sd_prior = self.moves[0][0], walker.parameters.free.get(self.key)
        here = there = walker.point.item(first)

        def gain(threshold: float) -> bool:
            nonlocal there
            new = self.prior()
            if sd_prior and index != first:
                # The sd follows, so that the variance that the data see stays as it is.
                there = here + 0.5 * float(self.weights @ np.log(new.spectrum / old.spectrum))
                value, log_prior = constrain(sd_prior, there)
                if log_prior == -math.inf:
                    return False
                threshold += constrain(sd_prior, here)[1] - log_prior
                walker.values = {**walker.values, self.key: value}
            new_sd = walker.values[self.key]
            threshold -= transport(
                *(self.effects, self.information, self.pull),
                *(old.band / sd**2, new.band / new_sd**2, self._change, self._seen),
            )
            threshold -= self._log_prior(self.effects + self._change, new, new_sd)
            return follow(self._seen, threshold + self._log_prior(self.effects, old, sd))

        if walker.move(index, proposal, gain):
            self.effects += self._change
            if index != first:
                walker.point[first] = there


class UnitScale(CorrelatedScale):
    """For the units' own effects, whose likelihood is at hand: it follows the current counts."""

    def __init__(
        self, chain: Chain, prior: AgePrior, residual: Array, logits: Array, counts: Array
    ) -> None:
        super().__init__(chain, prior, residual)
        self.logits, self.counts = logits, counts

    def observe(self, share: float) -> None:
        self.mean += share * (self.logits - self.mean)

    def step(self, follow: Follow) -> None:
        # The Poisson likelihood, expanded around the mean logits. The moves leave this unchanged
        # but for a level, which `transport` ignores.
        np.subtract(self.effects, self.logits, out=self.pull)
        self.pull += self.mean - 1
        self.pull *= self.information
        self.pull += self.counts
        super().step(follow)
