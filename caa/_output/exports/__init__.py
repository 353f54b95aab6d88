"""The catch as input to assessment programs and to ICES's databases.

A format is a module with the `FILES` that it may write and a function `prepare`, which checks a
`Request` before any sampling and returns the function that makes those files from a `Grouping`.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from caa._output.exports import cef, flr, gadget, intercatch, sam, ss3, wham
from caa._output.exports.groups import Export, Grouping, find_column, years_of
from caa._output.exports.request import Request
from caa._util.arguments import choose, whole_number
from caa._util.messages import InputError, note

__all__ = ["FILES", "FORMATS", "OPTIONS", "check_exports", "files_of", "write_exports"]

_MODULES = {
    "sam": sam,
    "gadget": gadget,
    "intercatch": intercatch,
    "ss3": ss3,
    "wham": wham,
    "flr": flr,
    "cef": cef,
}
FORMATS = tuple(_MODULES)
# The formats that take a table of options, such as [output.intercatch].
OPTIONS = ("intercatch", "sam", "ss3", "wham", "cef")
Options = Mapping[str, Any] | None


def _names(formats: str | Iterable[str]) -> list[str]:
    names = [formats] if isinstance(formats, str) else formats
    return list(dict.fromkeys(choose("A format", str(x).strip().lower(), FORMATS) for x in names))


def files_of(formats: str | Iterable[str]) -> tuple[str, ...]:
    """The names and globs of the files that these formats may write."""
    return tuple(pattern for name in _names(formats) for pattern in _MODULES[name].FILES)


FILES = files_of(FORMATS)


def check_exports(
    formats: str | Iterable[str],
    year: int | None,
    landings: Iterable[str] | pd.DataFrame,
    lengths: bool = True,
    ages: tuple[int, int] | None = None,
    classes: Mapping[str, Sequence[str]] | None = None,
    **options: Options,
) -> list[Export]:
    """Raise an InputError if the exports lack something. Call this before sampling.

    `landings` is the table, or else its columns. `lengths` says whether the model has a length
    formula, `ages` are its youngest and oldest, and `classes` its levels of "sex" and "stock".
    Each further keyword is a format's options.
    """
    names = _names(formats)
    for name, table in options.items():
        choose("A table of options", name, OPTIONS)
        if not isinstance(table, Mapping | None):
            raise InputError(f"{name} is {table!r}. Give a dict of options, or a named list in R.")
    if not names:
        return []
    if not isinstance(landings, pd.DataFrame):
        landings = pd.DataFrame(columns=list(landings))
    year = None if year is None else whole_number("year", year)
    if (column := find_column(landings, "year")) is None and year is None:
        raise InputError(
            f"The {names[0]} format needs the year of the catch.\n"
            "Set `year` under [output], or give the landings a year column."
        )
    if column is not None and set(years_of(landings[column])) - {year} and year is not None:
        problem = f"year = {year} is not used: the exports follow the landings' year column."
        note(problem, kind="exports", place="[output]")
    return [
        _MODULES[name].prepare(
            Request(name, options.get(name) or {}, landings, year, lengths, ages, classes)
        )
        for name in names
    ]


def write_exports(
    catch: Any,
    directory: str | os.PathLike[str],
    *,
    formats: str | Iterable[str],
    year: int | None = None,
    plus_group: int | None = None,
    **options: Options,
) -> None:
    """Write the files of each format: for the whole catch, and for each stock if there are any."""
    layout = catch._layout
    ages = int(layout.ages[0]), int(layout.ages[-1])
    lengths, axes = bool(layout.length), layout.class_axes
    exports = check_exports(formats, year, catch.landings, lengths, ages, axes, **options)
    grouping = Grouping(
        catch,
        None if year is None else int(year),
        None if plus_group is None else whole_number("plus_group", plus_group, 0),
    )
    files = {name: text for export in exports for name, text in export(grouping).items()}
    for name, text in files.items():
        (Path(directory) / name).write_text(text, encoding="utf-8", newline="\n")
