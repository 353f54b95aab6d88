"""Cells from lines of text, whatever separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from caa._input.tables.layout import HEAD, Block, Grid, Rows, find_header
from caa._util.messages import InputError

# In order of preference: a comma may be a decimal mark, and a space part of a label.
_SEPARATORS = "\t;,| "
_DECLARED = re.compile(r'"?sep=([\t;,|])"?\s*', re.IGNORECASE)
_BLOCK = 2000
_REGULAR_BLOCK = 50_000
_WIDE = 500


def split_cells(lines: Sequence[str], name: str, wanted: Collection[str], first_line: int) -> Grid:
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        separator, lines, first_line = declared[1], lines[1:], first_line + 1
    else:
        head = [line[:20_000] for line in islice(filter(str.strip, lines), HEAD)]
        # A tab stands for every separator that is absent: each gives one column.
        present = [s for s in _SEPARATORS if s == "\t" or any(s in line for line in head)]
        separator = max(present, key=lambda separator: _fit(head, separator, wanted))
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
) -> Iterator[tuple[np.ndarray, Block]]:
    """The first rows, which hold the header, and then the rest in as few blocks as may be."""
    start = next((i for i, line in enumerate(lines) if line.strip(separator + " \t")), len(lines))
    end = len(lines)
    while end > start and not lines[end - 1].strip():
        end -= 1
    done = start
    while done < end:
        stop = min(end, done + (_REGULAR_BLOCK if done > start else HEAD))
        if done > start and (frame := _regular(lines[done:stop], separator)) is not None:
            yield first_line + np.arange(done, stop), frame
            done = stop
        while done < stop:
            starts, rows = _irregular(lines, done, stop, name, separator, first_line)
            done = starts.pop()
            yield first_line + np.array(starts), rows


def _regular(lines: Sequence[str], separator: str) -> pd.DataFrame | None:
    """Cells by pandas, several times faster, if each line is one row and all are equally wide."""
    text = "\n".join(lines)
    width = lines[0].count(separator) + 1
    if separator == " " or width > _WIDE or text.count(separator) != (width - 1) * len(lines):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:  # a longer row, or an open quote
        return None
    return frame if frame.shape == (len(lines), width) else None


def _irregular(
    lines: Sequence[str], start: int, stop: int, name: str, separator: str, first_line: int
) -> tuple[list[int], Rows]:
    """Some rows, with the position of the line where each starts and of the line after them."""
    # Strictly, or else a quote that is never closed would swallow the rows below it.
    reader = csv.reader(
        (lines[i].rstrip(" \r\n") + "\n" for i in range(start, len(lines))),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    rows, starts = [], [start]
    try:
        for row in islice(reader, min(_BLOCK, stop - start)):
            rows.append(row)
            starts.append(start + reader.line_num)
    except csv.Error:
        raise InputError(
            f"{name}, line {first_line + starts[-1]}: a quoted cell is not closed, has text "
            "after its closing quote, or is too long.\n"
            'Put quotes around the whole cell, and write a quote inside it as "".'
        ) from None
    return starts, rows
