"""The catch as input to assessment programs: SAM, Gadget and InterCatch."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from caa._output.exports import gadget, intercatch, sam
from caa._output.exports.groups import Grouping, find_column, years_of
from caa._output.exports.intercatch import Submission
from caa._util.messages import InputError, note

__all__ = ["FILES", "check_exports", "write_exports"]

FILES = (*sam.FILES, *gadget.FILES, *intercatch.FILES)


def check_exports(
    formats: Iterable[str],
    year: int | None,
    landings_columns: Iterable[str] | pd.DataFrame,
    intercatch: Mapping[str, Any] | None = None,
    *,
    lengths: bool = True,
) -> None:
    """Raise an InputError if the exports lack something. Call this before sampling.

    Given the landings themselves in place of their columns, it checks their labels too.
    `lengths` says whether the model has a length formula.
    """
    formats, columns = list(formats), list(map(str, landings_columns))
    if not formats:
        return
    if "gadget" in formats and not lengths:
        raise InputError("The gadget format needs catch at length. Add a length formula.")
    column = find_column(columns, "year")
    if year is None and column is None:
        raise InputError(
            f"The {formats[0]} format needs the year of the catch.\n"
            "Set `year` under [output], or give the landings a year column."
        )
    submission = Submission.read(intercatch or {}, columns) if "intercatch" in formats else None
    if isinstance(landings_columns, pd.DataFrame):
        if column is not None:
            years = set(years_of(landings_columns[column]))
            if year is not None and years != {year}:
                note(f"year = {year} is not used: the exports follow the landings' year column.")
        if submission is not None:
            submission.cells(landings_columns, year)


def write_exports(
    catch: Any,
    directory: str | os.PathLike[str],
    *,
    formats: Iterable[str],
    year: int | None = None,
    plus_group: int | None = None,
    intercatch: Mapping[str, Any] | None = None,
) -> None:
    """Write the files of each format: for the whole catch, and for each stock if there are any."""
    formats = list(formats)
    check_exports(formats, year, catch.landings, intercatch)
    grouping = Grouping(catch, year, plus_group)
    files: dict[str, str] = {}
    if "sam" in formats:
        files |= sam.export(grouping)
    if "gadget" in formats:
        files |= gadget.export(grouping)
    if "intercatch" in formats:
        files |= Submission.read(intercatch or {}, list(catch.landings)).export(grouping)
    for name, text in files.items():
        (Path(directory) / name).write_text(text, encoding="utf-8", newline="\n")
