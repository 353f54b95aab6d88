"""The integral over a unit's intercept, against a closed form and a fine grid."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import logsumexp

from caa._api.comparison.density import Mixture, integrate

UNIT = np.repeat([0, 1, 2], [1, 6, 25])


def mixture(offsets, stock, fish_variance):
    """Fish drawn from components that lie `offsets` apart."""
    rng, stock = np.random.default_rng(1), np.array(stock)
    chance = rng.dirichlet(np.full(len(offsets), 3.0), len(UNIT))
    true = np.array([rng.choice(len(offsets), p=p) for p in chance])
    unit_variance = rng.uniform(0.02, 0.06, (3, len(fish_variance))) ** 2
    y = np.array(offsets)[true] + rng.normal(0, unit_variance**0.5)[UNIT, stock[true]]
    y += rng.normal(0, np.sqrt(fish_variance)[stock[true]])
    members = sparse.csr_array((rng.integers(1, 3, len(UNIT)), (UNIT, np.arange(len(UNIT)))))
    return Mixture(
        *(members, UNIT, np.tile(stock, (len(UNIT), 1)), np.log(chance), y[:, None] - offsets),
        *(np.array(fish_variance), unit_variance),
    )


def on_a_grid(m):
    axis, stocks = np.linspace(-0.3, 0.3, 121), m.unit_variance.shape[1]
    shifts = np.stack(np.meshgrid(*[axis] * stocks), axis=-1).reshape(-1, stocks)
    fish = stats.norm.logpdf(m.residual, shifts[:, m.stock], m.fish_variance[m.stock] ** 0.5)
    logs = logsumexp(fish + m.log_chance, axis=2) @ m.members.T
    logs += stats.norm.logpdf(shifts[:, None], 0, m.unit_variance**0.5).sum(axis=2)
    return logsumexp(logs, axis=0) + stocks * np.log(axis[1] - axis[0])


def test_known_ages_give_a_multivariate_normal():
    m = mixture([0.0], [0], [0.01])
    for u, found in enumerate(integrate(m)[0]):
        y = m.residual[:, 0].repeat(m.members.toarray()[u])
        covariance = 0.01 * np.eye(len(y)) + m.unit_variance[u, 0]
        assert found == pytest.approx(stats.multivariate_normal.logpdf(y, None, covariance))


def test_known_stocks_have_an_intercept_each():
    m = mixture([0.0], [0], [0.01, 0.004])
    m = replace(m, stock=np.arange(len(UNIT))[:, None] % 2)
    assert_allclose(integrate(m)[0], on_a_grid(m), atol=1e-4)


@pytest.mark.parametrize(
    "arguments",
    [
        ([-0.15, 0.0, 0.12], [0, 0, 0], [0.006]),
        ([0.0, 0.1], [0, 1], [0.01, 0.005]),
        ([0.0, 0.15, 0.05, 0.2], [0, 0, 1, 1], [0.01, 0.005]),
    ],
    ids=["ages", "stocks", "both"],
)
def test_unknown_classes_are_summed_out(arguments):
    m = mixture(*arguments)
    assert_allclose(integrate(m)[0], on_a_grid(m), atol=0.01)
