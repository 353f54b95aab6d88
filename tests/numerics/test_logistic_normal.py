import numpy as np
from scipy.special import softmax

from caa._kernels.softmax import mean_softmax
from caa._model.over_age import Autoregressive, cosines
from caa._numerics.logistic_normal import mean_shares

AGES, DRAWS = 20, 2000
X = np.linspace(0, 1, AGES)
LOGITS = -9 * X - np.logaddexp(0, -25 * (X - 0.27))


def over_draws(sd, rho):
    """The shares in draws that hardly differ, and the loadings of their noise."""
    rows, frequency = cosines(AGES, 1)
    sds = sd * Autoregressive(1).precisions(frequency, {"age_rho": rho}) ** -0.5
    loadings = sds[1:, None] * rows[1:]
    jitter = 1 + np.linspace(-1e-3, 1e-3, DRAWS)[:, None, None]
    return mean_shares(np.tile(LOGITS, (DRAWS, 1, 1)), jitter * loadings)[:, 0], loadings


def test_without_correlation_it_is_the_exact_integral():
    shares, _ = over_draws(0.7, 0.0)
    exact = mean_softmax(LOGITS[None, None], np.array([0.7]))[0, 0]
    np.testing.assert_allclose(shares.mean(axis=0), exact, rtol=0.003)


def test_with_strong_correlation_it_agrees_with_monte_carlo():
    shares, loadings = over_draws(0.6, 0.97)
    drawn = softmax(
        LOGITS + np.random.default_rng(1).normal(size=(400_000, AGES - 1)) @ loadings, 1
    )
    expected, error = drawn.mean(axis=0), drawn.std(axis=0) / len(drawn) ** 0.5
    assert (np.abs(shares.mean(axis=0) - expected) < 4 * error + 0.003 * expected).all()
    noise = shares.std(axis=0) / expected
    assert noise[expected > 0.05].max() < 0.015 and noise.max() < 0.06


def test_extreme_logits_keep_positive_shares():
    shares = mean_shares(np.array([[[0.0, -200, -900]]]), 40 * cosines(3, 1)[0][None, 1:])
    assert (shares > 0).all() and shares.sum() == 1
