"""A term's effects at the cells of the landings."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from caa._kernels.cells import sparse_times
from caa._model.coverage import Placed
from caa._model.precision import Entries
from caa._numerics.cholesky import Cholesky, analyse
from caa._util.arrays import Array
from caa._util.messages import InputError

Draws = Mapping[str, Array]


def times(matrix: sparse.csr_array, x: Array) -> Array:
    """``matrix @ x[d]`` for each draw d."""
    rows = np.ascontiguousarray(x, np.float32 if x.dtype == np.float32 else float)
    start, columns = (np.asarray(i, np.intp) for i in (matrix.indptr, matrix.indices))
    rows = rows.reshape(*x.shape[:2], math.prod(x.shape[2:]))
    found = sparse_times(start, columns, np.asarray(matrix.data, float), rows)
    return found.reshape(*found.shape[:2], *x.shape[2:])


class LandedEffects:
    """Gives a placed term's effect on each cell, or its variance if it is averaged over."""

    def __init__(self, placed: Placed) -> None:
        self.placed, self.block = placed, placed.block
        self.averaged = placed.design is None
        self._varies = bool(set(self.block.parameters.free) & set(self.block.precision.names))
        if len(placed.new):
            with self.block.blamed():
                self._entries = Entries(placed.wider, self.block.parameters)
            place, size = np.argsort(np.r_[placed.new, placed.old]), len(placed.new)
            rows, columns = place[self._entries.rows], place[self._entries.columns]
            self._inner = inner = np.flatnonzero((rows < size) & (columns <= rows))
            self._pattern = rows[inner], columns[inner], size
            border = np.flatnonzero((rows < size) & (columns >= size))
            where = rows[border], columns[border] - size
            # The links from new levels to old ones, each holding its place among the entries.
            self._links = sparse.csr_array((border, where), (size, len(placed.old)))
            self._idle: list[Cholesky] = []

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_idle": []}

    def variance(self, draws: Draws) -> Array:
        """The variance of a level that is drawn anew, by (draw, cell), or (draw, 1) if alike."""
        assert self.placed.spread
        sd = draws[f"{self.block.name}.sd"]
        each = (self.block.values(draws, i) for i in range(len(sd) if self._varies else 1))
        return sd[:, None] ** 2 * np.array([self.placed.spread(values) for values in each])

    def at_cells(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Of shape (draw, cell) or (draw, cell, class or direction)."""
        assert self.placed.design is not None
        effects = draws[self.block.name]
        if len(self.placed.new):
            old = effects.reshape(*effects.shape[:2], -1).astype(float)
            z = rng.standard_normal((len(old), len(self.placed.new), old.shape[2]))
            if over_age := self.block.over_age:
                z = over_age.correlate(
                    z, len(self.block.ages), over_age.values(draws, self.block.name)
                )
            new = self._draw_new(draws, old, z).reshape(len(old), -1, *effects.shape[2:])
            effects = np.concatenate([effects, new], axis=1)
        return times(self.placed.design, effects)

    def _draw_new(self, draws: Draws, old: Array, z: Array) -> Array:
        """The unseen levels given the others, from the precision over both."""
        placed, entries = self.placed, self._entries
        count, size = len(old), len(placed.new)
        if self.block.term.unseen == "error":
            # Only landings of weight 0 get this far.
            return np.zeros((count, size, old.shape[2]))
        # Batches may run in threads, so each borrows a factor of its own.
        try:
            cholesky = self._idle.pop()
        except IndexError:
            cholesky = analyse(*self._pattern)
        link = self._links.astype(float)
        sd = draws[f"{self.block.name}.sd"]
        new = z * sd[:, None, None]
        for batch in (slice(i, i + 1) for i in range(count)) if self._varies else [slice(0, count)]:
            with self.block.blamed():
                values = entries(self.block.values(draws, batch.start))
                if math.isnan(cholesky.factor(values[self._inner])):
                    raise InputError("Its precision is not definite for the levels without data.")
            link.data = values[self._links.data]
            z, given = (np.moveaxis(x[batch], 1, 0).reshape(x.shape[1], -1) for x in (new, old))
            drawn = cholesky.perturb(z) - cholesky.solve(link @ given)
            new[batch] = np.moveaxis(drawn.reshape(size, -1, old.shape[2]), 0, 1)
        self._idle.append(cholesky)
        return new
