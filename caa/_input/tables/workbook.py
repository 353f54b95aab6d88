"""Cells from a spreadsheet."""

import io
import re
from collections.abc import Collection

import numpy as np
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from caa._input.tables.cells import as_text, column_key, fold
from caa._input.tables.layout import HEAD, Grid, find_header
from caa._input.tables.text import SMALLER, unzipped
from caa._util import limits
from caa._util.messages import InputError, listing, note, suggest, warn

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="(\w+)"[^<>]*?\bt="e"')
_BLOCK = 2000
_SAVE_AGAIN = "Save a spreadsheet as .xlsx or CSV, without a password; unpack a zip file."


def open_sheets(data: bytes, file: str) -> list[CalamineSheet]:
    """The visible sheets that have any cell."""
    try:
        if data.startswith(b"PK"):
            _inspect(data, file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            book.get_sheet_by_name(sheet.name)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    except (CalamineError, RuntimeError) as error:
        problem = f"{file} cannot be read as a spreadsheet ({error})."
        raise InputError(f"{problem}\n{_SAVE_AGAIN}") from None
    sheets = [sheet for sheet in sheets if sheet.end is not None]
    if not sheets:
        raise InputError(f"{file} is empty. It needs a header and at least one row.")
    return sheets


def named_sheet(sheets: list[CalamineSheet], file: str, name: str) -> CalamineSheet:
    for sheet in sheets:
        if fold(sheet.name) == fold(name):
            return sheet
    raise InputError(f"{file} has no sheet {name!r}. {suggest(name, (s.name for s in sheets))}")


def likeliest_sheet(
    sheets: list[CalamineSheet],
    file: str,
    role: str,
    wanted: Collection[str],
    foreign: Collection[str],
) -> CalamineSheet:
    """The sheet named `role`, or else the one with most of the wanted columns.

    A sheet with several of the `foreign` columns holds another kind of table, and comes last.
    """
    scores = []
    for sheet in sheets:
        head = [list(map(as_text, row)) for row in sheet.to_python(nrows=HEAD)]
        hits, misses = (find_header(head, names)[1] for names in (wanted, foreign))
        named = column_key(sheet.name) == column_key(role) and (hits > 0 or not wanted)
        scores.append((named, misses < 2, hits, sheet.width > 1))
    sheet, *rivals = [s for s, score in zip(sheets, scores, strict=True) if score == max(scores)]
    remedy = f'To read another, write "{file}#its name".'
    if rivals:
        others = listing(rival.name for rival in rivals)
        warn(
            f"{file}: only the sheet {sheet.name!r} was read, not {others}.",
            remedy,
            kind="file",
            place=file,
        )
    elif len(sheets) > 1 and not max(scores)[0]:
        note(
            f"{file}: the sheet {sheet.name!r} is taken for the {role}.",
            remedy,
            kind="file",
            place=file,
        )
    return sheet


def read_sheet(sheet: CalamineSheet, name: str) -> Grid:
    limits.require(sheet.height, limits.ROWS + HEAD, f"Rows in {name}", SMALLER)
    rows = sheet.to_python(skip_empty_area=False)
    lines = np.arange(1, len(rows) + 1)
    blocks = (
        (lines[i : i + _BLOCK], [list(map(as_text, row)) for row in rows[i : i + _BLOCK]])
        for i in range(0, len(rows), _BLOCK)
    )
    return Grid(name, blocks, None)


def _inspect(data: bytes, file: str) -> None:
    """Look for what calamine would not survive, or would pass over in silence."""
    with unzipped(data, file, _SAVE_AGAIN) as archive:
        for member in archive.namelist():
            if not (member.startswith("xl/worksheets/") and member.endswith(".xml")):
                continue
            xml = archive.read(member)
            # It allocates the whole rectangle that holds a sheet's cells.
            letters, height = set(), 0
            for cell in _FILLED_CELL.finditer(xml):
                letters.add(cell[1])
                height = max(height, int(cell[2]))
            limits.require(
                height * max(map(_column_number, letters), default=0),
                limits.CELLS // 4,
                f"Cells in a sheet of {file}",
                "Delete stray cells far from the table, or save it as CSV.",
            )
            if b't="e"' in xml:
                cells = listing(cell.decode() for cell in _ERROR_CELL.findall(xml))
                warn(
                    f"{file}: cells with errors such as #DIV/0! are read as empty: {cells}.",
                    kind="file",
                    place=file,
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))
