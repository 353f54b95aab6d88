import pytest

from caa import InputError
from caa._input.tables.labels import match_labels
from caa._input.tables.reader import table_from_lines
from caa._util.messages import recording


def levels(*cells):
    return table_from_lines(["gear", *cells], name="t.csv", required=["gear"]).levels("gear")[1]


def test_labels_are_kept_as_typed_and_in_natural_order():
    assert levels("NA", "44E3", "10", "16E1", "08", "00") == [
        "00",
        "08",
        "10",
        "16E1",
        "44E3",
        "NA",
    ]
    assert levels("27.10", "27.1", "27.0") == ["27.0", "27.1", "27.10"]


def test_whole_numbers_saved_as_floats():
    assert levels("1.0", "5.0", "5") == ["1", "5"]


def test_spellings_are_one_level_whatever_their_order():
    with recording(mute=True) as messages:
        assert levels("Trawl", "trawl ", "TRAWL") == levels("TRAWL", "trawl", "Trawl") == ["Trawl"]
    assert "one level, 'Trawl'" in messages[0]


def test_matching_another_table():
    with recording(mute=True) as messages:
        matched = match_labels(["8", "trawl", "44000", "9"], ["08", "Trawl", "44E3"], "landings")
    assert matched == ["08", "Trawl", "44000", "9"]
    assert "'8' is matched to '08'" in messages[0]


def test_only_what_is_unambiguous_is_matched():
    assert match_labels(["8"], ["8", "08"], "landings") == ["8"]
    assert match_labels(["27.1", "27.10"], ["27.1"], "landings") == ["27.1", "27.10"]
    with pytest.raises(InputError, match="'8' could be any of '08', '008'"):
        match_labels(["8"], ["08", "008"], "landings")


def test_a_near_miss_is_a_warning():
    with recording(mute=True) as messages:
        assert match_labels(["D Seine", "1.2"], ["D.Seine", "12"], "landings") == ["D Seine", "1.2"]
    assert messages[0].startswith("Warning: landings: 'D Seine' is not 'D.Seine'. ")
