"""The catch by year, sex and stock, as every format needs it."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from caa._input.tables.order import natural_key
from caa._util.arrays import Array
from caa._util.messages import InputError

# Assessment models need a positive CV for a catch that we take as exact.
LEAST_CV = 0.01


@dataclass(frozen=True)
class Draws:
    """Draws of totals, so that groups, sexes and stocks can be added up.

    Attributes
    ----------
    groups : DataFrame
        The labels of each group of landings, whose years are in `years`.
    sexes : list of str
        One empty label if the model has none.
    number, length, weight : array over (draw, group, sex, age)
        The fish, and their total cm and kg.
    lengths : array
        The centres of the length classes, if they were asked for.
    at_length, age_length : array
        Fish over (draw, group, sex, length), and their mean over (1, group, sex, age, length).
    """

    groups: pd.DataFrame
    years: np.ndarray
    ages: np.ndarray
    sexes: list[str]
    lengths: Array
    number: Array
    length: Array
    weight: Array
    at_length: Array
    age_length: Array

    def _map(self, change: Callable[[Array], Array], **fields: Any) -> "Draws":
        totals = "number", "length", "weight", "at_length", "age_length"
        fields |= {name: change(getattr(self, name)) for name in totals}
        return replace(self, **fields)

    def of_sexes(self, positions: Iterable[int]) -> "Draws":
        """These sexes in this order, or with no positions, the sum over all."""
        if not (chosen := list(positions)):
            return self._map(lambda x: x.sum(axis=2, keepdims=True), sexes=[""])
        return self._map(lambda x: x[:, :, chosen], sexes=[self.sexes[i] for i in chosen])

    def of_groups(self, rows: np.ndarray) -> "Draws":
        """The sum over some groups, whose arrays have no axis of groups."""
        return self._map(
            lambda x: x[:, rows].sum(axis=1), groups=self.groups.iloc[rows], years=self.years[rows]
        )

    def by_year(self) -> dict[int, "Draws"]:
        years = sorted(set(self.years.tolist()))
        return {year: self.of_groups(np.flatnonzero(self.years == year)) for year in years}

    def by_fleet(self, column: Sequence[str]) -> dict[str, "Draws"]:
        """The groups with each label of a column, or all as the one fleet "fishery"."""
        if not column:
            return {"fishery": self}
        rows = self.groups.groupby(self.groups[column[0]].astype(str)).indices
        return {label: self._take(rows[label]) for label in sorted(rows, key=natural_key)}

    def _take(self, rows: Any) -> "Draws":
        return self._map(
            lambda x: x[:, rows], groups=self.groups.iloc[rows], years=self.years[rows]
        )

    def mean_weight(self) -> Array:
        """The posterior mean of the mean weight, as in `Catch.at_age`; 0 with no fish."""
        return ratio(self.weight, self.number).mean(axis=0)

    def tonnes(self) -> tuple[float, float]:
        """The mean and the standard deviation of the whole weight, which is 0 if that is exact."""
        total = self.weight.reshape(len(self.weight), -1).sum(axis=1) / 1000
        mean, sd = float(total.mean()), float(total.std())
        # Exact landings come back from the draws with rounding error.
        return mean, sd if sd > 1e-6 * mean else 0.0


@dataclass(frozen=True)
class Grouping:
    """A Catch, with the year and the plus group to export it under.

    Results come with the ending of their files' names: "" for the total, "_coastal" for a stock.
    """

    catch: Any
    year: int | None
    plus_group: int | None
    _known: dict[Any, dict[str, Draws]] = field(default_factory=dict, init=False)

    def column(self, name: str) -> str | None:
        return find_column(self.catch.landings, name)

    def stocks(self, by: Sequence[str] = (), lengths: bool = False) -> dict[str, Draws]:
        """The draws by year and `by`, for the total and for each stock."""
        by = list(dict.fromkeys(filter(None, [self.column("year"), *by])))
        if (key := (*by, lengths)) not in self._known:
            self._known[key] = dict(self._read(by, lengths))
        return self._known[key]

    def classes(self, by: Sequence[str] = (), lengths: bool = False) -> dict[str, Draws]:
        """As `stocks`, for formats without sex: the sexes combined, and each in a file apart."""
        stocks = self.stocks(by, lengths)
        found = {ending: draws.of_sexes([]) for ending, draws in stocks.items()}
        for ending, stock, position in _sex_endings(list(stocks), stocks[""].sexes):
            found[ending] = stocks[stock].of_sexes([position])
        return found

    def _read(self, by: list[str], lengths: bool) -> Iterator[tuple[str, Draws]]:
        data = self.catch.draws(by=by or None, plus_group=self.plus_group, lengths=lengths)
        groups = pd.DataFrame({column: data[column].to_numpy() for column in by} or None)
        groups = groups if by else pd.DataFrame(index=[0])
        stocks, sexes = (
            list(map(str, data[name].to_numpy())) if name in data.dims else []
            for name in ("stock", "sex")
        )

        def values(name: str) -> Array:
            axes = [axis for axis in ("stock", "group", "sex") if axis not in data.dims]
            order = "stock", "chain", "draw", "group", "sex", "age", ...
            x = data[name].variable.set_dims([*axes, *data[name].dims]).transpose(*order).values
            return x.reshape(len(x), x.shape[1] * x.shape[2], *x.shape[3:])

        number = values("number")
        both = values("number_at_length") if lengths else np.zeros((*number.shape, 0))
        totals = (
            *(number, number * values("mean_length"), number * values("mean_weight")),
            *(both.sum(axis=4, dtype=float), both.mean(axis=1, keepdims=True, dtype=float)),
        )
        labels = groups, row_years(groups, self.year), data["age"].to_numpy(), sexes or [""]
        centres = data["length"].to_numpy() if lengths else np.zeros(0)
        yield "", Draws(*labels, centres, *(total.sum(axis=0) for total in totals))
        for position, ending in enumerate(_stock_endings(stocks)[1:]):
            yield ending, Draws(*labels, centres, *(total[position] for total in totals))


Export = Callable[[Grouping], dict[str, str]]


def ratio(top: Array, bottom: Array) -> Array:
    """A quotient that is 0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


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


def words(values: Iterable[Any]) -> str:
    """A line of numbers and words, separated by spaces."""
    return " ".join(
        ("NA" if np.isnan(x) else decimal(x)) if isinstance(x, float) else str(x) for x in values
    )


def file_ending(label: str) -> str:
    """An ending of a name that any file system takes."""
    return "_" + (re.sub(r"\W+", "_", label).strip("_").lower()[:50] or "stock")


def class_endings(axes: Mapping[str, Sequence[str]]) -> list[str]:
    """The keys of `Grouping.classes`, for a model with these levels of "sex" and "stock"."""
    stocks = _stock_endings(axes.get("stock", []))
    return [*stocks, *(ending for ending, _, _ in _sex_endings(stocks, axes.get("sex", [])))]


def _stock_endings(stocks: Sequence[str]) -> list[str]:
    endings = [""]
    for stock in stocks:
        endings.append(_unused(file_ending(stock), endings))
    return endings


def _sex_endings(stocks: list[str], sexes: Sequence[str]) -> Iterator[tuple[str, str, int]]:
    """For each sex of each stock's ending: its own ending, the stock's, and the sex's position."""
    taken = list(stocks)
    for stock, (position, sex) in product(stocks, enumerate(sexes if len(sexes) > 1 else [])):
        taken.append(_unused(file_ending(sex) + stock, taken))
        yield taken[-1], stock, position


def _unused(ending: str, taken: Iterable[str]) -> str:
    while ending in taken:
        ending += "_"
    return ending
