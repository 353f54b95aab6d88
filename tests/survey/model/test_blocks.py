import numpy as np
import pytest

from caa._numerics.cholesky import analyse
from caa.survey._model.blocks import BlockCholesky


@pytest.mark.parametrize("seed", range(4))
def test_against_dense_algebra_and_the_other_backends(seed):
    rng = np.random.default_rng(seed)
    size = 60
    block = rng.permutation(np.r_[np.arange(20), rng.integers(0, 20, size - 20)])
    lower = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.01 * (1 + seed)))
    matrix = lower + lower.T
    matrix += np.diag(abs(matrix).sum(axis=1) + 0.1)
    rows, columns = np.nonzero(np.tril(matrix))
    values, inverse = matrix[rows, columns], np.linalg.inv(matrix)
    cholesky = BlockCholesky(rows, columns, block)
    assert np.isnan(cholesky.factor(-values))
    assert cholesky.factor(values) == pytest.approx(analyse(rows, columns, size).factor(values))
    np.testing.assert_allclose(cholesky.inverse(), inverse[rows, columns], atol=1e-10)
    np.testing.assert_allclose(cholesky.solve(np.eye(size)), inverse, atol=1e-10)
    root = cholesky.perturb(np.eye(size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
