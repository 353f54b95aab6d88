"""Cells from lines of text, whatever separates them."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np

from caa._messages import InputError
from caa._tables.layout import HEAD, Grid, Rows, find_header

# In order of preference: a comma may be a decimal mark, and a space part of a label.
_SEPARATORS = "\t;,| "
_DECLARED = re.compile(r'"?sep=([\t;,|])"?\s*', re.IGNORECASE)
_BLOCK = 2000


def split_cells(lines: Sequence[str], name: str, wanted: Collection[str], first_line: int) -> Grid:
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        separator, lines, first_line = declared[1], lines[1:], first_line + 1
    else:
        head = [line[:20_000] for line in islice(filter(str.strip, lines), HEAD)]
        separator = max(_SEPARATORS, key=lambda separator: _fit(head, separator, wanted))
    return Grid(name, _blocks(lines, name, separator, first_line), separator)


def _fit(head: list[str], separator: str, wanted: Collection[str]) -> tuple[int, bool, float]:
    """How well a separator serves: names found, several columns, and rows as wide as the header."""
    rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in head]
    if not rows:
        return 0, False, 0
    at, hits = find_header(rows, wanted)
    width = len(rows[at])
    agreeing = Counter(map(len, rows[at:]))[width]
    if separator == " " and agreeing < len(rows) - at:
        return 0, False, 0
    several = width > 1 and 2 * sum(len(row) > 1 for row in rows[at:]) > len(rows) - at
    return hits, several and separator != " ", agreeing if several or hits else 0


def _blocks(
    lines: Sequence[str], name: str, separator: str, first_line: int
) -> Iterator[tuple[np.ndarray, Rows]]:
    # Strictly, or else a quote that is never closed would swallow the rows below it.
    reader = csv.reader(
        (line.rstrip(" \r\n") + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    done = 0
    while True:
        rows, ends = [], [done]
        try:
            for row in islice(reader, _BLOCK):
                rows.append(row)
                ends.append(reader.line_num)
        except csv.Error:
            raise InputError(
                f"{name}, line {first_line + ends[-1]}: a quoted cell is not closed, has text "
                "after its closing quote, or is too long.\n"
                'Put quotes around the whole cell, and write a quote inside it as "".'
            ) from None
        if not rows:
            return
        done = ends.pop()
        yield first_line + np.array(ends), rows
