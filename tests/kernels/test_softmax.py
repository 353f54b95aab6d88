import numpy as np
import pytest
from scipy.special import softmax

from caa._kernels.softmax import mean_softmax


def by_quadrature(logits, sd):
    """Three classes have two contrasts, over which the trapezoid rule is exact enough."""
    z = np.linspace(-9, 9, 361)
    contrasts = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])
    noise = z[:, None, None] * contrasts[0] + z[:, None] * contrasts[1]
    weights = np.exp(-0.5 * (z[:, None] ** 2 + z**2))
    return np.tensordot(weights / weights.sum(), softmax(logits + sd * noise, axis=-1))


@pytest.mark.parametrize("sd", [0.0, 0.01, 0.3, 1.0, 2.0, 4.0, 10.0])
def test_equals_quadrature(sd):
    logits = np.array([[0, 0, 0], [0.3, -1, 2], [-6, 0, -0.5], [500, 497, 488]])
    found = mean_softmax(logits[None], np.array([sd]))[0]
    expected = [by_quadrature(x, sd) for x in logits]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("sd", [0.2, 1.0, 1.5])
def test_very_rare_classes_keep_their_relative_accuracy(sd):
    logits = np.array([0.0, -20, -60])
    found = mean_softmax(logits[None, None], np.array([sd]))[0, 0]
    np.testing.assert_allclose(found, by_quadrature(logits, sd), rtol=2e-3)


@pytest.mark.parametrize("classes", [1, 2, 40])
def test_equals_monte_carlo(rng, classes):
    logits, sds = 1.5 * rng.standard_normal((2, 2, classes)), np.array([0.5, 1.5])
    found, z = mean_softmax(logits, sds), rng.standard_normal((40_000, 1, classes))
    np.testing.assert_allclose(found.sum(axis=-1), 1)
    for d, sd in enumerate(sds):
        shares = softmax(logits[d] + sd * z, axis=-1)
        assert (np.abs(found[d] - shares.mean(0)) <= 4.5 * shares.std(0) / np.sqrt(len(z))).all()


@pytest.mark.parametrize("sd", [1e-12, 30.0, 1e3, 1e6])
def test_extreme_spreads_give_proportions(sd):
    found = mean_softmax(np.array([[[0.0, 1.0, -3.0]]]), np.array([sd]))[0, 0]
    assert found.sum() == pytest.approx(1)
    assert found[1] >= found[0] >= found[2] > 0
