"""The catch by year and stock, as every format needs it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from caa._util.messages import InputError


@dataclass(frozen=True)
class Draws:
    """Draws of totals over (draw, group, age), so that groups and stocks can be added up."""

    groups: pd.DataFrame
    ages: np.ndarray
    number: np.ndarray
    length: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Grouping:
    """A Catch, with the year and the plus group to export it under.

    Results come with the ending of their files' names: "" for the total, "_coastal" for a stock.
    """

    catch: Any
    year: int | None
    plus_group: int | None

    def column(self, name: str) -> str | None:
        return find_column(self.catch.landings, name)

    def tables(self, method: str, by: Sequence[str] = ()) -> Iterator[tuple[str, pd.DataFrame]]:
        """The table of `at_age` or `at_length` by year and `by`, with `year` as a number."""
        table = getattr(self.catch, method)(by=self._by(by) or None, plus_group=self.plus_group)
        table = table.assign(year=row_years(table, self.year))
        if "stock" not in table:
            yield "", table
            return
        endings = _endings(name for name in table["stock"].unique() if name != "total")
        for stock, ending in {"total": "", **endings}.items():
            yield ending, table[table["stock"] == stock]

    def draws(self, by: Sequence[str] = ()) -> Iterator[tuple[str, Draws]]:
        by = self._by(by)
        data = self.catch.draws(by=by or None, plus_group=self.plus_group)
        groups = pd.DataFrame({column: data[column].to_numpy() for column in by} or None)
        groups = groups if by else pd.DataFrame(index=[0])
        endings = _endings(data["stock"].to_numpy()) if "stock" in data.dims else {}
        data = data.expand_dims([name for name in ("group", "stock") if name not in data.dims])
        data = data.transpose("stock", "chain", "draw", "group", "age")
        shape = data.sizes["stock"], -1, len(groups), data.sizes["age"]
        number, length, weight = (
            data[name].to_numpy().reshape(shape)
            for name in ("number", "mean_length", "mean_weight")
        )
        totals, ages = (number, number * length, number * weight), data["age"].to_numpy()
        yield "", Draws(groups, ages, *(total.sum(axis=0) for total in totals))
        for position, ending in enumerate(endings.values()):
            yield ending, Draws(groups, ages, *(total[position] for total in totals))

    def _by(self, by: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.column("year"), *by])))


def find_column(columns: Iterable[Any], name: str) -> str | None:
    """A column's own name, whatever its case."""
    return next((c for c in columns if str(c).strip().casefold() == name.strip().casefold()), None)


def row_years(table: pd.DataFrame, year: int | None) -> np.ndarray:
    """Each row's year: that of the year column if there is one, and otherwise `year`."""
    column = find_column(table, "year")
    return np.full(len(table), year) if column is None else years_of(table[column])


def years_of(labels: pd.Series) -> np.ndarray:
    years = pd.to_numeric(labels.astype(str), errors="coerce")
    faulty = ~years.isin(range(1, 10_000))
    if faulty.any():
        raise InputError(
            f"The landings have the year {labels[faulty].iloc[0]!r}.\n"
            "The export formats need a whole year, such as 2015, in every row."
        )
    return years.to_numpy(int)


def decimal(value: float, digits: int = 7) -> str:
    """A number to so many significant digits, with no exponent."""
    return np.format_float_positional(round(value, 12), digits, fractional=False, trim="-")


def _endings(stocks: Iterable[Any]) -> dict[str, str]:
    """An ending for each stock that any file system takes, and tells from the others."""
    endings: dict[str, str] = {}
    for stock in map(str, stocks):
        ending = "_" + (re.sub(r"\W+", "_", stock).strip("_").lower()[:50] or "stock")
        while ending in endings.values():
            ending += "_"
        endings[stock] = ending
    return endings
