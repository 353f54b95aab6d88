"""The moves of one term's effects together with its units' logits: the shift and the scale move.

Units with the same row in the term's design move alike, so the moves see only their pooled counts.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from caa._kernels.shift import Translations
from caa._kernels.table import Pool, Table
from caa._numerics.cholesky import symmetric_pattern
from caa._sampler.over_age import AgePrior
from caa._sampler.scale import Scale
from caa._sampler.system import Effects, System
from caa._util.arrays import Array, Index

# A constrained term's translations are dense; beyond this many levels its own axes serve instead.
_MOST_LEVELS = 500


class TermMoves:
    """For the term of a `prior`, which adds ``design @ effects @ directions`` to a table's logits.

    Its effects are the `span` of those of a `system`. Given the prior of the `constant`, that is
    the system's first effect. `design` is the term's own unless it is given.
    """

    def __init__(
        self,
        prior: AgePrior,
        table: Table,
        system: System,
        span: slice,
        effects: Array,
        *,
        constant: AgePrior | None = None,
        design: sparse.csr_array | None = None,
        directions: Array | None = None,
    ) -> None:
        walker = prior.walker
        assert isinstance(walker, Effects)
        self.prior, self.system, self.constant = prior, system, constant
        self.effects, self.directions, self._all = effects[span], directions, effects
        steps, moves, level = _translations(walker, fold=constant is not None)
        design, moves = (walker.design, moves) if design is None else (design, design)
        varies = walker.block.is_haul_size
        # If each unit has one level at most, the levels are the pool's rows.
        levels = not (varies or len(walker.block.precision.constraints)) and _is_indicator(design)
        if levels:
            rows = (design @ np.arange(1.0, walker.rank + 1)).astype(np.intp) - 1
            design = moves = sparse.csr_array(sparse.eye_array(walker.rank))
        else:
            rows = np.arange(design.shape[0]) if varies else _distinct_rows(design, moves)
            first = np.unique(rows, return_index=True)[1]
            design, moves = design[first], moves[first]
        self.pool = Pool(table, rows, design.shape[0])
        levels = levels and directions is None
        self.scale = None
        if Scale.applies(prior, self.effects):
            own, whole = None if levels else design, table.state[0].size
            self.scale = Scale(prior, self.effects, self.pool, whole, own, directions)
        # Levels that share neither units nor prior pose the problem of the units' own effects.
        self._kernel = None
        self._correlated = prior.over_age or (constant and constant.over_age and level.any())
        if not (levels and walker.is_independent):
            units = sparse.csr_array(moves.T)
            units.sort_indices()
            self._changing = [units.data, design.data] if varies else []
            self._kernel = self._translations(steps, span, level, units, varies)

    def _translations(
        self,
        steps: sparse.csr_array,
        span: slice,
        level: Array,
        units: sparse.csr_array,
        varies: bool,
    ) -> Translations:
        system, slots = self.system, self.system.prior_slots
        effects = steps @ sparse.eye_array(len(self.effects), system.size, k=span.start)
        effects += sparse.csr_array(level[:, None]) @ sparse.eye_array(1, system.size)
        uneven = units.copy()
        uneven.data = np.abs(uneven.data - 1)
        prior = symmetric_pattern(system.rows[slots], system.columns[slots], system.size)
        return Translations(
            _parts(sparse.csr_array(effects)),
            _parts(units),
            (*_parts(prior)[:2], slots[prior.data - 1]),
            ((uneven.sum(axis=1) == 0) & (not varies)).astype(np.uint8),
            self.pool.state[0].shape[1],
        )

    def step(self, through: int, scale: bool, jitter: float = 1.0) -> None:
        """Shift, with a window of classes that starts at `through`; and `scale` if asked.

        A `jitter` under 1 over-relaxes the shift of levels and classes that are independent.
        """
        self.pool.gather()
        self.shift(through, jitter)
        if scale and self.scale:
            self.scale.step()
            if self.prior.walker.chain.adapting:
                self.scale.tune()
        self.pool.scatter()

    def shift(self, through: int, jitter: float) -> None:
        """Move each level's effect together with its units' logits."""
        if not self._kernel:
            return self.pool.draw(self.effects, self.prior, through, False, jitter)
        self.system.update_prior()
        state, rng = (self.system.prior, *self.pool.state), self.prior.walker.chain.rng
        if self.directions is not None:
            for i, direction in enumerate(self.directions):
                column = self.effects[:, i : i + 1].copy()
                self._kernel.shift(column, *state, direction, rng)
                self.effects[:, i : i + 1] = column
        elif self.constant and self._correlated:
            bands, cuts = (self.prior().band, self.constant().band), self.prior().cuts(through)
            self._kernel.shift_correlated(self._all, *state, *bands, cuts, rng)
        else:
            self._kernel.shift(self._all, *state, None, rng)

    def set_haul_size(self, residuals: Array) -> None:
        for values in self._changing if self._kernel else ():
            values[:] = residuals


def _is_indicator(design: sparse.csr_array) -> bool:
    return bool(np.diff(design.indptr).max() <= 1 and (design.data == 1).all())


def _distinct_rows(*matrices: sparse.csr_array) -> Index:
    """A number for each row, the same for rows that are equal in all the matrices."""
    matrix = sparse.csr_array(sparse.hstack(matrices))
    matrix.sort_indices()
    found: dict[tuple[bytes, bytes], int] = {}
    rows = (slice(*ends) for ends in pairwise(matrix.indptr.tolist()))
    keys = ((matrix.indices[row].tobytes(), matrix.data[row].tobytes()) for row in rows)
    return np.array([found.setdefault(key, len(found)) for key in keys], np.intp)


def _parts(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Index, Index, Array]:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data


def _translations(effects: Effects, fold: bool) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """Each translation's step in the effects (a row), the logits (a column), and the constant.

    Raising one level of a constrained term lowers the others. The constant makes up for that, so
    that as few units as possible move.
    """
    block, precision = effects.block, effects.block.precision
    constraints, levels = precision.constraints, len(block.term.levels)
    if not (fold and len(constraints) and effects.rank and levels <= _MOST_LEVELS):
        axes = sparse.csr_array(sparse.diags_array(np.ones(effects.rank)))
        return axes, effects.design, np.zeros(effects.rank)
    inverse = np.linalg.pinv(constraints).T
    projection = np.eye(levels) - constraints.T @ inverse
    free = np.diag(projection) > 1e-9
    steps = np.linalg.lstsq(precision.basis.toarray(), projection[:, free], rcond=None)[0].T
    steps[np.abs(steps) < 1e-12] = 0
    exposure = block.design @ constraints.T
    patterns, counts = np.unique(exposure, axis=0, return_counts=True)
    common = patterns[counts.argmax()]
    moves = block.design - sparse.csr_array(exposure - common) @ sparse.csr_array(inverse)
    return sparse.csr_array(steps), sparse.csr_array(moves)[:, free], (common @ inverse)[free]
