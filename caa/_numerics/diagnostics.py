"""Convergence of chains, as defined by Vehtari et al. (2021), Bayesian Analysis 16, 667–718.

ArviZ gives the same figures, and the tests hold us to it. It takes one series at a time, which is
too slow for a table of 100,000 rows.
"""

import numpy as np
from numpy import fft
from numpy.typing import NDArray
from scipy import special

from caa._util.arrays import Array

RHAT_LIMIT = 1.01
ESS_WANTED = 400
_FEWEST_DRAWS = 8
# Draws in one batch of series, which then fits in the cache.
_BATCH = 100_000


def convergence(draws: NDArray[np.floating]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Bulk effective sample size and rank R-hat of draws shaped (chain, draw, ...).

    R-hat compares the halves of a lone chain. Both are NaN if the chains are too short.
    """
    chains, length, *shape = draws.shape
    if length < _FEWEST_DRAWS:
        return np.full(shape, np.nan), np.full(shape, np.nan)
    series, half = draws.reshape(chains, length, -1), length // 2
    found = np.empty((2, series.shape[2]))
    step = max(_BATCH // (chains * length), 16)
    for first in range(0, series.shape[2], step):
        x = _split(np.moveaxis(series[..., first : first + step], 2, 0).astype(float))
        # A constant, such as the catch of an empty landing, gives 0 / 0.
        with np.errstate(invalid="ignore", divide="ignore"):
            bulk, tail = _normal_scores(x)
            ess = _ess(bulk)
            if chains == 1:
                bulk, tail = _normal_scores(_split(x)) if half % 2 else map(_split, (bulk, tail))
            rhat = np.fmax(_rhat(bulk), _rhat(tail))
        span = np.ptp(x, axis=(1, 2))
        both = np.where(span == 0, [[x[0].size], [1.0]], [ess, rhat])
        found[:, first : first + step] = np.where(np.isnan(span), np.nan, both)
    return found[0].reshape(shape), found[1].reshape(shape)


def _split(x: Array) -> Array:
    """The halves of (series, chain, draw) as chains of their own."""
    half = x.shape[2] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


def _normal_scores(x: Array) -> tuple[Array, Array]:
    """The normal scores of each series, and of its distances from its median."""
    size = x[0].size
    flat, start = x.reshape(len(x), size), size * np.arange(len(x))[:, None]
    order = flat.argsort(axis=1) + start
    values = flat.take(order)
    distance = abs(values - (values[:, [size // 2 - 1]] + values[:, [size // 2]]) / 2)
    # The distances fall and then rise, so a merge sort has only two runs to join.
    folded = distance.argsort(axis=1, kind="stable") + start
    # Blom's scores for whole and half ranks, since tied draws share their mean rank.
    scores = special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    bulk, tail = np.empty((2, x.size))
    bulk[order] = _score_sorted(values, scores)
    tail[order.take(folded)] = _score_sorted(distance.take(folded), scores)
    return bulk.reshape(x.shape), tail.reshape(x.shape)


def _score_sorted(values: Array, scores: Array) -> Array:
    size = values.shape[1]
    found = np.tile(scores[::2], len(values))
    tied = np.zeros(values.shape, bool)
    tied[:, 1:] = values[:, 1:] == values[:, :-1]
    if len(later := np.flatnonzero(tied)):
        begins = np.r_[True, np.diff(later) > 1]
        first, last = later[begins] - 1, later[np.r_[begins[1:], True]]
        found[first] = shared = scores[first % size + last % size]
        found[later] = shared[np.cumsum(begins) - 1]
    return found.reshape(values.shape)


def _rhat(z: Array) -> Array:
    length, means = z.shape[2], z.mean(axis=2)
    within = (np.einsum("scd,scd->sc", z, z) - length * means**2).mean(axis=1) / (length - 1)
    return np.sqrt(means.var(axis=1, ddof=1) / within.clip(0) + (length - 1) / length)


def _ess(z: Array) -> Array:
    """By Geyer's (1992) initial monotone sequence of paired autocorrelations."""
    count, chains, length = z.shape
    # Transforms are fast at 5 to 8 times a power of two.
    step = 1 << max((2 * length).bit_length() - 3, 0)
    means, padded = z.mean(axis=2), -(-2 * length // step) * step
    spectrum = fft.rfft(z - means[..., None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    pairs = (length - 1) // 2
    covariance = fft.irfft(power, padded)[:, : 2 * pairs] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    rho[:, 0] = 1
    sums = rho[:, ::2] + rho[:, 1::2]
    end = np.where((sums <= 0).any(axis=1), (sums <= 0).argmax(axis=1), pairs - 1)
    kept = np.minimum.accumulate(sums, axis=1) * (np.arange(pairs) < end[:, None])
    rows = np.arange(count)
    last = np.where(sums[rows, end] >= 0, rho[rows, 2 * end], rho[rows, 2 * end].clip(0))
    draws = chains * length
    return draws / np.maximum(2 * kept.sum(axis=1) - 1 + last, 1 / np.log10(draws))
