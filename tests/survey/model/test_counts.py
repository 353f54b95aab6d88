import numpy as np
import pytest

from caa._util.messages import recording
from caa.survey import Survey
from caa.survey._model.counts import count_fish


def counted(cruise):
    survey = cruise.survey()
    return count_fish(survey.hauls, survey._catches, 50)


@pytest.mark.parametrize(
    ("data_type", "raised", "fields", "hours"),
    [
        ("R", 1, {"SubFactor": 4}, 1 / 8),
        ("C", 8, {"NoMeas": 5}, 1 / 8),
        ("C", 2, {}, 1 / 2),
        ("C", 2, {"NoMeas": 10}, 1 / 2),
    ],
    ids=["subsampled", "raised", "raised without NoMeas", "NoMeas raised too"],
)
def test_raising_goes_into_the_offset(cruise, data_type, raised, fields, hours):
    cruise.haul(HaulDur=30, DataType=data_type)
    for length, number in ((20, 1), (24, 1), (31, 3)):
        cruise.length(length, number * raised, **fields)
    with recording() as notes:
        counts = counted(cruise.haul(HaulDur=20))
    assert counts.classes.tolist() == [200, 250, 300]
    assert counts.measured.tolist() == [[2, 0, 3], [0, 0, 0]]
    np.testing.assert_allclose(counts.hours, [[hours] * 3, [1 / 3] * 3])
    assert any("no NoMeas" in text for text in notes) == (not fields)


def test_size_categories_keep_their_own_shares(cruise):
    cruise.haul().length(10, 6, SubFactor=10).length(25, 2, CatIdentifier=2)
    np.testing.assert_allclose(counted(cruise).hours, [[0.1, 0.1, 1, 1]])


def test_no_real_fish_is_lost_in_rounding(north_sea, datras):
    survey = Survey(north_sea, 126436, datras / "rectangles.csv", quarter=1)
    counts = count_fish(survey.hauls, survey._catches, 50)
    total = survey.cpue_at_length("haul")["cpue"].sum()
    assert (counts.measured / counts.hours).sum() == pytest.approx(total)
