"""The amounts landed or discarded."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from caa._input.data.covariates import (
    Factor,
    Known,
    canonical_order,
    read_covariate,
    read_factor,
    read_years,
    source_of,
)
from caa._input.data.reading import Reading
from caa._input.tables.cells import column_key
from caa._input.tables.numbers import MISSING
from caa._input.tables.reader import Source, read_table
from caa._input.tables.table import TIME_COLUMNS, Table
from caa._util.messages import InputError, note, warn

_TOTAL = re.compile(r"\b(sub)?total[st]?\b", re.IGNORECASE)
_FISH = ("unit", "age", "length")
AMOUNTS = ("weight", "number", "cv")
_NUMBERS = ("year_fraction", "weight")
# A larger cv is surely a percentage.
_LARGEST_CV = 2.0


@dataclass(frozen=True, eq=False)
class Landings:
    """Landings, in an order that does not depend on the file's.

    Attributes
    ----------
    table : DataFrame
        Every column as labels, but for `year_fraction` and the `AMOUNTS`, which are numbers.
        `weight` (kg) is always there. In a row that was given as a `number` it is only rough,
        and serves to say what share of the catch the row is.
    name : str
        What messages call the table.
    years, unused : set of str
        As in `Samples`.
    """

    table: pd.DataFrame
    name: str
    years: frozenset[str] = frozenset()
    unused: frozenset[str] = frozenset()

    def _amount(self, column: str, absent: float) -> np.ndarray:
        # A column of that name may also be one of labels.
        if column in self.table and self.table[column].dtype == float:
            return self.table[column].to_numpy()
        return np.full(len(self.table), absent)

    @property
    def number(self) -> np.ndarray:
        """The fish in each row, or NaN where it was given as a weight."""
        return self._amount("number", np.nan)

    @property
    def cv(self) -> np.ndarray:
        """The coefficient of variation of each row's amount; 0 where it is exact."""
        return self._amount("cv", 0.0)

    def errors(self, rng: np.random.Generator, draws: int) -> np.ndarray | None:
        """Independent lognormal factors with mean 1, by (draw, row); None if all rows are exact."""
        if not self.cv.any():
            return None
        sd = np.sqrt(np.log1p(self.cv**2))
        return np.exp(sd * rng.standard_normal((draws, len(sd))) - sd**2 / 2)

    def given(self) -> pd.DataFrame:
        """The table without its rough weights."""
        return self.table.assign(weight=self.table["weight"].where(np.isnan(self.number)))

    def describe(self) -> str:
        """The total, such as "1,200 tonnes" or "12 tonnes and 3,000 fish"."""
        counted, tonnes = ~np.isnan(self.number), self.given()["weight"].sum() / 1000
        weight = f"{tonnes:,.0f} tonnes" if tonnes >= 100 else f"{tonnes:.3g} tonnes"
        number = f"{np.nansum(self.number):,.0f} fish"
        return " and ".join([weight] * (not counted.all()) + [number] * bool(counted.any()))


def read_landings(
    source: Source,
    reading: Reading,
    *,
    covariates: Iterable[str] = (),
    numeric: Collection[str] = (),
    known: Known = None,
    fish_weight: float = 1.0,
    sampled: pd.DataFrame | None = None,
) -> Landings:
    """Read and check landings. One error holds all their faults.

    Of `covariates`, those that are present must be filled in, and come under the names given
    here. Labels are matched to those that `known` has for their column. `fish_weight` (kg) gives
    the rough weight of rows in numbers. Landings without a time of year get that of the `sampled`
    units, if those have one.
    """
    covariates = [name for name in dict.fromkeys(covariates) if name not in _NUMBERS]
    columns = dict(reading.columns)
    key = "landed_weight" if "landed_weight" in columns else "weight"
    if key in columns:
        columns["weight"] = columns.pop(key)
    expected = ["weight", "number", *covariates]
    table = read_table(source, name="landings", expected=expected, foreign=_FISH, columns=columns)
    amounts: dict[str, np.ndarray] = {}
    with table.checking() as faults:
        with faults.catching():
            amounts = _read_amounts(table, covariates)
        if not len(table):
            raise InputError(f"{table.name} has no rows below its header. Add the landed weights.")
        borrowed = sampled is not None and not _has_times(table)
        time = table.year_fraction(required=not borrowed)
        factors = {
            name: read_covariate(table, name, known, numeric=name in numeric)
            for name in covariates
            if source_of(table, name)
        }
        taken = {column_key(name) for name in (*factors, *_NUMBERS, *amounts)}
        others = {
            name: read_factor(table, name, known)
            for name in sorted(table.columns, key=column_key)
            if name and column_key(name) not in taken
        }
    if table.has("weight"):
        reading.warn_of_header("landings", table.header("weight"), table.where("weight"))
    for name, factor in (factors | others).items():
        _warn_of_totals(table, name, factor)
    weight = reading.convert("landings", amounts["weight"]) + 0.0
    if "number" in amounts:
        weight = np.where(np.isnan(weight), amounts["number"] * fish_weight, weight)
    if borrowed and sampled is not None:
        labels = {name: f.series(np.arange(len(table))) for name, f in factors.items()}
        time = _sampled_times(table, {c: x for c, x in labels.items() if c not in numeric}, sampled)
    numbers = {"year_fraction": time, **amounts, "weight": weight}
    keys: list[np.ndarray] = [factors[name].codes for name in sorted(factors)]
    order = canonical_order([*keys, *numbers.values(), *(f.codes for f in others.values())])
    labels = {name: factor.series(order) for name, factor in (factors | others).items()}
    frame = pd.DataFrame(labels | {name: pd.Series(n[order]) for name, n in numbers.items()})
    year = read_years(table)
    unused = frozenset(reading.columns) - {key if x == "weight" else x for x in table.renamed}
    return Landings(frame, table.name, year.found(weight > 0) if year else frozenset(), unused)


def _has_times(table: Table) -> bool:
    texts = (x for c in filter(table.has, TIME_COLUMNS) for x in table.column(c).texts)
    return any(text.casefold() not in MISSING for text in texts)


def _sampled_times(table: Table, labels: dict[str, pd.Series], units: pd.DataFrame) -> np.ndarray:
    """The mean time of the units sampled in each row's cell, or failing any, of all units."""
    columns, overall = [name for name in labels if name in units], units["year_fraction"].mean()
    time = np.full(len(table), overall)
    if columns:
        means = units.groupby(columns, as_index=False)["year_fraction"].mean()
        matched = pd.DataFrame(labels)[columns].merge(means, how="left")
        time = matched["year_fraction"].fillna(overall).to_numpy()
    note(
        f"{table.name} has no year_fraction, date, month or quarter: the samples' times are used, "
        f"which are on average {overall:.2f} of the year.",
        "Add one of those columns if the fish were landed at other times.",
        kind="time",
        place=table.name,
    )
    return time


def _read_amounts(table: Table, covariates: Collection[str]) -> dict[str, np.ndarray]:
    """`weight` as written, `number` if some row has no weight, and `cv` if it is there."""
    has = {name: table.has(name) and name not in covariates for name in AMOUNTS}
    if not has["number"]:
        remedy = 'To name it, set landed_weight = "..." under [columns]. For fish counted, '
        table.require(["weight"], remedy + "give a column `number` in its place.")
    weight = table.numbers("weight") if has["weight"] else np.full(len(table), np.nan)
    amounts, counted = {"weight": weight}, np.isnan(weight) & has["number"]
    if has["weight"]:
        table.reject(~(weight >= 0) & ~counted, "weight", "Enter the weight landed: 0 or more.")
    if counted.any():
        number = table.numbers("number")
        remedy = "Enter the number of fish landed, 0 or more, or else the row's weight."
        table.reject(counted & ~(number >= 0), "number", remedy)
        amounts["number"] = np.where(counted, number, np.nan)
    if has["number"] and (both := ~counted & table.column("number").filled()).any():
        note(
            f"{table.name}: where a row has a weight and a number, the weight is used "
            f"({table.places(both)}).",
            "Leave it empty to use the number.",
            kind="landings",
            place=table.name,
        )
    if has["cv"]:
        cv = np.nan_to_num(table.numbers("cv"))
        table.reject(
            (cv < 0) | (cv > _LARGEST_CV),
            "cv",
            "Enter the amount's standard error as a share of it, such as 0.25 for 25%, or leave "
            "the cell empty if it is exact. Rename a column that means something else.",
        )
        amounts["cv"] = cv
    return amounts


def _warn_of_totals(table: Table, name: str, factor: Factor) -> None:
    totals = [i for i, label in enumerate(factor.levels) if _TOTAL.search(label)]
    if totals and len(factor.levels) > len(totals):
        warn(
            f"{table.name}, {table.places(np.isin(factor.codes, totals))}: {name} is "
            f"{factor.levels[totals[0]]!r}.",
            "If these rows sum others, remove them, or that catch counts twice.",
            kind="landings",
            place=table.name,
        )
