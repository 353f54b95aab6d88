import numpy as np
import pytest

from caa._numerics.stacked import analyse_stack

SIZE = 14


@pytest.mark.parametrize("count", [1, 4, 6])
def test_factors_agree_with_dense_algebra(count):
    rng, owner = np.random.default_rng(count), np.arange(SIZE) // 5
    design = rng.standard_normal((12, SIZE)) * (rng.random((12, SIZE)) < 0.2)
    gram = design.T @ design
    prior = 2 * np.eye(SIZE) - (np.abs(np.subtract.outer(*[np.arange(SIZE)] * 2)) == 1)
    prior *= owner[:, None] == owner
    rows, columns = np.nonzero(np.tril((gram != 0) | (prior != 0)))
    weights, products = rng.uniform(0.5, 2, (4, count)), rng.standard_normal((SIZE, count))
    factors = analyse_stack(rows, columns, owner, count)
    value = factors.factor(gram[rows, columns], prior[rows, columns], weights, products)
    mean = factors.sample(np.zeros((SIZE, count)))
    roots = np.array([factors.sample(np.outer(z, np.ones(count))) - mean for z in np.eye(SIZE)])
    white = factors.whiten(products[None])[0]
    for k, own in enumerate(weights.T):
        matrix, b = own[0] * gram + own[1 + owner, None] * prior, own[0] * products[:, k]
        np.testing.assert_allclose(matrix @ mean[:, k], b, atol=1e-10)
        np.testing.assert_allclose(
            roots[..., k].T @ roots[..., k], np.linalg.inv(matrix), atol=1e-10
        )
        assert white[:, k] @ white[:, k] == pytest.approx(b @ mean[:, k])
        value -= b @ mean[:, k] - np.linalg.slogdet(matrix)[1]
    assert value == pytest.approx(0, abs=1e-9)
    assert np.isnan(factors.factor(gram[rows, columns], -prior[rows, columns], weights, products))
