"""A table from a file, from lines of text or from a DataFrame."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from caa._input.tables.cells import as_text, column_key, from_series, trim
from caa._input.tables.delimited import split_cells
from caa._input.tables.layout import COMMENT, Grid, build_table, data_rows
from caa._input.tables.table import Table
from caa._input.tables.text import SMALLER, decode, read_bytes, split_lines
from caa._util import limits
from caa._util.messages import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_WITH_SHEET = re.compile(r"(.+?\.(?:xls[xmb]?|ods))#(.+)", re.IGNORECASE)
RENAME = 'If the column has another name, give it under [columns]: our name = "the file\'s name".'


def read_table(
    source: Source,
    *,
    name: str,
    required: Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    expected: Iterable[str] = (),
    foreign: Iterable[str] = (),
) -> Table:
    """Read a text file, a spreadsheet or a DataFrame.

    Parameters
    ----------
    source : path or DataFrame
        Never modified. A path such as "cod.xlsx#Landings" names a sheet.
    name : str
        What the table is, such as "samples". Messages call a DataFrame so, and a file by its
        own name.
    required : names
        Columns whose absence is an error. They help to find the separator, header and sheet.
    columns : mapping
        Our name for a column to the file's. A name that the file lacks is not applied.
    expected : names
        Columns that help likewise, but may be absent.
    foreign : names
        Columns of another kind of table, whose sheet must not be taken for this one.
    """
    required = list(required)
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, name, columns)
    else:
        wanted = _keys([*required, *expected], columns)
        others = {column_key((columns or {}).get(column, column)) for column in foreign}
        table = build_table(_open(source, name, wanted, others), wanted, columns)
    table.require(required, RENAME if columns is not None else "")
    return table


def table_from_lines(
    lines: Sequence[str],
    *,
    name: str,
    first_line: int = 1,
    required: Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
) -> Table:
    """Read part of a text file. `first_line` is the number in that file of `lines[0]`."""
    required = list(required)
    wanted = _keys(required, columns)
    table = build_table(split_cells(lines, name, wanted, first_line), wanted, columns)
    table.require(required)
    return table


def read_rows(
    source: Source, *, name: str, expected: Iterable[str] = ()
) -> tuple[str, list[tuple[str, list[str]]]]:
    """The name, and the place and cells of each row that is not blank, header included.

    For small tables that may have no header, or rows of any length.
    """
    if isinstance(source, pd.DataFrame):
        places = [f"{name}, header", *(f"{name}, row {label}" for label in source.index)]
        values: list[Iterable[object]] = [
            source.columns,
            *source.itertuples(index=False, name=None),
        ]
        found = [(p, list(map(as_text, row))) for p, row in zip(places, values, strict=True)]
    else:
        grid = _open(source, name, _keys(expected, None))
        name, found = grid.name, []
        for line, cells in grid.rows():
            limits.require(line, limits.ROWS, f"Rows in {name}", SMALLER)
            found.append((f"{name}, {grid.row_word} {line}", list(cells)))
    rows = [(place, [trim(cell) for cell in cells]) for place, cells in found]
    return name, [
        (place, row) for place, row in rows if any(row) and not row[0].startswith(COMMENT)
    ]


def _keys(names: Iterable[str], renamed: Mapping[str, str] | None) -> set[str]:
    return {column_key(name) for name in (*names, *(renamed or {}).values())}


def _open(
    source: object, name: str, wanted: Collection[str], foreign: Collection[str] = ()
) -> Grid:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{name} is of type {type(source).__name__}. Give a path or a pandas DataFrame."
        )
    path, title = Path(source), ""
    if match := _WITH_SHEET.fullmatch(path.name):
        path, title = path.with_name(match[1]), match[2]
    data, file = read_bytes(path), path.name
    if not data.startswith(_WORKBOOKS):
        return split_cells(split_lines(decode(data, file)), file, wanted, 1)
    from caa._input.tables import workbook

    sheets = workbook.open_sheets(data, file)
    if title:
        sheet = workbook.named_sheet(sheets, file, title)
    else:
        sheet = workbook.likeliest_sheet(sheets, file, name, wanted, foreign)
    return workbook.read_sheet(sheet, f"{file}, sheet {sheet.name}" if len(sheets) > 1 else file)


def _from_frame(frame: pd.DataFrame, name: str, renamed: Mapping[str, str] | None) -> Table:
    limits.require(len(frame), limits.ROWS, f"Rows in {name}", SMALLER)
    limits.require(int(frame.size), limits.CELLS, f"Cells in {name}", SMALLER)
    columns = [from_series(trim(as_text(header)), series) for header, series in frame.items()]
    # After `groupby` or `set_index`, the covariates are in the index.
    for level, header in enumerate(frame.index.names):
        if header is not None and header not in frame.columns:
            values = pd.Series(frame.index.get_level_values(level))
            columns.append(from_series(trim(as_text(header)), values))
    own_labels = frame.index.nlevels == 1 and frame.index.is_unique
    lines = frame.index.to_numpy() if own_labels else np.arange(len(frame))
    keep = data_rows(Table(name, [], lines, row_word="row"), columns)
    table = Table(name, columns, lines, renamed=renamed, row_word="row", from_frame=True)
    return table if keep.all() else table.take(keep)
