import numpy as np
import pandas as pd
import pytest

from caa import InputError
from caa._input.data.rectangles import cell_at, centre, neighbours_of
from caa.survey._rectangles import distances, read_areas


@pytest.mark.parametrize(
    ("code", "middle"),
    [
        ("37F3", (54.25, 3.5)),
        ("35D7", (53.25, -12.5)),
        ("01A0", (36.25, -43.5)),
        ("70J0", (70.75, 30.5)),
        ("33.5S63W", (-33.25, -62.5)),
    ],
)
def test_codes_and_positions(code, middle):
    assert centre(code) == middle
    assert cell_at(*middle) == code


def test_neighbours_cross_the_meridian():
    assert neighbours_of(["40E9", "40F0", "41F1"]) == {
        "40E9": ["40F0"],
        "40F0": ["40E9"],
        "41F1": [],
    }


def test_a_degree_of_latitude_is_sixty_miles():
    found = distances(np.array([[55.0, 3], [56, 3], [np.nan, np.nan]]))
    assert found[0, 1] == pytest.approx(60 * 1.852, rel=1e-3)
    assert found[0, 2] == np.inf


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("44000", "1", 1), "spreadsheet"),
        (("4.40E+04", "1", 1), "spreadsheet"),
        (("44E3", "2", 1), "another row above"),
        (("44E4", "all", 1), "names the index"),
        (("44E4", "1", -1), "0 or more"),
    ],
)
def test_faulty_areas(row, message):
    with pytest.raises(InputError, match=message):
        read_areas(pd.DataFrame([("44E3", "1", 1), row], columns=["StatRec", "Area", "Weight"]))
