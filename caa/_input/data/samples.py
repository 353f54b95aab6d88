"""Sampled fish, and the hauls or trips that they came from."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from caa._input.data import fish
from caa._input.data.covariates import (
    Factor,
    Known,
    canonical_order,
    read_covariate,
    read_factor,
    read_years,
    source_of,
)
from caa._input.data.haul_sizes import find_haul_sizes
from caa._input.data.plausibility import warn_of_odd_units, warn_of_outliers, warn_of_units
from caa._input.data.reading import Reading
from caa._input.data.sexes import read_sexes
from caa._input.data.units import WHOLE, find_units, mean_times
from caa._input.tables.cells import as_text, column_key
from caa._input.tables.faults import Faults
from caa._input.tables.reader import RENAME, Source, read_table
from caa._input.tables.table import TIME_COLUMNS, Table
from caa._util import limits
from caa._util.messages import InputError, note, warn

_RAISED_SHARE = 0.1
_OPTIONAL = ("count", "raising_factor", *TIME_COLUMNS[:2])
_READ = ("age", "length", "weight", "year", "gear", *_OPTIONAL, *TIME_COLUMNS)


@dataclass(frozen=True, eq=False)
class Samples:
    """Sampled fish, in an order that does not depend on the file's.

    Attributes
    ----------
    units : DataFrame
        One row per haul or trip: `unit`, `year_fraction` and each covariate as labels. A unit that
        was sampled in parts has a row for each. In a key, labels may be "" and times NaN, and
        each fish without a unit has a row of its own.
    fish : DataFrame
        `unit` (position in `units`), `age`, `length` (cm), `weight` (kg), `count`,
        `raising_factor`, `type`, and `sex` if the model has it. What was not measured is NaN.
    name : str
        What messages call the table.
    years, unused : set of str
        The years sampled, and the keys of [columns] that did nothing here. They serve warnings
        only, and are not saved.
    sizes : dict
        Likewise, the columns that look like haul sizes, with a value for each unit.
    """

    units: pd.DataFrame
    fish: pd.DataFrame
    name: str
    years: frozenset[str] = frozenset()
    unused: frozenset[str] = frozenset()
    sizes: dict[str, np.ndarray] = field(default_factory=dict)


def read_samples(
    source: Source,
    reading: Reading,
    *,
    covariates: Iterable[str],
    numeric: Collection[str] = (),
    optional: Collection[str] = (),
    known: Known = None,
    needs: Sequence[str] = ("age", "length"),
    ages: tuple[int, int] | None = None,
    type_column: str | None = None,
    sex_column: str | None = None,
    parts: str | None = None,
    dispensable: Collection[str] = (),
    name: str = "samples",
) -> Samples:
    """Read and check a table of fish. One error holds all its faults.

    Parameters
    ----------
    covariates : names
        The columns that formulas name. Those in `numeric` hold numbers, and those in `optional`
        may be empty.
    known : mapping
        For a column, the labels of another table, to which this table's are matched.
    needs : names
        The measurements whose columns must be present. With `weight` among them a row needs all
        of them; otherwise any one.
    ages : (int, int)
        The youngest and oldest group, which fish outside them join.
    type_column : str
        The column of otolith types.
    sex_column, parts : str
        The column of sexes, which may be absent, and the one that divides units into parts.
    dispensable : names
        The columns that may be absent, and then read as empty.
    name : str
        "samples", "weights" or "key". In a key the unit, time and covariates may be empty.
    """
    is_key = name == "key"
    covariates = list(dict.fromkeys(covariates))
    derived = [c for c in covariates if c in ("year_fraction", WHOLE) or _is_raising(c)]
    labels = ["unit", *(c for c in covariates if c not in derived), *([parts] if parts else [])]
    types = [type_column] if type_column else []
    expected = [*needs, *labels, *types, *filter(_is_raising, derived)]
    table = read_table(source, name=name, expected=expected, columns=reading.columns)
    with Faults() as faults:
        with faults.catching():
            required = [c for c in dict.fromkeys(["unit", *expected]) if c not in dispensable]
            table.require([c for c in required if not source_of(table, c)], RENAME)
        if not len(table):
            raise InputError(f"{table.name} has no rows below its header. Add the sampled fish.")
        with faults.catching(), table.checking():
            values = _measurements(table, reading, ages)
        # Where cells are faulty it is not known which rows count, so all are checked further.
        if faults:
            values = {"count": np.ones(len(table), np.int64)}
        else:
            rows = np.flatnonzero(_informative(table, values, needs, is_key))
            if len(rows) < len(table):
                table, values = table.take(rows), {c: x[rows] for c, x in values.items()}
        if is_key and not faults:
            table, values = _one_by_one(table, values)
        with table.checking():
            time = table.year_fraction(required=not is_key)
            blank = Factor(np.zeros(len(table), np.intp), [""])
            factors = {
                c: read_covariate(
                    table, c, known, numeric=c in numeric, optional=is_key or c in optional
                )
                if source_of(table, c)
                else blank
                for c in dict.fromkeys(labels)
            }
            kinds = {"type": blank}
            if type_column and table.has(type_column):
                kinds["type"] = read_factor(table, type_column, known)
            if sex_column:
                present = table.has(sex_column)
                kinds["sex"] = read_sexes(table, sex_column, known) if present else blank
            year = factors.get("year") or read_years(table)
            contents = [*values.values(), *(kind.codes for kind in kinds.values())]
            found = find_units(table, factors, year, parts, [time, *contents])
    unused = _unused_names(table, reading, [*expected, sex_column or ""], name)
    as_read = pd.DataFrame({"unit": found.of_row, **values})
    warn_of_units(table.name, as_read, reading)
    odd = warn_of_odd_units(table.name, as_read, found.table["unit"].to_numpy())
    warn_of_outliers(table, as_read, odd[found.of_row])
    if ages:
        values["age"] = fish.clip_ages(table.name, values["age"], values["count"], ages)
    values = {"unit": found.of_row.astype(np.int64), **values}
    order = canonical_order([*values.values(), *(kind.codes for kind in kinds.values())])
    frame = pd.DataFrame({column: value[order] for column, value in values.items()})
    frame = frame.assign(**{column: kind.series(order) for column, kind in kinds.items()})
    units = found.table
    units.insert(1, "year_fraction", mean_times(table.name, found, time, values["count"]))
    if WHOLE in derived:
        units[WHOLE] = units["unit"]
    for column in filter(_is_raising, derived):
        # Only the samples stand for the whole haul.
        sizes = raised_counts(frame) if name == "samples" else np.full(len(units), np.nan)
        units[column] = as_labels(sizes)
    years = year.found() if year else frozenset()
    return Samples(units, frame, table.name, years, unused, find_haul_sizes(table, found.of_row))


def raised_counts(fish: pd.DataFrame) -> np.ndarray:
    """The fish in each unit that its sampled fish stand for."""
    return np.bincount(fish["unit"], fish["count"] * fish["raising_factor"])


def is_raised(fish: pd.DataFrame) -> bool:
    """Whether raising factors tell the units' sizes. A factor of 1 may only mean "not sorted"."""
    return bool((fish.groupby("unit")["raising_factor"].min() > 1).mean() > _RAISED_SHARE)


def as_labels(values: np.ndarray) -> pd.Series:
    """Numbers as a table of units holds them."""
    return pd.Series(list(map(as_text, values.tolist())), dtype=object)


def _is_raising(column: str) -> bool:
    return column_key(column) == "raising_factor"


def _one_by_one(table: Table, values: dict[str, np.ndarray]) -> tuple[Table, dict[str, np.ndarray]]:
    """A key's fish, which are not raised, with a row for each that has no unit."""
    alone = table.texts("unit") == "" if table.has("unit") else np.ones(len(table), bool)
    copies = np.where(alone, values["count"], 1)
    remedy = "Add a `unit` column, with the haul or trip that each came from."
    limits.require(
        int(copies @ alone), limits.LEVELS, f"Fish without a unit in {table.name}", remedy
    )
    values = values | {"count": values["count"] // copies, "raising_factor": np.ones(len(table))}
    rows = np.repeat(np.arange(len(table)), copies)
    return table.take(rows), {column: value[rows] for column, value in values.items()}


def _measurements(
    table: Table, reading: Reading, ages: tuple[int, int] | None
) -> dict[str, np.ndarray]:
    return {
        "age": fish.read_ages(table, ages),
        "length": fish.read_measure(table, "length", reading),
        "weight": fish.read_measure(table, "weight", reading),
        "count": fish.read_counts(table),
        "raising_factor": fish.read_raising_factors(table),
    }


def _informative(
    table: Table, values: dict[str, np.ndarray], needs: Sequence[str], is_key: bool
) -> np.ndarray:
    """A mask of the rows that tell the model something."""
    given = {column: ~np.isnan(values[column]) for column in ("age", "length", "weight")}
    if is_key:
        measured = given["length"] & (given["age"] | given["weight"])
        wanted, lack = "length and age", "no length, or neither age nor weight,"
    elif "weight" in needs:
        measured = np.all([given[column] for column in needs], axis=0)
        wanted, lack = " and ".join(needs), "no " + " or no ".join(needs)
    else:
        measured = np.any([given[column] for column in needs], axis=0)
        wanted, lack = " or ".join(needs), "no " + " and no ".join(needs)
    counted = values["count"] > 0
    if not (measured & counted & (given["age"] | (not is_key))).any():
        raise InputError(f"{table.name} has no fish with {wanted}. Fill in those columns.")
    for rows, why in ((~counted, "a count of 0"), (counted & ~measured, lack)):
        if rows.any():
            problem = f"{table.name}: rows with {why} are left out ({table.places(rows)})."
            note(problem, kind="left out", place=table.name)
    return measured & counted


def _unused_names(table: Table, reading: Reading, expected: list[str], name: str) -> frozenset[str]:
    """The keys of [columns] that another table must explain.

    An optional column that the samples lack is warned of at once, before any sampling.
    """
    read = {column_key(name) for name in (*expected, *_READ)}
    unused = set(reading.columns) - {ours for ours in table.renamed if column_key(ours) in read}
    for ours in _OPTIONAL:
        if ours in unused and name == "samples" and not table.has(ours):
            problem = f"{table.absence(ours)} It was read without {ours}."
            warn(problem, kind="columns", place=table.name)
            unused.remove(ours)
    return frozenset(unused)
