import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import caa

FISHERY = {"mortality": [0.8, 0.4, 0.2], "weight": (1e-5, 3.1), "selectivity": [0, 0.3, 1]}


def supplement_c(effort, linf, k, t0, sigma):
    alive, total = 1.0, 0.0
    for age in range(150):
        fishing = FISHERY["selectivity"][min(age, 2)] * effort
        dying = fishing + FISHERY["mortality"][min(age, 2)]
        short = np.exp(k * t0) / k * (np.exp(-k * age) - np.exp(-k * (age + 1)))
        length = linf * np.exp(sigma**2 / 2) * (1 - short)
        total += fishing / dying * (1 - np.exp(-dying)) * alive * 1e-5 * length**3.1
        alive *= np.exp(-dying)
    return total


def test_yield_follows_the_supplement(fitted):
    found = fitted.yield_per_recruit(**FISHERY).at_effort([0, 0.1, 1.5])
    for row in found.itertuples():
        yields = supplement_c(row.effort, *fitted.draws().to_numpy().T[2:])
        expected = [yields.mean(), *np.quantile(yields, [0.05, 0.95])]
        assert_allclose([row.mean, row.lower, row.upper], expected, rtol=1e-7)


def test_reference_points_solve_their_equations(fish):
    fit = caa.growth.fit(fish, draws=1, chains=1, seed=1)
    draw = fit.draws().iloc[0, 2:]

    def slope(effort):
        return (supplement_c(effort + 1e-6, *draw) - supplement_c(effort - 1e-6, *draw)) / 2e-6

    f_max = optimize.brentq(slope, 0, 5)
    f_01 = optimize.brentq(lambda effort: slope(effort) - slope(0) / 10, 0, 5)
    points = fit.yield_per_recruit(**FISHERY).reference_points().set_index("point")
    assert_allclose(points.loc[["F_max", "F_0.1"], "median"], [f_max, f_01], rtol=1e-4)


def test_fish_that_do_not_grow_give_a_closed_form_and_no_maximum(fitted):
    yields = fitted.yield_per_recruit(mortality=0.2, weight=(1, 3), selectivity=[1], plus_group=0)
    points = yields.reference_points().set_index("point")
    # Yield is then proportional to F / (F + M).
    assert_allclose(points.loc["F_0.1"], 0.2 * (np.sqrt(10) - 1), rtol=1e-4)
    assert np.isinf(points.loc["F_max"]).all()
    _band, marker = yields.plot().axes[0].collections
    assert marker.get_offsets()[0, 0] == pytest.approx(points.loc["F_0.1", "median"])


@pytest.mark.parametrize(
    "fault",
    [
        {"mortality": 0},
        {"mortality": [0.2, -1]},
        {"weight": 3},
        {"selectivity": [0, 0]},
        {"selectivity": "all"},
        {"plus_group": 2.5},
    ],
)
def test_faults_name_the_argument(fitted, fault):
    with pytest.raises(caa.InputError, match=next(iter(fault))):
        fitted.yield_per_recruit(**FISHERY | fault)
