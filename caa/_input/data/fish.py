"""What was measured on each fish."""

import numpy as np

from caa._input.data.reading import Reading
from caa._input.tables.table import Table
from caa._util import limits
from caa._util.messages import note, warn

UNREAD = (-9, -1)
# Often a code for unread, but a few fish do get so old.
_SUSPECT = 99


def read_measure(table: Table, column: str, reading: Reading) -> np.ndarray:
    """Length in cm or weight in kg; NaN if unmeasured."""
    if not table.has(column):
        return np.full(len(table), np.nan)
    values = table.numbers(column)
    remedy = f"Enter a positive {column}, or leave the cell empty if unmeasured."
    table.reject(values <= 0, column, remedy)
    reading.warn_of_header(column, table.header(column), table.where(column))
    return reading.convert(column, values)


def read_ages(table: Table, ages: tuple[int, int] | None) -> np.ndarray:
    """Whole years; NaN if unread."""
    if not table.has("age"):
        return np.full(len(table), np.nan)
    age = table.numbers("age", suffix="+")
    age[np.isin(age, UNREAD)] = np.nan
    remedy = f"Enter whole years from 0 to {limits.AGES}, or leave the cell empty if unread."
    table.reject((age < 0) | (age > limits.AGES) | (age % 1 > 0), "age", remedy)
    age[table.rejected("age")] = np.nan
    cells = table.column("age")
    plus = cells.spread([text.endswith("+") for text in cells.texts], bool) & ~np.isnan(age)
    if plus.any():
        oldest, youngest_plus = ages[1] if ages else np.nanmax(age), age[plus].min()
        table.reject(
            plus & (age != oldest),
            "age",
            f"An age with + must be the oldest modelled group, which is {oldest:g}. "
            f"End `ages` at {youngest_plus:g} and write older ages without +, "
            "or enter the ages that were read.",
        )
    return age


def clip_ages(name: str, age: np.ndarray, count: np.ndarray, ages: tuple[int, int]) -> np.ndarray:
    """Ages beyond either end join the end group, with a warning if one looks like a code."""
    read = ~np.isnan(age)
    commonest = np.bincount(age[read].astype(int), count[read], 1).argmax()
    for outside, end, group in (
        (age < ages[0], ages[0], "youngest"),
        (age > ages[1], ages[1], "oldest"),
    ):
        if outside.any():
            low, high = age[outside].min(), age[outside].max()
            aged = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            text = f"{name}: {count[outside].sum():,} fish aged {aged} join the {group} group"
            if codes := [code for code in (_SUSPECT, commonest) if code in age[outside]]:
                warn(
                    f"{text}, {end}.",
                    f"If {codes[0]} stands for unread, leave those cells empty.",
                    kind="ages",
                    place=name,
                )
            else:
                note(f"{text}, {end}.", kind="ages", place=name)
    return np.clip(age, *ages)


def read_counts(table: Table) -> np.ndarray:
    """The number of sampled fish that each row stands for."""
    if not table.has("count"):
        return np.ones(len(table), np.int64)
    count = table.numbers("count")
    table.reject(
        ~(count >= 0), "count", "Enter how many sampled fish the row stands for: 1 for one fish."
    )
    table.reject(
        count % 1 > 0,
        "count",
        "Counts with fractions have been raised, that is, scaled up from the sample to the catch. "
        "The model does the raising itself, and would take raised numbers for fish that were "
        "measured. Enter the number actually sampled; for a haul sorted into parts, put each "
        "part's factor in a raising_factor column.",
    )
    table.reject(
        count > limits.COUNT,
        "count",
        f"The limit is {limits.COUNT:,} fish in a row. Enter the number sampled, before raising.",
    )
    return np.where(table.rejected("count"), 1, count).astype(np.int64)


def read_raising_factors(table: Table) -> np.ndarray:
    """The number of fish in the haul that each sampled fish stands for."""
    if not table.has("raising_factor"):
        return np.ones(len(table))
    factor = table.numbers("raising_factor")
    table.reject(
        ~(factor > 0),
        "raising_factor",
        "Enter the number of fish in the haul that each sampled fish stands for, "
        "or 1 throughout a haul that was not sorted into parts.",
    )
    return factor
