"""Ages and lengths from a table."""

from dataclasses import dataclass

import numpy as np

from caa._input.data.fish import UNREAD
from caa._input.tables.dates import parse_dates
from caa._input.tables.numbers import MISSING, readings
from caa._input.tables.reader import Source, read_table
from caa._input.tables.table import Table
from caa._util import limits
from caa._util.arrays import Array
from caa._util.messages import InputError, note, warn


@dataclass(frozen=True)
class Fish:
    """Distinct pairs of age and length, in order, and the number of fish with each."""

    age: Array
    length: Array
    count: Array

    @classmethod
    def pooled(cls, age: Array, length: Array, count: Array) -> "Fish":
        pairs, pair = np.unique(np.column_stack([age, length]), axis=0, return_inverse=True)
        return cls(
            pairs[:, 0].copy(), pairs[:, 1].copy(), np.bincount(pair.ravel(), count).astype(float)
        )


def read_fish(
    source: Source, age: str, length: str, time: str | None, count: str | None, by: str | None
) -> dict[str, Fish]:
    """The fish of each group, in natural order. Without `by` the one group's label is ""."""
    named = [name for name in (age, length, time, count, by) if name is not None]
    table = read_table(source, name="the table", expected=named)
    table.require(named, "Name the columns with age= and length=, or --age and --length.")
    if count is None and table.has("count"):
        count = "count"
    with table.checking():
        ages, lengths = table.numbers(age), table.numbers(length)
        ages = np.where(np.isin(ages, UNREAD), np.nan, ages)
        remedy = f"Enter an age in years, from 0 to {limits.AGES}, or leave it empty if unread."
        table.reject((ages < 0) | (ages > limits.AGES), age, remedy)
        remedy = "Enter a positive length, or leave the cell empty if unmeasured."
        table.reject(lengths <= 0, length, remedy)
        counts = np.ones(len(table)) if count is None else _counts(table, count)

    lacking = {age: np.isnan(ages), length: np.isnan(lengths)}
    for column in filter(None, (time, by)):
        texts = table.texts(column)
        lacking[column] = np.array([text.casefold() in MISSING for text in texts], bool)
        # A gear or a country may well be called "NA", but one of several sexes is not.
        others = ~(lacking[column] | lacking[age] | lacking[length])
        if column == by and not ("sex" in column.casefold() and others.any()):
            lacking[column] = texts == ""
    keep = counts > 0
    for column, rows in lacking.items():
        if (rows & keep).any():
            note(
                f"{table.name}: {counts[rows & keep].sum():,.0f} fish with no "
                f"{table.header(column)} are left out ({table.places(rows & keep)}).",
                kind="missing",
                place=table.where(column),
            )
        keep &= ~rows
    if not keep.any():
        raise InputError(f"{table.name} has no fish with both an age and a length. Add some.")
    table, ages, lengths, counts = table.take(keep), ages[keep], lengths[keep], counts[keep]

    if time is not None:
        if (ages % 1).any():
            warn(
                f"{table.where(age)} has fractions, and {table.header(time)} is added to them.",
                "If they already hold the time of capture, leave the time out.",
                kind="time",
                place=table.where(age),
            )
        ages = ages + _time_of_year(table, time)
    group, labels = (np.zeros(len(table), int), [""]) if by is None else table.levels(by)
    return {
        labels[i]: Fish.pooled(ages[group == i], lengths[group == i], counts[group == i])
        for i in np.unique(group)
    }


def _counts(table: Table, column: str) -> Array:
    counts = table.numbers(column)
    table.reject(
        ~((counts >= 0) & (counts <= limits.COUNT) & (counts % 1 == 0)),
        column,
        f"Enter the number of fish measured, a whole number up to {limits.COUNT:,}. Numbers that "
        "were raised to the catch would make the fit look surer than it is.",
    )
    return counts


def _time_of_year(table: Table, column: str) -> Array:
    """Fractions of the year, dates, or the months or quarters that the column's name promises."""
    texts = sorted(set(table.texts(column)))
    numbers = [min(readings(text).values(), default=np.nan) for text in texts]
    kind = next((word for word in ("quarter", "month", "date") if word in column.casefold()), None)
    if kind is None and np.isnan(numbers).all() and any(parse_dates(texts)[0]):
        kind = "date"
    if kind is not None and not all(0 <= number < 1 for number in numbers):
        alone = Table(
            table.name,
            [table.column(column)],
            table.lines,
            renamed={kind: column},
            row_word=table.row_word,
        )
        return alone.year_fraction()
    fraction = table.numbers(column)
    table.reject(
        (fraction < 0) | (fraction > 1),
        column,
        "Enter a fraction of the year, from 0 to 1, or a date. "
        "If these are months or quarters, call the column month or quarter.",
    )
    return fraction
