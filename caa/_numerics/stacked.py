"""The symbolic analysis for factoring many matrices with one pattern side by side."""

import numpy as np

from caa._kernels.stacked import Stacked
from caa._numerics.cholesky import symmetric_pattern
from caa._util.arrays import Index


def analyse_stack(rows: Index, columns: Index, owner: Index, count: int) -> Stacked:
    """Prepare for `count` matrices whose lower triangle has these entries. Rows have an `owner`."""
    from scipy.sparse.linalg import splu

    size = len(owner)
    pattern = symmetric_pattern(rows, columns, size)
    definite = pattern.astype(bool).astype(float)
    definite.setdiag(np.diff(pattern.indptr) + 1.0)
    definite.indices, definite.indptr = (
        x.astype(np.intc) for x in (pattern.indices, pattern.indptr)
    )
    options = {"SymmetricMode": True}
    position = splu(definite, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c
    position = position.astype(np.intp)
    order = np.argsort(position)
    low, high = np.sort([position[rows], position[columns]], axis=0)
    filled: list[set[int]] = [set() for _ in range(size)]
    for j, i in zip(low.tolist(), high.tolist(), strict=True):
        filled[j].add(i)
    found = []
    for column in filled:
        found.append(ascending := sorted(column))
        if len(ascending) > 1:
            filled[ascending[1]].update(ascending[1:])
    lengths = [len(column) for column in found]
    filled_rows, filled_columns = np.concatenate(found), np.repeat(np.arange(size), lengths)
    source = np.full(len(filled_rows), -1)
    places = np.searchsorted(filled_columns * size + filled_rows, low * size + high)
    source[places] = np.arange(len(rows))
    parts = order, np.cumsum([0, *lengths]), filled_rows, source, owner[order[filled_columns]]
    order, start, filled_rows, source, owner = (x.astype(np.intp) for x in parts)
    return Stacked(order, start, filled_rows, source, owner, count)
