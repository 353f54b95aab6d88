"""A sparse Cholesky factor in dense blocks, which also gives entries of the inverse.

A rectangle's effects at all times and lengths form one block. Almost all the work is then in
matrix products, at the speed of NumPy's BLAS whichever BLAS CHOLMOD was built with.
The general backends cannot give the inverse's entries, which every gradient needs; solving for
them is a hundred times slower (tests/benchmarks/test_survey.py).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from caa._numerics.cholesky import Cholesky
from caa._util import limits
from caa._util.arrays import Array, Index


@dataclass(frozen=True)
class _Panel:
    """A block column of the factor: its diagonal block, then the blocks below that fill in."""

    own: slice
    below: Index
    storage: slice
    # For each block below: its number, its rows among `below`, and where its own panel keeps
    # those rows and the later ones.
    links: list[tuple[int, slice, Index]]

    def view(self, values: Array) -> Array:
        return values[self.storage].reshape(-1, self.own.stop - self.own.start)


def _eliminate(pairs: Index, sizes: Index) -> dict[int, set[int]]:
    """Blocks in order of least degree, each with the blocks that it touches when its turn comes."""
    graph: dict[int, set[int]] = {block: set() for block in range(len(sizes))}
    for i, j in pairs.tolist():
        if i != j:
            graph[i].add(j)
            graph[j].add(i)
    size = sizes.tolist()
    degree = {block: sum(size[other] for other in others) for block, others in graph.items()}
    order = {}
    while graph:
        block = min(degree, key=degree.__getitem__)
        order[block] = others = graph.pop(block)
        del degree[block]
        for other in others:
            graph[other] = (graph[other] | others) - {other, block}
            degree[other] = sum(size[third] for third in graph[other])
    return order


class BlockCholesky(Cholesky):
    """As `analyse`, given also each row's block, numbered from 0 without gaps."""

    def __init__(self, rows: Index, columns: Index, block: Index) -> None:
        sizes = np.bincount(block)
        pairs = np.unique(block[rows] * len(sizes) + block[columns])
        touched = _eliminate(np.column_stack(np.divmod(pairs, len(sizes))), sizes)
        turn = np.argsort(list(touched))
        self._order = np.argsort(turn[block], kind="stable")
        self._position = np.argsort(self._order)
        sizes = sizes[list(touched)]
        starts = np.r_[0, np.cumsum(sizes)]
        members = [[j, *np.sort(turn[list(others)])] for j, others in enumerate(touched.values())]
        held = [np.concatenate([np.arange(*starts[k : k + 2]) for k in own]) for own in members]
        heights = np.array([len(own) for own in held])
        ends = np.r_[0, np.cumsum(heights * sizes)]
        remedy = "Use fewer rectangles or wider length classes."
        limits.require(16 * int(ends[-1]), limits.DRAW_BYTES, "Bytes of the factor", remedy)

        self._panels = []
        for j, (_, *others) in enumerate(members):
            below, links, top = held[j][sizes[j] :], [], 0
            for k in others:
                links.append((k, slice(top, top + sizes[k]), np.searchsorted(held[k], below[top:])))
                top += sizes[k]
            own, storage = slice(*starts[j : j + 2].tolist()), slice(*ends[j : j + 2].tolist())
            self._panels.append(_Panel(own, below, storage, links))

        column, row = np.sort([self._position[rows], self._position[columns]], axis=0)
        panel = np.searchsorted(starts, column, side="right") - 1
        keys = np.concatenate([j * len(block) + own for j, own in enumerate(held)])
        depth = (
            np.searchsorted(keys, panel * len(block) + row) - (heights.cumsum() - heights)[panel]
        )
        self._entries = ends[panel] + depth * sizes[panel] + column - starts[panel]
        self._values = np.zeros(ends[-1])
        self._views = [panel.view(self._values) for panel in self._panels]

    def factor(self, values: Array) -> float:
        self._values[:] = 0
        self._values[self._entries] = values
        total = 0.0
        for panel, view in zip(self._panels, self._views, strict=True):
            size = view.shape[1]
            # LAPACK sees the transpose. We keep the inverse of the diagonal block's factor.
            root, failed = dpotrf(view[:size].T, lower=False, clean=True)
            if failed:
                return math.nan
            total += 2 * np.log(root.diagonal()).sum()
            inverse, _ = dtrtri(root, lower=False, overwrite_c=True)
            view[:size] = inverse.T
            view[size:] = below = view[size:] @ inverse
            for k, rows, targets in panel.links:
                self._views[k][targets] -= below[rows.start :] @ below[rows].T
        return total if math.isfinite(total) else math.nan

    def solve(self, b: Array) -> Array:
        y = b[self._order]
        for panel, view in zip(self._panels, self._views, strict=True):
            size = view.shape[1]
            y[panel.own] = own = view[:size] @ y[panel.own]
            y[panel.below] -= view[size:] @ own
        return self._backward(y)

    def perturb(self, z: Array) -> Array:
        return self._backward(z.copy())

    def _backward(self, y: Array) -> Array:
        for panel, view in zip(self._panels[::-1], self._views[::-1], strict=True):
            size = view.shape[1]
            y[panel.own] = view[:size].T @ (y[panel.own] - view[size:].T @ y[panel.below])
        return y[self._position]

    def inverse(self) -> Array:
        """The entries of A⁻¹ on the pattern, by the recursion of Takahashi et al. (1973)."""
        values = np.empty_like(self._values)
        found = [panel.view(values) for panel in self._panels]
        for panel, view, out in zip(
            self._panels[::-1], self._views[::-1], found[::-1], strict=True
        ):
            size = view.shape[1]
            gain, below = -(view[size:] @ view[:size]), out[size:]
            below[:] = 0
            for k, rows, targets in panel.links:
                known = found[k][targets]
                below[rows.start :] += known @ gain[rows]
                below[rows] += known[known.shape[1] :].T @ gain[rows.stop :]
            out[:size] = view[:size].T @ view[:size] + gain.T @ below
        return values[self._entries]
