"""Which areas border on which."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from caa._input.data.polygons import is_polygon_file, read_polygons
from caa._input.tables.cells import Column, as_text, fold, trim
from caa._input.tables.labels import levels_of, match_labels, warn_of_lookalikes
from caa._input.tables.numbers import MISSING
from caa._input.tables.order import natural_key
from caa._input.tables.reader import Source, read_rows
from caa._util import limits
from caa._util.messages import InputError, listing, note, warn

_AREA = ("area", "carvalue")
_HEADERS = (*_AREA, "neighbour", "neighbours", "neighbor", "neighbors")
_Entry = tuple[str, str, list[str]]  # place, area, and the cells that hold its neighbours


def read_neighbours(
    source: Source | Mapping[Any, Any], *, known: Iterable[str] = ()
) -> dict[str, list[str]]:
    """Each area's neighbours: symmetric, in natural order, and spelt as in `known`.

    A row has an area, then a neighbour, a list of them, or nothing for an island.
    """
    known = list(map(str, known))
    if is_polygon_file(source):
        source = read_polygons(cast(str, source), known).neighbours()
    if isinstance(source, Mapping):
        name = "neighbours"
        entries = [(name, trim(as_text(area)), _cells(near)) for area, near in source.items()]
    else:
        name, entries = _entries(source, known)
    if not entries:
        raise InputError(f"{name} has no areas. Give two columns: an area, and its neighbour.")
    areas = {fold(label) for label in (*known, *(area for _, area, _ in entries))}
    links: list[tuple[str, str]] = []
    for place, area, cells in entries:
        if not area:
            raise InputError(f"{place}: the area is empty. Name it in every row.")
        links += [(area, other) for cell in cells for other in _split(cell, areas)]
    if not links:
        warn(
            f"{name}: no area has a neighbour.",
            "Give them in a second column.",
            kind="neighbours",
            place=name,
        )
    typed = [area for _, area, _ in entries] + [other for _, other in links]
    codes, levels = levels_of(Column.of(name, np.arange(len(typed)), typed), name)
    limits.require(len(levels), limits.LEVELS, f"Areas in {name}", "Use larger areas.")
    levels = match_labels(levels, known, name)
    warn_of_lookalikes(dict.fromkeys(levels), name)
    spelt = {text: levels[code] for text, code in zip(typed, codes, strict=True)}
    return _symmetric(name, levels, Counter((spelt[a], spelt[b]) for a, b in links))


def _cells(near: object) -> list[str]:
    several = isinstance(near, Iterable) and not isinstance(near, str)
    return [trim(as_text(cell)) for cell in (near if several else [near])]  # type: ignore[attr-defined]


def _split(cell: str, areas: set[str]) -> list[str]:
    if fold(cell) in areas:
        return [cell] if cell else []
    if cell.casefold() in MISSING:
        return []
    parts = [part.strip() for part in re.split("[,;]", cell) if part.strip()]
    if len(parts) == 1 and all(fold(word) in areas for word in cell.split()):
        return cell.split()
    return parts


def _entries(source: Source, known: list[str]) -> tuple[str, list[_Entry]]:
    if isinstance(source, pd.DataFrame):
        source = source.map(lambda cell: ",".join(_cells(cell))).rename(columns=str)
    name, rows = read_rows(source, name="neighbours", expected=_HEADERS)
    at = 0 if isinstance(source, pd.DataFrame) else _find_header(rows, known)
    if at is None:
        return name, [(place, row[0], row[1:]) for place, row in rows]
    place, header = rows[at]
    keys = [fold(cell) for cell in header]
    named = [i for i, key in enumerate(keys) if key]
    near = [i for i in named if keys[i].startswith("neighbo")]
    rest = sorted((i for i in named if i not in near), key=lambda i: keys[i] not in _AREA)
    if len(named) == 2 and len(near) != 1:
        rest, near = named[:1], named[1:]
    if not (rest and near):
        raise InputError(
            f"{place}: the columns are {listing(header)}.\n"
            "Give two columns, `area` and `neighbour`, with a row for each pair of areas."
        )
    entries = []
    for place, row in rows[at + 1 :]:
        if [fold(cell) for cell in row] != keys:
            row = row + [""] * (len(header) - len(row))
            # In a comma-separated file, a list without quotes runs on past the header.
            entries.append((place, row[rest[0]], [row[i] for i in near] + row[named[-1] + 1 :]))
    return name, entries


def _find_header(rows: list[tuple[str, list[str]]], known: list[str]) -> int | None:
    """The position of the header; None if the table starts with areas."""
    cells = [[fold(cell) for cell in row if cell] for _, row in rows]
    wide = [i for i, row in enumerate(cells) if len(row) > 1]
    for i in wide:
        if any(cell in _HEADERS for cell in cells[i]):
            return i
    if not wide:
        return None
    first = cells[wide[0]]
    areas = {*map(fold, known), *(cell for row in cells if row != first for cell in row)}
    return None if any(cell in areas or cell[0].isdigit() for cell in first) else wide[0]


def _symmetric(
    name: str, areas: list[str], links: Counter[tuple[str, str]]
) -> dict[str, list[str]]:
    near: dict[str, set[str]] = {area: set() for area in sorted(areas, key=natural_key)}
    for a, b in links:
        if a != b:
            near[a].add(b)
            near[b].add(a)
    for pairs, done in (
        ([(a, b) for a, b in links if (b, a) not in links], "one-sided links were made symmetric"),
        ([pair for pair, n in links.items() if n > 1], "repeated links count once"),
        ([(a, b) for a, b in links if a == b], "links from an area to itself were left out"),
    ):
        if pairs:
            shown = listing(f"{a} to {b}" for a, b in sorted(pairs, key=natural_key))
            note(f"{name}: {done} ({shown}).", kind="neighbours", place=name)
    return {area: sorted(others, key=natural_key) for area, others in near.items()}
