"""SAM's catch numbers and catch weights in Lowestoft format, and the covariance of log catch."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from caa._input.tables.reader import read_table as read_csv
from caa._output.exports.groups import Draws, Export, Grouping, class_endings, file_ending
from caa._output.exports.lowestoft import Series, new_table, read_table
from caa._output.exports.request import Request
from caa._util.arrays import Array
from caa._util.messages import InputError, listing, note, suggest, warn

FILES = ("cn.dat", "cn_*.dat", "cw.dat", "cw_*.dat", "log_cn_covariance*.csv")
_COVARIANCE = "log_cn_covariance.csv"
# The assessment's other tables, which SAM needs for every year of catch.
_OTHERS = ("dw", "lw", "lf", "sw", "mo", "nm", "pf", "pm")
# The share of the fish that may be too young for the assessment without a warning.
_LEFT_OUT = 0.01


@dataclass(frozen=True)
class Assessment:
    """An assessment's existing files, and the ending of the stock or sex that they are for."""

    folder: Path
    numbers: Series
    weights: Series
    covariances: dict[int, Array]
    ending: str


def prepare(request: Request) -> Export:
    request.allow(["add_to", "stock", "unit"])
    unit, folder = request.whole("unit", 1000), request.options.get("add_to")
    stock = request.options.get("stock")
    ending = "" if stock is None else file_ending(str(stock))
    if request.classes is not None and ending not in (endings := class_endings(request.classes)):
        hint = suggest(ending[1:], [known[1:] for known in endings[1:]])
        raise request.fault(f"the model has no stock or sex {stock!r}. {hint}")
    if folder is None:
        return partial(export, unit=unit)
    if not isinstance(folder, str | os.PathLike):
        raise request.fault(f"add_to is {folder!r}. Give the folder that has cn.dat and cw.dat.")
    folder = Path(folder).expanduser()
    folder = folder.parent if folder.is_file() else folder
    numbers, weights = read_table(folder / "cn.dat"), read_table(folder / "cw.dat")
    for table in numbers, weights:
        if request.ages and not request.ages[0] <= table.ages[-1] <= request.ages[1]:
            raise request.fault(
                f"{table.name} ends at age {table.ages[-1]}, but the model's ages are "
                f"{request.ages[0]} to {request.ages[1]}. Widen `ages` under [model]."
            )
    earlier = read_covariances(folder / _COVARIANCE, numbers.ages)
    assessment = Assessment(folder, numbers, weights, earlier, ending)
    return partial(extend, assessment=assessment, unit=unit)


def export(grouping: Grouping, unit: int) -> dict[str, str]:
    files = {}
    for ending, draws in grouping.classes().items():
        years, ages = draws.by_year(), draws.ages.tolist()
        numbers = {year: x.number[:, 0].mean(axis=0) / unit for year, x in years.items()}
        weights = {year: x.mean_weight()[0] for year, x in years.items()}
        title = f"Catch in numbers ({'thousands' if unit == 1000 else f'units of {unit}'})"
        files[f"cn{ending}.dat"] = new_table(title, 2, ages, numbers)
        files[f"cw{ending}.dat"] = new_table("Mean weight in the catch (kg)", 3, ages, weights)
        matrices = {year: log_covariance(x.number[:, 0]) for year, x in years.items()}
        files[f"log_cn_covariance{ending}.csv"] = covariance_table(matrices, ages)
    if len(years) == 1:
        note(
            "cn.dat and cw.dat hold one year, and SAM's read.ices needs two or more.",
            "To add it to the assessment's own files, name their folder as `add_to` under "
            "[output.sam].",
            kind="exports",
            place="cn.dat",
        )
    elif max(years) - min(years) >= len(years):
        problem = "In cn.dat and cw.dat, the years between those of the landings are NA."
        note(problem, kind="exports", place="cn.dat")
    return files


def extend(grouping: Grouping, assessment: Assessment, unit: int) -> dict[str, str]:
    """The assessment's files with our years in them, under its ages and its plus group."""

    def years_for(table: Series) -> dict[int, Draws]:
        classes = replace(grouping, plus_group=table.ages[-1]).classes()
        return classes[assessment.ending].by_year()

    numbers, weights = assessment.numbers, assessment.weights
    rows, matrices = {}, dict(assessment.covariances)
    for year, draws in years_for(numbers).items():
        number = draws.number[:, 0]
        _report_ages(numbers, draws.ages, number.mean(axis=0))
        rows[year] = _fit(number.mean(axis=0) / unit, np.zeros(len(numbers.ages)))
        kept = min(len(draws.ages), len(numbers.ages))
        matrices[year] = np.full((len(numbers.ages),) * 2, np.nan)
        matrices[year][-kept:, -kept:] = log_covariance(number[:, -kept:])
    if grouping.plus_group not in (None, numbers.ages[-1]):
        numbers.say(f"keeps its own plus group of {numbers.ages[-1]}.")
    numbers = numbers.with_rows(rows)
    latest = weights.values(max(weights.rows))[: len(weights.ages)]
    weights = weights.with_rows(
        {year: _fit(x.mean_weight()[0], latest) for year, x in years_for(weights).items()}
    )
    _report_others(assessment.folder, numbers)
    covariance = covariance_table(matrices, numbers.ages, numbers.years)
    return {"cn.dat": numbers.table(), "cw.dat": weights.table(), _COVARIANCE: covariance}


def _fit(ours: Array, filler: Array) -> Array:
    """Our values under ages that end at the same plus group, but may begin earlier or later."""
    return np.concatenate([filler, ours])[
        np.r_[: max(len(filler) - len(ours), 0), -min(len(filler), len(ours)) : 0]
    ]


def _report_ages(table: Series, ages: np.ndarray, number: Array) -> None:
    first = table.ages[0]
    if first < ages[0]:
        table.say(
            f"begins at age {first}, but the model at {ages[0]}. The younger ages get a catch of "
            "0, which SAM reads as missing, and the weights of the file's latest year."
        )
    elif lost := number[ages < first].sum():
        share = lost / number.sum()
        (warn if share > _LEFT_OUT else note)(
            f"{table.name} begins at age {first}, so {share:.2%} of the fish are left out of it.",
            kind="exports",
            place=table.name,
        )


def _report_others(folder: Path, numbers: Series) -> None:
    short = []
    for name in _OTHERS:
        with suppress(InputError):
            if not set(numbers.years) <= set(read_table(folder / f"{name}.dat").years):
                short.append(f"{name}.dat")
    if short:
        remedy = f"Add the new years to {listing(short, len(short))} too, as SAM requires."
        numbers.say(f"now runs from {numbers.years[0]} to {numbers.years[-1]}.", remedy)


def log_covariance(number: Array) -> Array:
    """The covariance between ages of log catch, from draws over (draw, age); NaN with no catch."""
    if len(number) <= number.shape[1]:
        problem = "With no more draws than ages, the covariance of log catch is singular."
        warn(problem, "Take more draws.", kind="exports", place=_COVARIANCE)
    if len(number) < 2 or not number.any():
        return np.full((number.shape[1],) * 2, np.nan)
    # An age that was never seen can underflow to 0 in a draw.
    floor = number[number > 0].min()
    return np.atleast_2d(np.cov(np.log(np.maximum(number, floor)), rowvar=False))


def covariance_table(
    matrices: Mapping[int, Array], ages: Sequence[int], years: range | None = None
) -> str:
    """A matrix for each year of cn.dat, one below the other."""
    lines = [",".join(["year", "age", *map(str, ages)])]
    for year in years or range(min(matrices), max(matrices) + 1):
        matrix = matrices.get(year, np.full((len(ages),) * 2, np.nan))
        for age, row in zip(ages, matrix, strict=True):
            # In full, since rounding can leave a nearly singular matrix indefinite.
            cells = ("NA" if np.isnan(value) else repr(float(value)) for value in row)
            lines.append(",".join([str(year), str(age), *cells]))
    return "\n".join([*lines, ""])


def read_covariances(path: Path, ages: range) -> dict[int, Array]:
    """The matrices that earlier runs left with the assessment."""
    if not path.is_file():
        return {}
    table = read_csv(path, name=path.name, required=["year", "age", *map(str, ages)])
    with table.checking():
        years, rows = table.numbers("year"), table.numbers("age")
        values = np.column_stack([table.numbers(str(age)) for age in ages])
    found = {}
    for year in np.unique(years):
        own = np.flatnonzero(years == year)
        if sorted(rows[own]) != list(ages):
            raise InputError(
                f"{path.name} does not have the ages of cn.dat in {year:g}. Correct or remove it."
            )
        found[int(year)] = values[own[np.argsort(rows[own])]]
    return found
