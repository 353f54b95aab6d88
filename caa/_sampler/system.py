"""Effects that are drawn as one Gaussian block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from caa._kernels.design import Design
from caa._model.block import Block
from caa._model.precision import runs
from caa._numerics.cholesky import Cholesky, analyse, symmetric_pattern
from caa._sampler.chain import Chain
from caa._sampler.metropolis import Walker
from caa._util.arrays import Array


class Effects(Walker):
    """A block's parameters in a chain, and the precision that they give."""

    def __init__(self, chain: Chain, block: Block, period: int = 1) -> None:
        super().__init__(chain, block.name, block.parameters, period)
        self.block, self.rank = block, block.precision.rank
        self.design = sparse.csr_array(block.design @ block.precision.basis)
        self._own = [key for key in block.parameters.free if key in block.precision.names]
        if self._own:
            # These are correlated with `sd`, so both need more turns.
            self.period = min(period, 2)
        # Two entries: the current value, and the one proposed.
        self._structure = lru_cache(2)(self._factor)

    def _factor(self, own: tuple[float, ...]) -> tuple[Array, float]:
        with self.block.blamed():
            return self.block.precision.factor(self.values)[:2]

    def structure(self) -> tuple[Array, float]:
        """The precision at sd = 1, and its log determinant."""
        return self._structure(tuple(self.values[key] for key in self._own))


@dataclass(slots=True)
class Part:
    """A block's effects as coefficients of one feature."""

    effects: Effects
    feature: int = 0


class System:
    """The conditional of b in ``y = X b + noise``, with precision prior + XᵀWX."""

    def __init__(self, parts: Sequence[Part], features: int = 1) -> None:
        self.parts = parts
        ends = np.cumsum([0, *(part.effects.rank for part in parts)])
        self.spans = [slice(a, b) for a, b in pairwise(ends)]
        self.size, self.units = int(ends[-1]), parts[0].effects.design.shape[0]
        pieces = [
            sparse.kron(p.effects.design, sparse.eye_array(features, 1, k=-p.feature))
            for p in parts
        ]
        matrix = sparse.csr_array(sparse.hstack(pieces))
        matrix.eliminate_zeros()
        start, columns = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)

        unit, place = runs(np.diff(start[::features]))
        i, j = runs(place + 1)
        pairs = columns[i], columns[start[unit[i] * features] + j]
        data = np.maximum(*pairs) * self.size + np.minimum(*pairs)
        priors = [
            (p.effects.block.precision.rows + span.start) * self.size
            + (p.effects.block.precision.columns + span.start)
            for p, span in zip(parts, self.spans, strict=True)
        ]
        keys, targets = np.unique(np.concatenate([data, *priors]), return_inverse=True)
        self._slots = [np.searchsorted(keys, prior) for prior in priors]
        self.rows, self.columns = np.divmod(keys, self.size)
        self.design = Design(
            start, columns, matrix.data, targets[: len(data)], features, self.size, len(keys)
        )
        self._values = matrix.data
        self._haul_size = [
            np.flatnonzero(columns == span.start)
            for part, span in zip(parts, self.spans, strict=True)
            if part.effects.block.is_haul_size
        ]
        self.prior = np.zeros(len(keys))
        self.prior_slots = np.concatenate(self._slots)
        self._written: list[object] = [None] * len(parts)
        self._weights = [1.0] * len(parts)
        self._log_determinants, self._prior_factored = [0.0] * len(parts), False
        self._cholesky = analyse(self.rows, self.columns, self.size)

    def set_haul_size(self, residuals: Array) -> None:
        for entries in self._haul_size:
            self._values[entries] = residuals

    def weigh(self, weights: list[float]) -> None:
        """Multiply each part's prior precision by a weight."""
        if weights != self._weights:
            self._weights, self._written = weights, [None] * len(weights)

    def update_prior(self) -> float:
        """Bring `prior` up to date with the parameters; return its log determinant."""
        for i, part in enumerate(self.parts):
            effects = part.effects
            if effects.values is not self._written[i]:
                self._written[i] = effects.values
                sd = effects.values["sd"] * self._weights[i] ** -0.5
                structure, log_determinant = effects.structure()
                self.prior[self._slots[i]], self._prior_factored = structure * sd**-2, False
                self._log_determinants[i] = log_determinant - 2 * effects.rank * math.log(sd)
        return sum(self._log_determinants)

    def condition(self, gram: Array, products: Array, variance: float, copies: int = 1) -> float:
        """Condition on XᵀWX and XᵀWy at a noise variance; return the log marginal likelihood.

        It leaves out what does not involve b. y's columns span `copies` independent responses.
        """
        before = self.update_prior()
        after = self._cholesky.factor(gram * (1 / variance) + self.prior)
        if math.isnan(after):
            return -math.inf
        self._products, self._variance = products, variance
        return 0.5 * (copies * (before - after) + self._cholesky.quadratic(products) / variance**2)

    def draw(self, z: Array) -> Array:
        """A draw of b after `condition`, from standard normal z."""
        return self._cholesky.sample(self._products * (1 / self._variance), z)

    @cached_property
    def _full_prior(self) -> tuple[Design, Array, NDArray[np.intp]]:
        """Both triangles of the prior, its values, and their places in `prior`."""
        slots = self.prior_slots
        pattern = symmetric_pattern(self.rows[slots], self.columns[slots], self.size)
        start, columns, places = (
            x.astype(np.intp) for x in (pattern.indptr, pattern.indices, pattern.data - 1)
        )
        values = np.zeros(pattern.nnz)
        return Design(start, columns, values, places[:0], 1, self.size, 0), values, slots[places]

    def prior_matrix(self) -> Design:
        self.update_prior()
        matrix, values, places = self._full_prior
        values[:] = self.prior[places]
        return matrix

    def prior_diagonal(self) -> Array:
        return self.prior[self.rows == self.columns]

    @cached_property
    def _prior_cholesky(self) -> Cholesky:
        return analyse(self.rows[self.prior_slots], self.columns[self.prior_slots], self.size)

    def draw_prior(self, z: Array) -> Array:
        self.update_prior()
        if not self._prior_factored:
            self._prior_cholesky.factor(self.prior[self.prior_slots])
            self._prior_factored = True
        return self._prior_cholesky.perturb(z)
