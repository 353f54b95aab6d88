"""A term of the age model that acts on chosen directions in age."""

import numpy as np

from caa._sampler.chain import Chain
from caa._sampler.shift import Shift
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
        sizes = np.linalg.norm(directions, axis=1)
        self._axes = directions / sizes[:, None]
        self.systems = [System([*map(Part, others), Part(walker, scale=size)]) for size in sizes]
        self.design = System([Part(walker)]).design
        precision = walker.block.precision
        slots = np.arange(len(precision.rows))
        self._shift = Shift(
            [walker], precision.rows, precision.columns, slots, directions.shape[1], fold=False
        )
        self.set_haul_size(None)

    def set_haul_size(self, residuals: Array | None) -> None:
        self._grams = []
        for system in self.systems:
            if residuals is not None:
                system.set_haul_size(residuals)
            self._grams.append(system.design.gram(np.ones((system.units, 1, 1))))

    def logits(self, effects: Array | None = None) -> Array:
        """What the term adds to the units' logits."""
        return self.design.times(self.effects if effects is None else effects) @ self.directions

    def draw(self, response: Array, others: Array, variance: float) -> None:
        """Update the term's parameters and effects, and `others` along its directions.

        `response` is the logits less any other directed terms.
        """
        products = [
            system.design.project(response @ axis[:, None])
            for system, axis in zip(self.systems, self._axes, strict=True)
        ]

        def log_marginal() -> float:
            equations = zip(self.systems, self._grams, products, strict=True)
            return sum(system.condition(gram, b, variance) for system, gram, b in equations)

        self.walker.walk(log_marginal, log_marginal(), lambda: None)
        log_marginal()
        for i, (system, axis) in enumerate(zip(self.systems, self._axes, strict=True)):
            drawn = system.draw(self.chain.rng.standard_normal((system.size, 1)))[:, 0]
            others += np.outer(drawn[: len(others)] - others @ axis, axis)
            self.effects[:, i] = drawn[len(others) :]

    def shift(self, logits: Array, rate: Array, counts: Array) -> None:
        prior = self.walker.structure()[0] * self.walker.values["sd"] ** -2
        for i, direction in enumerate(self.directions):
            column = self.effects[:, i : i + 1].copy()
            self._shift.move(column, prior, logits, rate, counts, direction, self.chain.rng)
            self.effects[:, i : i + 1] = column
