import numpy as np
import pytest
from scipy import linalg, sparse

from caa._kernels.design import Design, centre, quadratic

UNITS, SIZE = 6, 5


def set_up(rng, features):
    dense = rng.standard_normal((UNITS * features, SIZE))
    # A column serves one feature, and the second unit has no entries.
    dense *= np.arange(len(dense))[:, None] % features == np.arange(SIZE) % features
    dense *= rng.random(dense.shape) < 0.7
    dense[features : 2 * features] = 0
    matrix = sparse.csr_array(dense)
    start, columns = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
    targets = [
        max(unit[i], unit[j]) * SIZE + min(unit[i], unit[j])
        for unit in np.split(columns, start[features:-1:features])
        for i in range(len(unit))
        for j in range(i + 1)
    ]
    targets = np.array(targets, np.intp)
    return matrix, Design(start, columns, matrix.data, targets, features, SIZE, SIZE**2)


@pytest.mark.parametrize("features", [1, 2, 3])
def test_products(rng, features):
    matrix, design = set_up(rng, features)
    # The values are shared with the caller.
    matrix.data *= 2
    x = matrix.toarray()
    weights = rng.standard_normal((UNITS, features, features))
    weights = weights @ weights.swapaxes(1, 2)
    gram = np.tril(x.T @ linalg.block_diag(*weights) @ x)
    np.testing.assert_allclose(design.gram(weights), gram.ravel(), atol=1e-12)
    y, effects = rng.standard_normal((len(x), 3)), rng.standard_normal((SIZE, 3))
    np.testing.assert_allclose(design.project(y), x.T @ y)
    np.testing.assert_allclose(design.times(effects), x @ effects)


def test_quadratic(rng):
    matrix, x = rng.standard_normal((4, 4)), rng.standard_normal((4, 3))
    matrix += matrix.T
    rows, columns = map(np.ascontiguousarray, np.tril_indices(4))
    found = quadratic(rows, columns, matrix[rows, columns], x, x)
    assert found == pytest.approx(np.trace(x.T @ matrix @ x))


def test_centre(rng):
    x = rng.standard_normal((5, 3)) + 4
    expected = x - x.mean(axis=1, keepdims=True)
    assert centre(x) == pytest.approx((expected**2).sum())
    np.testing.assert_allclose(x, expected)
