"""The draws as a long table that FLCore turns into an FLStock, with a draw in each iteration."""

import csv
import io
from itertools import product

import numpy as np

from caa._output.exports.groups import Draws, Export, Grouping, ratio
from caa._output.exports.request import Request
from caa._util.files import as_text

FILES = ("flr_catch*.csv",)


def prepare(request: Request) -> Export:
    return export


def export(grouping: Grouping) -> dict[str, str]:
    return {f"flr_catch{ending}.csv": table(draws) for ending, draws in grouping.stocks().items()}


def table(draws: Draws) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["slot", "age", "year", "unit", "season", "area", "iter", "data", "units"])
    sexes = [as_text(sex) or "unique" for sex in draws.sexes]
    for year, own in draws.by_year().items():
        slots = (
            ("catch.n", own.number / 1000, "1000"),
            ("catch.wt", ratio(own.weight, own.number), "kg"),
            ("catch", own.weight.sum(axis=2, keepdims=True) / 1000, "t"),
        )
        for slot, values, units in slots:
            ages = ["all"] if slot == "catch" else draws.ages.tolist()
            labels = product(range(1, len(values) + 1), sexes, ages)
            writer.writerows(
                (slot, age, year, sex, "all", "unique", draw, f"{value:.7g}", units)
                for (draw, sex, age), value in zip(labels, np.ravel(values).tolist(), strict=True)
            )
    return text.getvalue()
