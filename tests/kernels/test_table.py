import numpy as np
import pytest

from caa._kernels.metropolis import Clock
from caa._kernels.table import Pool, Table


def table_of(rng, shape):
    logits, counts = rng.standard_normal(shape), rng.poisson(2.0, shape).astype(float)
    return Table(Clock(0), logits, np.exp(logits), counts)


def log_likelihood(logits, counts):
    return (counts * logits - np.exp(logits)).sum()


@pytest.mark.parametrize("shape", [(1, 1), (9, 4), (100, 7)])
@pytest.mark.parametrize("accepted", [False, True])
def test_follow(rng, shape, accepted):
    table, change = table_of(rng, shape), rng.standard_normal(shape)
    logits, rate, counts = table.state
    before, after = logits.copy(), logits + change
    gain = log_likelihood(after, counts) - log_likelihood(before, counts)
    assert table.follow(change, gain + (-1e-8 if accepted else 1e-8)) == accepted
    np.testing.assert_allclose(logits, after if accepted else before)
    np.testing.assert_allclose(rate, np.exp(logits))


@pytest.mark.parametrize("classes", [1, 7])
def test_a_pool_has_the_likelihood_of_its_units(rng, classes):
    """One row of the pool has no unit, and one unit has no row."""
    table, rows = table_of(rng, (6, classes)), np.array([2, 0, -1, 2, 2, 3], np.intp)
    logits, rate, counts = table.state
    pool, change = Pool(table, rows, 4), rng.standard_normal((4, classes))
    after = logits + change[rows] * (rows >= 0)[:, None]
    gain = log_likelihood(after, counts) - log_likelihood(logits, counts)
    pool.gather()
    assert not pool.follow(change, gain + 1e-8)
    assert pool.follow(change, gain - 1e-8)
    pool.scatter()
    np.testing.assert_allclose(logits, after)
    np.testing.assert_allclose(rate, np.exp(after))
