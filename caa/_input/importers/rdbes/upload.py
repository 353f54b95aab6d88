"""The upload format, in which a record belongs to those on the lines above it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from caa._input.importers.rdbes.fields import FIELDS, UNUSED, VERSIONS, layout
from caa._input.tables.cells import Column
from caa._input.tables.delimited import split_cells
from caa._input.tables.layout import COMMENT
from caa._input.tables.table import Table
from caa._util import limits
from caa._util.messages import InputError, note

RECORD = re.compile(rf'\s*"?({"|".join([*FIELDS, *UNUSED])})"?\s*[,;\t|]')
_LOWER = ("SS", "SA", "FM", "BV")
_SMALLER = "Import fewer years or species."


@dataclass
class _Lines:
    """The records of one type: their line numbers, cells, and the lines of those above each."""

    numbers: list[int] = field(default_factory=list)
    cells: list[Sequence[str]] = field(default_factory=list)
    above: list[dict[str, int]] = field(default_factory=list)


def read_upload(lines: Sequence[str], name: str, prefix: str) -> dict[str, Table]:
    """A table for each record type, as a download has it. Keys are `prefix` and a line number."""
    limits.require(len(lines), limits.ROWS, f"Lines in {name}", _SMALLER)
    start = next((i for i, line in enumerate(lines) if RECORD.match(line)), 0)
    if any(line.strip() for line in lines[:start]):
        note(f"{name}: the records start in line {start + 1}.", kind="import", place=name)
    # Records differ in width, so the separator cannot be told from the shape of the table.
    separator = RECORD.match(lines[start])[0][-1]  # type: ignore[index]
    grid = split_cells([f"sep={separator}", *lines[start:]], name, (), start)
    found: dict[str, _Lines] = {}
    above: dict[str, int] = {}
    for number, cells in grid.rows():
        kind = cells[0].strip().upper() if cells else ""
        if kind in FIELDS:
            above = {} if kind == "CL" else _above(above, kind)
            records = found.setdefault(kind, _Lines())
            records.numbers.append(number)
            records.cells.append(cells)
            records.above.append(above := above | {kind: number})
        elif "".join(cells).strip() and kind not in UNUSED and not kind.startswith(COMMENT):
            raise InputError(
                f"{name}, line {number} begins with {cells[0][:30]!r}, which is no record type of "
                "RDBES. Remove the line, or correct it."
            )
    version = _version(found, name)
    return {
        kind: _table(kind, records, version, name, prefix, separator)
        for kind, records in found.items()
    }


def _above(last: dict[str, int], kind: str) -> dict[str, int]:
    """The records that a new one belongs to, given the last one with those that it belongs to.

    The order of the upper tables differs between hierarchies and versions, so it is learnt.
    """
    kinds = list(last)
    if kind in last:
        kinds = kinds[: kinds.index(kind)]
    elif kind in _LOWER:
        kinds = [other for other in kinds if other not in _LOWER[_LOWER.index(kind) :]]
    # In hierarchies 7 and 9 a landing event comes below its species selection or sample.
    elif not (kind == "LE" and kinds[-1:] in (["SS"], ["SA"])):
        kinds = [other for other in kinds if other not in _LOWER]
    return {other: last[other] for other in kinds}


def _version(found: dict[str, _Lines], name: str) -> int:
    """The version of the format whose records are as wide as these."""
    widths = {kind: np.array(list(map(len, own.cells))) for kind, own in found.items()}

    def misfits(version: int) -> tuple[list[tuple[int, str, int]], int]:
        wanted = {kind: layout(kind, version)[0] for kind in found}
        # A spreadsheet pads every line to the widest, and some programs end each with a separator.
        widest, faults, inexact = max(wanted.values(), default=0), [], 0
        for kind, own in found.items():
            width = wanted[kind]
            inexact += int((widths[kind] != width).sum())
            for i in np.flatnonzero(widths[kind] != width):
                cells = own.cells[i]
                padded = len(cells) in (width + 1, widest, widest + 1)
                if not padded or "".join(cells[width:]).strip():
                    faults.append((own.numbers[i], kind, len(cells)))
        return faults, inexact

    tried = {}
    for version in VERSIONS:
        tried[version] = misfits(version)
        if tried[version] == ([], 0):
            break
    version = min(tried, key=lambda version: (len(tried[version][0]), tried[version][1]))
    if faults := tried[version][0]:
        line, kind, width = min(faults)
        raise InputError(
            f"{name}, line {line}: the {kind} record has {width} cells, where "
            f"{layout(kind, version)[0]} were expected.\nCorrect the line. If the file is of a "
            "newer version of RDBES, import its download, whose columns have names."
        )
    return version


def _table(kind: str, own: _Lines, version: int, name: str, prefix: str, separator: str) -> Table:
    def column(heading: str, values: Sequence[str]) -> Column:
        return Column.of(heading, *pd.factorize(np.array(values, object)))

    columns = [
        column(kind + field, [cells[place] for cells in own.cells])
        for field, place in layout(kind, version)[1].items()
    ]
    linked = ("SA", "FM") if kind in ("FM", "BV") else {k for row in own.above for k in row}
    for other in linked:
        keys = [f"{prefix}{row[other]}" if other in row else "" for row in own.above]
        columns.append(column(f"{other}id", keys))
    return Table(name, columns, np.array(own.numbers), separator=separator)
