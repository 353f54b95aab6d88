"""Rules for means over standard normal variables."""

from functools import cache
from itertools import product

import numpy as np

from caa._util.arrays import Array

# Gauss-Hermite nodes on each axis, by the number of axes.
_NODES = {0: 1, 1: 11, 2: 7, 3: 5}


@cache
def normal_rule(dimensions: int) -> tuple[Array, Array]:
    """Nodes of shape (node, dimension) and their weights; quasi-random past three dimensions."""
    if dimensions not in _NODES:
        from scipy.special import ndtri
        from scipy.stats import qmc

        points = (256 * qmc.Sobol(dimensions, scramble=False).random(256)).astype(int)
        # Sobol's first point is extreme on every axis at once. A digital shift moves it.
        shift = (256 * (np.arange(1, dimensions + 1) * 0.618034 % 1)).astype(int)
        half = ndtri(((points ^ shift) + 0.5) / 256)
        nodes = np.vstack([half, -half])
        whiten = np.linalg.inv(np.linalg.cholesky(nodes.T @ nodes / len(nodes)))
        return nodes @ whiten.T, np.full(len(nodes), 1 / len(nodes))
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[dimensions])
    grid = np.array(list(product(range(len(nodes)), repeat=dimensions)), dtype=int)
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=1)
