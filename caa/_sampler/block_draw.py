"""The age effects given the units' logits: a Gaussian regression for each class."""

import math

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
        self.refresh()

    def refresh(self) -> None:
        """To be called when the design has changed."""
        self.gram = self.system.design.gram(np.ones((self.system.units, 1, 1)))

    def observe(self, response: Array, rng: np.random.Generator) -> None:
        """Take the logits, which may be overwritten, and the random numbers for `draw`."""
        self._squares = centre(response)
        self._products = self.system.design.project(response)
        self._z = standard_normal(rng, *self._products.shape)
        centre(self._z)

    def log_marginal(self) -> float:
        """The log density of the logits at the current parameters, the effects integrated out."""
        system, variance = self.system, self.unit.walker.values["unit.sd"] ** 2
        return system.condition(self.gram, self._products, variance, self.copies) - 0.5 * (
            self._squares / variance + self.copies * system.units * math.log(variance)
        )

    def draw(self) -> Array:
        """The effects, at the parameters that `log_marginal` last saw."""
        return self.system.draw(self._z)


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

    def observe(self, response: Array, rng: np.random.Generator) -> None:
        response = response @ self.cosines.T
        self._spectrum = np.einsum("uk,uk->k", response, response)
        self._products = self.system.design.project(response)
        self._z = standard_normal(rng, *self._products.shape)

    def log_marginal(self) -> float:
        value = self.factor(self._products)
        return -math.inf if math.isnan(value) else 0.5 * (value - self.weights[0] @ self._spectrum)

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

    def draw(self) -> Array:
        return self.factors.sample(self._z) @ self.cosines
