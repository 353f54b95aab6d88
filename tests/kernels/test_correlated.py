import numpy as np
import pytest
from scipy import linalg

from caa._kernels.correlated import times_band, transport, update_classes, update_windows
from caa._kernels.shift import Translations

CLASSES = 4


def banded(width, rng):
    """A definite matrix with this many diagonals below the main one, and its band."""
    root = np.triu(np.tril(rng.uniform(-0.6, 0.1, (CLASSES, CLASSES))), -width) + 1.4 * np.eye(
        CLASSES
    )
    matrix = root @ root.T
    return matrix, np.array([np.r_[np.zeros(j), np.diag(matrix, -j)] for j in range(width + 1)])


@pytest.mark.parametrize("width", [0, 2, 3])
def test_times_band(width, rng):
    (matrix, band), (rows, out) = banded(width, rng), rng.standard_normal((2, 5, CLASSES))
    times_band(rows, band, out)
    np.testing.assert_allclose(out, rows @ matrix)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_transport_keeps_the_place_in_the_approximation(width, rng):
    (old, old_band), (new, new_band) = banded(width, rng), banded(width, rng)
    effects, pull = rng.standard_normal((2, 11, CLASSES))
    information = rng.exponential(2, effects.shape)
    change, seen = np.empty((2, *effects.shape))
    jacobian = transport(effects, information, pull, old_band / 2, 2, new_band / 3, 3, change, seen)
    expected = 0
    for x, h, b, step in zip(effects, information, pull, change, strict=True):
        found = []
        for prior, at in (old, x), (new, x + step):
            precision = prior + np.diag(h) - np.outer(h, h) / h.sum()
            away = at - np.linalg.solve(precision, b - h * b.sum() / h.sum())
            found.append((away @ precision @ away, np.linalg.slogdet(precision)[1] / 2))
        assert found[0][0] == pytest.approx(found[1][0])
        expected += found[0][1] - found[1][1]
    assert jacobian == pytest.approx(expected)
    level = np.average(change, axis=1, weights=information, keepdims=True)
    np.testing.assert_allclose(seen, change - level, atol=1e-12)
    back = np.empty(effects.shape)
    transport(effects + change, information, pull, new_band, 1, old_band, 1, back, seen)
    np.testing.assert_allclose(back, -change, atol=1e-12)


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("move", ["classes", "windows", "shift", "shift of a slope"])
def test_a_move_keeps_the_joint_distribution_and_forgets_its_start(move, width, rng):
    """Effects from the prior, with counts drawn from them, are draws from the posterior."""
    (prior, band), units = banded(width, rng), 20_003
    root, cuts = linalg.cholesky(prior), np.array([0, 1, CLASSES], np.intp)
    effects = linalg.solve(root, rng.standard_normal((CLASSES, units))).T.copy()
    slope = 0.7 if "slope" in move else 1.0
    logits = slope * effects + [1.5, 0.5, -0.5, -2]
    rate, start = np.exp(logits), effects.copy()
    counts = rng.poisson(rate).astype(float)
    rows, index = np.arange(units + 1), np.arange(units)
    pooled = np.full(units, slope == 1, np.uint8)
    own, moved = (rows, index, np.ones(units)), (rows, index, np.full(units, slope))
    shifts = Translations(own, moved, (rows, index, index), pooled, CLASSES)
    for _ in range(12):
        state = logits, rate, counts
        if move == "classes":
            update_classes(*state, effects, band / 2, 2, rng)
        elif move == "windows":
            update_windows(*state, effects, band / 2, 2, cuts, rng)
        else:
            shifts.shift_correlated(effects, np.ones(units), *state, band, band, cuts, rng)
    np.testing.assert_allclose(logits, slope * effects + [1.5, 0.5, -0.5, -2], atol=1e-10)
    np.testing.assert_allclose(rate, np.exp(logits))
    white = np.column_stack([np.ones(units), effects @ root.T, (counts - rate) / np.sqrt(rate)])
    products = white[:, :, None] * white[:, None] - np.eye(1 + 2 * CLASSES)
    error = products.std(axis=0) / np.sqrt(units) + 1e-12
    assert np.abs(products.mean(axis=0) / error).max() < 4.5
    assert (effects != start).mean() > 0.99
