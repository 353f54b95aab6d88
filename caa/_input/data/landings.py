"""Landed weights."""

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
from caa._input.tables.reader import Source, read_table
from caa._input.tables.table import Table
from caa._util.messages import InputError, warn

_TOTAL = re.compile(r"\b(sub)?total[st]?\b", re.IGNORECASE)
_FISH = ("unit", "age", "length")
_NUMBERS = ("year_fraction", "weight")


@dataclass(frozen=True, eq=False)
class Landings:
    """Landings, in an order that does not depend on the file's.

    Attributes
    ----------
    table : DataFrame
        Every column as labels, but for `year_fraction` and `weight` (kg), which are numbers.
    name : str
        What messages call the table.
    years, unused : set of str
        As in `Samples`.
    """

    table: pd.DataFrame
    name: str
    years: frozenset[str] = frozenset()
    unused: frozenset[str] = frozenset()


def read_landings(
    source: Source,
    reading: Reading,
    *,
    covariates: Iterable[str] = (),
    numeric: Collection[str] = (),
    known: Known = None,
) -> Landings:
    """Read and check landings. One error holds all their faults.

    Of `covariates`, those that are present must be filled in, and come under the names given
    here. Labels are matched to those that `known` has for their column.
    """
    covariates = [name for name in dict.fromkeys(covariates) if name not in _NUMBERS]
    columns = dict(reading.columns)
    key = "landed_weight" if "landed_weight" in columns else "weight"
    if key in columns:
        columns["weight"] = columns.pop(key)
    expected = ["weight", *covariates]
    table = read_table(source, name="landings", expected=expected, foreign=_FISH, columns=columns)
    with table.checking() as faults:
        with faults.catching():
            table.require(["weight"], 'To name it, set landed_weight = "..." under [columns].')
            weight = table.numbers("weight")
            table.reject(~(weight >= 0), "weight", "Enter the weight landed: 0 or more.")
        if not len(table):
            raise InputError(f"{table.name} has no rows below its header. Add the landed weights.")
        time = table.year_fraction()
        factors = {
            name: read_covariate(table, name, known, numeric=name in numeric)
            for name in covariates
            if source_of(table, name)
        }
        taken = {column_key(name) for name in (*factors, *_NUMBERS)}
        others = {
            name: read_factor(table, name, known)
            for name in sorted(table.columns, key=column_key)
            if name and column_key(name) not in taken
        }
    reading.warn_of_header("landings", table.header("weight"), table.where("weight"))
    for name, factor in (factors | others).items():
        _warn_of_totals(table, name, factor)
    numbers = {"year_fraction": time, "weight": reading.convert("landings", weight) + 0.0}
    keys: list[np.ndarray] = [factors[name].codes for name in sorted(factors)]
    order = canonical_order([*keys, *numbers.values(), *(f.codes for f in others.values())])
    labels = {name: factor.series(order) for name, factor in (factors | others).items()}
    frame = pd.DataFrame(labels | {name: pd.Series(n[order]) for name, n in numbers.items()})
    year = read_years(table)
    unused = frozenset(reading.columns) - {key if x == "weight" else x for x in table.renamed}
    return Landings(frame, table.name, year.found(weight > 0) if year else frozenset(), unused)


def _warn_of_totals(table: Table, name: str, factor: Factor) -> None:
    totals = [i for i, label in enumerate(factor.levels) if _TOTAL.search(label)]
    if totals and len(factor.levels) > len(totals):
        warn(
            f"{table.name}, {table.places(np.isin(factor.codes, totals))}: {name} is "
            f"{factor.levels[totals[0]]!r}. If these rows sum others, remove them, "
            "or that catch counts twice."
        )
