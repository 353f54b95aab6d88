"""Each kernel is compared with the same thing worked out fish by fish."""

from types import SimpleNamespace

import numpy as np
import pytest

from caa._kernels.moments import draw_units, fitted, integrate_units, unit_moments

# The second unit has no rows, and row 1 no fish.
START = np.array([0, 3, 3, 4, 8], np.intp)
UNIT = np.repeat(np.arange(4), np.diff(START))


@pytest.fixture(params=[1, 3])
def case(rng, request):
    point, row = (
        rng.integers(5, size=8).astype(np.intp),
        np.repeat(range(8), [2, 0, 1, 3, 1, 1, 4, 2]),
    )
    features, offset = rng.standard_normal((5, request.param)), rng.standard_normal(5)
    features[:, 0] = 1
    y = rng.standard_normal(len(row))
    sums = np.column_stack([np.bincount(row, y**power) for power in range(3)])
    columns = np.column_stack([features[point[row]], y - offset[point[row]]])
    group, weight = np.arange(8) % 2, np.array([1.0, 0.3])
    moments, weighted = np.empty((2, 4, request.param + 1, request.param + 1))
    unit_moments(START, point, sums, 0 * group, weight, features, offset, moments)
    unit_moments(START, point, sums, group, weight, features, offset, weighted)
    return SimpleNamespace(
        point=point,
        features=features,
        offset=offset,
        fish=[columns[UNIT[row] == u] for u in range(4)],
        weights=[weight[group[row]][UNIT[row] == u] for u in range(4)],
        moments=moments,
        weighted=weighted,
        coefficients=rng.standard_normal((4, request.param)),
    )


def test_unit_moments(case):
    np.testing.assert_allclose(case.moments, [x.T @ x for x in case.fish], atol=1e-12)
    expected = [x.T * w @ x for x, w in zip(case.fish, case.weights, strict=True)]
    np.testing.assert_allclose(case.weighted, expected, atol=1e-12)


def integrated(moments, used, ratio):
    units, width = len(moments), moments.shape[1] - 1
    weights, products = np.zeros((units, width, width)), np.zeros((units * width, 1))
    totals = integrate_units(moments, used, ratio, weights, products)
    return weights, products, totals["squares"], totals["log_determinant"]


@pytest.mark.parametrize("ratio", [0.0, 0.7])
def test_integrate_units(case, ratio):
    used = np.array([1.0, 1, 0, 1])
    covariances = [np.eye(len(x)) + ratio for x in case.fish]
    forms = [x.T @ np.linalg.inv(c) @ x for x, c in zip(case.fish, covariances, strict=True)]
    forms = np.array(forms) * used[:, None, None]
    expected = (
        *(forms[:, :-1, :-1], forms[:, :-1, -1].reshape(-1, 1), forms[:, -1, -1].sum()),
        used @ [np.linalg.slogdet(c)[1] for c in covariances],
    )
    for found, x in zip(integrated(case.moments, used, ratio), expected, strict=True):
        np.testing.assert_allclose(found, x, atol=1e-12)


def test_determinant_does_not_overflow():
    found = integrated(np.full((500, 2, 2), 99.0), np.ones(500), 1.0)[3]
    assert found == pytest.approx(500 * np.log(100))


def test_fitted(case):
    out, own = np.empty(8), np.arange(4.0)
    fitted(START, case.point, case.coefficients, own, case.features, case.offset, out)
    expected = (case.coefficients[UNIT] * case.features[case.point]).sum(axis=1)
    np.testing.assert_allclose(out, expected + own[UNIT] + case.offset[case.point])


def test_draw_units(case, rng):
    unit_variance, variance, z = 0.3, 0.5, rng.standard_normal(4)
    out = z.copy()
    draw_units(case.moments, case.coefficients, unit_variance / variance, variance, out)
    for u, x in enumerate(case.fish):
        precision = 1 / unit_variance + len(x) / variance
        mean = (x[:, -1] - x[:, :-1] @ case.coefficients[u]).sum() / variance / precision
        assert out[u] == pytest.approx(mean + z[u] / np.sqrt(precision))
