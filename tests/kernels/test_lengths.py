import numpy as np
import pytest
from scipy.special import ndtr

from caa._kernels.lengths import add_at_length

EDGES = np.log(np.arange(20.5, 120))


def twin(number, mean, variance, edges):
    below = ndtr((np.r_[-np.inf, edges, np.inf] - mean[..., None]) / np.sqrt(variance)[..., None])
    return (number[..., None] * np.diff(below)).sum(axis=1)


@pytest.mark.parametrize(
    ("cells", "sd", "between"), [(1, 0.1, 0.0), (2, 0.1, 0.1), (60, 0.1, 0.05), (9, 0.004, 0.3)]
)
def test_equals_a_sum_of_normals(rng, cells, sd, between):
    number = rng.exponential(size=(2, cells, 4))
    # Classes lie below, within and above the edges, and one has no fish.
    number[1, :, 1] = 0
    mean = np.log([10, 45, 115, 900]) + between * rng.standard_normal(number.shape)
    variance = np.broadcast_to((sd * rng.uniform(1, 1.5, (2, 1, 4))) ** 2, number.shape)
    out = np.ones((2, 4, len(EDGES) + 1))
    order, landed = rng.permutation(cells), rng.uniform(1, 2, (2, cells))
    share = number / landed[..., None]
    add_at_length(order, landed[:, order], share, mean, variance, EDGES, out)
    assert (out >= 1).all()
    expected, total = twin(number, mean, variance, EDGES), number.sum(axis=1)
    np.testing.assert_allclose((out - 1).sum(axis=-1), total, atol=1e-12)
    error = np.abs((out - 1 - expected).cumsum(axis=-1)).max(axis=-1)
    # Sharing cells out on a grid keeps two moments, and so is not exact.
    assert (error <= (2e-6 if cells == 1 else 2e-3) * total + 1e-12).all()


def test_one_class_takes_all():
    out, ones = np.zeros((1, 1, 1)), np.ones((1, 3, 1))
    add_at_length(np.arange(3), ones[..., 0], ones, ones, ones, np.zeros(0), out)
    assert out.item() == pytest.approx(3)
