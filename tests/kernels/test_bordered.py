import os

import numpy as np
import pytest

from caa._kernels.bordered import Bordered


def set_up(rng, leaves, core):
    """A definite matrix in shuffled order, and the kernel that reads it as flat values."""
    size = leaves + core
    matrix = np.tril(rng.standard_normal((size, size)) * (rng.random((size, size)) < 0.6), -1)
    leaf, inner = np.split(rng.permutation(size), [leaves])
    matrix += matrix.T
    matrix[np.ix_(leaf, leaf)] = 0
    matrix += np.diag(np.abs(matrix).sum(axis=1) + rng.random(size) + 0.1)
    owner, links = np.nonzero(matrix[np.ix_(leaf, inner)])
    rows, columns = np.tril_indices(core)
    parts = (
        *(leaf, leaf * (size + 1), np.searchsorted(owner, np.arange(leaves + 1))),
        *(links, leaf[owner] * size + inner[links]),
        *(inner, inner[rows] * size + inner[columns], rows * core + columns),
    )
    return matrix, Bordered(*(np.ascontiguousarray(x, np.intp) for x in parts))


@pytest.mark.parametrize(("leaves", "core"), [(7, 4), (0, 5), (5, 0), (1, 1), (300, 3)])
def test_equals_dense_algebra(rng, leaves, core):
    matrix, kernel = set_up(rng, leaves, core)
    assert kernel.factor(matrix.ravel()) == pytest.approx(np.linalg.slogdet(matrix)[1])
    for width in 1, 6, 2:
        b = rng.standard_normal((len(matrix), width))
        solved = np.linalg.solve(matrix, b)
        assert kernel.quadratic(b) == pytest.approx(np.vdot(b, solved))
        np.testing.assert_allclose(kernel.sample(1, None), solved, atol=1e-12)
        z = rng.standard_normal(b.shape)
        np.testing.assert_allclose(
            kernel.sample(3, z), 3 * solved + kernel.sample(0, z), atol=1e-12
        )
    root = kernel.sample(0, np.eye(len(matrix)))
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(matrix), atol=1e-12)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_determinant_does_not_overflow(rng, scale):
    matrix, kernel = set_up(rng, 40, 3)
    found = kernel.factor(scale * matrix.ravel())
    assert found == pytest.approx(np.linalg.slogdet(scale * matrix)[1])


@pytest.mark.parametrize("value", [-1.0, 0.0, np.nan])
def test_any_bad_pivot_gives_nan(rng, value):
    matrix, kernel = set_up(rng, 4, 3)
    for i in range(7):
        spoilt = matrix.copy()
        spoilt[i, i] = value
        assert np.isnan(kernel.factor(spoilt.ravel()))


@pytest.mark.skipif(os.environ.get("CAA_BOUNDS_CHECK") != "1", reason="bounds checks are off")
def test_bounds_checks_are_on_and_heard(rng, unraisable):
    matrix, kernel = set_up(rng, 4, 3)
    kernel.factor(matrix.ravel()[:1])
    assert isinstance(unraisable.pop(), IndexError)
