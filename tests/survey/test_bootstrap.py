"""Each procedure against the exact moments of its resampling."""

import numpy as np
import pytest
from scipy import stats

REPLICATES = 2000
# This leaves a lone haul as it is, so that only the fish vary.
WITHIN = {"resample_hauls": "stratified"}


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
def test_the_papers_procedures_for_hauls(cruise, procedure, mean, variance):
    for number, east in zip(POOLED, (0.2, 0.8, 1.2, 1.5, 1.8, 2.5), strict=True):
        cruise.haul(f"40F{int(east)}", {20: number}, [(20, 1)], ShootLat=55.7, ShootLong=east)
    index = cruise.survey().index(resample_hauls=procedure, replicates=REPLICATES, seed=1)
    assert_moments(index, 1, mean, variance)


def fished(cruise, catches, areas=None):
    for rectangle, numbers in catches.items():
        for number in numbers:
            cruise.haul(rectangle, {20: number}, [(20, 1)])
    return cruise.survey(areas).index(replicates=REPLICATES, seed=1)


def test_the_default_has_the_mean_and_variance_of_the_reported_index(cruise):
    many = np.array([90.0, 140, 100, 60, 110, 250])
    catches = {"40F0": A, "40F1": B, "40F2": many, "40F3": [900, 5000]}
    weights = {"40F0": (1, 1), "40F1": (1, 0.5), "40F2": (1, 0.25), "40F3": (1, 0)}
    index = fished(cruise, catches, weights)
    shares, hauls = np.array([1, 0.5, 0.25]) / 1.75, (A, B, many)
    mean = shares @ [own.mean() for own in hauls]
    assert index.at_age()["cpue"].iloc[-1] == pytest.approx(mean)
    assert_moments(index, 1, mean, shares**2 @ [own.var(ddof=1) / len(own) for own in hauls])


def test_lone_hauls_are_paired_with_the_nearest_in_their_area(cruise):
    catches = {"40F0": [10], "41F0": [500], "42F0": [540], "40F1": [16]}
    index = fished(cruise, catches, {"40F0": 1, "40F1": 1, "41F0": 2, "42F0": 2})
    assert_moments(index, 1, 266.5, (6**2 + 40**2) / 16)


def test_a_lone_haul_that_joins_a_full_rectangle_keeps_its_share(cruise):
    index = fished(cruise, {"40F0": [100] * 20, "40F1": [10]})
    squares = 1 / 4 + 20 / 40**2
    assert_moments(index, 1, 55, 45**2 * squares / (1 - squares))


def test_the_only_haul_is_not_taken_as_certain(cruise):
    assert_moments(fished(cruise, {"40F0": [10]}), 1, 10, 100)


def test_the_default_interval_is_students_on_the_log_scale(cruise):
    row = fished(cruise, {"40F0": [10, 30], "41F0": [40, 60]}).at_age().iloc[0]
    # Each pair gives a variance of 25, on one degree of freedom.
    freedom = row["sd"] ** 4 / (2 * 25**2 / 3)
    reach = stats.t.ppf(0.95, freedom) * np.sqrt(np.log1p((row["sd"] / 35) ** 2))
    assert freedom == pytest.approx(6, rel=0.2)
    assert [row["lower"], row["upper"]] == pytest.approx(35 * np.exp([-reach, reach]))


@pytest.mark.parametrize("key", ["area", "haul"])
def test_stratified_fish(cruise, key):
    ages = [(20, 1, 3), (20, 2), (30, 2), (32, 1, 2), (35, 2, 2)]
    survey = cruise.haul(catch={20: 8, 30: 2}, ages=ages).survey()
    index = survey.index(
        key=key, **WITHIN, resample_key="stratified", replicates=REPLICATES, seed=2
    )
    # Binomial at 20 cm; at 30 cm the lone fish takes age 1 from 32 cm half the time.
    assert_moments(index, 1, 8 * 0.75 + 2 * 0.5, 64 * 0.75 * 0.25 / 4 + 4 * 0.25)


def test_simple_fish(cruise):
    survey = cruise.haul(catch={20: 1}, ages=[(20, 1), (30, 2, 2)]).survey()
    index = survey.index(**WITHIN, resample_key="simple", replicates=REPLICATES, seed=3)
    # The class keeps its age unless all three draws miss its fish.
    kept = 1 - (2 / 3) ** 3
    assert_moments(index, 1, kept, kept * (1 - kept))


@pytest.mark.parametrize(("hauls", "clusters"), [(6, 6), (4, 40)])
def test_the_fish_of_a_haul_are_drawn_together_unless_hauls_are_few(cruise, hauls, clusters):
    for i in range(hauls):
        cruise.haul(catch={20: 1}, ages=[(20, 1 + i % 2, 10)])
    index = cruise.survey().index(**WITHIN, resample_key="hauls", replicates=REPLICATES, seed=4)
    assert_moments(index, 1, 0.5, 0.25 / clusters)


def test_seeds(survey):
    first, other = survey.index(replicates=5), survey.index(replicates=5)
    assert not first.at_age().equals(other.at_age())
    assert first.at_age().equals(survey.index(replicates=5, seed=first.seed).at_age())
