"""The kernels behind `Fish`, against NumPy's broadcasting."""

import numpy as np
import pytest
from scipy import sparse

from caa._predict.effects import times
from caa._predict.fish import Fish, combine

SHAPES = [(3, 5, 4, 2), (1, 5, 4, 1), (3, 1, 1, 1), (4, 1), ()]


@pytest.mark.parametrize("shape", SHAPES)
def test_combine_broadcasts(shape):
    rng = np.random.default_rng(1)
    x, y, a, c = (rng.random(s) for s in (shape, (1, 1, 4, 1), (3, 1), (3, 5)))
    expected = a[..., None, None] * x + 2 * y + c[..., None, None]
    np.testing.assert_allclose(combine(a, x, 2, y, c), expected)
    np.testing.assert_allclose(combine(a, x, 2, y, c, exponential=True), np.exp(expected))


@pytest.mark.parametrize("shape", SHAPES)
def test_sums_over_classes_and_cells(shape):
    rng = np.random.default_rng(2)
    share, size, number = rng.random(SHAPES[0]), rng.random(shape), rng.random((3, 4))
    fish = Fish(share, size, np.full(1, 0.1), size)
    np.testing.assert_allclose(fish.average(size), (share * size).sum(axis=(2, 3)))
    assert np.allclose(fish.length_to(3), np.exp(3 * size + 0.45))
    group, cell = np.array([0, 0, 2, 2]), np.array([4, 1, 1, 0])
    each = number[..., None] * (share * size).sum(axis=3)[:, cell]
    expected = np.eye(3)[group].T @ each
    np.testing.assert_allclose(fish.raised(size, number, group, cell, 3), expected)


@pytest.mark.parametrize("kind", [np.float32, float])
@pytest.mark.parametrize("shape", [(3, 6), (3, 6, 4), (3, 6, 0)])
def test_times(kind, shape):
    rng = np.random.default_rng(3)
    matrix, x = rng.random((5, 6)) * (rng.random((5, 6)) < 0.3), rng.random(shape).astype(kind)
    found = times(sparse.csr_array(matrix), x)
    np.testing.assert_allclose(found, np.einsum("rl,dl...->dr...", matrix, x))
