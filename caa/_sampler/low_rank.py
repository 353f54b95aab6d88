"""A term of the age model that acts on chosen directions in age."""

import math

import numpy as np

from caa._kernels.design import quadratic
from caa._sampler.chain import Chain
from caa._sampler.system import Effects, Part, System
from caa._util.arrays import Array


class LowRank:
    """Along each of its directions, the term is drawn in one block with the undirected terms."""

    def __init__(
        self, chain: Chain, walker: Effects, directions: Array, others: list[Effects]
    ) -> None:
        self.chain, self.walker, self.directions = chain, walker, directions
        self.effects = chain.array(
            f"{walker.name}.effects", np.zeros((walker.rank, len(directions)))
        )
        self.system = System([*map(Part, others), Part(walker)])
        self.own = System([Part(walker)])
        self.set_haul_size(None)

    def set_haul_size(self, residuals: Array | None) -> None:
        if residuals is not None:
            self.system.set_haul_size(residuals)
        self._gram = self.system.design.gram(np.ones((self.system.units, 1, 1)))

    def logits(self) -> Array:
        """What the term adds to the units' logits."""
        return self.own.design.times(self.effects) @ self.directions

    def draw(self, residual: Array, others: Array, noise: Array, priors: list[Array]) -> None:
        """Update the term's parameters and effects, and `others` along its directions.

        `residual` is the units' own effects, and is kept up to date. Over classes, they have the
        precision `noise`, and the other terms at sd = 1 have the `priors`.
        """
        system = self.system
        for i, direction in enumerate(self.directions):
            # Under each prior, the effects' part along the direction is independent of the rest.
            old, sizes = np.empty((system.size, 1)), []
            for span, prior in zip(system.spans, priors, strict=False):
                pushed = prior @ direction
                sizes.append(float(direction @ pushed))
                old[span, 0] = others[span] @ pushed / sizes[-1]
            old[len(others) :, 0] = self.effects[:, i]
            system.weigh([*sizes, 1.0])
            pushed = noise @ direction
            variance = 1 / float(direction @ pushed)
            response = system.design.times(old) + residual @ (pushed * variance)[:, None]
            change = self._draw_one(i, system.design.project(response), variance) - old
            others += change[: len(others)] * direction
            self.effects[:, i] += change[len(others) :, 0]
            residual -= system.design.times(change) * direction

    def _draw_one(self, i: int, products: Array, variance: float) -> Array:
        walker, system, rest = self.walker, self.system, np.delete(self.effects, i, axis=1).copy()
        precision, drawn = walker.block.precision, np.empty((system.size, 1))
        z = self.chain.rng.standard_normal(drawn.shape)

        def log_marginal() -> float:
            value, sd = system.condition(self._gram, products, variance), walker.values["sd"]
            if rest.size:
                entries, log_determinant = walker.structure()
                squares = quadratic(precision.rows, precision.columns, entries, rest, rest)
                value += 0.5 * (rest.shape[1] * log_determinant - squares / sd**2)
                value -= rest.size * math.log(sd)
            return value

        def draw() -> None:
            drawn[:] = system.draw(z)

        current = log_marginal()
        draw()
        walker.walk(log_marginal, current, draw)
        return drawn
