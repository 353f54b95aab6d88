"""Gadget's catch distribution by age and length, with the aggregation files for its labels.

The labels are the age and the lower bound of the length class. Gadget 2 looks them up in the
aggregation files, and gadget3 reads them as the numbers that they are.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from caa._input.tables.dates import parse_quarter
from caa._output.exports.groups import Grouping, decimal
from caa._util.messages import note

FILES = ("gadget_age_length*.dat", "gadget_age.agg", "gadget_length.agg", "gadget_area.agg")


def export(grouping: Grouping) -> dict[str, str]:
    quarter, step = grouping.column("quarter"), grouping.catch.length_step
    steps = {}
    if quarter is not None:
        labels = grouping.catch.landings[quarter].unique()
        steps = {label: parse_quarter(str(label)) for label in labels}
        if not all(steps.values()):
            note("Gadget's table is for whole years, since some quarters are not 1 to 4.")
            quarter = None
    files = {}
    for ending, table in grouping.tables("at_length", [quarter] if quarter else []):
        table = table.assign(step=table[quarter].astype(object).map(steps) if quarter else 1)
        if not ending:
            ages, bounds = sorted(set(table["age"])), length_bounds(table["length"], step)
        files[f"gadget_age_length{ending}.dat"] = distribution(table, ages, bounds)
    # The plus group holds all the modelled ages from its own up.
    oldest = int(grouping.catch.draws()["age"].max()) if grouping.plus_group else ages[-1]
    return files | aggregations(ages, oldest, bounds)


def length_bounds(centres: pd.Series, step: float) -> np.ndarray:
    """The bounds of classes that leave no gap, as Gadget demands."""
    count = round((centres.max() - centres.min()) / step) + 1
    return np.maximum(centres.min() + step * (np.arange(count + 1) - 0.5), 0)


def distribution(table: pd.DataFrame, ages: Sequence[int], bounds: np.ndarray) -> str:
    """Every age and length class in each step, from year, step, age, length (centre), number."""
    lower = [decimal(bound) for bound in bounds[:-1]]
    grid = pd.MultiIndex.from_product([ages, range(len(lower))])
    table = table.assign(length=np.searchsorted(bounds, table["length"], side="right") - 1)
    lines = ["; Catch in numbers by age and length", "; year\tstep\tarea\tage\tlength\tnumber"]
    for (year, step), rows in table.groupby(["year", "step"]):
        numbers = rows.groupby(["age", "length"])["number"].sum().reindex(grid, fill_value=0)
        lines += [
            f"{year}\t{step}\tall\t{age}\t{lower[length]}\t{decimal(number)}"
            for (age, length), number in zip(grid, numbers, strict=True)
        ]
    return "\n".join([*lines, ""])


def aggregations(ages: Sequence[int], oldest: int, bounds: np.ndarray) -> dict[str, str]:
    members = {age: [age] for age in ages} | {ages[-1]: list(range(ages[-1], oldest + 1))}
    edges = [decimal(bound) for bound in bounds]
    lines = {
        "age": ["; label\tages", *("\t".join(map(str, [a, *m])) for a, m in members.items())],
        "length": [
            "; label\tfrom\tto (cm)",
            *(f"{low}\t{low}\t{high}" for low, high in pairwise(edges)),
        ],
        "area": ["; label\tareas", "all\t1"],
    }
    return {f"gadget_{name}.agg": "\n".join([*rows, ""]) for name, rows in lines.items()}
