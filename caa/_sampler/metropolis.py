"""Metropolis moves for parameters that have no conjugate draw."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from caa._sampler.chain import Chain
from caa._terms.parameters import Parameters, constrain

Target = Callable[[], float]


class Stride:
    """Random steps whose size is tuned during warm-up.

    They come from two humps (Yang and Rodríguez 2013), which wastes no moves near zero.
    """

    def __init__(self, chain: Chain, name: str, size: float = 0.3) -> None:
        self.chain, self.size = chain, chain.array(name, [size])

    def draw(self) -> float:
        rng = self.chain.rng
        step = self.size.item() * (0.95 + 0.312 * rng.standard_normal())
        return step if rng.random() < 0.5 else -step

    def learn(self, accepted: bool) -> None:
        if self.chain.adapting:
            gain = 3 / (self.chain.sweep + 3) ** 0.65
            self.size[0] = min(self.size.item() * math.exp(gain * (accepted - 0.3)), 5.0)


class Walker:
    """A set of parameters and their place in a chain.

    `values` is a new dict after every change, so its identity tells others when to recompute.
    """

    def __init__(self, chain: Chain, name: str, parameters: Parameters) -> None:
        self.chain, self.name, self.parameters = chain, name, parameters
        self.point = chain.array(f"{name}.point", np.zeros(len(parameters)))
        self._free = list(parameters.free.items())
        self._strides = [Stride(chain, f"{name}.{key}.stride") for key in parameters.free]
        self.refresh()

    def refresh(self) -> None:
        self.values, self.log_prior = self.parameters.values(self.point.tolist())

    def start(self, typical: Mapping[str, float], spread: float = 0.7) -> None:
        """Start somewhere around typical values."""
        noise = spread * self.chain.rng.standard_normal(len(self.point))
        self.point[:] = self.parameters.near(typical) + noise
        self.refresh()

    def move(self, index: int, stride: Stride, gain: Callable[[float], bool]) -> bool:
        """Propose a step in one parameter.

        `gain(threshold)` sees the new `values`, and says whether the rest of the log density has
        risen by more than the threshold.
        """
        key, prior = self._free[index]
        old, here = self.values, self.point.item(index)
        there = here + stride.draw()
        value, log_prior = constrain(prior, there)
        threshold = constrain(prior, here)[1] - log_prior - self.chain.rng.standard_exponential()
        self.values = {**old, key: value}
        accepted = threshold < math.inf and gain(threshold)
        if accepted:
            self.point[index] = there
        else:
            self.values = old
        stride.learn(accepted)
        return accepted

    def walk(self, target: Target, current: float) -> float:
        """Move each parameter in turn. `current` is the target now; return it afterwards."""

        def gain(threshold: float) -> bool:
            nonlocal current
            proposed = target()
            if not proposed - current > threshold:
                return False
            current = proposed
            return True

        for index, stride in enumerate(self._strides):
            self.move(index, stride, gain)
        return current

    def record(self) -> dict[str, float]:
        return {f"{self.name}.{key}": self.values[key] for key, _ in self._free}
