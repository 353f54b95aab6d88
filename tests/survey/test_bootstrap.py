"""Each procedure against the exact moments of its resampling."""

import numpy as np
import pytest

REPLICATES = 2000


def assert_moments(index, age, mean, variance):
    draws = index._estimates[0].replicates[:, -1, index.ages.index(age)]
    squares = (draws - mean) ** 2
    assert abs(draws.mean() - mean) <= 4 * np.sqrt(variance / len(draws)) + 1e-9
    assert abs(squares.mean() - variance) <= 4 * squares.std() / np.sqrt(len(draws)) + 1e-9


A, B, LONE = np.array([0.0, 12]), np.array([3.0, 6, 30]), 20.0
POOLED = np.r_[A, B, LONE]
# The lone haul's nearest neighbour is the one with 30 fish.
SWAP_MEAN, SWAP_VARIANCE = (A.mean() + B.mean() + 25) / 3, 25


@pytest.mark.parametrize(
    ("procedure", "mean", "variance"),
    [
        ("simple", POOLED.mean(), POOLED.var() * (1 / 2 + 1 / 3 + 1) / 9),
        ("stratified", SWAP_MEAN, (A.var() / 2 + B.var() / 3 + SWAP_VARIANCE) / 9),
    ],
)
def test_hauls(cruise, procedure, mean, variance):
    for number, east in zip(POOLED, (0.2, 0.8, 1.2, 1.5, 1.8, 2.5), strict=True):
        cruise.haul(f"40F{int(east)}", {20: number}, [(20, 1)], ShootLat=55.7, ShootLong=east)
    index = cruise.survey().index(resample_hauls=procedure, replicates=REPLICATES, seed=1)
    assert_moments(index, 1, mean, variance)


@pytest.mark.parametrize("key", ["area", "haul"])
def test_stratified_fish(cruise, key):
    ages = [(20, 1, 3), (20, 2), (30, 2), (32, 1, 2), (35, 2, 2)]
    survey = cruise.haul(catch={20: 8, 30: 2}, ages=ages).survey()
    index = survey.index(key=key, resample_key="stratified", replicates=REPLICATES, seed=2)
    # Binomial at 20 cm; at 30 cm the lone fish takes age 1 from 32 cm half the time.
    assert_moments(index, 1, 8 * 0.75 + 2 * 0.5, 64 * 0.75 * 0.25 / 4 + 4 * 0.25)


def test_simple_fish(cruise):
    survey = cruise.haul(catch={20: 1}, ages=[(20, 1), (30, 2, 2)]).survey()
    index = survey.index(resample_key="simple", replicates=REPLICATES, seed=3)
    # The class keeps its age unless all three draws miss its fish.
    kept = 1 - (2 / 3) ** 3
    assert_moments(index, 1, kept, kept * (1 - kept))


def test_seeds(survey):
    first, other = survey.index(replicates=5), survey.index(replicates=5)
    assert not first.at_age().equals(other.at_age())
    assert first.at_age().equals(survey.index(replicates=5, seed=first.seed).at_age())
