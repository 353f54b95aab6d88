import numpy as np
import pytest

from caa import InputError
from caa._input.tables.reader import table_from_lines


def numbers(separator, cells, beside="1"):
    lines = [f"weight{separator}other", *(f'"{cell}"{separator}"{beside}"' for cell in cells)]
    return table_from_lines(lines, name="t.csv", required=["weight"]).numbers("weight")


@pytest.mark.parametrize(
    ("separator", "cells", "beside", "expected"),
    [
        (",", ["1.234", "5", "1e3", ".5"], "1", [1.234, 5, 1000, 0.5]),
        (",", ["1,234.5", "1,234"], "1", [1234.5, 1234]),
        (",", ["1,234", "12"], "0.125", [1234, 12]),
        (",", ["−2", "１２"], "1", [-2, 12]),
        (";", ["1,234"], "1", [1.234]),
        (";", ["1.234"], "1", [1.234]),
        (";", ["1.234,5", "1.234"], "1", [1234.5, 1234]),
        (";", ["1\xa0234,5", "2,5E3"], "1", [1234.5, 2500]),
        (";", ["30,5", "31.5"], "1", [30.5, 31.5]),
        ("\t", ["1,234", "0,092"], "1", [1.234, 0.092]),
        ("\t", ["1,234"], "30,5", [1.234]),
        (",", ["", "NA", "NaN", "n/a"], "1", [np.nan] * 4),
    ],
)
def test_numbers_as_written(separator, cells, beside, expected):
    np.testing.assert_array_equal(numbers(separator, cells, beside), expected)


@pytest.mark.parametrize(
    ("separator", "cells", "beside"),
    [
        (",", ["1,234"], "1"),
        ("\t", ["1,234"], "0.5"),
        (";", ["1.234"], "0,5"),
        (";", ["1.234", "2,5"], "1"),
    ],
)
def test_decimals_or_thousands_is_not_guessed(separator, cells, beside):
    with pytest.raises(InputError, match=r"(?s)line 2: weight is 1.234.*decimals or thousands"):
        numbers(separator, cells, beside)


@pytest.mark.parametrize("cell", ["abc", "inf", "1e999", "9" * 400, "1_000", "1.2.3", "5kg", "3-4"])
def test_what_is_no_number(cell):
    with pytest.raises(InputError, match=f"t.csv, line 3: weight is {cell[:20]}"):
        numbers(",", ["1", cell])
