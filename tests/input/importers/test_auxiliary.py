import numpy as np
import pytest

from caa import InputError

NEIGHBOURS = "CarValue\tNeighbours\n5\t6,7\n6\t5\n7\t5\n8\t\n"
AGE_ERROR = "\t3\t4\t5\n3\t.9\t.2\t0\n4\t.1\t.7\t.4\n5\t0\t.1\t.6\n"
CLASSIFICATION = (
    "StockNameCC\tStockNameS\tProbabilityType1As1\tProbabilityType1As5\tProbabilityType2As2\t"
    'ProbabilityType4As4\tProbabilityType5As5\n"Kyst torsk"\t"Skrei"\t.9\t.1\t.6\t.7\t.8\n'
)


def test_neighbours_make_the_area_spatial_and_take_its_spelling(convert, stox):
    result = convert(stox, NEIGHBOURS)
    assert result.formulas[0] == "age ~ car(area)"
    assert result.model["neighbours"] == {"05": ["06", "07"], "06": ["05"], "07": ["05"], "8": []}


def test_neighbours_that_lack_an_area_are_not_used(convert, stox):
    result = convert(stox, "CarValue\tNeighbours\n5\t6\n6\t5\n")
    assert result.formulas[0] == "age ~ iid(area)" and "neighbours lack '07'" in result.notes


@pytest.mark.parametrize(
    "text",
    [
        AGE_ERROR,
        AGE_ERROR[1:],
        "\ufeffAge errors;2020;2024\n" + AGE_ERROR.replace(".", "0,").replace("\t", ";"),
        "3\t4\t5\tReadAge\n.9\t.2\t0\t3\n.1\t.7\t.4\t4\n0\t.1\t.6\t5\n",
    ],
)
def test_an_age_error_matrix_is_used_and_bounds_the_ages(convert, stox, text):
    result = convert(stox, text)
    expected = [[0.9, 0.2, 0], [0.1, 0.7, 0.4], [0, 0.1, 0.6]]
    np.testing.assert_allclose(result.model["age_error"], expected)
    assert result.model["ages"] == (3, 5) and "not 3 to 7" in result.notes


def test_classification_error_splits_the_stocks_if_fish_are_typed(convert, reca, stox):
    stocks = convert(reca, CLASSIFICATION).model["stocks"]
    assert (stocks["Kyst torsk"]["correct"], stocks["Skrei"]["correct"]) == ([0.9, 0.6], [0.8, 0.7])
    assert convert(reca, CLASSIFICATION.lower()).model["stocks"]["skrei"]["correct"] == [0.8, 0.7]
    untyped = convert(stox, CLASSIFICATION)
    assert "stocks" not in untyped.model and "no fish has an otolithtype" in untyped.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\t3\t4\n3\t.9\t.1\n4\t.3\t.7\n", "looks transposed"),
        (AGE_ERROR.replace(".7", ".5"), "true age 4 sums to 0.8"),
        (AGE_ERROR.replace("\t.7", ""), "line 3 has 3 values"),
        (AGE_ERROR.replace("\n5", "\n6"), "same consecutive ages"),
        (NEIGHBOURS.replace("\n6", "\n"), "no CarValue"),
        (CLASSIFICATION.replace(".1", ".3"), "sum to 1.2"),
        (CLASSIFICATION.replace(".6", "60"), "Type2As2 must be a probability"),
    ],
)
def test_faulty_tables_are_refused(convert, stox, text, message):
    with pytest.raises(InputError, match=message):
        convert(stox, text)
