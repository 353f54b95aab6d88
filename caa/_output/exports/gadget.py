"""Gadget's catch distribution by age and length, with the aggregation files for its labels.

The labels are the age and the lower bound of the length class. Gadget 2 looks them up in the
aggregation files, and gadget3 reads them as the numbers that they are.
"""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
import pandas as pd

from caa._input.tables.dates import parse_quarter
from caa._output.exports.groups import Export, Grouping, decimal
from caa._output.exports.request import Request
from caa._util.messages import InputError, note

FILES = ("gadget_age_length*.dat", "gadget_age.agg", "gadget_length.agg", "gadget_area.agg")


def prepare(request: Request) -> Export:
    if not request.lengths:
        raise InputError("The gadget format needs catch at length. Add a length formula.")
    return export


def export(grouping: Grouping) -> dict[str, str]:
    quarter = grouping.column("quarter")
    if quarter and not all(parse_quarter(str(x)) for x in grouping.catch.landings[quarter]):
        problem = "Gadget's table is for whole years, since some quarters are not 1 to 4."
        note(problem, kind="exports", place="gadget")
        quarter = None
    files = {}
    for ending, draws in grouping.classes([quarter] if quarter else [], lengths=True).items():
        steps = draws.groups[quarter].astype(str).map(parse_quarter) if quarter else 1
        times = pd.DataFrame({"year": draws.years, "step": steps})
        ages, bounds = draws.ages.tolist(), length_bounds(draws.lengths, grouping.catch.length_step)
        lines = ["; Catch in numbers by age and length", "; year\tstep\tarea\tage\tlength\tnumber"]
        for _, rows in times.groupby(["year", "step"]):
            (year, step), numbers = rows.iloc[0], draws.age_length[0, rows.index, 0].sum(axis=0)
            classes = product(ages, map(decimal, bounds[:-1]))
            lines += [
                f"{year}\t{step}\tall\t{age}\t{length}\t{decimal(number)}"
                for (age, length), number in zip(classes, numbers.flat, strict=True)
            ]
        files[f"gadget_age_length{ending}.dat"] = "\n".join([*lines, ""])
    # The plus group holds all the modelled ages from its own up.
    return files | aggregations(ages, int(grouping.catch._layout.ages[-1]), bounds)


def length_bounds(centres: np.ndarray, step: float) -> np.ndarray:
    """The bounds of the classes, which leave no gap, as Gadget demands."""
    return np.maximum(centres[0] + step * (np.arange(len(centres) + 1) - 0.5), 0)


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
