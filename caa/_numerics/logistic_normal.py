"""The mean of softmax(μ + noise), for normal noise that is correlated over the classes.

As softmax(μ + ε) = e^μ e^ε / (e^μ · e^ε), two matrix products give it for many μ and ε at once.
The ε are randomised quasi-Monte Carlo points (Owen 1995) in antithetic pairs. Each draw has a set
of its own, so their errors average out over a posterior.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from caa._util.arrays import Array

# These leave a draw an error of about 1% at the common ages, and 3% at the rare ones.
POINTS = 256
_SETS = 256
# A rare class gets its mean from the tail of the noise. So the leading axes are sampled this much
# too widely, and the points are weighted.
_WIDENING = (1.25, 1.1)
# Terms this far below the largest, in logs, are lost in single precision.
_FLOOR = -30.0
# Numbers in one array of (draw, cell, point), few enough for the cache.
_AT_ONCE = 100_000


@lru_cache(4)
def _rules(axes: int, points: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Points by (set, point, axis), and their weights."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    rng, bits = np.random.default_rng(0), 30
    sobol = qmc.Sobol(axes, bits=bits, seed=rng).random(points // 2)
    shifts = rng.integers(2**bits, size=(_SETS, 1, axes))
    z = ndtri((((sobol * 2**bits).astype(np.int64) ^ shifts) + 0.5) / 2**bits)
    widths = np.r_[_WIDENING, np.ones(axes)][:axes]
    weights = np.exp(0.5 * z**2 @ (1 - widths**2))
    z, weights = np.hstack([z, -z]) * widths, np.tile(weights, 2)
    return z.astype(np.float32), weights.astype(np.float32)


def mean_shares(logits: Array, loadings: Array, points: int = POINTS, variant: int = 0) -> Array:
    """For `logits` by (draw, cell, class), and noise ``z @ loadings[draw]``, largest rows first.

    The result for a draw depends on that draw alone. Each `variant` uses other points.
    """
    draws, cells, _ = logits.shape
    nodes, weights = _rules(loadings.shape[1], points)
    # The digits of the loadings, beyond those that matter and short of rounding, choose the set.
    chosen = ((np.abs(loadings).sum(axis=(1, 2)) * 1e6).astype(np.int64) + variant) % _SETS
    shares = logits - logits.max(axis=2, keepdims=True)
    np.exp(np.maximum(shares, -600, out=shares), out=shares)
    odds = np.maximum(shares, np.exp(_FLOOR), dtype=np.float32, casting="same_kind")
    step, width = max(_AT_ONCE // (cells * points), 1), _AT_ONCE // points
    for first in range(0, draws, step):
        some = slice(first, first + step)
        noise = nodes[chosen[some]] @ loadings[some].astype(np.float32)
        noise -= noise.max(axis=2, keepdims=True)
        np.exp(np.maximum(noise, _FLOOR, out=noise), out=noise)
        weighted, across = noise * weights[chosen[some], :, None], noise.swapaxes(1, 2).copy()
        for low in range(0, cells, width):
            part = some, slice(low, low + width)
            totals = odds[part] @ across
            shares[part] *= np.divide(1, totals, out=totals) @ weighted
    shares /= (shares @ np.ones(shares.shape[2]))[..., None]
    return shares
