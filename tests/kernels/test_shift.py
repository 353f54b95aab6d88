"""A step along a line has a density in one dimension, which quadrature gives."""

import numpy as np
import pytest
from scipy import sparse

from caa._kernels.shift import Translations

PRIOR = np.array([[2.0, -0.8, 0.0], [-0.8, 1.5, 0.4], [0.0, 0.4, 1.0]])
LINE, START = np.array([1.0, -0.5, 0.0]), np.array([0.3, -1.0, 0.7])
GRID = np.linspace(-8, 8, 8001)


def parts(matrix):
    matrix = sparse.csr_array(matrix)
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data


def lines(effects, units, prior, indicator, classes):
    """The kernel, and the prior's values, which it is given in reverse."""
    start, index, values = parts(prior)
    source = np.arange(len(values))[::-1].copy()
    flags = np.full(effects.shape[0], indicator, np.uint8)
    kernel = Translations(parts(effects), parts(units), (start, index, source), flags, classes)
    return kernel, values[::-1].copy()


def log_density(moves, logits, counts):
    effects = START + GRID[:, None] * LINE
    y = logits.ravel() + GRID[:, None] * moves.ravel()
    return (counts.ravel() * y - np.exp(y)).sum(axis=1) - 0.5 * (effects @ PRIOR * effects).sum(1)


@pytest.mark.parametrize(
    ("moves", "indicator"),
    [([1, 0, 1], True), ([0, 0, 0], True), ([0.7, 0, -1.2], False), ([0, 0, 0], False)],
)
def test_each_class_takes_its_own_step(rng, assert_follows, moves, indicator):
    moves, copies = np.array(moves, float), 6001
    start, fish = np.array([[0.5, -1], [0, 0], [1, -2]]), np.array([[4.0, 0], [9, 9], [1, 1]])
    kernel, prior = lines(LINE[None], moves[None], PRIOR, indicator, 2 * copies)
    effects, logits, counts = (np.tile(x, copies) for x in (np.c_[START, START], start, fish))
    rate = np.exp(logits)
    for _ in range(30):
        kernel.shift(effects, prior, logits, rate, counts, None, rng)
    step = effects[0] - START[0]
    np.testing.assert_allclose(effects, START[:, None] + np.outer(LINE, step), atol=1e-10)
    np.testing.assert_allclose(logits, np.tile(start, copies) + np.outer(moves, step), atol=1e-10)
    np.testing.assert_allclose(rate, np.exp(logits))
    for k in range(2):
        assert_follows(step[k::2], GRID, log_density(moves, start[:, k], fish[:, k]))


@pytest.mark.parametrize("moves", [[1.0, 1.0], [0.6, -1.1]])
def test_classes_share_a_step_along_a_direction(rng, assert_follows, moves):
    moves, direction, copies = np.array(moves), np.array([-1.2, 0.1, 1.1]), 5000
    start, fish = np.array([[0.5, -1, 0], [0, 1, -2]]), np.array([[4.0, 0, 1], [0, 2, 2]])
    matrices = (sparse.kron(sparse.eye_array(copies), x, "csr") for x in ([LINE], [moves], PRIOR))
    kernel, prior = lines(*matrices, (moves == 1).all(), 3)
    effects, logits, counts = (np.tile(x, (copies, 1)) for x in (START[:, None], start, fish))
    rate = np.exp(logits)
    for _ in range(30):
        kernel.shift(effects, prior, logits, rate, counts, direction, rng)
    step, change = effects[::3, 0] - START[0], np.outer(moves, direction)
    expected = start + step[:, None, None] * change
    np.testing.assert_allclose(logits, expected.reshape(-1, 3), atol=1e-10)
    np.testing.assert_allclose(rate, np.exp(logits))
    assert_follows(step, GRID, log_density(change, start, fish))


def test_lines_in_turn_reach_the_joint_prior(rng):
    copies = 20_000
    kernel, prior = lines(np.eye(3), np.zeros((3, 1)), PRIOR, True, copies)
    effects, (logits, counts) = np.zeros((3, copies)), np.zeros((2, 1, copies))
    for _ in range(25):
        kernel.shift(effects, prior, logits, np.exp(logits), counts, None, rng)
    white = np.linalg.cholesky(PRIOR).T @ effects
    np.testing.assert_allclose(white @ white.T / copies, np.eye(3), atol=4.5 * np.sqrt(2 / copies))
