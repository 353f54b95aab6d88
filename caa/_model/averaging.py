"""The variance that a term adds to each cell of the landings when it is averaged over."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from caa._model.block import Block
from caa._model.precision import Entries
from caa._terms.term import Term
from caa._util.arrays import Array
from caa._util.messages import listing, warn

# Sampled units whose values stand in, one after another, for the columns that the landings lack.
_STAND_INS = 8


class Spread:
    """``diag(design precision⁻¹ designᵀ)`` for a level that is drawn anew.

    For a factor that is one number, and the spread is `even`. For a random slope it grows with the
    covariate, and has a value for each cell.
    """

    def __init__(self, block: Block, units: pd.DataFrame, cells: pd.DataFrame, name: str) -> None:
        self.block, self.even = block, True
        design, term = block.design, block.term
        if not ((design.data == 1).all() and (np.diff(design.indptr) == 1).all()):
            design, term = self._at_cells(units, cells, name)
        self._use(design, term)

    def _at_cells(
        self, units: pd.DataFrame, cells: pd.DataFrame, name: str
    ) -> tuple[sparse.csr_array, Term]:
        block, columns = self.block, list(dict.fromkeys(self.block.term.columns))
        absent = [column for column in columns if column not in cells]
        known = cells[[column for column in columns if column in cells]]
        others = units[absent].drop_duplicates().sort_values(absent)
        others = others.iloc[np.linspace(0, len(others) - 1, _STAND_INS).astype(int)]
        table = pd.concat([known.assign(**row) for row in others.to_dict("records")])
        wider = block.set_up_on(pd.concat([units[columns], table]))
        term = block.term if set(wider.levels) <= set(block.term.levels) else wider
        design = block.design_for(table, term)
        sizes = design.power(2).sum(axis=1).reshape(_STAND_INS, -1)
        if np.allclose(sizes, sizes[0]):
            self.even = False
            return design[: len(cells)], term
        if len(known.columns):
            raise block.call.error(
                f"{name} has no column {listing(absent)}, on which the size of this term depends, "
                "so it cannot be averaged over. Add the column, or remove the term."
            )
        warn(
            f"{name} has none of the columns of {block.call.text}, so the landings are taken to "
            "have the same values of its covariate as the samples.",
            "Add the covariate to the landings.",
            kind="averaging",
            place=block.call.text,
        )
        return block.design, block.term

    def _use(self, design: sparse.csr_array, term: Term) -> None:
        self._design = design
        with self.block.blamed():
            self._entries = entries = Entries(term, self.block.parameters)
        # Exchangeable levels are independent, but one level may have several linked effects.
        links = sparse.csr_array((np.ones(len(entries.rows)), (entries.rows, entries.columns)))
        count, part = connected_components(links)
        self._independent = count == entries.size
        self._linked = np.flatnonzero(np.isin(part, part[design.indices]))

    def __call__(self, values: Mapping[str, float]) -> Array:
        """The variances at sd = 1, of shape (cell,), or (1,) if they are `even`."""
        entries, found = self._entries, self._entries(values)
        if self._independent:
            variances = self._design.power(2) @ (1 / found)
        else:
            precision = sparse.csr_array((found, (entries.rows, entries.columns)))
            rows = self._design[:, self._linked].toarray()
            solved = np.linalg.solve(precision[self._linked][:, self._linked].toarray(), rows.T)
            variances = np.einsum("ij,ji->i", rows, solved)
        return variances.mean(keepdims=True) if self.even else variances
