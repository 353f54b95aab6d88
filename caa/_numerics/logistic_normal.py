"""The mean of softmax(μ + noise), for normal noise that is correlated over the classes.

As softmax(μ + ε) = e^μ e^ε / (e^μ · e^ε), two matrix products give it for many μ and ε at once.
The ε are randomised quasi-Monte Carlo points (Owen 1995) in antithetic pairs. Each draw has a set
of its own, so their errors average out over a posterior.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from caa._kernels.softmax import relative_odds
from caa._util.arrays import Array

# These leave a draw an error of about 1% at the common ages, and 3% at the rare ones.
POINTS = 256
_SETS, _CANDIDATES = 256, 2000
# A rare class gets its mean from the tail of the noise. So the leading axes are sampled this much
# too widely, and the points are weighted.
_WIDENING = (1.25, 1.1)
# Terms this far below the largest, in logs, are lost in single precision.
_FLOOR = -30.0
# Numbers in one array of (draw, cell, point), few enough for the cache.
_AT_ONCE = 100_000


def _net(axes: int, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """A digital net of `count` points, a power of 2, as whole numbers by (point, axis).

    It is chosen axis by axis for the least worst-case error, with weights that fall (Dick, Kuo,
    Pillichshammer and Sloan 2005). SciPy's Sobol points are no better, and take a second to import.
    """
    candidates = np.zeros((_CANDIDATES, 1), np.int64)
    while candidates.shape[1] < count:
        column = rng.integers(count, size=(_CANDIDATES, 1))
        candidates = np.hstack([candidates, candidates ^ column])
    candidates = candidates[(candidates[:, 1:] > 0).all(axis=1)]
    walsh = 1 / 6 - np.where(candidates > 0, 2.0 ** np.frexp(candidates)[1], 0) / (4 * count)
    product, found = np.ones(count), []
    for axis in range(axes):
        found.append(best := (walsh @ product).round(9).argmin())
        product *= 1 + walsh[best] / (1 + axis)
    return candidates[found].T


@lru_cache(4)
def _rules(axes: int, points: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Points by (set, axis, point), and their weights."""
    count, rng = points // 2, np.random.default_rng(0)
    cells = _net(axes, count, rng) ^ rng.integers(count, size=(_SETS, 1, axes))
    z = ndtri((cells + rng.random(cells.shape)) / count)
    widths = np.r_[_WIDENING, np.ones(axes)][:axes]
    weights = np.exp(0.5 * z**2 @ (1 - widths**2))
    z, weights = np.hstack([z, -z]) * widths, np.tile(weights, 2)
    return np.ascontiguousarray(z.swapaxes(1, 2), np.float32), weights.astype(np.float32)


def mean_shares(logits: Array, loadings: Array, points: int = POINTS, variant: int = 0) -> Array:
    """For `logits` by (draw, cell, class), and noise ``z @ loadings[draw]``, largest rows first.

    The result for a draw depends on that draw alone. Each `variant` uses other points.
    """
    draws, cells, _ = logits.shape
    nodes, weights = _rules(loadings.shape[1], points)
    # The digits of the loadings, beyond those that matter and short of rounding, choose the set.
    chosen = ((np.abs(loadings).sum(axis=(1, 2)) * 1e6).astype(np.int64) + variant) % _SETS
    shares, odds = relative_odds(np.ascontiguousarray(logits), _FLOOR)
    step, width = max(_AT_ONCE // (cells * points), 1), _AT_ONCE // points
    for first in range(0, draws, step):
        some = slice(first, first + step)
        # Points lie along the last axis, where NumPy's loops are long.
        across = loadings[some].astype(np.float32).swapaxes(1, 2) @ nodes[chosen[some]]
        across -= across.max(axis=1, keepdims=True)
        np.exp(np.maximum(across, _FLOOR, out=across), out=across)
        weighted = (across * weights[chosen[some], None]).swapaxes(1, 2)
        for low in range(0, cells, width):
            part = some, slice(low, low + width)
            totals = odds[part] @ across
            shares[part] *= np.divide(1, totals, out=totals) @ weighted
    shares /= (shares @ np.ones(shares.shape[2]))[..., None]
    return shares
