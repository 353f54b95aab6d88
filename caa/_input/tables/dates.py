"""Dates, months and quarters."""

import calendar
import re
from datetime import date, timedelta

from caa._input.tables.cells import fold
from caa._input.tables.numbers import MISSING

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_TIME = re.compile(
    r"(?:t|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][\d:]+)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|20)\d\d)(\d\d)(\d\d)")
# With hyphens, a year of two digits could stand at either end.
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)(?:[-/.] ?(\d{4})|[/.](\d\d))")
_DAY_NAME = re.compile(r"(?P<day>\d\d?)[-/. ]*(?P<month>[a-z]+)[-/., ]*(?P<year>\d{4}|\d\d)")
_NAME_DAY = re.compile(r"(?P<month>[a-z]+)[-/. ]+(?P<day>\d\d?)[-/., ]+(?P<year>\d{4})")
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_NOT_A_DATE = "Enter a date that exists, written as 2016-12-31."
_AMBIGUOUS = (
    "Day and month cannot be told apart anywhere in this column. Write dates as 2016-12-31."
)
_MIXED = "Other dates in this column have day and month the other way. Write them as 2016-12-31."


def parse_dates(texts: list[str]) -> tuple[list[date | None], list[str]]:
    """Each text's date, None if missing or faulty, and its remedy, "" if it needs none."""
    found = [_readings(_TIME.sub("", fold(text))) for text in texts]
    # The whole column has one order: the one that more of its dates demand.
    day_first = sum(second is None and first is not None for first, second in found)
    month_first = sum(first is None and second is not None for first, second in found)
    dates, remedies = [], []
    for text, (first, second) in zip(texts, found, strict=True):
        day = first if day_first >= month_first else second
        remedy = ""
        if first != second and not (day_first or month_first):
            day, remedy = None, _AMBIGUOUS
        elif day is None and text.casefold() not in MISSING:
            remedy = _MIXED if first or second else _NOT_A_DATE
        dates.append(day)
        remedies.append(remedy)
    return dates, remedies


def fraction_of_year(day: date) -> float:
    """The middle of a day, as a fraction of its year."""
    return (day.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(day.year))


def parse_month(text: str) -> int | None:
    """1 to 12, from a number or an English name."""
    text = fold(text).removesuffix(".")
    if match := re.fullmatch(r"0?(1[0-2]|[1-9])(?:[.,]0+)?", text):
        return int(match[1])
    named = (i for i, name in enumerate(_MONTHS, 1) if len(text) > 2 and name.startswith(text))
    return next(named, None)


def parse_quarter(text: str) -> int | None:
    """1 to 4, from 3, Q3, 2016Q3 or III."""
    text = fold(text)
    if match := re.fullmatch(
        r"(?:(?:\d{4}[- ]?)?(?:q|k|qtr|quarter) ?)?0?([1-4])(?:[.,]0+)?", text
    ):
        return int(match[1])
    return {"i": 1, "ii": 2, "iii": 3, "iv": 4}.get(text)


def _readings(text: str) -> tuple[date | None, date | None]:
    """The date if the day comes before the month, and if it comes after."""
    day = None
    if match := _YEAR_LAST.fullmatch(text):
        year = match[3] or match[4]
        return _date(year, match[2], match[1]), _date(year, match[1], match[2])
    if match := _YEAR_FIRST.fullmatch(text):
        day = _date(*filter(None, match.groups()))
    elif match := _DAY_NAME.fullmatch(text) or _NAME_DAY.fullmatch(text):
        day = _date(match["year"], str(parse_month(match["month"]) or 0), match["day"])
    elif match := _SERIAL.fullmatch(text):
        day = _SPREADSHEET_EPOCH + timedelta(int(match[1]))
    return day, day


def _date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None
