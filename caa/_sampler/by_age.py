"""A term of the age model whose design depends on age, such as the effects of year classes."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from caa._sampler.block_draw import CosineBlockDraw
from caa._sampler.chain import Chain
from caa._sampler.system import Effects, Part, System
from caa._util.arrays import Array


class ByAge:
    """Its effects are drawn with those of the `block` integrated out.

    Within one year a year class is an age, so a draw given the other effects could hardly move.
    """

    def __init__(self, chain: Chain, walker: Effects, block: CosineBlockDraw) -> None:
        self.chain, self.walker, self.block = chain, walker, block
        self.effects = chain.array(f"{walker.name}.effects", np.zeros((walker.rank, 1)))
        units, ages = block.system.units, len(walker.block.ages)
        self._shape = units, block.cosines.shape[1]
        rows = np.arange(units)[:, None] * ages + np.arange(self._shape[1]) % ages
        # One row for each unit and class.
        self.design = sparse.csr_array(walker.design[rows.ravel()])
        self._transposed = sparse.csr_array(self.design.T)
        self._along = [
            sparse.csr_array(sparse.kron(sparse.eye_array(units), cosine[None]) @ self.design)
            for cosine in block.cosines
        ]
        self._grams = np.array([(z.T @ z).toarray() for z in self._along])
        self.own = System([Part(walker)])
        self.set_haul_size(None)

    def set_haul_size(self, residuals: Array | None) -> None:
        """To be called after the block has taken them."""
        project = self.block.system.design.project
        products = np.array([project(z.toarray()) for z in self._along])
        # The last row is for the response.
        self._products = np.pad(products.T, ((0, 1), (0, 0), (0, 0))).copy()

    def logits(self) -> Array:
        """What the term adds to the units' logits."""
        return (self.design @ self.effects).reshape(self._shape)

    def draw(self, response: Array) -> None:
        """Update the parameters and effects, given the logits less the low-rank terms and this.

        The block's effects must be drawn anew after it.
        """
        block, walker, precision = self.block, self.walker, self.walker.block.precision
        block.factor(self._products[-1])
        weights, rotated = block.weights[0], response @ block.cosines.T
        self._products[-1] = block.system.design.project(rotated)
        white = block.factors.whiten(self._products).reshape(len(self._products), -1)
        explained = white @ white.T
        information = np.tensordot(weights, self._grams, 1) - explained[:-1, :-1]
        pull = self._transposed @ (rotated * weights @ block.cosines).ravel() - explained[-1, :-1]
        z, factor, centre = self.chain.rng.standard_normal(len(pull)), information, pull

        def log_marginal() -> float:
            nonlocal factor, centre
            (entries, log_determinant), sd = walker.structure(), walker.values["sd"]
            total = information.copy()
            total[precision.rows, precision.columns] += entries / sd**2
            factor, failed = lapack.dpotrf(total, lower=1)
            if failed:
                return -math.inf
            centre = lapack.dtrtrs(factor, pull, lower=1)[0]
            return 0.5 * (log_determinant + centre @ centre) - np.log(sd * factor.diagonal()).sum()

        def draw() -> None:
            self.effects[:, 0] = lapack.dtrtrs(factor, centre + z, lower=1, trans=1)[0]

        current = log_marginal()
        draw()
        walker.walk(log_marginal, current, draw)
