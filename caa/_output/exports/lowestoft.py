"""The Lowestoft files that SAM reads: tables of years and ages, and surveys' fleets.

An assessment's own file keeps every line but those of our years, and those that give its range.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from caa._input.tables.text import decode, read_bytes, split_lines
from caa._output.exports.groups import words
from caa._util.arrays import Array
from caa._util.messages import InputError, listing, note, warn

# Wrong units differ by 1,000 or more. This is half way there, on the log scale.
_UNIT_SLIP = 1000**0.5
_RECENT_YEARS = 5
_MOST_YEARS = 1000
# By a table's type code: whether it has a row for each year, and a column for each age.
_TYPES = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}
Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class Series:
    """A table or a fleet. `rows` has each year's line, and `extra` the comments below the table."""

    name: str
    heading: list[str]
    ages: range
    rows: dict[int, str]
    extra: Sequence[str] = ()

    @property
    def years(self) -> range:
        return range(min(self.rows), max(self.rows) + 1)

    def values(self, year: int) -> Array:
        return _numbers(self.rows[year])

    def with_rows(self, rows: Mapping[int, Array], effort: bool = False) -> "Series":
        """The series with our years in it. Those of a fleet begin with the `effort`."""
        earlier = [self.values(year) for year in sorted(self.rows)[-_RECENT_YEARS:]]
        count = len(self.ages)
        if effort:
            earlier = [row[1:] / row[0] for row in earlier if row[0] > 0]
        self._compare([row[:count] for row in earlier], list(rows.values()))
        if replaced := sorted(set(rows) & set(self.rows)):
            self.say(f"has the year {listing(replaced)} already. Our row takes its place.")
        # R's readers want rows of one length, and some files have more columns than ages.
        spare = len(self.values(max(self.rows))) - count - effort
        lines = dict(self.rows)
        for year, row in rows.items():
            lines[year] = words([1] * effort + row.tolist() + [0] * spare)
        if gaps := [year for year in range(min(lines), max(lines)) if year not in lines]:
            self.say(f"has no row for {listing(gaps)}, so those years are written as missing.")
            blank = words([1] * effort + [-1 if effort else "NA"] * (count + spare))
            lines |= dict.fromkeys(gaps, blank)
        return replace(self, rows=lines)

    def _compare(self, earlier: list[Array], ours: list[Array]) -> None:
        totals = (
            [row[row > 0].sum() for row in rows if (row > 0).any()] for rows in (ours, earlier)
        )
        new, old = (float(np.median(x)) if x else np.nan for x in totals)
        if abs(np.log(new / old)) > np.log(_UNIT_SLIP):
            warn(
                f"Our rows of {self.name} are {new / old:.3g} times its latest ones.",
                "Check that they are in the same units, and of the same stock.",
                kind="units",
                place=self.name,
            )

    def say(self, problem: str, remedy: str = "") -> None:
        note(f"{self.name} {problem}", remedy, kind="exports", place=self.name)

    def table(self) -> str:
        years, ages = self.years, self.ages
        # The 1 is for a full table of years and ages.
        header = [*self.heading, f"{years[0]} {years[-1]}", f"{ages[0]} {ages[-1]}", "1"]
        return "\n".join([*header, *(self.rows[year] for year in years), *self.extra, ""])

    def fleet(self) -> list[str]:
        years, ages, (name, timing) = self.years, self.ages, self.heading
        header = [name, f"{years[0]} {years[-1]}", timing, f"{ages[0]} {ages[-1]}"]
        return [*header, *(self.rows[year] for year in years)]


def new_table(title: str, index: int, ages: Sequence[int], rows: Mapping[int, Array]) -> str:
    """A file of years down and ages across. `index` is 2 for catch numbers, 3 for weights."""
    blank = np.full(len(ages), np.nan)
    lines = {y: words(rows.get(y, blank).tolist()) for y in range(min(rows), max(rows) + 1)}
    # The 1 is for sexes combined.
    return Series(title, [title, f"1 {index}"], range(ages[0], ages[-1] + 1), lines).table()


def read_table(path: Path) -> Series:
    """A file such as cn.dat. One that is constant over years or ages is spread over them."""
    heading, lines = _read(path)
    extra = [text for _, text in lines if text.lstrip().startswith("#")]
    lines = [line for line in lines if not line[1].lstrip().startswith("#")]
    years, ages = _span(path.name, lines, 0, "year"), _span(path.name, lines, 1, "age")
    code = _row(path.name, lines, 2, 1, "the type of table")[0]
    if code not in _TYPES:
        raise _fault(path.name, lines, 2, "the type of table: 1, 2, 3 or 5")
    each_year, each_age = _TYPES[int(code)]
    count = len(years) if each_year else 1
    rows = _body(path.name, lines[3:], count, len(ages) if each_age else 1)
    rows = rows if each_age else [" ".join(row.split()[:1] * len(ages)) for row in rows]
    rows = rows if each_year else rows * len(years)
    return Series(path.name, heading, ages, dict(zip(years, rows, strict=True)), extra)


def add_survey(path: str | os.PathLike[str], ours: str) -> str:
    """The text of an assessment's survey.dat, with the years of each fleet of `ours` in it.

    Our fleet "IBTS_Q1" goes into the one whose name begins so, or else the one called "IBTS".
    """
    path = Path(path).expanduser()
    heading, lines = _read(path)
    fleets = _fleets(path.name, lines)
    taken: set[int] = set()
    for new in _fleets("survey.dat", list(enumerate(ours.splitlines()))[2:]):
        position = _matching(new.heading[0], [fleet.heading[0] for fleet in fleets])
        if position is None or position in taken:
            names = listing((fleet.heading[0].strip() for fleet in fleets), 20)
            raise InputError(
                f"{path.name} has no single fleet for {new.heading[0]!r}. Its fleets are {names}. "
                "Give ours a name that begins one of them."
            )
        taken.add(position)
        old = fleets[position]
        if not set(old.ages) <= set(new.ages):
            raise InputError(
                f"{old.name} has ages {old.ages[0]} to {old.ages[-1]}, but the index has "
                f"{new.ages[0]} to {new.ages[-1]}. Give a plus group of {old.ages[-1]} or more."
            )
        last, plus = old.ages[-1], new.ages[-1]
        if last == plus:
            old.say(f"gets a plus group at age {last}.", "If it has none, raise the plus group.")
        else:
            old.say(f"gets age {last} alone.", "If that is a plus group, make it ours too.")
        columns = 1 + np.array(old.ages) - new.ages[0]
        rows = {year: new.values(year)[columns] for year in new.rows}
        rows = {year: row for year, row in rows.items() if (row >= 0).any()}
        fleets[position] = old.with_rows(rows, effort=True)
    return "\n".join([*heading, *(line for fleet in fleets for line in fleet.fleet()), ""])


def _matching(name: str, names: list[str]) -> int | None:
    def plain(text: str) -> str:
        return re.sub(r"[\W_]+", "", text).casefold()

    whole, stem, others = plain(name), plain(re.sub(r"_Q\d$", "", name)), list(map(plain, names))
    for found in (
        [i for i, other in enumerate(others) if other == whole],
        [i for i, other in enumerate(others) if other.startswith(whole)],
        [i for i, other in enumerate(others) if other == stem],
    ):
        if found:
            return found[0] if len(found) == 1 else None
    return None


def _fleets(file: str, lines: Lines) -> list[Series]:
    # SAM knows a fleet's name by its first character.
    starts = [i for i, (_, text) in enumerate(lines) if re.match(r"\s*[A-Za-z#]", text)]
    if starts[:1] != [0]:
        raise _fault(file, lines, 0, "the name of a fleet")
    fleets = []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        own = lines[start:end]
        years, ages = _span(file, own, 1, "year"), _span(file, own, 3, "age")
        rows = _body(file, own[4:], len(years), 1 + len(ages))
        name, heading = f"{own[0][1].strip()} in {file}", [own[0][1], own[2][1]]
        fleets.append(Series(name, heading, ages, dict(zip(years, rows, strict=True))))
    return fleets


def _read(path: Path) -> tuple[list[str], Lines]:
    """The two lines of the heading, and the number and text of the others that are not blank."""
    lines = split_lines(decode(read_bytes(path), path.name))
    return lines[:2], [(i, text) for i, text in enumerate(lines[2:], 3) if text.strip()]


def _numbers(text: str) -> Array:
    cells = text.partition("#")[0].split()
    return np.array([np.nan if cell == "NA" else float(cell) for cell in cells])


def _row(file: str, lines: Lines, position: int, least: int, what: str) -> Array:
    try:
        if len(values := _numbers(lines[position][1])) >= least:
            return values
    except (ValueError, IndexError):
        pass
    raise _fault(file, lines, position, what)


def _span(file: str, lines: Lines, position: int, what: str) -> range:
    what = f"the first and the last {what}"
    first, last = _row(file, lines, position, 2, what)[:2]
    if not (0 <= last - first < _MOST_YEARS and first % 1 == last % 1 == 0):
        raise _fault(file, lines, position, what)
    return range(int(first), int(last) + 1)


def _body(file: str, lines: Lines, rows: int, columns: int) -> list[str]:
    if len(lines) != rows:
        raise InputError(
            f"{file} has {len(lines)} rows where its years call for {rows}. Correct the file."
        )
    for position in range(rows):
        _row(file, lines, position, columns, f"{columns} numbers with decimal points")
    return [text for _, text in lines]


def _fault(file: str, lines: Lines, position: int, what: str) -> InputError:
    place = f"line {lines[position][0]}" if position < len(lines) else "at the end"
    return InputError(f"{file}, {place}: expected {what}. Give a file that SAM's read.ices reads.")
