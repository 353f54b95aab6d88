"""A study's TOML file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from caa._api.fit import Fit, load
from caa._api.model import Model
from caa._input.tables.reader import read_table
from caa._input.toml import (
    ANYTHING,
    BOOLEAN,
    NUMBER,
    TABLE,
    TEXT,
    TEXTS,
    Kind,
    Section,
    read_toml,
    whole,
)
from caa._model.columns import columns_of
from caa._model.dataset import read_landed
from caa._settings import FORMULAS, MODEL, SUMMARY, stock_settings
from caa._util import limits
from caa._util.messages import InputError
from caa.study._fitting import SAMPLER
from caa.study._scenario import Scenario, equal_landings, even_units

_GROUP = {"count": whole(1), "measured": whole(1), "aged": whole(0)}
_GROUPS = Kind(
    "one or more [[samples]] tables, each with count, measured and aged",
    lambda value: isinstance(value, list) and bool(value) and all(map(TABLE.accepts, value)),
)
_LEVELS = Kind(
    'a list of levels, such as [1, 2] or ["trawl", "seine"]',
    lambda v: isinstance(v, list) and bool(v) and all(type(x) in (str, int, float) for x in v),
)
_PARTS = Kind(
    "pairs of a lowest length and a raising factor, such as [[0, 5], [70, 1]]",
    lambda v: (
        isinstance(v, list)
        and all(isinstance(x, list) and len(x) == 2 and all(map(NUMBER.accepts, x)) for x in v)
    ),
    dict,
)
_SAMPLING = {"length_step": NUMBER, "stratum_width": NUMBER, "parts": _PARTS, "key": BOOLEAN}
_DESIGN = {
    **dict.fromkeys(("units", "measured", "aged"), ANYTHING),
    **{"spread": TEXTS, "costs": TABLE, "budget": NUMBER, "stratum_width": NUMBER},
}


def _table(top: Section, name: str, kinds: dict[str, Kind], *others: str) -> dict[str, Any]:
    section = top.section(name)
    section.allow([*kinds, *others])
    return section.given(kinds)


def _sampler(top: Section) -> dict[str, Any]:
    return _table(top, "sampler", dict.fromkeys(SAMPLER, whole(0)))


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted age.unit.sd as tables within tables."""
    found: dict[str, Any] = {}
    for key, x in table.items():
        found |= _flatten(x, f"{prefix}{key}.") if isinstance(x, dict) else {prefix + key: x}
    return found


def read_scenario(path: str | os.PathLike[str]) -> Scenario:
    with read_toml(path) as top:
        tables = ["study", "data", "model", "cells", "samples", "parameters", "sampling", "sampler"]
        top.allow(tables)
        options: dict[str, Any] = {"name": top.file.stem}
        options |= _table(top, "study", {"name": TEXT, **SUMMARY})
        options |= _table(top, "sampling", _SAMPLING) | {"sampler": _sampler(top)}
        names = ("units", "landings", "neighbours", "age_error")
        files = _table(top, "data", dict.fromkeys(names, top.path))
        settings = _table(top, "model", MODEL, "formulas", "stocks")
        settings |= stock_settings(top.section("model")) | {
            k: files[k] for k in names[2:] if k in files
        }
        formulas = top.section("model").get("formulas", FORMULAS, required=True)
        cells = top.section("cells")
        levels = cells.given(dict.fromkeys(cells.values, _LEVELS))
        groups = []
        for number, values in enumerate(top.get("samples", _GROUPS, [])):
            group = replace(top, values=values, name="samples", number=number)
            group.allow(_GROUP)
            groups.append({k: group.get(k, kind, required=True) for k, kind in _GROUP.items()})
            aged, measured = groups[-1]["aged"], groups[-1]["measured"]
            if aged and measured and aged > measured:
                group.fault("aged", f"aged is {aged}. Give at most `measured`, {measured}.")
        if "samples" not in top.values and "units" not in files:
            top.fault("samples", "no units. Give [[samples]] tables, or units under [data].")
        for table, key in ("samples", "units"), ("cells", "landings"):
            if table in top.values and key in files:
                top.fault(table, f"both {table} and [data] {key} are given. Remove one.")
        parameters = _flatten(top.get("parameters", TABLE, {}))
    model = Model(*formulas, **settings)
    columns = columns_of(model._specification.plans.values())
    if parts := model._specification.parts:
        columns["covariates"].append(parts)
    if "landings" in files:
        landed = read_landed(model._specification, None, files["landings"])
        landings = landed.given()
        kept = [name for name in landings if name in (*columns["covariates"], "year_fraction")]
        places = landings.loc[landed.table["weight"] > 0, kept].drop_duplicates()
    else:
        landings = equal_landings(levels)
        places = landings.drop(columns="weight")
    if not len(places):
        raise InputError(f"{files['landings'].name} has no weight above 0. Add the landings.")
    limits.require(sum(g["count"] for g in groups), limits.LEVELS, "Units", "Lower `count`.")
    if not groups:
        units = _read_units(files["units"], columns)
    elif parts and parts in places:
        units = _in_parts(places, groups, parts)
    else:
        units = even_units(places, groups)
    return Scenario(model, units, landings, parameters=parameters, **options)


def _in_parts(places: pd.DataFrame, groups: list[dict[str, int]], parts: str) -> pd.DataFrame:
    """Units dealt out to the cells, each with every part that is landed there."""
    cells = places.drop(columns=parts).assign(cell=0)
    units = even_units(cells.drop_duplicates(), groups)
    units.insert(0, "unit", range(1, len(units) + 1))
    return units.merge(places.assign(cell=0), on=list(cells)).drop(columns="cell")


def _read_units(path: Path, columns: dict[str, list[str]]) -> pd.DataFrame:
    """The columns that a simulation uses, with the file's lines as the index."""
    numeric = ["measured", "aged", *columns["numeric"]]
    labels = [name for name in ("unit", *columns["covariates"]) if name not in numeric]
    table = read_table(path, name="units", expected=[*labels, *numeric])
    with table.checking():
        found = {name: table.labels(name) for name in filter(table.has, labels)}
        found |= {name: table.numbers(name) for name in filter(table.has, numeric)}
        found["year_fraction"] = table.year_fraction()
        if table.has("date"):
            found["date"] = table.dates()
    return pd.DataFrame(found, index=table.lines)


def read_design(path: str | os.PathLike[str]) -> dict[str, Any] | None:
    """The arguments of `design`, or None if the file has no [design]."""
    with read_toml(path) as top:
        if "design" not in top.values:
            return None
        top.allow(["design", "study", "sampler"])
        options = _table(top, "design", _DESIGN, "fit", "landings")
        options |= _table(top, "study", SUMMARY) | {"sampler": _sampler(top)}
        section = top.section("design")
        fit, landings = (section.get(key, top.path, required=True) for key in ("fit", "landings"))
        for key in "units", "measured", "aged":
            section.get(key, Kind("a list of numbers to try", ANYTHING.accepts), required=True)
    if not isinstance(loaded := load(fit), Fit):
        raise InputError(f"{fit} holds a catch. Give the fit.nc of the same run.")
    return {"fit": loaded, "landings": landings, **options}
