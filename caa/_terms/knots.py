"""Knots that cover a set of positions, and interpolation between them."""

import numpy as np
import scipy  # Its `spatial` is slow to load, and loads on first use.
from scipy import sparse

from caa._util.arrays import Array, Index

NEAREST = 4


def on_sphere(lon: Array, lat: Array) -> Array:
    """Points in space, whose distances are chords of the globe."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def cover(points: Array, knots: Array, most: int, radius: float) -> tuple[list[int], float]:
    """Rows of `points` to add to `knots`, each the farthest from those before (Gonzalez 1985).

    It stops at `most` rows, or once all are within `radius` of a knot. It also returns the
    largest distance that is left.
    """
    chosen: list[int] = []
    distance = (
        scipy.spatial.KDTree(knots).query(points)[0] if len(knots) else np.full(len(points), np.inf)
    )
    while len(chosen) < most and distance.max() > radius:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen, float(distance.max())


def interpolate(points: Array, knots: Array, old: int, radius: float) -> sparse.csr_array:
    """The matrix from knots to points. Those within `radius` of the first `old` use no others."""
    covered = scipy.spatial.KDTree(knots[:old]).query(points)[0] <= radius
    matrix = sparse.lil_array((len(points), len(knots)))
    for rows, used in (np.flatnonzero(covered), knots[:old]), (np.flatnonzero(~covered), knots):
        if len(rows):
            near, weights = _krige(points[rows], used)
            matrix[rows[:, None], near] = weights
    return sparse.csr_array(matrix)


def _krige(points: Array, knots: Array) -> tuple[Index, Array]:
    """Each point's nearest knots, and their weights by ordinary kriging with a linear variogram."""
    count = min(NEAREST, len(knots))
    distance, near = scipy.spatial.KDTree(knots).query(points, np.arange(1, count + 1))
    system = np.ones((len(points), count + 1, count + 1))
    system[:, :count, :count] = scipy.spatial.distance.cdist(knots, knots)[
        near[:, :, None], near[:, None]
    ]
    system[:, count, count] = 0
    sides = np.column_stack([distance, np.ones(len(points))])[..., None]
    return near, np.linalg.solve(system, sides)[:, :count, 0].round(10).astype(float)
