"""The hauls or trips that fish came from, and the parts into which they were sorted."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from caa._input.data.covariates import Factor, canonical_order, read_factor
from caa._input.tables.cells import column_key
from caa._input.tables.table import Table
from caa._util import limits
from caa._util.messages import listing, note

WHOLE = "whole_unit"
"""The column through which the parts of a unit share their effects."""
_SHOWN = 5
_SEX = re.compile(r"(^|_)(sex|sexe|sexo|gender|kj[oø]nn)(_|$|code)")
_OF_FISH = re.compile(r"matur|stage|otolith|stock")
_OF_PARTS = re.compile(r"categ|grade|fate|discard|fraction|sorting")


@dataclass(frozen=True)
class Units:
    """`table` has a row for each unit or part, and `of_row` its position for each row of fish."""

    table: pd.DataFrame
    of_row: np.ndarray


def find_units(
    table: Table,
    factors: dict[str, Factor],
    year: Factor | None,
    parts: str | None,
    contents: list[np.ndarray],
) -> Units:
    """Group the rows. A row without a unit is alone, and those are ordered by their `contents`."""
    whole = factors["unit"]
    alone = whole.empty()
    if alone.any():
        rank = np.argsort(canonical_order([*(f.codes for f in factors.values()), *contents]))
        whole = _refined(whole, rank * alone)
    unit = _refined(whole, factors[parts].codes) if parts and parts in factors else whole
    remedy = "Check that `unit` names the haul or trip, not the fish."
    limits.require(len(unit.levels), limits.LEVELS, f"Units in {table.name}", remedy)
    # Haul numbers often start again with each year or gear, whatever the model says of those.
    if year and ("year" not in factors or parts):
        _unit_rows(table, whole, "year", year)
    if table.has("gear") and "gear" not in factors and parts != "gear":
        _unit_rows(table, unit, "gear", read_factor(table, "gear"))
    columns = {name: f.series(_unit_rows(table, unit, name, f)) for name, f in factors.items()}
    return Units(pd.DataFrame(columns), unit.codes)


def _refined(unit: Factor, by: np.ndarray) -> Factor:
    """A level for each combination. Unlike other factors it repeats its labels."""
    width = int(by.max()) + 1
    pairs, codes = np.unique(unit.codes * width + by, return_inverse=True)
    return Factor(codes, [unit.levels[code] for code in pairs // width])


def _unit_rows(table: Table, unit: Factor, name: str, factor: Factor) -> np.ndarray:
    """A row of each unit that has its value of a covariate. A second value is a fault."""
    filled = np.flatnonzero(~factor.empty())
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
        common = len(clashing) > max(len(unit.levels) / 2, 1)
        table.fault("\n".join([*lines, _remedy(name, header, factor, common)]))
    return rows


def _remedy(name: str, header: str, factor: Factor, common: bool) -> str:
    """What to do about a covariate that varies within units, as it does in most if `common`."""
    key = f"{column_key(name)}_{column_key(header)}"
    fish = f"{header} belongs to each fish, and a formula's columns to a whole unit. Remove it"
    labels = {label.casefold() for label in factor.levels}
    if _SEX.search(key) or (common and (labels >= {"f", "m"} or labels >= {"female", "male"})):
        return (
            f'{fish} from the formulas, and write sex = "{name}" under [model] or in caa.Model. '
            "Each sex then gets its own growth and its own catch."
        )
    parts = f'write parts = "{name}" under [model] or in caa.Model'
    if _OF_FISH.search(key):
        return f"{fish} from the formulas. If it tells stocks apart, name it under `stocks`."
    if _OF_PARTS.search(key):
        return f"{header} divides a unit into parts. Keep the units' names, and {parts}."
    unique = (
        f"A unit is one haul or trip and has one {header}, so this name is not unique. "
        "Give each its own name, or correct the cell."
    )
    if not common or name in ("year", "gear", "quarter", "month"):
        return unique
    return (
        f"{header} varies within most units. If it belongs to each fish, remove it from the "
        "formulas, whose columns belong to a whole unit. If it names the parts into which a catch "
        f"was sorted, {parts}. Otherwise: {unique}"
    )


def mean_times(name: str, units: Units, time: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each unit's time of year: the mean over those of its fish that have one."""
    known = ~np.isnan(time)
    unit, time, count = units.of_row[known], time[known], count[known]
    earliest = np.full(len(units.table), np.nan)
    np.fmin.at(earliest, unit, time)
    later = time > earliest[unit]
    if not later.any():
        return earliest
    varying = dict.fromkeys(units.table["unit"].to_numpy()[np.unique(unit[later])])
    note(
        f"{name}: time of year varies within unit {listing(varying)}; the mean is used.",
        kind="time",
        place=name,
    )
    # Summed in sorted order, so that not even rounding depends on the order of rows.
    fish_at = pd.Series(count).groupby([unit, time - earliest[unit]]).sum()
    codes, delays = (fish_at.index.get_level_values(level).to_numpy() for level in (0, 1))
    total, fish = (np.bincount(codes, fish_at.to_numpy() * x, len(earliest)) for x in (delays, 1))
    return earliest + total / np.maximum(fish, 1)
