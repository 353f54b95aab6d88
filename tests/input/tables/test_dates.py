import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from caa import InputError
from caa._input.tables.reader import table_from_lines
from caa._util.messages import recording


def times(*lines):
    return (
        table_from_lines(lines, name="t.csv", required=lines[0].split(";")).year_fraction().tolist()
    )


@pytest.mark.parametrize(
    "text",
    [
        *("2016-12-31", "31.12.2016", "31/12/2016", "12/31/2016", "2016/12/31", "20161231"),
        *("42735", "42735.75", "31 Dec 2016", "31-Dec-16", "December 31, 2016", "31.12.16"),
        *("2016-12-31T23:59:59+01:00", "12/31/2016 11:59 PM"),
    ],
)
def test_the_last_day_of_a_leap_year(text):
    assert times("date", text) == [365.5 / 366]


def test_one_date_settles_the_column():
    assert times("date", "01/02/2015", "13/02/2015")[0] == 31.5 / 365
    assert times("date", "01/02/2015", "02/13/2015")[0] == 1.5 / 365
    assert times("date", "01/01/2015") == [0.5 / 365]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["date", "01/02/2016", "03/04/2016"], "cannot be told apart"),
        (["date", "13/02/2016", "02/14/2016"], "(?s)line 3.*the other way"),
        (["date", "2015-02-29"], "a date that exists"),
        (["date", "16-12-31"], "written as 2016-12-31"),
        (["year_fraction", "200"], "from 0 to 1"),
        (["month", "13"], "month from 1 to 12"),
        (["quarter;gear", "1;a", ";a"], "line 3: quarter is empty"),
    ],
)
def test_faulty_times(lines, message):
    with pytest.raises(InputError, match=message):
        times(*lines)


def test_the_first_source_of_time_that_is_filled_in():
    rows = ["4;6;2015-01-01;0.3", "4;6;2015-01-01;", "4;June;;", "Q4;;;NA"]
    assert times("quarter;month;date;year_fraction", *rows) == [0.3, 0.5 / 365, 5.5 / 12, 0.875]
    with recording(mute=True) as messages:
        assert times("gear", "a") == [0.5]
    assert "mid-year" in messages[0]


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.dates(datetime.date(1900, 1, 1), datetime.date(2099, 12, 31)), max_size=5),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d"]),
)
def test_any_date_in_any_style(days, style):
    days = [datetime.date(2016, 12, 31), *days]
    table = table_from_lines(["date", *(day.strftime(style) for day in days)], name="t.csv")
    assert table.dates().tolist() == days
    assert all(0 < time < 1 for time in table.year_fraction())
