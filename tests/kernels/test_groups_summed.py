import numpy as np
import pytest
from scipy.special import log_softmax, logsumexp
from scipy.stats import norm

from caa._kernels.groups import Groups

UNITS, AGES, NODES = 3, 3, np.array([0.3, 0.7])
# The second unit has no fish, and the third has a batch that was not measured.
START, BATCH_UNIT = np.array([0, 6, 8, 10], np.intp), np.array([0, 2, 2], np.intp)
UNIT = np.repeat(BATCH_UNIT, np.diff(START))
SIZE = np.array([-9, -0.5, 0.1, 0.4, 1.2, 9, 0.3, -0.2, np.nan, np.nan])
FISH = np.array([1, 2, 0.5, 7, 1, 1, 3, 1, 2, 4])
READING = np.array([0, 0, 0, 1, 1, 0, 1, 0, 1, 0], np.intp)


class Case:
    def __init__(self, rng, stocks):
        self.stocks, self.sd = stocks, np.array([0.3, 0.5, 0.4])[:stocks]
        self.logits = rng.standard_normal((UNITS, stocks * AGES))
        self.mean = rng.standard_normal((stocks, UNITS, AGES * len(NODES)))
        doubtful = np.log(rng.random(stocks * AGES))
        doubtful[0] = -1e30
        self.readings = np.array([0 * doubtful, doubtful]).repeat(len(NODES), axis=1)
        fish = np.full(len(FISH), 2, np.int64), FISH / 2
        self.kernel = Groups(START, BATCH_UNIT, SIZE, *fish, READING, stocks, AGES, np.log(NODES))
        self.kernel.weigh(
            self.mean, np.repeat(self.sd[:, None], self.mean.shape[2], axis=1), self.readings
        )

    def joint(self, step, size_step):
        """The twin: the log chance of each group's fish, by (group, stock, age, node)."""
        shape = len(SIZE), self.stocks, AGES, len(NODES)
        mean = (self.mean + size_step[..., None])[:, UNIT].swapaxes(0, 1).reshape(shape)
        density = norm.logpdf(SIZE[:, None, None, None], mean, self.sd[:, None, None])
        shares = log_softmax(self.logits + step, axis=1)[UNIT].reshape(*shape[:3], 1)
        readings = self.readings[READING].reshape(shape)
        return np.nan_to_num(density) + shares + np.log(NODES) + readings

    def log_likelihood(self, step, size_step):
        return FISH @ logsumexp(self.joint(step, size_step), axis=(1, 2, 3))

    def evaluate(self, *steps):
        slopes = [np.empty_like(x) for x in steps]
        return self.kernel.evaluate(self.logits + steps[0], steps[1], *slopes, True), slopes


@pytest.mark.parametrize("stocks", [1, 2, 3])
def test_value_and_gradient(rng, stocks):
    case = Case(rng, stocks)
    steps = [rng.standard_normal(case.logits.shape), 0.1 * rng.standard_normal((stocks, UNITS))]
    none = [0 * x for x in steps]
    value, slopes = case.evaluate(*steps)
    expected = case.log_likelihood(*steps) - case.log_likelihood(*none)
    assert value - case.evaluate(*none)[0] == pytest.approx(expected, rel=1e-9)
    for x, slope in zip(steps, slopes, strict=True):
        for place in np.ndindex(x.shape):
            x[place] += 1e-5
            above = case.log_likelihood(*steps)
            x[place] -= 2e-5
            difference = (above - case.log_likelihood(*steps)) / 2e-5
            x[place] += 1e-5
            assert slope[place] == pytest.approx(difference, abs=1e-6)


@pytest.mark.parametrize("stocks", [1, 2])
def test_information(rng, stocks):
    case = Case(rng, stocks)
    found = np.empty(case.logits.shape), np.empty((stocks, UNITS))
    case.kernel.information(case.logits, *found)
    joint = case.joint(0, np.zeros((stocks, UNITS)))
    chance = np.exp(joint - logsumexp(joint, axis=(1, 2, 3), keepdims=True))
    away = SIZE[:, None, None] - case.mean[:, UNIT].swapaxes(0, 1)
    score = np.nansum(chance.reshape(away.shape) * away, axis=2) / case.sd**2
    fish = FISH * (np.arange(UNITS)[:, None] == UNIT)
    np.testing.assert_allclose(found[0], fish @ chance.sum(axis=3).reshape(len(SIZE), -1) ** 2)
    np.testing.assert_allclose(found[1], (fish @ score**2).T, atol=1e-12)


def test_a_batch_without_fish_adds_nothing():
    start, zero = np.arange(2, dtype=np.intp), np.zeros(1, np.intp)
    kernel = Groups(
        start, zero, np.ones(1), np.zeros(1, np.int64), np.ones(1), zero, 1, 2, 0.0 * zero
    )
    kernel.weigh(np.zeros((1, 1, 2)), np.ones((1, 2)), np.zeros((1, 2)))
    slopes = np.ones((1, 2)), np.ones((1, 1))
    assert kernel.evaluate(np.zeros((1, 2)), np.zeros((1, 1)), *slopes, True) == 0
    assert not any(x.any() for x in slopes)
