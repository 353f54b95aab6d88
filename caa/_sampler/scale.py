"""The scale move: a standard deviation together with its effects.

Effects that the data pin down should stay, and those that the prior rules should scale. Warm-up
learns a normal approximation to each effect's likelihood. The move keeps each effect at its
quantile under that approximation; any approximation leaves it exact.
"""

import math
from collections.abc import Callable

import numpy as np

from caa._kernels.design import quadratic
from caa._kernels.scale import rescale
from caa._sampler.chain import Chain
from caa._sampler.metropolis import Proposal, Walker
from caa._sampler.system import Effects
from caa._util.arrays import Array

Follow = Callable[[Array, float], bool]


class Scale:
    """Moves `walker.values[key]` and the array `effects` that it is the standard deviation of."""

    def __init__(self, chain: Chain, walker: Walker, key: str, effects: Array) -> None:
        self.walker, self.key, self.effects = walker, key, effects
        self.index = list(walker.parameters.free).index(key)
        name = f"{walker.name}.{key}.scale"
        self.stride = Proposal(chain, f"{name}.stride", 0.1)
        self.information = chain.array(f"{name}.information", np.zeros(effects.shape))
        self.pull = chain.array(f"{name}.pull", np.zeros(effects.shape))
        self.mean = chain.array(f"{name}.mean", np.zeros(effects.shape))
        self.log_sd = chain.array(f"{name}.log_sd", [0.0])
        self._change = np.empty(effects.shape)

    def observe(self, share: float) -> None:
        """Give the current state this share in the running means."""
        self.mean += share * (self.effects - self.mean)
        self.log_sd += share * (math.log(self.walker.values[self.key]) - self.log_sd)

    def tune(self, information: Array) -> None:
        """Take the likelihood's precision for each effect."""
        if isinstance(self.walker, Effects):
            precision = self.walker.block.precision
            diagonal = self.walker.structure()[0][precision.rows == precision.columns]
            information = information / diagonal[:, None]
        self.information[:] = information
        self.pull[:] = self.mean * (np.exp(-2 * self.log_sd) + information)

    def _squares(self, effects: Array) -> float:
        assert isinstance(self.walker, Effects)
        precision = self.walker.block.precision
        return quadratic(precision.rows, precision.columns, self.walker.structure()[0], effects)

    def step(self, follow: Follow) -> None:
        """`follow(change, threshold)` moves the logits if they gain more than the threshold."""
        sd = self.walker.values[self.key]

        def gain(threshold: float) -> bool:
            new = self.walker.values[self.key]
            jacobian, before, after = rescale(
                self.effects, self.information, self.pull, sd, new, self._change
            )
            if isinstance(self.walker, Effects):
                before = self._squares(self.effects)
                after = self._squares(self.effects + self._change)
            prior = 0.5 * (before / sd**2 - after / new**2) - self.effects.size * math.log(new / sd)
            return follow(self._change, threshold - jacobian - prior)

        if self.walker.move(self.index, self.stride, gain):
            self.effects += self._change
