import numpy as np
import pytest

from caa import InputError
from caa._input.tables.faults import Faults
from caa._input.tables.reader import table_from_lines


def test_faults_of_several_tables_make_one_error():
    first = table_from_lines(["a,b", "x,1", "1,y"], name="first.csv", required=["a"])
    with pytest.raises(InputError) as caught, Faults() as faults:
        with faults.catching(), first.checking():
            first.reject(np.isnan(first.numbers("a")), "a", "Fill it in.")
            first.numbers("b")
        table_from_lines(["a", "1"], name="second.csv", required=["b"])
    message = str(caught.value)
    assert message.count("first.csv, line 2: a is x.") == 1
    assert "first.csv, line 3: b is y." in message
    assert "second.csv has no column 'b'" in message


def test_many_faulty_rows_are_summarised():
    table = table_from_lines(["a", *["x"] * 5000], name="t.csv")
    with pytest.raises(InputError, match="and 4,984 more") as caught:
        table.numbers("a")
    assert len(str(caught.value)) < 600


def test_a_bug_is_not_taken_for_a_fault():
    with pytest.raises(KeyError), Faults() as faults:
        faults.add("A fault.")
        raise KeyError
