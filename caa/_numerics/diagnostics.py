"""Convergence of chains."""

import warnings

import numpy as np
from numpy.typing import NDArray

RHAT_LIMIT = 1.01
ESS_WANTED = 400


def convergence(draws: NDArray[np.floating]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Bulk effective sample size and rank R-hat of draws shaped (chain, draw, ...).

    R-hat compares the halves of a lone chain. Both are NaN if the chains are too short.
    """
    from arviz_stats.base import array_stats

    chains, length, *shape = draws.shape
    if length < 8:
        return np.full(shape, np.nan), np.full(shape, np.nan)
    draws = np.asarray(draws, dtype=float)
    halves = draws if chains > 1 else draws[0, : length // 2 * 2].reshape(2, -1, *shape)
    # A constant, such as the catch of an empty landing, gives 0 / 0.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")
        rhat = array_stats.rhat(halves, chain_axis=0, draw_axis=1)
    return np.asarray(ess), np.where(np.ptp(draws, axis=(0, 1)) == 0, 1.0, rhat)
