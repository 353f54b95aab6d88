"""The age effects given the units' logits: a Gaussian regression for each class."""

import math
from typing import Any

import numpy as np

from caa._kernels.design import centre
from caa._kernels.elementwise import standard_normal
from caa._numerics.stacked import analyse_stack
from caa._sampler.over_age import AgePrior
from caa._sampler.system import System
from caa._util.arrays import Array


class BlockDraw:
    """For effects that are independent over classes, which then all share one factor.

    The likelihood cannot see a change of all classes alike, so that direction is left out.
    """

    def __init__(self, system: System, unit: AgePrior) -> None:
        self.system, self.unit, self.copies = system, unit, unit.submodel.classes - 1
        self._squares: Any = None
        self.refresh()

    def refresh(self) -> None:
        """To be called when the design has changed."""
        self.gram = self.system.design.gram(np.ones((self.system.units, 1, 1)))

    def observe(self, response: Array) -> None:
        """Take the logits, which must stay as they are until the last `log_marginal`."""
        self._response, self._squares = response, None
        self._products = self.system.design.project(response)
        centre(self._products)

    def condition(self) -> float:
        """Prepare `draw` for the current parameters; return the effects' part of the marginal."""
        variance = self.unit.walker.values["unit.sd"] ** 2
        return self.system.condition(self.gram, self._products, variance, self.copies)

    def log_marginal(self) -> float:
        """The log density of the logits at the current parameters, the effects integrated out."""
        if self._squares is None:
            self._squares = centre(self._response.copy())
        variance = self.unit.walker.values["unit.sd"] ** 2
        return self.condition() - 0.5 * (
            self._squares / variance + self.copies * self.system.units * math.log(variance)
        )

    def draw(self, effects: Array, rng: np.random.Generator, memory: float = 0.0) -> None:
        """Replace the effects by a draw at the parameters that were last conditioned on.

        Its correlation with the old effects is `memory`. A negative one is Adler's (1981)
        over-relaxation, and needs old effects that are themselves such a draw.
        """
        z = standard_normal(rng, *self._products.shape)
        z *= math.sqrt((1 + memory) / (1 - memory))
        drawn = self._sample(z)
        effects -= drawn
        effects *= memory
        effects += drawn
        centre(effects)

    def _sample(self, z: Array) -> Array:
        return self.system.draw(z)


class CosineBlockDraw(BlockDraw):
    """For effects that are correlated over ages: each cosine has a factor of its own."""

    def __init__(self, system: System, unit: AgePrior, priors: list[AgePrior]) -> None:
        super().__init__(system, unit)
        self.priors, self.cosines = [unit, *priors], unit.submodel.cosines[1:]
        ranks = [part.effects.rank for part in system.parts]
        self._ranks = system.units, *ranks
        owner = np.repeat(np.arange(len(ranks)), ranks)
        self.factors = analyse_stack(system.rows, system.columns, owner, self.copies)
        self.weights = np.empty((len(self.priors), self.copies))

    def observe(self, response: Array) -> None:
        self._response, self._squares = response, None
        self._products = self.system.design.project(response) @ self.cosines.T

    def condition(self) -> float:
        value = self.factor(self._products)
        return -math.inf if math.isnan(value) else 0.5 * value

    def log_marginal(self) -> float:
        if self._squares is None:
            rotated = self._response @ self.cosines.T
            self._squares = np.einsum("uk,uk->k", rotated, rotated)
        return self.condition() - 0.5 * float(self.weights[0] @ self._squares)

    def factor(self, products: Array) -> float:
        """Factor at the current parameters; return twice the marginal, less the logits' squares."""
        system, weights = self.system, self.weights
        variance = self.unit.walker.values["unit.sd"] ** 2
        value = self.copies * (system.update_prior() - system.units * math.log(variance))
        for i, prior in enumerate(self.priors):
            structure = prior()
            weights[i] = structure.spectrum[1:]
            value += self._ranks[i] * structure.visible
        weights[0] /= variance
        return value + self.factors.factor(self.gram, system.prior, weights, products)

    def _sample(self, z: Array) -> Array:
        return self.factors.sample(z) @ self.cosines
