"""The records of RDBES, from any number of downloaded tables and upload files."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from caa._input.importers.folders import File
from caa._input.importers.rdbes import upload
from caa._input.importers.rdbes.fields import FIELDS, HEADING, KEYS, UNUSED, spellings
from caa._input.tables.cells import Column
from caa._input.tables.numbers import MISSING, readings
from caa._input.tables.reader import read_table, table_from_lines
from caa._input.tables.table import Table
from caa._input.tables.text import decode, split_lines
from caa._util import limits
from caa._util.messages import InputError, note, recording

_CODES = (*KEYS, "speciesCode", "sequenceNumber", "parentSequenceNumber", "year", "commSizeCat")
_CODE = re.compile(r"[a-z]{2}(id|year|speciescode|specc?ode)")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([.,])\d{3})+")
_WORKBOOKS = (".xlsx", ".xls", ".xlsm", ".ods")
_HEADER_LINES = 100
_HEADINGS = [name for kind, fields in FIELDS.items() for f in fields for name in spellings(kind, f)]


class Records:
    """The records of one type.

    `rows` has their keys and fields as text, "" where empty. Numbers and dates are parsed on
    request, so that a fault in another species' row stops nothing, and an error has its place.
    """

    def __init__(self, kind: str, tables: Sequence[Table]) -> None:
        self.kind, self._tables = kind, tables
        self._starts = np.cumsum([0, *map(len, tables)])
        limits.require(int(self._starts[-1]), limits.ROWS, f"{kind} records", "Import fewer years.")
        names = [*KEYS, *FIELDS[kind]]
        columns = {
            name: np.concatenate([np.array([], object), *(self._texts(t, name) for t in tables)])
            for name in names
        }
        self.rows = self._distinct(pd.DataFrame(columns, dtype=object))

    def _heading(self, table: Table, field: str) -> str | None:
        names = [field] if field in KEYS else spellings(self.kind, field)
        headings = {_plain(heading): heading for heading in table.columns}
        return next((headings[_plain(name)] for name in names if _plain(name) in headings), None)

    def _texts(self, table: Table, field: str) -> np.ndarray:
        if (heading := self._heading(table, field)) is None:
            return np.full(len(table), "", object)
        cells = table.column(heading)
        texts = ["" if text.casefold() in MISSING else text for text in cells.texts]
        if field in _CODES or field == "commercialSizeCategory":
            texts = list(map(whole, texts))
        return cells.spread(texts, object)

    def _distinct(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Downloads may overlap: a record that is given twice counts once."""
        key = f"{self.kind}id"
        repeated = rows[key].duplicated() & (rows[key] != "")
        if not repeated.any():
            return rows
        if (differing := repeated & ~rows.duplicated()).any():
            row = int(differing.idxmax())
            raise InputError(
                f"{self.place(row)}: an earlier, different record has the {key} {rows[key][row]}.\n"
                "Give each record its own key, or import one download at a time."
            )
        note(
            f"{self.kind} records given twice: {repeated.sum():,}. Each counts once.", kind="import"
        )
        return rows[~repeated]

    def files(self, rows: pd.Index) -> np.ndarray:
        """The number of the table that each row came from."""
        return np.searchsorted(self._starts, rows, "right") - 1

    def _parts(self, rows: pd.Index) -> Iterable[tuple[np.ndarray, Table, np.ndarray]]:
        """For each table, a mask of the `rows` that it holds, and their positions in it."""
        source = self.files(rows)
        for i in np.unique(source):
            yield source == i, self._tables[i], rows.to_numpy()[source == i] - self._starts[i]

    def place(self, row: int) -> str:
        _, table, positions = next(iter(self._parts(pd.Index([row]))))
        return table.place(positions[0])

    def require(self, *fields: str) -> None:
        """Refuse a table that lacks one of these columns."""
        for table in self._tables:
            absent = [f for f in fields if len(table) and not self._heading(table, f)]
            names = [field if field in KEYS else self.kind + field for field in absent]
            table.require(names, "Export the table again, with all its columns.")

    def numbers(self, field: str, rows: pd.Index) -> pd.Series:
        """A field's numbers in the `rows`, which are labels of `self.rows`."""
        values = np.full(len(rows), np.nan)
        for mask, table, positions in self._parts(rows):
            if heading := self._heading(table, field):
                values[mask] = table.take(positions).numbers(heading)
        return pd.Series(values, rows)

    def dates(self, field: str, rows: pd.Index) -> pd.Series:
        values = np.full(len(rows), "NaT", "datetime64[s]")
        for mask, table, positions in self._parts(rows):
            if heading := self._heading(table, field):
                # The whole column is read, since any row may tell the day from the month.
                values[mask] = table.dates(heading)[positions]
        return pd.Series(values, rows)

    def reject(self, faulty: pd.Series, field: str, remedy: str) -> None:
        """Raise an error with the places of the faulty rows, if any."""
        for _, table, positions in self._parts(faulty.index[faulty.to_numpy(bool)]):
            heading = self._heading(table, field) or self.kind + field
            table.reject(np.isin(np.arange(len(table)), positions), heading, remedy)


def whole(text: str) -> str:
    """A code as its digits, however R or a spreadsheet wrote it: 1e+05, 126425.0 or 126,425."""
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    numbers = [number for number in readings(text).values() if number.is_integer()]
    return str(int(min(numbers, key=abs))) if numbers else text


def _plain(heading: str) -> str:
    return re.sub(r"[\s_]", "", heading).casefold()


def _ungrouped(tables: list[Table]) -> list[Table]:
    """A file's tables without the marks between thousands, if a spreadsheet has put them in.

    1.250 alone is ambiguous, but a key, a year or a species code that is written so is not.
    """
    codes = [
        text
        for table in tables
        for heading in table.columns
        if _CODE.fullmatch(_plain(heading))
        for text in table.column(heading).texts
    ]
    mark = next((m[1] for m in map(_GROUPED.fullmatch, codes) if m and m[0][-3:] != "000"), None)
    if mark is None:
        return tables
    grouped = re.compile(rf"\d{{1,3}}([{mark}]\d{{3}})+([.,]\d+)?")

    def column(cells: Column) -> Column:
        texts = (t.replace(mark, "") if grouped.fullmatch(t) else t for t in cells.texts)
        return Column.of(cells.header, cells.codes, texts)

    separator = ";" if mark == "." else ","
    return [
        Table(t.name, [column(t.column(h)) for h in t.columns], t.lines, separator=separator)
        for t in tables
    ]


def kind_of(headings: Iterable[str]) -> str:
    """The record type that a table's headings begin with, or "" if they are not of RDBES."""
    headings = [heading.strip() for heading in headings]
    prefixes = Counter(match[1].upper() for h in headings if (match := HEADING.fullmatch(h)))
    if not prefixes:
        return ""
    kind, count = prefixes.most_common(1)[0]
    known = [f"{kind}{name}" for name in ("id", "recordType", "recType")]
    known += spellings(kind, "speciesCode")
    marked = {name.casefold() for name in known} & {heading.casefold() for heading in headings}
    return kind if marked and 2 * count >= len(headings) - len(KEYS) else ""


def recognise(file: File) -> str:
    """The record type of a table, "upload", or "" for any other file."""
    try:
        with recording(mute=True):
            if file.path and file.name.lower().endswith(_WORKBOOKS):
                return kind_of(read_table(file.path, name=file.name, expected=_HEADINGS).columns)
            head = file.head()
            lines = split_lines(decode(head[: len(head) // 4 * 4], file.name))[:_HEADER_LINES]
    except InputError:
        return ""
    kinds = (kind_of(re.split(r'[\s,;|"]+', line.strip('" '))) for line in lines)
    return next(filter(None, kinds), "upload" if any(map(upload.RECORD.match, lines)) else "")


def read_records(
    files: Sequence[tuple[File, str]], frames: dict[str, pd.DataFrame]
) -> dict[str, Records]:
    """The records by type, of files with what `recognise` said, and of R's tables by name."""
    tables: dict[str, list[Table]] = {kind: [] for kind in FIELDS}
    seen: dict[bytes, str] = {}
    for number, (file, kind) in enumerate(files):
        if kind in UNUSED:
            continue
        data = file.read()
        if (digest := hashlib.sha256(data).digest()) in seen:
            note(f"{file.name} is a copy of {seen[digest]}, and counts once.", kind="import")
            continue
        seen[digest] = file.name
        if kind == "upload":
            lines = split_lines(decode(data, file.name))
            found = upload.read_upload(lines, file.name, f"{number}:")
        elif file.path:
            found = {kind: read_table(file.path, name=file.name, expected=_HEADINGS)}
        else:
            lines = split_lines(decode(data, file.name))
            found = {kind: table_from_lines(lines, name=file.name)}
        for own, table in zip(found, _ungrouped(list(found.values())), strict=True):
            tables[own].append(table)
    for name, frame in frames.items():
        if (kind := kind_of(frame.columns)) in tables:
            tables[kind].append(read_table(frame, name=name))
    return {kind: Records(kind, own) for kind, own in tables.items()}
