import pandas as pd
import pytest
from numpy.testing import assert_allclose

import caa
from caa._util.messages import recording
from caa.growth._fish import read_fish


def read(source, time=None, count=None, by=None):
    return read_fish(source, "age", "length", time, count, by)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("t", [0.0, 0.9], [0, 0.9]),
        ("Quarter", [1, 4], [0.125, 0.875]),
        ("quarter", [0.25, 0.75], [0.25, 0.75]),
        ("catch_month", ["Jan", "12"], [1 / 24, 23 / 24]),
        ("caught", ["2015-01-01", "2016-12-31"], [0.5 / 365, 365.5 / 366]),
    ],
)
def test_time_of_capture(name, values, expected):
    table = pd.DataFrame({"age": 2, "length": [30, 40], "month": 6, name: values})
    assert_allclose(read(table, time=name)[""].age - 2, expected)
    assert_allclose(read(table)[""].age, 2)


def test_rows_that_lack_a_value_are_left_out_with_a_note(tmp_path):
    path = tmp_path / "fish.csv"
    path.write_text("Age;Length;sex;count\n1,5;20;NA;2\n-9;30;F;3\n2;;F;1\n3;40;;1\n1,5;20;NA;4\n")
    with recording(mute=True) as notes:
        groups = read(path, by="sex")
    assert {label: (*f.age, *f.length, *f.count) for label, f in groups.items()} == {
        "NA": (1.5, 20, 6)
    }
    assert notes == [
        "fish.csv: 3 fish with no Age are left out (line 3).",
        "fish.csv: 1 fish with no Length are left out (line 4).",
        "fish.csv: 1 fish with no sex are left out (line 5).",
    ]


def test_time_added_to_fractional_ages():
    with pytest.warns(caa.DataWarning, match="already hold the time"):
        fish = read(pd.DataFrame({"age": [1.5], "length": 20, "t": 0.25}), time="t")[""]
    assert_allclose(fish.age, 1.75)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("-2,20,1,0.5", "line 2: age is -2"),
        ("2015,20,1,0.5", "line 2: age is 2015"),
        ("2,0,1,0.5", "line 2: length is 0"),
        ("2,abc,1,0.5", "line 2: length is abc"),
        ("2,20,2.5,0.5", "raised"),
        ("2,20,1,4", "call the column month or quarter"),
        (",20,1,0.5", "no fish with both"),
    ],
)
def test_faults(tmp_path, row, message):
    path = tmp_path / "fish.csv"
    path.write_text(f"age,length,count,t\n{row}\n")
    with pytest.raises(caa.InputError, match=message):
        read(path, time="t")
