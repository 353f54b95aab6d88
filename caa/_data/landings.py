"""Landed weights."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from caa._data.covariates import Known, canonical_order, read_covariate, read_factor, source_of
from caa._data.reading import Reading
from caa._messages import InputError
from caa._tables.cells import column_key
from caa._tables.reader import Source, read_table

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
    """

    table: pd.DataFrame
    name: str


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
    if "landed_weight" in columns:
        columns["weight"] = columns.pop("landed_weight")
    table = read_table(source, name="landings", expected=["weight", *covariates], columns=columns)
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
    numbers = {"year_fraction": time, "weight": reading.convert("landings", weight) + 0.0}
    keys: list[np.ndarray] = [factors[name].codes for name in sorted(factors)]
    order = canonical_order([*keys, *numbers.values(), *(f.codes for f in others.values())])
    labels = {name: factor.series(order) for name, factor in (factors | others).items()}
    frame = pd.DataFrame(labels | {name: pd.Series(n[order]) for name, n in numbers.items()})
    return Landings(frame, table.name)
