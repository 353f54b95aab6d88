"""The shift move: translations of a level's effect and its units' logits together."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from caa._kernels.correlated import update_windows
from caa._kernels.shift import Translations
from caa._numerics.cholesky import symmetric_pattern
from caa._sampler.system import Effects
from caa._util.arrays import Array, Index

# A constrained term's translations are dense; beyond this many levels its own axes serve instead.
_MOST_LEVELS = 500


class Shift:
    """Moves each level of some terms together with its units' logits.

    With `fold`, the first term is the constant. `rows` and `columns` are the lower triangle of the
    prior precision, whose values lie at `slots`. `spans` are the terms' ranges among the moves.
    A `design` replaces that of the only term.
    """

    def __init__(
        self,
        blocks: Sequence[Effects],
        rows: NDArray[np.intp],
        columns: NDArray[np.intp],
        slots: NDArray[np.intp],
        classes: int,
        *,
        fold: bool,
        design: sparse.csr_array | None = None,
    ) -> None:
        steps, moves, constants = zip(*(_translations(e, fold) for e in blocks), strict=True)
        effects = sparse.csr_array(sparse.block_diag(steps))
        constant = sparse.csr_array(np.concatenate(constants)[:, None])
        constant.resize(effects.shape)
        units = sparse.csr_array(sparse.vstack(moves) if design is None else design.T)
        units.sort_indices()
        changing = np.repeat([e.block.is_haul_size for e in blocks], [m.shape[0] for m in moves])
        self._values = units.data
        self._haul_size = [slice(*units.indptr[i : i + 2]) for i in np.flatnonzero(changing)]
        uneven = units.copy()
        uneven.data = np.abs(uneven.data - 1)
        indicator = (uneven.sum(axis=1) == 0) & ~changing
        prior = symmetric_pattern(rows, columns, effects.shape[1])
        self.spans = list(pairwise(np.cumsum([0, *(m.shape[0] for m in moves)]).tolist()))
        kernel = Translations(
            _parts(effects + constant),
            _parts(units),
            (*_parts(prior)[:2], slots[prior.data - 1]),
            indicator.astype(np.uint8),
            classes,
        )
        self.move, self.move_correlated = kernel.shift, kernel.shift_correlated
        self._kernel = kernel
        # The terms whose levels share neither units nor prior, and can all move at once.
        self.separate = [
            bool(indicator[first:end].all()) and _is_separate(effects)
            for effects, (first, end) in zip(blocks, self.spans, strict=True)
        ]

    def move_separate(
        self,
        first: int,
        effects: Array,
        state: tuple[Array, Array, Array],
        band: Array,
        cuts: Index,
        rng: np.random.Generator,
    ) -> None:
        """Each level's units, pooled, pose the problem that the unit step solves for one."""
        logits, rate, counts = state
        before, count = self._kernel.pooled(rate, counts, first, first + len(effects))
        start = np.log(before)
        moved, after = start.copy(), before.copy()
        update_windows(moved, after, count, effects, band, cuts, rng)
        self._kernel.follow(logits, rate, moved - start, after / before, first)

    def set_haul_size(self, residuals: Array) -> None:
        for entries in self._haul_size:
            self._values[entries] = residuals


def _is_separate(effects: Effects) -> bool:
    precision = effects.block.precision
    plain = (
        not (len(precision.constraints) or precision.names) and len(precision.rows) == effects.rank
    )
    single = np.diff(effects.design.indptr).max() <= 1
    return bool(plain and single and (effects.structure()[0] == 1).all())


def _parts(
    matrix: sparse.csr_array | sparse.csc_array,
) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data


def _translations(effects: Effects, fold: bool) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """Each translation's step in the term's effects, in the units' logits, and in the constant.

    Raising one level of a constrained term lowers the others. The constant makes up for that, so
    that as few units as possible move.
    """
    block, precision = effects.block, effects.block.precision
    constraints, levels = precision.constraints, len(block.term.levels)
    if not (fold and len(constraints) and effects.rank and levels <= _MOST_LEVELS):
        axes = sparse.csr_array(sparse.diags_array(np.ones(effects.rank)))
        return axes, sparse.csr_array(effects.design.T), np.zeros(effects.rank)
    inverse = np.linalg.pinv(constraints).T
    projection = np.eye(levels) - constraints.T @ inverse
    free = np.diag(projection) > 1e-9
    steps = np.linalg.lstsq(precision.basis.toarray(), projection[:, free], rcond=None)[0].T
    steps[np.abs(steps) < 1e-12] = 0
    exposure = block.design @ constraints.T
    patterns, counts = np.unique(exposure, axis=0, return_counts=True)
    common = patterns[counts.argmax()]
    moves = block.design - sparse.csr_array(exposure - common) @ sparse.csr_array(inverse)
    return sparse.csr_array(steps), sparse.csr_array(moves.T)[free], (common @ inverse)[free]
