"""The integral over a unit's effects, against a closed form and a fine grid."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from caa._api.comparison.density import Readings, Sizes, integrate

MEAN, COVARIANCE = np.array([0.5, -1.0, -3.0]), 0.8 * np.eye(3) + 0.5 * np.outer(*[[1, 0, -1]] * 2)


def on_a_grid(log_likelihood, mean, covariance):
    axis = np.linspace(-5.5, 5.5, 56)
    z = np.stack(np.meshgrid(*[axis] * 3), axis=-1).reshape(-1, 3)
    logs = log_likelihood(mean + z @ np.linalg.cholesky(covariance).T)
    return logsumexp(logs + stats.norm.logpdf(z).sum(axis=1)) + 3 * np.log(axis[1] - axis[0])


def assert_agrees(likelihood, log_likelihood, mean, covariance):
    rng = np.random.default_rng(1)
    found = [integrate(likelihood, mean, covariance, rng.normal(size=(500, 3))) for _ in range(100)]
    error = np.std(found) / 10
    assert error < 0.005
    expected = on_a_grid(log_likelihood, mean, covariance)
    assert np.mean(found) == pytest.approx(expected, abs=4 * error)


@pytest.mark.parametrize("right", [1.0, 0.8])
@pytest.mark.parametrize("count", [[1, 0, 0], [12, 5, 0], [0, 3, 20]])
def test_readings(count, right):
    count, chance = np.array(count), (1 - right) / 3 + right * np.eye(3)

    def log_likelihood(x):
        return np.log(softmax(x, axis=1) @ chance.T) @ count

    assert_agrees(Readings(count, chance), log_likelihood, MEAN, COVARIANCE)


def test_sizes_of_known_class_are_multivariate_normal():
    rng, variance = np.random.default_rng(1), np.array([0.1, 0.2, 0.3])
    point, size, count = rng.integers(3, size=9), rng.normal(size=9), rng.integers(1, 3, 9)
    sizes = Sizes(count, size, point[:, None], np.zeros((9, 1)), variance)
    point, size = point.repeat(count), size.repeat(count)
    covariance = COVARIANCE[np.ix_(point, point)] + np.diag(variance[point])
    expected = stats.multivariate_normal.logpdf(size, MEAN[point], covariance)
    assert integrate(sizes, MEAN, COVARIANCE, np.zeros((0, 3))) == pytest.approx(expected)


def test_unknown_classes_are_summed_out():
    rng, variance = np.random.default_rng(1), np.array([0.5, 0.3, 0.4])
    chance, size = rng.dirichlet([3, 3, 3], 8), rng.normal(MEAN[np.arange(8) % 3], 0.6)
    sizes = Sizes(np.ones(8), size, np.tile([0, 1, 2], (8, 1)), np.log(chance), variance)

    def log_likelihood(x):
        densities = stats.norm.pdf(size[:, None], x[:, None], variance**0.5)
        return np.log((densities * chance).sum(axis=2)).sum(axis=1)

    assert_agrees(sizes, log_likelihood, MEAN, 0.1 * COVARIANCE)
