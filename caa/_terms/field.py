"""A Matérn field, carried by knots at sampled positions (Banerjee and others 2008)."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

import numpy as np
import scipy  # Its `spatial` is slow to load, and loads on first use.
from scipy import linalg, sparse, special

from caa._terms.knots import cover, interpolate, on_sphere
from caa._terms.registry import form
from caa._terms.term import Term
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa.priors import LogNormal

if TYPE_CHECKING:
    import pandas as pd

_MOST_KNOTS = 1000
# As shares of the samples' extent: the least distance between knots, and that at which a new
# position needs a knot of its own.
_CLOSEST, _FAR = 0.005, 0.04
_MOST_NEW_KNOTS = 100
# Independent variance that keeps the covariance invertible at long ranges.
_NUGGET = 1e-6


@form("s", 2)
class Field(Term):
    """``s(lon, lat)``: a Matérn field of smoothness 1, exact at `k` knots and interpolated between.

    The correlation is 0.14 at `relative_range` times the largest distance between sampled units.
    Columns named as longitude and latitude are degrees on the globe; others lie in a plane.
    """

    numeric = True

    def __init__(self, x: str, y: str, k: int = 60) -> None:
        if not (isinstance(k, int) and 4 <= k <= _MOST_KNOTS):
            raise InputError(f"k is {k!r}. Give a number of knots from 4 to {_MOST_KNOTS}.")
        self.columns, self.k, self.parameters = (x, y), k, {"relative_range": LogNormal(0.4, 0.8)}
        lon, lat = ([c for c in (x, y) if re.search(w, str(c), re.I)] for w in ("lon|lng", "lat"))
        self.degrees = (
            [*lon, *lat] if sorted([*lon, *lat]) == sorted({x, y}) and lon and lat else []
        )

    def _points(self, table: pd.DataFrame) -> Array:
        if self.degrees and table[self.degrees[1]].abs().max() > 90:
            raise InputError(f"{self.degrees[1]!r} goes beyond 90. Give it in decimal degrees.")
        values = table[self.degrees or list(self.columns)].to_numpy()
        return on_sphere(*values.T) if self.degrees else values

    def learn(self, table: pd.DataFrame) -> None:
        table = table.drop_duplicates().sort_values(list(self.columns))
        points = self._points(table)
        if len(points) < 3:
            raise InputError("A field needs at least 3 different positions. Remove the term.")
        self.extent = scipy.spatial.distance.pdist(
            points[cover(points, points[:0], self.k, 0)[0]]
        ).max()
        chosen, radius = cover(points, points[:0], self.k, _CLOSEST * self.extent)
        self.sampled, self.radius = table.iloc[chosen], 1.001 * max(radius, _FAR * self.extent)

    def setup(self, table: pd.DataFrame) -> None:
        self.old, points = self._points(self.sampled), self._points(table)
        new = cover(points, self.old, _MOST_NEW_KNOTS, self.radius)[0]
        self.knots = np.vstack([self.old, points[new]])
        self.levels = [*self._keys(self.sampled), *self._keys(table.iloc[new])]
        self.distances = scipy.spatial.distance.pdist(self.knots) / self.extent

    def design(self, table: pd.DataFrame) -> sparse.csr_array:
        return interpolate(self._points(table), self.knots, len(self.old), self.radius)

    def precision(self, relative_range: float) -> Array:
        x = math.sqrt(8) / relative_range * self.distances
        inverse = linalg.inv(
            scipy.spatial.distance.squareform(x * special.k1(x))
            + (1 + _NUGGET) * np.eye(len(self.knots))
        )
        return (inverse + inverse.T) / 2
