"""Reca's input, as the manual of eca.estimate describes it and as StoX 2 and 3 save it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from caa._input.importers.analysis import Analysis, Effect, add_parts, fill_gaps, keep_rows
from caa._input.importers.auxiliary import age_error_matrix, neighbour_pairs, stock_chances
from caa._input.importers.columns import labels, numbers, optional, our_name, require
from caa._input.importers.sources import Found
from caa._util.messages import InputError, listing, note, warn

PARTS = ("AgeLength", "WeightLength", "Landings")
_FLAGS = ["random", "CAR", "continuous", "nlev", "interaction", "in.slopeModel"]
_QUARTER = re.compile(r"(?:(\d{4})\.)?Q([1-4])")


@dataclass
class _Part:
    """AgeLength or WeightLength: fish, the covariate codes of their units, and the model."""

    place: str
    members: dict[str, Any]
    fish: pd.DataFrame
    units: pd.DataFrame
    info: pd.DataFrame
    levels: dict[str, dict[str, str]]

    def decode(self, covariate: str, codes: Any) -> np.ndarray:
        if covariate in self.info.index and self.info.loc[covariate, "continuous"]:
            return numbers(codes, f"{self.place}${covariate}")
        known = self.levels.get(covariate, {})
        return np.array([known.get(code, code) for code in labels(codes)], object)


def from_reca(found: Mapping[str, Found]) -> Analysis:
    if missing := [kind for kind in PARTS if kind not in found]:
        raise InputError(
            f"Reca's input lacks {listing(missing)}. Save all its lists, and name every file."
        )
    maps = _flatten(found["CovariateMaps"].value) if "CovariateMaps" in found else {}
    aged, weighed = (_read_part(kind, found[kind], maps) for kind in ("AgeLength", "WeightLength"))
    # The landings' codes serve both parts, so names that only one part has must serve both too.
    aged.levels, weighed.levels = weighed.levels | aged.levels, aged.levels | weighed.levels
    names: dict[str, str] = {}
    for covariate in dict.fromkeys([*aged.info.index, *weighed.info.index]):
        names[covariate] = our_name(covariate, names.values())
    factors = [c for part in (aged, weighed) for c in part.info.index[part.info["continuous"] == 0]]
    if nameless := [c for c in dict.fromkeys(factors) if c not in aged.levels]:
        note(
            f"The file has no names that fit the levels of {listing(nameless)}: codes are kept.",
            kind="import",
        )

    samples = _samples(aged, names)
    weights = _fish(weighed, names, "W")
    weights["weight"] = numbers(weighed.fish["weightKG"], f"{weighed.place}$weightKG")
    landings = _landings(found["Landings"], aged, weighed, names)
    year = _name_quarters([samples, weights, landings], names)
    for what, table in {"samples": samples, "weights": weights, "landings": landings}.items():
        fill_gaps(table, list(names.values()), what)

    analysis = Analysis(samples, landings, year=year, from_reca=True)
    if _same_fish(samples, weights):
        samples["weight"] = weights["weight"]
    else:
        usable = (weights["weight"] > 0) & (weights["length"] > 0)
        analysis.weights = keep_rows(weights, usable, "weighed fish that lack a weight or length")
    analysis.age_effects = _effects(aged, names)
    analysis.weight_effects = _effects(weighed, names)
    analysis.neighbours = _neighbours(aged)
    if analysis.neighbours is None:
        analysis.neighbours = _neighbours(weighed)
    settings = _settings(found["GlobalParameters"].value) if "GlobalParameters" in found else {}
    _apply_settings(analysis, settings)
    _add_age_error(analysis, aged, settings)
    _add_stocks(analysis, aged, settings, maps)
    return analysis


def _table(value: Any, place: str) -> pd.DataFrame:
    if isinstance(value, pd.DataFrame):
        return value
    try:
        return pd.DataFrame(dict(value))
    except (TypeError, ValueError):
        raise InputError(f"{place} is not a table with named columns. Export it again.") from None


def _flatten(maps: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """CovariateMaps by path, such as inLandings_Gear, whether nested or flattened by StoX."""
    flat = {}
    for name, value in maps.items():
        path = prefix + name.removeprefix("CovariateMaps_")
        flat[path] = value
        if isinstance(value, dict):
            flat |= _flatten(value, f"{path}_")
    return flat


def _read_part(kind: str, found: Found, maps: dict[str, Any]) -> _Part:
    place, members = found
    tables = ["DataMatrix", "CovariateMatrix", "info"]
    require(members, tables, place)
    fish, units, info = (_table(members[name], f"{place}${name}") for name in tables)
    measured = "age" if kind == "AgeLength" else "weightKG"
    require(fish, ["samplingID", "lengthCM", measured], f"{place}$DataMatrix")
    require(info, ["random"], f"{place}$info")
    info = pd.DataFrame(
        {flag: np.nan_to_num(optional(info, flag, f"{place}$info")) for flag in _FLAGS},
        labels(info.get("covariate", info.index)),
    ).drop(index="constant", errors="ignore")
    require(units, info.index, f"{place}$CovariateMatrix")

    links = dict(members.get("resources", {})).get("covariateLink", {})
    levels = {}
    for covariate in info.index[info["continuous"] == 0]:
        paths = (f"inLandings_{covariate}", f"randomEffects_{kind}_{covariate}")
        texts = next((labels(maps[path]) for path in paths if path in maps), np.array([]))
        codes = labels(np.arange(len(texts)) + 1)
        if covariate in links and {"Numeric", "Covariate"} <= set(links[covariate]):
            codes, texts = (labels(links[covariate][key]) for key in ("Numeric", "Covariate"))
        highest = np.fmax.reduce(
            optional(units, covariate, place), initial=info["nlev"].get(covariate)
        )
        # A list of another length is from before levels were merged or left out.
        if len(set(texts)) == len(texts) == highest:
            levels[covariate] = dict(zip(codes, texts, strict=True))
    return _Part(place, members, fish, units, info, levels)


def _fish(part: _Part, names: dict[str, str], prefix: str) -> pd.DataFrame:
    unit = numbers(part.fish["samplingID"], f"{part.place}$samplingID")
    stray = np.flatnonzero(~np.isin(unit, np.arange(len(part.units)) + 1))
    if len(stray):
        raise InputError(
            f"{part.place}$DataMatrix, row {stray[0] + 1}: samplingID is {unit[stray[0]]:g}.\n"
            f"It must be a row of CovariateMatrix, from 1 to {len(part.units)}."
        )
    rows = unit.astype(int) - 1
    table = pd.DataFrame({"unit": [f"{prefix}{row + 1:04d}" for row in rows]})
    for covariate in part.info.index:
        table[names[covariate]] = part.decode(covariate, part.units[covariate])[rows]
    table["length"] = numbers(part.fish["lengthCM"], f"{part.place}$lengthCM")
    if "otolithtype" in part.fish and part.fish["otolithtype"].notna().any():
        table["otolith_type"] = labels(part.fish["otolithtype"])
    return table


def _samples(part: _Part, names: dict[str, str]) -> pd.DataFrame:
    samples = _fish(part, names, "A")
    samples["age"] = numbers(part.fish["age"], f"{part.place}$age")
    time = pd.Series(optional(part.fish, "part.year", part.place))
    # Older files give the age with its fraction instead, and only for the fish that were read.
    time = time.fillna(optional(part.fish, "realage", part.place) - samples["age"])
    time = time.fillna(time.groupby(samples["unit"]).transform("first"))
    samples["year_fraction"] = _fraction(time.to_numpy(), "part.year")
    parts = labels(part.fish.get("partnumber", np.ones(len(samples))))
    add_parts(samples, parts, optional(part.fish, "partcount", part.place))
    return samples


def _fraction(time: np.ndarray, name: str) -> np.ndarray:
    if (time > 1.5).any():
        note(f"{name} holds days of the year. They were converted to fractions.", kind="import")
        time = time / 365
    return np.round(np.minimum(time, 1), 6)


def _landings(found: Found, aged: _Part, weighed: _Part, names: dict[str, str]) -> pd.DataFrame:
    place, members = found
    require(members, ["AgeLengthCov", "LiveWeightKG"], place)
    weight = numbers(members["LiveWeightKG"], f"{place}$LiveWeightKG")
    landings = pd.DataFrame({"weight": weight})
    for name, part in {"WeightLengthCov": weighed, "AgeLengthCov": aged}.items():
        cells = _table(members.get(name, members["AgeLengthCov"]), f"{place}${name}")
        if len(cells) != len(weight):
            raise InputError(
                f"{place}${name} has {len(cells)} rows, and LiveWeightKG has {len(weight)}.\n"
                "Give one weight for each row."
            )
        for covariate in part.info.index.intersection(cells.columns):
            landings[names[covariate]] = part.decode(covariate, cells[covariate])
    landings["year_fraction"] = _fraction(optional(cells, "midseason", place), "midseason")
    return keep_rows(landings, landings["weight"].notna(), "landings with no weight")


def _name_quarters(tables: list[pd.DataFrame], names: dict[str, str]) -> int | None:
    """Rewrite levels such as 2015.Q1 as quarters, if of one year, and return that year."""
    for covariate, column in names.items():
        if column != "quarter" and (column != "season" or "quarter" in names.values()):
            continue
        holders = [table for table in tables if column in table]
        levels = {level for table in holders for level in table[column]}
        matches = {level: match for level in levels if (match := _QUARTER.fullmatch(str(level)))}
        years = {match[1] for match in matches.values()}
        if len(matches) == len(levels) and len(years) == 1:
            for table in holders:
                table[column] = table[column].map({k: match[2] for k, match in matches.items()})
                table.columns = table.rename(columns={column: "quarter"}).columns
            names[covariate] = "quarter"
            return int(year) if (year := years.pop()) else None
    return None


def _same_fish(samples: pd.DataFrame, weights: pd.DataFrame) -> bool:
    columns = list(weights.columns.difference(["unit", "weight"]))
    return (
        set(columns) <= set(samples)
        and samples[columns].equals(weights[columns])
        and samples["unit"].str[1:].equals(weights["unit"].str[1:])
    )


def _effects(part: _Part, names: dict[str, str]) -> list[Effect]:
    effects = []
    kinds = {"continuous": "haulsize", "CAR": "car", "random": "iid"}
    for covariate in part.info.index:
        flags = part.info.loc[covariate]
        kind = next((kind for flag, kind in kinds.items() if flags[flag]), "fixed")
        effects.append(Effect(kind, (names[covariate],)))
        if flags["in.slopeModel"]:
            warn(f"Not carried over: a slope that varies with {names[covariate]}.", kind="import")
    cell = tuple(names[covariate] for covariate in part.info.index[part.info["interaction"] != 0])
    return [*effects, Effect("iid", cell)] if len(cell) > 1 else effects


def _neighbours(part: _Part) -> pd.DataFrame | None:
    given, place = part.members.get("CARNeighbours"), f"{part.place}$CARNeighbours"
    if isinstance(given, pd.DataFrame):
        return neighbour_pairs(given, place)
    if not isinstance(given, dict) or given.get("numNeighbours") is None:
        return None
    require(given, ["idNeighbours"], place)
    counts = np.nan_to_num(numbers(given["numNeighbours"], place)).astype(int)
    others = labels(given["idNeighbours"])
    info = part.info
    fitting = info.index[info["nlev"] == len(counts)]
    spatial = [*info.index[info["CAR"] != 0], *sorted(fitting, key=lambda name: name != "spatial")]
    if not spatial or counts.sum() != len(others) or (counts < 0).any():
        warn(
            "Not carried over: the neighbours, which do not fit the levels of any covariate.",
            kind="import",
        )
        return None
    areas = part.decode(spatial[0], np.arange(len(counts)) + 1)
    lists = np.split(part.decode(spatial[0], others), np.cumsum(counts)[:-1])
    pairs = [(a, b) for a, near in zip(areas, lists, strict=True) for b in list(near) or [""]]
    return pd.DataFrame(pairs, columns=["area", "neighbour"])


def _settings(given: Any) -> dict[str, str]:
    """Each of GlobalParameters as text. StoX keeps them as a table of one row."""
    values = {name: labels(value) for name, value in given.items()}
    return {name: value[0] for name, value in values.items() if len(value) and value[0]}


def _is_on(settings: dict[str, str], name: str) -> bool:
    return settings.get(name, "").upper() in ("TRUE", "T", "1")


def _apply_settings(analysis: Analysis, settings: dict[str, str]) -> None:
    def whole(name: str, default: int) -> int:
        return abs(int(numbers([settings.get(name, default)], f"GlobalParameters${name}")[0]))

    youngest, oldest = analysis.age_range()
    analysis.ages = whole("minage", youngest), whole("maxage", oldest)
    if youngest < analysis.ages[0] or oldest > analysis.ages[1]:
        note(
            "Reca leaves out fish younger than minage or older than maxage. "
            "Here they join the youngest or oldest group.",
            kind="import",
        )
    analysis.seed = whole("seed", analysis.seed)
    growth = settings.get("lgamodel", "log-linear")
    if growth == "non-linear":
        analysis.growth = "schnute_richards(age)"
    elif growth != "log-linear":
        warn(f"Not carried over: lgamodel {growth!r}. Growth is log(age).", kind="import")
    reasons = {
        ("nSamples", "burnin", "caa.burnin", "thin"): "This sampler has its own defaults.",
        ("lengthresCM", "maxlength"): "Length classes are taken from the data.",
        ("delta.age",): "It inflates old ages, and the default priors do its job.",
    }
    for keys, reason in reasons.items():
        if given := [f"{key} = {settings[key]}" for key in keys if key in settings]:
            note(f"Not carried over: {', '.join(given)}. {reason}", kind="import")
    known = {key for keys in reasons for key in keys}
    known |= {"minage", "maxage", "seed", "lgamodel", "age.error", "CC", "CCerror"}
    # These say where Reca keeps its files, and nothing of the analysis.
    known |= {"resultdir", "fitfile", "predictfile", "old.version"}
    if others := [key for key in settings if key not in known]:
        note(f"Not carried over: the settings {listing(others, 20)}.", kind="import")


def _add_age_error(analysis: Analysis, part: _Part, settings: dict[str, str]) -> None:
    given, place = part.members.get("AgeErrorMatrix"), f"{part.place}$AgeErrorMatrix"
    wanted = _is_on(settings, "age.error")
    if given is None:
        if wanted:
            raise InputError(f"age.error is on, but there is no {place}. Add it, or turn it off.")
        return
    youngest, oldest = analysis.age_range()
    table = pd.DataFrame(given if np.ndim(given) == 2 else None)
    probabilities = table.drop(columns="ReadAge", errors="ignore")
    named = all(isinstance(age, str) and age.isdigit() for age in probabilities.columns)
    ages = list(labels(probabilities.columns))
    # Reca goes by position, from minage, whatever the rows and columns are called.
    if not named or (wanted and len(ages) == oldest - youngest + 1):
        placed = [str(youngest + position) for position in range(len(ages))]
        if named and ages != placed:
            note(
                f"The age-error matrix is read as Reca does, from minage ({youngest}).",
                kind="import",
            )
        ages = placed
    try:
        read = ages if len(ages) == len(table) else np.nan
        matrix = age_error_matrix(probabilities.set_axis(ages, axis=1).assign(ReadAge=read), place)
    except InputError:
        if wanted:
            raise
        note(
            "Not carried over: the age-error matrix, which is switched off and is not valid.",
            kind="import",
        )
        return
    if wanted or not np.array_equal(matrix, np.eye(len(matrix))):
        analysis.age_error, analysis.use_age_error = matrix, wanted


def _add_stocks(
    analysis: Analysis, part: _Part, settings: dict[str, str], maps: dict[str, Any]
) -> None:
    analysis.use_stocks = _is_on(settings, "CC")
    if analysis.use_stocks and "otolith_type" not in analysis.samples:
        raise InputError(f"CC is on, but no fish in {part.place} has an otolithtype. Turn it off.")
    given = dict(part.members.get("StockSplittingParameters", {}))
    for name in ("StockNameCC", "StockNameS"):
        if f"StockSplitting_{name}" in maps:
            given[name] = maps[f"StockSplitting_{name}"]
    if not _is_on(settings, "CCerror"):
        given = {name: value for name, value in given.items() if name.startswith("StockName")}
    elif len(errors := part.members.get("CCerrorList", ())):
        right = {"ptype1.CC": 1, "ptype2.CC": 2, "ptype4.S": 4, "ptype5.S": 5}
        require(errors, right, f"{part.place}$CCerrorList")
        given |= {f"ProbabilityType{kind}As{kind}": errors[name] for name, kind in right.items()}
    elif "ProbabilityType1As1" not in given:
        warn(
            "CCerror is on, but the file has no CCerrorList: otolith types are taken as right.",
            kind="import",
        )
    analysis.stocks = stock_chances(given, part.place)
