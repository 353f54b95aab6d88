"""Find the table among a file's rows: below its titles, and without blank or repeated rows."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from typing import TypeAlias

import numpy as np
import pandas as pd

from caa._input.tables.cells import Column, column_key, new_index, trim
from caa._input.tables.numbers import readings
from caa._input.tables.table import Table
from caa._input.tables.text import SMALLER
from caa._util import limits
from caa._util.messages import InputError, note, warn

Rows: TypeAlias = Sequence[Sequence[str]]
Block: TypeAlias = Rows | pd.DataFrame
HEAD = 100
"""Rows in which the header is looked for."""
_TOTAL = re.compile(r"(grand |sub)?(totals?|totalt|sum):?", re.IGNORECASE)
COMMENT = ("#", "```")


@dataclass(frozen=True)
class Grid:
    """A file's cells, in blocks of (line numbers, rows). `separator` is None for a sheet."""

    name: str
    blocks: Iterable[tuple[np.ndarray, Block]]
    separator: str | None

    @property
    def row_word(self) -> str:
        return "line" if self.separator else "row"

    def rows(self) -> Iterator[tuple[int, Sequence[str]]]:
        for lines, rows in self.blocks:
            yield from zip(lines.tolist(), _rows(rows), strict=True)


def find_header(head: Rows, wanted: Collection[str]) -> tuple[int, int]:
    """The header's position among the first rows, and how many wanted names it has."""
    filled = [[cell for cell in row if cell.strip()] for row in head]
    hits = [len({column_key(cell) for cell in row}.intersection(wanted)) for row in filled]
    sizes = sorted(len(row) for row in filled if row and not row[0].startswith(COMMENT))
    if not sizes:
        return 0, max(hits, default=0)
    # A title is shorter than most of the rows below it.
    usual = sizes[len(sizes) // 2] if len(sizes) > 10 else sizes[-1]
    full = [len(row) >= usual for row in filled]
    if any(hits):
        best = max(range(len(head)), key=lambda i: (hits[i], full[i]))
        return best, hits[best]
    return next(i for i, row in enumerate(filled) if full[i] and not row[0].startswith(COMMENT)), 0


def build_table(grid: Grid, wanted: Collection[str], renamed: Mapping[str, str] | None) -> Table:
    blocks = iter(grid.blocks)
    for lines, rows in blocks:  # noqa: B007
        head = _rows(rows)
        if (start := next((i for i, row in enumerate(head) if "".join(row).strip()), -1)) >= 0:
            break
    else:
        raise InputError(f"{grid.name} is empty. It needs a header and at least one row.")
    at = start + find_header(head[start : start + HEAD], wanted)[0]
    if at > start:
        note(
            f"{grid.name}: the table starts with the header in {grid.row_word} {lines[at]}.",
            kind="file",
            place=grid.name,
        )
    # A spreadsheet's header is often wrapped over two lines.
    header = [" ".join(trim(cell).split()) for cell in head[at]]
    body = chain([(lines[at + 1 :], head[at + 1 :])], blocks)
    columns, lines, widths = _columns(grid.name, header, body)
    raw = Table(grid.name, [], lines, row_word=grid.row_word)
    keep = data_rows(raw, columns)
    _check_widths(raw, columns, keep, widths, len(header), grid.separator)
    named = [column if keep.all() else column.take(keep) for column in columns if column.header]
    return Table(
        grid.name,
        named,
        lines[keep],
        renamed=renamed,
        separator=grid.separator,
        row_word=grid.row_word,
    )


def _rows(block: Block) -> Rows:
    return block.to_numpy().tolist() if isinstance(block, pd.DataFrame) else block


def _columns(
    name: str, header: list[str], blocks: Iterable[tuple[np.ndarray, Block]]
) -> tuple[list[Column], np.ndarray, np.ndarray]:
    """The columns, and each row's line and number of cells."""
    indexes: list[dict[str, int]] = []
    codes: list[list[np.ndarray]] = []
    all_lines, all_widths, done = [], [], 0
    for lines, block in blocks:
        cells: Iterator[Iterable[str]]
        if isinstance(block, pd.DataFrame):
            widths = np.full(len(block), block.shape[1])
            cells = (series.to_numpy() for _, series in block.items())
        else:
            widths = np.fromiter(map(len, block), int, len(block))
            cells = zip_longest(*block, fillvalue="")
        width = max(len(header), len(indexes), int(widths.max(initial=0)))
        limits.require(done + len(block), limits.ROWS, f"Rows in {name}", SMALLER)
        limits.require(width, limits.COLUMNS, f"Columns in {name}", SMALLER)
        limits.require((done + len(block)) * width, limits.CELLS, f"Cells in {name}", SMALLER)
        while len(indexes) < width:
            indexes.append(new_index())
            codes.append([np.full(done, indexes[-1][""], np.int32)])
        for index, parts in zip(indexes, codes, strict=True):
            local, texts = pd.factorize(np.asarray(next(cells, [""] * len(block)), object))
            parts.append(np.fromiter(map(index.__getitem__, texts), np.int32, len(texts))[local])
        all_lines.append(lines)
        all_widths.append(widths)
        done += len(block)
    columns = [
        Column.of(title or "", np.concatenate(parts), index)
        for title, parts, index in zip_longest(header, codes, indexes)
    ]
    return columns, np.concatenate(all_lines), np.concatenate(all_widths)


def data_rows(table: Table, columns: Sequence[Column]) -> np.ndarray:
    """A mask of the rows that are not blank, a comment, the header again or a total."""
    filled = sum((column.filled() for column in columns), np.zeros(len(table), np.int32))
    keep = filled > 0
    named = [column for column in columns if column.header]
    if not named:
        return keep
    first = columns[0]
    comments = first.spread([text.startswith(COMMENT) for text in first.texts], bool)
    comments &= (filled == 1) & (len(columns) > 1)
    repeated = _repeated_headers(table, named)
    for rows, what in ((comments, "comments"), (repeated, "the repeated header")):
        if rows.any():
            note(
                f"{table.name}: passed over {what} in {table.places(rows)}.",
                kind="file",
                place=table.name,
            )
            keep &= ~rows
    if keep.sum() > 1 and _is_total(table, named, rows := np.flatnonzero(keep)):
        keep[rows[-1]] = False
    return keep


def _repeated_headers(table: Table, columns: Sequence[Column]) -> np.ndarray:
    keys = [column_key(column.header) for column in columns]
    known = set(keys)
    suspects = np.arange(len(table))
    for column in sorted(columns, key=lambda column: len(column.texts)):
        used = np.flatnonzero(np.bincount(column.codes[suspects])).tolist()
        names = [code for code in used if column_key(column.texts[code]) in known]
        suspects = suspects[np.isin(column.codes[suspects], names)]
    for row in suspects.tolist():
        found = [column_key(column[row]) for column in columns]
        if found != keys and set(found) == known:
            raise InputError(
                f"{table.place(row)}: the header is repeated with its columns in another order.\n"
                "Give every part of the table the same order of columns."
            )
    repeated = np.zeros(len(table), bool)
    repeated[suspects] = [
        [column_key(c[row]) for c in columns] == keys for row in suspects.tolist()
    ]
    return repeated


def _is_total(table: Table, columns: Sequence[Column], rows: np.ndarray) -> bool:
    """Whether the last row is called a total, and is one."""
    last, above = rows[-1], rows[:-1]
    called = [
        c for c in columns if _TOTAL.fullmatch(c[last]) and c.codes[last] not in c.codes[above]
    ]
    if not called:
        return False
    for column in columns:
        for mark, total in readings(column[last]).items():
            values = column.spread([readings(text).get(mark, 0.0) for text in column.texts])
            if np.isclose(values[above].sum(), total, rtol=1e-3):
                note(
                    f"{table.place(last)} is the total of the rows above, and was passed over.",
                    kind="file",
                    place=table.name,
                )
                return True
    warn(
        f"{table.place(last)} is called {called[0][last]!r} but is not the sum of the rows above, "
        "so it was read as data.",
        "Remove it if it is a total.",
        kind="file",
        place=table.name,
    )
    return False


def _check_widths(
    table: Table,
    columns: Sequence[Column],
    keep: np.ndarray,
    widths: np.ndarray,
    header_width: int,
    separator: str | None,
) -> None:
    """Cells without a header, and headers without a cell, can mean that a row has slipped."""
    named = max(i for i, column in enumerate(columns, 1) if column.header)
    allowed = {None: len(columns), ",": named}.get(separator, header_width)
    long = np.zeros(len(table), bool)
    for column in columns[allowed:]:
        long |= column.filled() & keep
    if long.any():
        raise InputError(
            f"{table.name}, {table.places(long)}: more cells than the header's {named}.\n"
            f"Name every column, and put quotes around a cell that holds {separator!r}"
            + (", such as a number with a decimal comma." if separator == "," else ".")
        )
    for i, column in enumerate(columns[:allowed], 1):
        if not column.header and (column.filled() & keep).any():
            note(
                f"{table.name}: column {i} has no header, and was passed over.",
                kind="file",
                place=table.name,
            )
    if separator and (short := keep & (widths < named)).any():
        warn(
            f"{table.name}, {table.places(short)}: fewer cells than the header's {named}.",
            "The last ones were taken to be empty; check that none is missing further left.",
            kind="file",
            place=table.name,
        )
