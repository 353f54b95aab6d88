import numpy as np
import pytest

from caa._kernels.logits import absorb_gamma, update_scalars


@pytest.mark.parametrize(
    ("count", "mean", "precision"),
    [
        (0, 0, 1),
        (0, -8, 0.5),
        (0, 6, 0.04),
        (0.3, 1, 4),
        (1, -10, 0.1),
        (5, 0, 2),
        (3, 2, 1e4),
        (1e5, 0, 1),
        (0, -668, 0.25),
    ],
)
@pytest.mark.parametrize("jitter", [1.0, 0.15])
def test_scalars_reach_their_target(rng, assert_follows, count, mean, precision, jitter):
    def log_density(y):
        return count * y - np.exp(y) - 0.5 * precision * (y - mean) ** 2

    grid = np.linspace(mean - 50, mean + 50, 400_001)
    # Not a whole number of batches.
    n = 20_001
    y = np.full((1, n), grid[log_density(grid).argmax()])
    rate, residual = np.exp(y), y - mean
    # Over-relaxed steps are slow to leave the mode, so they only have to keep the distribution.
    for step in [1.0] * 25 + [jitter] * 25:
        before = y.copy()
        update_scalars(y, rate, np.full(y.shape, float(count)), residual, precision, rng, step)
    assert_follows(y[0], grid, log_density(grid))
    assert (y != before).mean() > 0.6
    np.testing.assert_allclose(rate, np.exp(y), atol=1e-290)
    np.testing.assert_allclose(residual, y - mean, atol=1e-10)


def test_a_small_jitter_over_relaxes(rng):
    y, counts = np.full((2, 1, 10_000), [[[3.0]], [[20.0]]])
    update_scalars(y, np.exp(y), counts, y.copy(), 0.01, rng)
    correlations = []
    for jitter in [1.0] * 10 + [0.15]:
        before = y.copy()
        update_scalars(y, np.exp(y), counts, y.copy(), 0.01, rng, jitter)
        correlations.append(np.corrcoef(y, before)[0, 1])
    assert correlations[-1] < -0.5 and correlations[-2] > -0.05


@pytest.mark.parametrize(("count", "mean", "sd"), [(3, 2, 1e-6), (0, -340, 1e-6), (1e8, 0, 100)])
def test_the_proposal_finds_a_narrow_target(rng, count, mean, sd):
    y = np.full((1, 1000), mean if sd < 1 else np.log(count), float)
    start = y.copy()
    update_scalars(y, np.exp(y), np.full(y.shape, float(count)), y - mean, sd**-2, rng)
    assert (y != start).mean() > 0.8


def test_scalars_come_back_from_far_away(rng):
    y = np.array([[-690.0, -30, 30, 690]])
    update_scalars(y, np.exp(y), np.full(y.shape, 10.0), y.copy(), 1.0, rng)
    assert np.abs(y - 2).max() < 2


@pytest.mark.parametrize("fish", [0.5, 12.0])
def test_gamma_makes_the_total_rate_a_standard_gamma(rng, assert_follows, fish):
    logits, own = 3 * rng.standard_normal((2, 20_001, 3)) + 900
    old, old_own, rate = logits.copy(), own.copy(), np.empty_like(logits)
    counts = fish * rng.dirichlet(np.ones(3), len(logits))
    absorb_gamma(logits, rate, counts, own, 0.7, rng)
    np.testing.assert_allclose(rate, np.exp(logits))
    np.testing.assert_allclose(np.diff(logits), np.diff(old), atol=1e-10)
    np.testing.assert_allclose(np.diff(own), np.diff(old_own), atol=1e-10)
    grid = np.linspace(-3, 3, 20_001)
    assert_follows(own.mean(axis=1), grid, -0.5 * 3 * (grid / 0.7) ** 2)
    grid = np.linspace(-40, 5, 20_001)
    assert_follows(np.log(np.exp(logits).sum(axis=1)), grid, fish * grid - np.exp(grid))


def test_a_unit_without_fish_has_no_rate(rng):
    logits, rate, counts, own = np.zeros((4, 1, 3))
    absorb_gamma(logits, rate, counts, own, 0.7, rng)
    assert np.isfinite(logits).all()
    assert np.exp(logits).max() < 1e-100
