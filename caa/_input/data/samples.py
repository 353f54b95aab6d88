"""Sampled fish, and the hauls or trips that they came from."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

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
from caa._input.data.plausibility import warn_of_outliers, warn_of_units
from caa._input.data.reading import Reading
from caa._input.tables.cells import column_key
from caa._input.tables.faults import Faults
from caa._input.tables.reader import RENAME, Source, read_table
from caa._input.tables.table import TIME_COLUMNS, Table
from caa._util import limits
from caa._util.messages import InputError, listing, note, warn

_SHOWN = 5
_OPTIONAL = ("count", "raising_factor", *TIME_COLUMNS[:2])
_READ = ("age", "length", "weight", "year", "gear", *_OPTIONAL, *TIME_COLUMNS)


@dataclass(frozen=True, eq=False)
class Samples:
    """Sampled fish, in an order that does not depend on the file's.

    Attributes
    ----------
    units : DataFrame
        One row per haul or trip: `unit`, `year_fraction` and each covariate as labels.
    fish : DataFrame
        `unit` (position in `units`), `age`, `length` (cm), `weight` (kg), `count`,
        `raising_factor` and `type`. What was not measured is NaN.
    name : str
        What messages call the table.
    years, unused : set of str
        The years sampled, and the keys of [columns] that did nothing here. They serve warnings
        only, and are not saved.
    """

    units: pd.DataFrame
    fish: pd.DataFrame
    name: str
    years: frozenset[str] = frozenset()
    unused: frozenset[str] = frozenset()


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
    """
    covariates = list(dict.fromkeys(covariates))
    types = [type_column] if type_column else []
    expected = ["unit", *needs, *covariates, *types]
    table = read_table(source, name=name, expected=expected, columns=reading.columns)
    with Faults() as faults:
        with faults.catching():
            absent = [c for c in expected if c != "year_fraction" and not source_of(table, c)]
            table.require(absent, RENAME)
        if not len(table):
            raise InputError(f"{table.name} has no rows below its header. Add the sampled fish.")
        with faults.catching(), table.checking():
            values = _measurements(table, reading, ages)
        # Where cells are faulty it is not known which rows count, so all are checked further.
        if not faults:
            keep = _informative(table, values, needs)
            if not keep.all():
                table = table.take(keep)
                values = {column: value[keep] for column, value in values.items()}
        with table.checking():
            time = table.year_fraction()
            present = [name for name in covariates if source_of(table, name)]
            factors = {
                c: read_covariate(table, c, known, numeric=c in numeric, optional=c in optional)
                for c in dict.fromkeys(["unit"] * table.has("unit") + present)
                if c != "year_fraction"
            }
            year = factors.get("year") or read_years(table)
            if "unit" in factors:
                units = _units(table, factors, year)
            kind = Factor(np.zeros(len(table), np.intp), [""])
            if type_column and table.has(type_column):
                kind = read_factor(table, type_column, known)
    unused = _unused_names(table, reading, needs, expected)
    warn_of_units(table.name, values["length"], values["weight"], reading)
    warn_of_outliers(table, values["age"], values["length"], values["weight"])
    if ages:
        values["age"] = fish.clip_ages(table.name, values["age"], values["count"], ages)
    unit = factors["unit"]
    units.insert(1, "year_fraction", _mean_times(table, unit, time, values["count"]))
    values = {"unit": unit.codes.astype(np.int64), **values}
    order = canonical_order([*values.values(), kind.codes])
    frame = pd.DataFrame({column: value[order] for column, value in values.items()})
    frame["type"] = kind.series(order)
    return Samples(units, frame, table.name, year.found() if year else frozenset(), unused)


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


def _informative(table: Table, values: dict[str, np.ndarray], needs: Sequence[str]) -> np.ndarray:
    """A mask of the rows that tell the model something."""
    given = np.array([~np.isnan(values[column]) for column in needs])
    if "weight" in needs:
        measured, wanted, lack = (
            given.all(axis=0),
            " and ".join(needs),
            "no " + " or no ".join(needs),
        )
    else:
        measured, wanted, lack = (
            given.any(axis=0),
            " or ".join(needs),
            "no " + " and no ".join(needs),
        )
    counted = values["count"] > 0
    if not (measured & counted).any():
        raise InputError(f"{table.name} has no fish with {wanted}. Fill in those columns.")
    for rows, why in ((~counted, "a count of 0"), (counted & ~measured, lack)):
        if rows.any():
            note(f"{table.name}: rows with {why} are left out ({table.places(rows)}).")
    return measured & counted


def _units(table: Table, factors: dict[str, Factor], year: Factor | None) -> pd.DataFrame:
    unit = factors["unit"]
    remedy = "Check that `unit` names the haul or trip, not the fish."
    limits.require(len(unit.levels), limits.LEVELS, f"Units in {table.name}", remedy)
    # Haul numbers often start again with each year or gear, whatever the model says of those.
    if year and "year" not in factors:
        _unit_rows(table, unit, "year", year)
    if table.has("gear") and "gear" not in factors:
        _unit_rows(table, unit, "gear", read_factor(table, "gear"))
    return pd.DataFrame(
        {name: f.series(_unit_rows(table, unit, name, f)) for name, f in factors.items()}
    )


def _unit_rows(table: Table, unit: Factor, name: str, factor: Factor) -> np.ndarray:
    """A row of each unit that has its value of a covariate. A second value is a fault."""
    filled = np.flatnonzero(~factor.empty() & ~unit.empty())
    rows = np.zeros(len(unit.levels), np.intp)
    rows[unit.codes] = np.arange(len(table))
    rows[unit.codes[filled[::-1]]] = filled[::-1]
    differing = filled[factor.codes[filled] != factor.codes[rows[unit.codes[filled]]]]
    if len(differing):
        clashing, firsts = np.unique(unit.codes[differing], return_index=True)
        header = table.header(name) if table.has(name) else name
        lines = [
            f"{table.place(row)}: unit {unit.levels[u]!r} has {header} "
            f"{factor.levels[factor.codes[row]]!r}, but {factor.levels[factor.codes[rows[u]]]!r} "
            f"in {table.places(rows[[u]])}."
            for u, row in zip(clashing[:_SHOWN], differing[firsts], strict=False)
        ]
        if len(clashing) > _SHOWN:
            lines.append(f"Likewise {len(clashing) - _SHOWN:,} more units.")
        lines.append(
            f"A unit is one haul or trip and has one {header}, so this name is not unique. "
            "Give each its own name, or correct the cell."
        )
        table.fault("\n".join(lines))
    return rows


def _mean_times(table: Table, unit: Factor, time: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each unit's time of year: the mean over its fish."""
    earliest = np.full(len(unit.levels), np.inf)
    np.minimum.at(earliest, unit.codes, time)
    later = time > earliest[unit.codes]
    if not later.any():
        return earliest
    varying = [unit.levels[u] for u in np.unique(unit.codes[later])]
    note(f"{table.name}: time of year varies within unit {listing(varying)}; the mean is used.")
    # Summed in sorted order, so that not even rounding depends on the order of rows.
    fish_at = pd.Series(count).groupby([unit.codes, time - earliest[unit.codes]]).sum()
    codes, delays = (fish_at.index.get_level_values(level).to_numpy() for level in (0, 1))
    counts = fish_at.to_numpy()
    return earliest + np.bincount(codes, counts * delays) / np.bincount(codes, counts)


def _unused_names(
    table: Table, reading: Reading, needs: Sequence[str], expected: list[str]
) -> frozenset[str]:
    """The keys of [columns] that another table must explain.

    An optional column that the samples lack is warned of at once, before any sampling.
    """
    read = {column_key(name) for name in (*expected, *_READ)}
    unused = set(reading.columns) - {ours for ours in table.renamed if column_key(ours) in read}
    for ours in _OPTIONAL:
        if ours in unused and "weight" not in needs and not table.has(ours):
            warn(f"{table.absence(ours)} It was read without {ours}.")
            unused.remove(ours)
    return frozenset(unused)
