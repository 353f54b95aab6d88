"""Covariates as labels, read in one way from samples and from landings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from caa._input.tables.cells import as_text, column_key
from caa._input.tables.labels import match_labels, match_periods, warn_of_lookalikes
from caa._input.tables.numbers import MISSING
from caa._input.tables.order import natural_key
from caa._input.tables.table import Table
from caa._util.messages import InputError, note

Known: TypeAlias = Mapping[str, Iterable[str]] | None


@dataclass(frozen=True)
class Factor:
    """Row i has the label `levels[codes[i]]`. Levels are distinct and in natural order."""

    codes: np.ndarray
    levels: list[str]

    @classmethod
    def of(cls, codes: np.ndarray, labels: list[str]) -> "Factor":
        levels = sorted(set(labels), key=natural_key)
        position = {label: i for i, label in enumerate(levels)}
        return cls(np.array([position[label] for label in labels], np.intp)[codes], levels)

    @classmethod
    def of_numbers(cls, values: np.ndarray) -> "Factor":
        distinct, codes = np.unique(values, return_inverse=True)
        return cls.of(codes, [as_text(value) for value in distinct.tolist()])

    def empty(self) -> np.ndarray:
        return self.codes == (self.levels.index("") if "" in self.levels else -1)

    def found(self, rows: np.ndarray | slice = slice(None)) -> frozenset[str]:
        """The labels in these rows."""
        return frozenset(self.levels[code] for code in np.unique(self.codes[rows])) - {""}

    def series(self, rows: np.ndarray) -> pd.Series:
        return pd.Series(np.array(self.levels, object)[self.codes[rows]], dtype=object)


def source_of(table: Table, covariate: str) -> str | None:
    """The column that holds a covariate or that it can be derived from."""
    if table.has(covariate):
        return covariate
    in_date = column_key(covariate) in ("year", "month", "quarter")
    return "date" if in_date and table.has("date") else None


def read_factor(table: Table, name: str, known: Known = None, *, numeric: bool = False) -> Factor:
    """A column's labels, spelt as in `known`. The year, month or quarter may come from the date."""
    if source_of(table, name) not in (name, None):
        factor = Factor.of_numbers(_part_of_date(table.dates("date"), column_key(name)))
    elif numeric:
        return Factor.of_numbers(table.numbers(name))
    else:
        factor = Factor(*table.levels(name))
    others = [] if numeric else list((known or {}).get(name, ()))
    if not numeric:
        periods = match_periods(factor.levels, others, name, f"{table.name}, {name}")
        factor = Factor.of(factor.codes, periods)
    if not others:
        return factor
    matched = match_labels(factor.levels, others, f"{table.name}, {name}")
    return Factor.of(factor.codes, matched)


def read_years(table: Table) -> Factor | None:
    """Each row's year, if the table tells it. Dates that nothing else uses may be unreadable."""
    if not source_of(table, "year"):
        return None
    try:
        with table.checking():
            return read_factor(table, "year")
    except InputError:
        return None


def read_covariate(
    table: Table, name: str, known: Known, *, numeric: bool = False, optional: bool = False
) -> Factor:
    """Labels that the model needs, so that none may be empty unless it is `optional`."""
    factor = read_factor(table, name, known, numeric=numeric)
    source = source_of(table, name) or name
    if source != name:
        note(
            f"{table.name}: {name} is taken from {table.header(source)}.",
            kind="columns",
            place=table.name,
        )
    if not optional:
        remedy = f"The model needs {name} in every row. Fill it in"
        if numeric or source != name or name == "unit":
            remedy += "."
        elif table.from_frame:
            remedy += ". If it is the label NA, read the file with keep_default_na=False."
        else:
            remedy += ", with a label such as 'unknown' if need be."
        table.reject(factor.empty(), source, remedy)
    elif not numeric:
        others = set((known or {}).get(name, ()))
        labels = ["" if x.casefold() in MISSING and x not in others else x for x in factor.levels]
        factor = Factor.of(factor.codes, labels)
    warn_of_lookalikes(factor.levels, f"{table.name}, {name}")
    return factor


def canonical_order(keys: Iterable[np.ndarray]) -> np.ndarray:
    """Row positions sorted by the first key, then by the second, and so on."""
    # One sort of the ranks packed into an integer is several times faster than `np.lexsort`.
    packed, size = np.zeros(1, np.int64), 1
    for key in keys:
        ranks, values = pd.factorize(key, sort=True, use_na_sentinel=False)
        if size * len(values) >= 2**63:
            packed, distinct = pd.factorize(packed, sort=True)
            size = len(distinct)
        packed, size = packed * len(values) + ranks, size * len(values)
    return np.argsort(packed)


def _part_of_date(dates: np.ndarray, part: str) -> np.ndarray:
    year, month = np.divmod(dates.astype("datetime64[M]").astype(np.int64), 12)
    values = {"year": year + 1970, "month": month + 1, "quarter": month // 3 + 1}[part]
    return np.where(np.isnat(dates), np.nan, values)
