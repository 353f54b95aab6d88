"""Effects that are drawn as one Gaussian block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from caa._kernels.conditional import Conditional
from caa._kernels.design import Design
from caa._kernels.metropolis import Derived
from caa._model.block import Block
from caa._model.precision import runs
from caa._numerics.cholesky import Cholesky, analyse, symmetric_pattern
from caa._sampler.chain import Chain
from caa._sampler.metropolis import Walker
from caa._util.arrays import Array


class Effects(Walker):
    """A block's parameters in a chain, and the precision that they give."""

    def __init__(self, chain: Chain, block: Block) -> None:
        super().__init__(chain, block.name, block.parameters)
        self.block, self.rank = block, block.precision.rank
        self.design = sparse.csr_array(block.design @ block.precision.basis)
        # Called, it gives the precision at sd = 1, and its log determinant.
        self.structure = Derived(self, block.precision.names, self._factor)

    @property
    def is_independent(self) -> bool:
        """Whether the precision over levels is the identity."""
        precision = self.block.precision
        plain = not (len(precision.constraints) or precision.names)
        return plain and len(precision.rows) == self.rank and bool((self.structure()[0] == 1).all())

    def _factor(self, *_: float) -> tuple[Array, float]:
        with self.block.blamed():
            return self.block.precision.factor(self.values)[:2]


def product_with(matrix: sparse.csr_array) -> Design:
    """The kernel for products with a matrix. It sees later changes to the matrix's values."""
    # SciPy sorts the entries in place when it likes, which would part the values from our indices.
    matrix.sum_duplicates()
    start, columns = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
    return Design(start, columns, matrix.data, columns[:0], 1, matrix.shape[1], 0)


@dataclass(slots=True)
class Part:
    """A block's effects as coefficients of one feature."""

    effects: Effects
    feature: int = 0


class System(Conditional):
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
        slots = [np.searchsorted(keys, prior) for prior in priors]
        self.rows, self.columns = np.divmod(keys, self.size)
        design = Design(
            start, columns, matrix.data, targets[: len(data)], features, self.size, len(keys)
        )
        self._values = matrix.data
        self._haul_size = [
            np.flatnonzero(columns == span.start)
            for part, span in zip(parts, self.spans, strict=True)
            if part.effects.block.is_haul_size
        ]
        self.prior_slots = np.concatenate(slots)
        structures, ranks = [p.effects.structure for p in parts], np.diff(ends).tolist()
        cholesky = analyse(self.rows, self.columns, self.size)
        super().__init__(design, len(keys), structures, ranks, slots, cholesky)

    def set_haul_size(self, residuals: Array) -> None:
        for entries in self._haul_size:
            self._values[entries] = residuals

    @cached_property
    def _full_prior(self) -> tuple[Design, Array, NDArray[np.intp]]:
        """Both triangles of the prior, its values, and their places in `prior`."""
        slots = self.prior_slots
        pattern = symmetric_pattern(self.rows[slots], self.columns[slots], self.size)
        values = np.zeros(pattern.nnz)
        matrix = sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)
        return product_with(matrix), matrix.data, slots[pattern.data - 1]

    def prior_matrix(self) -> Design:
        self.update_prior()
        matrix, values, places = self._full_prior
        values[:] = self.prior[places]
        return matrix

    def prior_diagonal(self) -> Array:
        return self.prior[self.rows == self.columns]

    def analyse_prior(self) -> Cholesky:
        return analyse(self.rows[self.prior_slots], self.columns[self.prior_slots], self.size)
