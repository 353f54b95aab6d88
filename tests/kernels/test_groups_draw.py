import numpy as np
import pytest
from scipy.special import softmax

from caa._kernels.groups import Groups

STOCKS, AGES, NODES = 2, 3, np.array([0.3, 0.7])
SD = np.array([0.5, 0.9])
# By [reading, stock, age]: an unread fish, and one whose reading rules some classes out.
READINGS = np.array([[[1, 1, 1], [1, 1, 1]], [[0, 0.8, 0.2], [0.1, 0.3, 0]]])


def draw(rng, start, unit, size, count, weight, reading, logits, mean):
    units, count = len(logits), np.array(count, np.int64)
    groups = Groups(
        *(np.array(start, np.intp), np.array(unit, np.intp), np.array(size, float), count),
        *(np.array(weight, float), np.array(reading, np.intp), STOCKS, AGES, np.log(NODES)),
    )
    readings = np.where(READINGS > 0, np.log(READINGS + 1e-300), -1e30).reshape(2, -1).repeat(2, 1)
    out = np.zeros((units, 6)), np.zeros((STOCKS, units, 6, 3)), np.zeros((2, STOCKS))
    groups.weigh(mean, np.repeat(SD[:, None], mean.shape[2], axis=1), readings)
    groups.draw(logits, np.ones(len(unit), np.uint8), *out, rng)
    return out


def chances(logits, mean, size, reading):
    """By (stock, age, node)."""
    joint = (softmax(logits).reshape(2, 3) * READINGS[reading])[..., None] * NODES
    if not np.isnan(size):
        sd = SD[:, None, None]
        joint = joint * np.exp(-0.5 * ((size - mean.reshape(2, 3, 2)) / sd) ** 2) / sd
    return joint / joint.sum()


# Few fish are placed one by one, and many by binomials.
@pytest.mark.parametrize("count", [1, 40, 41, 5000])
@pytest.mark.parametrize("reading", [0, 1])
@pytest.mark.parametrize("size", [0.4, np.nan])
def test_a_group_is_multinomial(rng, count, reading, size):
    units, logits, mean = 10_000, rng.standard_normal(6), 0.5 * rng.standard_normal((2, 1, 6))
    columns = (np.full(units, x) for x in (size, count, 1, reading))
    state = np.tile(logits, (units, 1)), np.tile(mean, (1, units, 1))
    counts, sums, _ = draw(rng, range(units + 1), range(units), *columns, *state)
    p = chances(logits, mean, size, reading)
    drawn = np.moveaxis(sums[..., 0], 1, 0).reshape(units, -1)
    if np.isnan(size):
        assert not sums.any()
        p, drawn = p.sum(axis=-1), counts
    p = p.ravel()
    assert (drawn.sum(axis=1) == count).all()
    assert not drawn[:, p == 0].any()
    away = drawn - count * p
    products = away[:, :, None] * away[:, None, :] - count * (np.diag(p) - np.outer(p, p))
    for x in away, products:
        assert (np.abs(x.mean(axis=0)) <= 5 * x.std(axis=0) / np.sqrt(units) + 1e-3).all()


def test_outputs_sum_the_weighted_groups_of_each_unit(rng):
    start, unit = [0, 2, 3, 5], [1, 1, 1, 3, 3]
    size, reading = [0.4, -0.7, np.nan, 1.5, 0.2], [0, 1, 1, 0, 0]
    count, weight = np.array([1, 2, 3, 1, 0]) * 10**12, [0.5, 1, 2, 1.5, 1]
    logits, mean = rng.standard_normal((4, 6)), rng.standard_normal((2, 4, 6))
    found = draw(rng, start, [1, 1, 3], size, count, weight, reading, logits, mean)
    counts, sums, tally = (np.zeros_like(x) for x in found)
    for u, y, r, n in zip(unit, size, reading, count * weight, strict=True):
        expected = n * chances(logits[u], mean[:, u], y, r)
        counts[u] += expected.sum(axis=2).ravel()
        tally[r] += expected.sum(axis=(1, 2))
        if not np.isnan(y):
            sums[:, u] += expected.reshape(2, 6, 1) * y ** np.arange(3)
    for x, expected in zip(found, (counts, sums, tally), strict=True):
        np.testing.assert_allclose(x, expected, atol=10 * np.sqrt(count.max()))


def test_an_absurd_size_still_gets_a_possible_class(rng):
    mean = np.tile(np.arange(6.0), (2, 1, 1))
    counts = draw(rng, [0, 1], [0], [500.0], [100], [1], [1], np.zeros((1, 6)), mean)[0]
    np.testing.assert_array_equal(counts, [[0, 0, 0, 0, 100, 0]])
