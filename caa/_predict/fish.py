"""An average fish from each cell, and the sums over cells and classes that prediction needs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from caa._kernels import cells
from caa._util.arrays import Array, Index


@dataclass(frozen=True)
class Fish:
    """Arrays that broadcast to (draw, cell, class, node), for hauls of one size.

    `share` sums to 1 over classes, nodes and haul sizes. Log length is normal with this `mean` and
    `variance`; without a length submodel both are NaN.
    """

    share: Array
    mean: Array
    variance: Array
    weight: Array

    def length_to(self, power: float) -> Array:
        """The mean of this power of length."""
        return combine(power, self.mean, power**2 / 2, self.variance, exponential=True)

    def by_node(self) -> Iterator[list[Array]]:
        """Each node's share, mean and variance by (draw, cell, class), as the kernels take them."""
        full = np.broadcast_arrays(self.share, self.mean, self.variance)
        for node in range(full[0].shape[3]):
            parts = (x[..., node] for x in full)
            yield [x if x.strides[2] == x.itemsize else x.copy() for x in parts]

    def average(self, size: Array) -> Array:
        """The sum of `share` times a size, by (draw, cell)."""
        return cells.inner(*_rows(self.share, size)[1])

    def raised(self, size: Array, number: Array, group: Index, cell: Index, groups: int) -> Array:
        """The sum of a size by (draw, group, class), over `number[draw, pair]` fish."""
        shape, rows = _rows(self.share, size)
        found = cells.raise_to_groups(group, cell, number, rows[0], rows[1], groups)
        return found if shape[3] == 1 else found.reshape(len(found), groups, *shape[2:]).sum(axis=3)


def combine(
    a: ArrayLike, x: Array, b: ArrayLike, y: Array, c: ArrayLike = 0.0, exponential: bool = False
) -> Array:
    """a x + b y + c, or its exponential. a, b and c broadcast to (draw, cell)."""
    factors = [np.asarray(factor, float) for factor in (a, b, c)]
    leading = np.broadcast_shapes(*(factor.shape for factor in factors))
    shape, (x, y) = _rows(x, y, leading)
    a, b, c = (np.broadcast_to(factor, shape[:2]) for factor in factors)
    return cells.combine(a, x, b, y, c, exponential).reshape(shape)


def _rows(x: Array, y: Array, leading: tuple[int, ...] = ()) -> tuple[tuple[int, ...], list[Array]]:
    """Their common shape, and both as the kernels take them: with classes and nodes in one row."""
    shape, found = np.broadcast_shapes(x.shape, y.shape, (*leading, 1, 1), (1, 1, 1, 1)), []
    for array in x, y:
        own = (1,) * (4 - array.ndim) + array.shape
        rows = np.ascontiguousarray(np.broadcast_to(array, own[:2] + shape[2:]), float)
        rows = rows.reshape(*own[:2], shape[2] * shape[3])
        found.append(np.broadcast_to(rows, (*shape[:2], rows.shape[2])))
    return shape, found
