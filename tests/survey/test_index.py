from statistics import NormalDist

import numpy as np
import pytest

from caa import InputError
from caa.survey._index import percentiles


def test_intervals():
    draws = np.random.default_rng(1).lognormal(size=(999, 1))
    found = percentiles(np.array([1.3]), draws, 0.8)
    np.testing.assert_allclose(found, np.quantile(draws, [0.1, 0.9], 0))
    normal = NormalDist()
    bias = normal.inv_cdf((draws < 1.3).mean())
    levels = [normal.cdf(2 * bias + normal.inv_cdf(p)) for p in (0.1, 0.9)]
    found = percentiles(np.array([1.3]), draws, 0.8, bias_corrected=True)
    np.testing.assert_allclose(found, np.quantile(draws, levels, 0))


@pytest.mark.parametrize("corrected", [False, True])
def test_an_age_never_seen_has_an_interval_of_zero(cruise, corrected):
    survey = cruise.haul(catch={20: 1}, ages=[(20, 1), (20, 3)]).survey()
    table = survey.index(replicates=10, seed=1).at_age(bias_corrected=corrected)
    assert table.loc[1, "cpue":].tolist() == [0, 0, 0, 0]


def test_a_percentage_is_no_interval(survey):
    with pytest.raises(InputError, match=r"such as 0\.9 for 90%"):
        survey.index(replicates=2).at_age(interval=90)


def test_ages_that_share_a_length_class_covary_negatively(cruise):
    cruise.haul(catch={20: 10}, ages=[(20, 1, 5), (20, 2, 5)]).haul(catch={20: 10})
    index = cruise.survey().index(seed=1)
    variance = index.at_age()["sd"][0] ** 2
    np.testing.assert_allclose(
        index.covariance().loc[2020, 1], variance * np.array([[1, -1], [-1, 1]])
    )
    assert index.covariance(log=True).shape == (2, 2)


def test_survey_dat(cruise, tmp_path):
    for year, quarter, month in ((2018, 1, 1), (2020, 1, 3), (2020, 3, 8)):
        catch, ages = {20: year - 2017, 30: 0.5}, [(20, 1), (30, 2)]
        cruise.haul(catch=catch, ages=ages, Year=year, Quarter=quarter, Month=month)
    cruise.survey().index(replicates=2).to_sam(tmp_path / "survey.dat", name="4 ships")
    assert (tmp_path / "survey.dat").read_text().splitlines()[1:] == [
        "102",
        *(
            "Survey_4_ships_Q1",
            "2018 2020",
            "1 1 0.026 0.190",
            "1 2",
            "1 1 0.5",
            "1 -1 -1",
            "1 3 0.5",
        ),
        *("Survey_4_ships_Q3", "2020 2020", "1 1 0.608 0.608", "1 2", "1 3 0.5"),
    ]
