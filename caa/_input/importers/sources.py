"""What each file holds, told from its contents, since users name files and objects freely."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from caa._input.importers.rdbes.records import kind_of
from caa._input.importers.rfiles import is_r_data, read_r
from caa._input.tables.reader import read_rows, read_table
from caa._input.tables.text import read_bytes
from caa._util.messages import InputError, listing, note

# Reca's lists, by a member that only they have. WeightLength is an AgeLength that has weights.
_LISTS = {
    "DataMatrix": "AgeLength",
    "LiveWeightKG": "Landings",
    **dict.fromkeys(("nSamples", "minage", "maxage", "lgamodel", "age.error"), "GlobalParameters"),
}
# A table is of the first kind whose column it has: StoX's tables repeat the keys of those above.
_TABLES = {
    "IndividualTotalLength": "Individual",
    "SampleKey": "Sample",
    "SpeciesCategoryKey": "SpeciesCategory",
    "HaulKey": "Haul",
    "StationKey": "Station",
    "CruiseKey": "Cruise",
    "RoundWeight": "Landing",
    "Neighbours": "neighbours",
    "CarValue": "neighbours",
    "ReadAge": "age error",
    "ProbabilityType1As1": "classification error",
}
_CHANCES = [f"ProbabilityType{true}As{read}" for true in "1245" for read in "1245"]
_SPELLING = {name.casefold(): name for name in (*_TABLES, *_CHANCES, "StockNameCC", "StockNameS")}
# R turns the heading 3 into X3.
_AGE = re.compile(r"X?(\d{1,3})(?:[.,]0*)?(?:[eE]\+?0+)?")
_NUMERIC = ("individualage", "individualtotallength", "weight", "fractionnumber", "samplenumber")
KNOWN = (
    "caa import reads RDBES tables and upload files; IMR's biotic and landings XML; Reca's "
    "AgeLength, WeightLength, Landings and GlobalParameters; StoX's StoxBioticData and "
    "StoxLandingData; and StoX's files of neighbours, age error and stock splitting parameters."
)


class Found(NamedTuple):
    place: str
    value: Any


def find_all(paths: Sequence[Path]) -> dict[str, Found]:
    """Everything that can be imported from the files, by kind."""
    found: dict[str, Found] = {}
    for path in paths:
        data = read_bytes(path)
        content = read_r(data, path.name) if is_r_data(data) else _read_text(path)
        items = list(_search(content, path.name))
        others = [item.place for kind, item in items if not kind]
        if len(others) == len(items):
            raise InputError(f"{path.name} holds nothing that can be imported.\n{KNOWN}")
        if others:
            note(f"Not carried over: {listing(others)}.", kind="import")
        for kind, item in items:
            if kind and found.setdefault(kind, item) is not item:
                raise InputError(
                    f"Both {found[kind].place} and {item.place} hold {kind} data.\n"
                    "Import one analysis at a time."
                )
    return found


def _search(value: Any, place: str) -> Iterator[tuple[str, Found]]:
    """Each part of an object with its kind, "" for a part that holds nothing known."""
    if isinstance(value, pd.DataFrame):
        value = value.reset_index(drop=True)
    if kind := _kind(value, place):
        yield kind, Found(place, value)
        return
    inside: list[tuple[str, Found]] = []
    members = enumerate(value, 1) if isinstance(value, list) else ()
    for name, member in value.items() if isinstance(value, dict) else members:
        inside.extend(_search(member, f"{place}${name}"))
    yield from inside if any(kind for kind, _ in inside) else [("", Found(place, value))]


def _kind(value: Any, place: str) -> str:
    if not isinstance(value, dict | pd.DataFrame):
        return ""
    if place.endswith("$CovariateMaps"):
        return "CovariateMaps"
    if isinstance(value, pd.DataFrame) and (record := kind_of(value.columns)):
        return f"RDBES {record}"
    marks = _LISTS if isinstance(value, dict) else _TABLES | _LISTS
    kind = next((kind for member, kind in marks.items() if member in value), "")
    fish = value.get("DataMatrix")
    weighed = isinstance(fish, dict | pd.DataFrame) and "weightKG" in fish and "age" not in fish
    return "WeightLength" if weighed else kind


def _read_text(path: Path) -> pd.DataFrame | None:
    """A text file as the table that StoX would make of it."""
    name, rows = read_rows(path, name="source", expected=_TABLES)
    head = [[cell for cell in cells if cell] for _, cells in rows[:50]]
    for cells in head:
        marks = {_SPELLING.get(cell.casefold(), "") for cell in cells} & set(_TABLES)
        if marks and "ReadAge" not in marks:
            return _read_columns(path, sorted(marks))
    for start, cells in enumerate(head[:-1]):
        ages = [int(match[1]) for cell in cells if (match := _AGE.fullmatch(cell))]
        if len(ages) >= max(2, len(cells) - 1) and ages[1] == ages[0] + 1:
            return _read_matrix(name, rows[start:], ages)
    return None


def _read_columns(path: Path, marks: list[str]) -> pd.DataFrame:
    table = read_table(path, name="source", required=marks)
    columns: dict[str, Any] = {}
    for column in table.columns:
        key = column.casefold()
        if key.endswith(_NUMERIC) or key.startswith("probability"):
            values: Any = table.numbers(column)
        elif key in ("datetime", "catchdate"):
            # The hour is kept where it can be: StoX writes a local midnight in UTC.
            texts = table.texts(column)
            times = pd.to_datetime(pd.Series(texts), errors="coerce", format="ISO8601", utc=True)
            values = times.fillna(pd.Series(pd.to_datetime(table.dates(column), utc=True)))
        else:
            values = [None if text == "NA" else text for text in table.texts(column)]
        columns[_SPELLING.get(key, column)] = values
    return pd.DataFrame(columns)


def _read_matrix(name: str, rows: list[tuple[str, list[str]]], ages: list[int]) -> pd.DataFrame:
    """An age-error matrix, whose first column may have an empty heading or none."""
    last = [cell for cell in rows[0][1] if cell][-1].casefold() == "readage"
    columns = [*map(str, ages), "ReadAge"] if last else ["ReadAge", *map(str, ages)]
    body = []
    for place, cells in rows[1:]:
        filled = [cell.replace(",", ".") for cell in cells if cell]
        if cells == rows[0][1]:
            continue
        if len(filled) != len(columns):
            raise InputError(
                f"{place} has {len(filled)} values. If {name} is an age-error matrix, it needs "
                f"the read age and a probability for each of the {len(ages)} true ages."
            )
        body.append(filled)
    return pd.DataFrame(body, columns=columns)
