import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from caa._numerics import cholesky as adapter
from caa._numerics.cholesky import analyse


@pytest.fixture(params=["dense", "cholmod", "scipy"])
def backend(request):
    if request.param == "cholmod":
        pytest.importorskip("sksparse")
    return request.param


def random_matrix(size, density, rng):
    half = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), -1)
    matrix = half + half.T
    return matrix + np.diag(np.abs(matrix).sum(axis=1) + rng.random(size))


@pytest.mark.parametrize(("size", "density"), [(1, 0), (5, 0), (6, 1), (60, 0.05), (150, 0.5)])
def test_equals_dense_algebra_and_can_be_refactored(backend, size, density):
    rng = np.random.default_rng(1)
    matrix = random_matrix(size, density, rng)
    rows, columns = rng.permutation(np.argwhere(np.tril(matrix))).T
    cholesky = analyse(rows, columns, size, backend)
    for a in matrix, 3 * matrix + np.eye(size):
        assert cholesky.factor(a[rows, columns]) == pytest.approx(np.linalg.slogdet(a)[1])
        b = rng.normal(size=(size, 3))
        assert_allclose(cholesky.solve(b), np.linalg.solve(a, b), atol=1e-10)
        assert_allclose(cholesky.solve(b[:, 0]), np.linalg.solve(a, b[:, 0]), atol=1e-10)
        root = cholesky.perturb(np.eye(size))
        assert_allclose(root @ root.T, np.linalg.inv(a), atol=1e-10)
        assert_allclose(cholesky.perturb(b[:, 0]), root @ b[:, 0], atol=1e-10)


@pytest.mark.parametrize("values", [[1, 2, 1], [-1, 0, -1], [1, 1, 1], [0, 1, 0], [np.nan, 0, 1]])
def test_a_matrix_that_is_not_definite_gives_nan_and_does_no_harm(backend, values):
    cholesky = analyse(np.array([0, 1, 1]), np.array([0, 0, 1]), 2, backend)
    assert np.isnan(cholesky.factor(np.array(values, dtype=float)))
    assert cholesky.factor(np.array([2.0, 1, 2])) == pytest.approx(np.log(3))


def test_scales_that_differ_widely_are_solved(backend):
    cholesky = analyse(np.array([0, 1, 1]), np.array([0, 0, 1]), 2, backend)
    assert cholesky.factor(np.array([1e-9, 0, 1e9])) == pytest.approx(0, abs=1e-9)
    assert_allclose(cholesky.solve(np.ones(2)), [1e9, 1e-9])


@pytest.mark.parametrize("installed", [None, SimpleNamespace(cholmod=SimpleNamespace())])
def test_a_scikit_sparse_that_is_broken_or_unknown_leaves_the_work_to_scipy(monkeypatch, installed):
    monkeypatch.setitem(sys.modules, "sksparse", installed)
    monkeypatch.setattr(adapter, "_cholmod", adapter._cholmod.__wrapped__)
    matrix = random_matrix(2 * adapter.DENSE_LIMIT, 0.05, np.random.default_rng(1))
    rows, columns = np.nonzero(np.tril(matrix))
    cholesky = analyse(rows, columns, len(matrix))
    assert isinstance(cholesky, adapter._SuperLU)
    assert cholesky.factor(matrix[rows, columns]) == pytest.approx(np.linalg.slogdet(matrix)[1])
