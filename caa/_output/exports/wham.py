"""The catch blocks of an ASAP3 data file, which is what WHAM reads.

A reader finds a block by counting those before it, so the file has every block. Those that are
not ours to know, such as natural mortality and the indices, hold NA.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from caa._output.exports.groups import LEAST_CV, Draws, Export, Grouping, words
from caa._output.exports.request import Request
from caa._output.exports.sample_size import OF_AGES, size_of_ages
from caa._util.messages import note

FILES = ("wham_asap3*.dat",)
Block = tuple[str, Sequence[Sequence[Any]]]
# Beyond one for each age, a selectivity has two logistic and four double logistic parameters.
_CURVE_PARAMETERS = 6


def prepare(request: Request) -> Export:
    request.allow(["fleet"])
    return partial(export, fleet=request.fleet_column())


def export(grouping: Grouping, fleet: list[str]) -> dict[str, str]:
    files = {}
    for ending, draws in grouping.classes(fleet).items():
        fleets, ages = draws.by_fleet(fleet), draws.ages
        lines = [
            "# ASAP VERSION 3.0",
            f"# The catch at ages {ages[0]} to {ages[-1]}+ from caa. Other blocks hold NA.",
            f"# Effective sample size = {OF_AGES}",
        ]
        for title, rows in _blocks(draws, list(fleets.values())):
            lines += [f"# {title}", *map(words, rows)]
        names = [re.sub(r"[^\w.+-]+", "_", name) for name in (*fleets, "none")]
        files[f"wham_asap3{ending}.dat"] = "\n".join([*lines, *(f"#${x}" for x in names), ""])
    if ages[0] != 1:
        note(
            f"wham_asap3.dat begins at age {ages[0]}, and WHAM calls its first column age 1.",
            "Check that the assessment begins there too, or set `ages` under [model].",
            kind="exports",
            place="wham_asap3.dat",
        )
    return files


def _blocks(draws: Draws, fleets: list[Draws]) -> Iterator[Block]:
    years = range(draws.years.min(), draws.years.max() + 1)
    ages, count, numbered = len(draws.ages), len(fleets), range(1, len(fleets) + 1)
    by_year = [fleet.by_year() for fleet in fleets]

    def table(own: dict[int, Draws], row: Callable[[Draws], Any], blank: list[Any]) -> list[Any]:
        return [list(row(own[y])) if y in own and own[y].number.any() else blank for y in years]

    def across(value: Callable[[Draws], float], blank: float) -> list[Any]:
        columns = [table(own, lambda x: [value(x)], [blank]) for own in by_year]
        return np.hstack(columns).tolist()

    def unknown(titles: str, rows: int = 1, columns: int = 1) -> Iterator[Block]:
        return ((title, [["NA"] * columns] * rows) for title in titles.split("; "))

    def each_fleet(title: str) -> str:
        return "; ".join(f"{title}, fleet {number}" for number in numbered)

    yield "Number of years", [[len(years)]]
    yield "First year", [[years[0]]]
    yield "Number of ages", [[ages]]
    yield "Number of fleets", [[count]]
    yield "Number of selectivity blocks", [[count]]
    yield "Number of indices", [[1]]
    yield from unknown("Natural mortality", len(years), ages)
    yield from unknown("Fecundity option; Fraction of the year before spawning")
    yield from unknown("Maturity", len(years), ages)
    yield "Number of weight at age matrices", [[count + 1]]
    whole = table(draws.by_year(), lambda x: x.mean_weight()[0], ["NA"] * ages)
    for number, own in zip(numbered, by_year, strict=True):
        rows = table(own, lambda x: x.mean_weight()[0], [])
        rows = [row or pooled for row, pooled in zip(rows, whole, strict=True)]
        yield f"Weight at age in the catch (kg), fleet {number}", rows
    yield "Weight at age in the catch (kg), all fleets", whole
    pointers = [*(number for number in numbered for _ in "cd"), count + 1, count + 1, "NA", "NA"]
    title = "Weight at age pointers: catch and discards of each fleet and of all, SSB, 1 January"
    yield title, [[pointer] for pointer in pointers]
    yield from ((f"Selectivity blocks, fleet {i}", [[i]] * len(years)) for i in numbered)
    yield from unknown("Selectivity options", columns=count)
    yield from unknown(each_fleet("Selectivity"), ages + _CURVE_PARAMETERS, 4)
    yield from unknown("Selectivity start age; Selectivity end age", columns=count)
    yield from unknown("Age range for average F", columns=2)
    yield from unknown("Average F report option; Use likelihood constants")
    yield from unknown("Release mortality", columns=count)
    for number, own in zip(numbered, by_year, strict=True):
        rows = table(own, _catch, [0] * (ages + 1))
        rows = [
            r if y in draws.years else ["NA"] * len(r) for y, r in zip(years, rows, strict=True)
        ]
        yield f"Catch data (thousands at age, then tonnes), fleet {number}", rows
    yield from unknown(each_fleet("Discards"), len(years), ages + 1)
    yield from unknown(each_fleet("Release proportion"), len(years), ages)
    for what in (
        *("units", "age composition units", "weight at age pointer", "month", "link to fleet"),
        *("selectivity option", "start age", "end age", "use of age composition", "use"),
    ):
        yield from unknown(f"Index {what}")
    yield from unknown("Index selectivity", ages + _CURVE_PARAMETERS, 4)
    yield from unknown("Index data", len(years), ages + 4)
    for what in (
        *("first F", "F deviations", "recruitment deviations", "first N", "first catchability"),
        *("catchability deviations", "stock-recruit scalar", "steepness"),
    ):
        yield from unknown(f"Phase for {what}")
    yield from unknown("Recruitment CV", len(years))
    yield from unknown("Lambda for each index")
    yield from unknown("Lambda for total catch; Lambda for total discards", columns=count)
    yield "Catch total CV by year and fleet", across(_cv, LEAST_CV)
    yield from unknown("Discard total CV", len(years), count)
    sizes = across(lambda x: size_of_ages(x.number), 0.0)
    yield "Input effective sample size for catch at age by year and fleet", sizes
    yield from unknown("Input effective sample size for discards", len(years), count)
    for what in "first F", "F deviations":
        yield from unknown(f"Lambda for {what}; CV for {what}", columns=count)
    yield from unknown("Lambda for first N; CV for first N; Lambda for recruitment deviations")
    for what in (
        "first catchability",
        "catchability deviations",
        "steepness",
        "stock-recruit scalar",
    ):
        yield from unknown(f"Lambda for {what}; CV for {what}")
    yield from unknown("First N flag")
    yield from unknown("First N", columns=ages)
    yield from unknown("First F", columns=count)
    yield from unknown("First catchability; Stock-recruit scalar type; Stock-recruit scalar")
    yield from unknown("Steepness; Maximum F; Ignore guesses; Do projections")
    yield from unknown("Directed fleets", columns=count)
    yield "Final year of projections", [[years[-1]]]
    yield from unknown("Do MCMC; MCMC year option; MCMC iterations; MCMC thinning; MCMC seed")
    yield from unknown("Recruitment option; First year of its mean; Last year of its mean")
    yield from unknown("Export an R file")
    yield "Test value", [[-23456]]


def _catch(draws: Draws) -> list[float]:
    return [*(draws.number[:, 0].mean(axis=0) / 1000).tolist(), draws.tonnes()[0]]


def _cv(draws: Draws) -> float:
    tonnes, sd = draws.tonnes()
    return max(sd / tonnes, LEAST_CV)
