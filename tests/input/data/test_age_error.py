import numpy as np
import pandas as pd
import pytest

from caa import InputError
from caa._input.data import read_age_error

MATRIX = np.array([[0.9, 0.2, 0], [0.1, 0.7, 0.3], [0, 0.1, 0.7]])
FRAME = pd.DataFrame(MATRIX, index=[1, 2, 3], columns=[1, 2, 3])


@pytest.mark.parametrize(
    "lines",
    [
        ["\t1\t2\t3", "1\t0.9\t0.2\t0", "2\t0.1\t0.7\t0.3", "3\t0\t0.1\t0.7"],
        ["Readers in 2015", "read;1;2;3+;", "1;0,9;0,2;;", "2;0,1;0,7;0,3;", "3+;;0,1;0,7;"],
        ['"X1" "X2" "X3"', '"1" .9 .2 0', '"2" .1 .7 .3', '"3" 0 .1 .7'],
        ["1,2,3", "90,20,0", "10,70,30", "0,10,70"],
        [",3,2,1", "3,.7,.1,0", "1,0,.2,.9", "2,.3,.7,.1"],
    ],
)
def test_ways_to_write_one_matrix(file, lines):
    np.testing.assert_allclose(read_age_error(file(*lines), (1, 3)), MATRIX)


@pytest.mark.parametrize(
    "frame",
    [FRAME, FRAME.reset_index(names="Unnamed: 0"), FRAME.reset_index(drop=True)],
)
def test_frames(frame):
    np.testing.assert_allclose(read_age_error(frame, (1, 3)), MATRIX)


def test_a_wider_matrix_is_folded_at_both_ends(said):
    np.testing.assert_allclose(read_age_error(FRAME, (2, 3)), [[0.9, 0.3], [0.1, 0.7]])
    np.testing.assert_allclose(read_age_error(FRAME, (1, 2)), [[0.9, 0.2], [0.1, 0.8]])
    assert "folded" in said()


@pytest.mark.parametrize(
    ("frame", "ages", "message"),
    [
        (FRAME.T, (1, 3), "looks transposed"),
        (FRAME, (1, 4), "narrower.*no true age 4"),
        (FRAME * [1, 0.5, 1], (1, 3), "true age 2 sums to 0.5"),
        (-FRAME, (1, 3), "true age 1 has -0.9"),
        (FRAME.set_axis([1, 2, 2]), (1, 3), "a new read age"),
        (pd.DataFrame({"a": ["b"]}), (1, 3), "no header of ages"),
    ],
)
def test_faulty_matrices(frame, ages, message):
    with pytest.raises(InputError, match=message):
        read_age_error(frame, ages)


def test_stox_format(shared):
    matrix = read_age_error(shared / "data/native/AgeErrorHirstEtAl2012.txt", (0, 14))
    assert (matrix[14, 13], matrix[13, 14]) == pytest.approx((0.23, 0.10))
