"""StoX's biotic and landing tables. They hold no model, so a plain one is proposed."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from caa._input.importers.analysis import (
    Analysis,
    Effect,
    add_parts,
    choose_species,
    fill_gaps,
    keep_rows,
)
from caa._input.importers.columns import labels, optional, our_name, require
from caa._input.importers.sources import Found
from caa._util.messages import InputError, listing, note, warn

_KEYS = ["CruiseKey", "StationKey", "HaulKey", "SpeciesCategoryKey", "SampleKey"]
# The tables above Individual, with the number of keys that identify a row of each.
_LEVELS = {"Sample": 5, "SpeciesCategory": 4, "Haul": 3, "Station": 2, "Cruise": 1}
_READ = {
    *_KEYS,
    *_LEVELS,
    *("Individual", "IndividualKey", "IndividualAge", "IndividualTotalLength"),
    *("IndividualRoundWeight", "otolithtype", "DateTime", "CatchPlatform", "Gear"),
    *("CatchFractionNumber", "CatchFractionCount", "CatchFractionWeight"),
    *("SampleNumber", "SampleCount", "SampleWeight"),
    *("Species", "Year", "CatchDate", "RoundWeight"),
}
# What StoX puts on every landing, as against what the user has added to define cells.
_DETAILS = {
    *("Location", "Coastal", "N62Code", "VesselLength", "LandingSite", "Usage"),
    *("CountryVessel", "CountryLanding", "Latitude", "Longitude"),
}


def from_stox(found: Mapping[str, Found], species: str | None = None) -> Analysis:
    for kind, name in {"Individual": "StoxBioticData", "Landing": "StoxLandingData"}.items():
        if kind not in found:
            raise InputError(
                f"No {name} was given. An analysis needs both StoxBioticData and StoxLandingData, "
                "or else Reca's AgeLength, WeightLength and Landings. Name all the files at once."
            )
    place, fish = found["Individual"].place, _join(found)
    source, landed = found["Landing"]
    require(fish, ["IndividualAge", "IndividualRoundWeight"], place)
    if species:
        codes = fish["SpeciesCategoryKey"].map(_aphia)
        fish = fish[codes == choose_species(codes, species)].reset_index(drop=True)
    _check_species(fish, landed, place)

    unit = fish.groupby(_KEYS[:3], sort=False).ngroup()
    haul = fish[_KEYS[0]] + "-" + fish[_KEYS[1]] + "-" + fish[_KEYS[2]]
    samples = pd.DataFrame({"unit": haul if haul.nunique() == unit.nunique() else unit + 1})
    landings = pd.DataFrame({"weight": optional(landed, "RoundWeight", source)})
    covariates = _covariates(fish, landed, unit)
    names: dict[str, str] = {}
    # GearGroup and Stratum come first, and so take the names gear and area.
    for column in [*covariates, *(c for c in landed if c not in _DETAILS | _READ), "Gear"]:
        if column in landed and column not in names:
            names[column] = our_name(column, names.values())
            landings[names[column]] = labels(landed[column])
    for column in covariates:
        samples[names[column]] = labels(fish[column])
    for column, name in {"CatchPlatform": "boat", "Gear": "sampled_gear"}.items():
        if column not in covariates and column in fish and fish[column].notna().any():
            samples[our_name(name, list(samples.columns))] = labels(fish[column])
    used = [names[column] for column in covariates]
    year = _add_times(samples, landings, fish, landed, used)

    samples["age"] = optional(fish, "IndividualAge", place)
    samples["length"] = optional(fish, "IndividualTotalLength", place)
    samples["weight"] = optional(fish, "IndividualRoundWeight", place) / 1000
    if "otolithtype" in fish:
        samples["otolith_type"] = labels(fish["otolithtype"])
    usable = samples["age"].notna() | samples["length"].notna()
    part, count = fish[_KEYS[3]] + "/" + fish[_KEYS[4]], _part_counts(fish, place)
    samples = keep_rows(samples, usable, "fish with neither an age nor a length")
    add_parts(samples, part[usable].to_numpy(), count[usable])
    landings = keep_rows(landings, landings["weight"].notna(), "landings with no weight")
    fill_gaps(samples, used, "samples")
    fill_gaps(landings, list(landings.columns.difference(["weight", "year_fraction"])), "landings")
    cells = [column for column in landings if column != "weight"]
    landings = landings.groupby(cells, as_index=False)[["weight"]].sum()

    for what, table in {"fish": fish, "landings": landed}.items():
        taken = _READ | set(covariates if table is fish else names)
        if others := [c for c in table if c not in taken and table[c].notna().any()]:
            note(
                f"Not carried over: the columns {listing(others, 30)} of the {what}.", kind="import"
            )
    effects = _propose(samples, landings, used)
    return Analysis(samples, landings, age_effects=effects, weight_effects=effects, year=year)


def _join(found: Mapping[str, Found]) -> pd.DataFrame:
    """One row for each fish, with the columns of its sample, haul and station."""

    def keyed(kind: str, keys: list[str]) -> pd.DataFrame:
        place, table = found[kind]
        require(table, keys, place)
        return table.assign(**{key: labels(table[key]) for key in keys})

    fish = keyed("Individual", _KEYS)
    for kind, depth in _LEVELS.items():
        if kind in found:
            keys = _KEYS[:depth]
            table = keyed(kind, keys)
            if table.duplicated(keys).any():
                row = np.argmax(table.duplicated(keys)) + 1
                raise InputError(
                    f"{found[kind].place}, row {row} has the keys of an earlier row. "
                    f"Give each {kind} its own {keys[-1]}."
                )
            new = [column for column in table if column not in fish]
            fish = fish.merge(table[keys + new], "left", keys)
    return fish


def _aphia(key: str) -> str:
    """The key is name/national code/AphiaID/Latin name; stocks of one species share the AphiaID."""
    return key.split("/")[2] if key.count("/") == 3 else key


def _check_species(fish: pd.DataFrame, landed: pd.DataFrame, place: str) -> None:
    categories = sorted(set(fish["SpeciesCategoryKey"]))
    if len(set(map(_aphia, categories))) > 1:
        raise InputError(
            f"{place} holds several species: {listing(categories)}.\n"
            "Name one with --species, or keep one with FilterStoxBiotic."
        )
    if len(categories) > 1:
        note(f"The species categories {listing(categories)} are taken together.", kind="import")
    if len(codes := sorted(set(labels(landed.get("Species", []))))) > 1:
        warn(
            f"The landings have the species codes {listing(codes)}. All are taken as one species.",
            "Keep one, with FilterStoxLanding.",
            kind="landings",
        )


def _covariates(fish: pd.DataFrame, landed: pd.DataFrame, unit: pd.Series) -> list[str]:
    """The columns that samples and landings code alike."""
    shared = []
    for column in landed.columns.intersection(fish.columns):
        if column in ("Latitude", "Longitude") or column in _READ - {"Gear"}:
            continue
        values = pd.Series(labels(fish[column]))
        sampled, fished = set(values) - {""}, set(labels(landed[column]))
        # The two sources have their own gear codes, and a few may coincide.
        alike = sampled <= fished if column == "Gear" else True
        if not (alike and sampled & fished):
            note(
                f"Samples and landings code {column} differently, so it is not in the model.",
                kind="import",
            )
        elif values.groupby(unit).nunique().max() > 1:
            note(f"{column} varies within a haul, so it is not in the model.", kind="import")
        else:
            shared.append(column)
    if "GearGroup" in shared and "Gear" in shared:
        shared.remove("Gear")
    return sorted(shared, key=lambda column: column not in ("GearGroup", "Stratum"))


def _dates(table: pd.DataFrame, column: str) -> pd.Series:
    values = table.get(column, pd.Series(pd.NaT, table.index))
    if values.dtype.kind != "M":
        values = pd.to_datetime(values, errors="coerce", format="ISO8601", utc=True)
    return values


def _add_times(
    samples: pd.DataFrame,
    landings: pd.DataFrame,
    fish: pd.DataFrame,
    landed: pd.DataFrame,
    used: list[str],
) -> int | None:
    """Add the time of year, and the year if there are several; return it if there is one."""
    caught = _dates(fish, "DateTime").dt
    # CatchDate is a local midnight in a zone that the file does not name: take the nearest day.
    sold = (_dates(landed, "CatchDate") + pd.Timedelta(hours=12, seconds=-1)).dt
    samples["year_fraction"] = ((caught.day_of_year - 0.5) / (365 + caught.is_leap_year)).round(6)
    landings["year_fraction"] = ((sold.month - 0.5) / 12).round(6)
    if "quarter" in used:
        for table in (samples, landings):
            table["quarter"] = table["quarter"].str.removeprefix("Q")
    else:
        samples["quarter"], landings["quarter"] = labels(caught.quarter), labels(sold.quarter)
    years = labels(landed.get("Year", sold.year))
    landed_years, sampled_years = set(years) - {""}, set(labels(caught.year)) - {""}
    if landed_years and sampled_years and not landed_years & sampled_years:
        warn(
            f"The samples are from {listing(sorted(sampled_years))}, and the landings from "
            f"{listing(sorted(landed_years))}.",
            kind="import",
        )
    if len(landed_years) > 1:
        samples["year"], landings["year"] = labels(caught.year), years
        used.append("year")
        return None
    return next((int(year) for year in landed_years if year.isdigit()), None)


def _part_counts(fish: pd.DataFrame, place: str) -> np.ndarray:
    """The number of fish in the part of the catch that each fish was taken from."""

    def either(*columns: str) -> pd.Series:
        values = pd.Series(optional(fish, next((c for c in columns if c in fish), ""), place))
        return values.where(values > 0)

    # Older versions of StoX call these numbers counts.
    sampled = either("SampleNumber", "SampleCount")
    sampled = sampled.fillna(fish.groupby(_KEYS)[_KEYS[0]].transform("size"))
    by_weight = sampled * either("CatchFractionWeight") / either("SampleWeight")
    return either("CatchFractionNumber", "CatchFractionCount").fillna(by_weight).to_numpy()


def _propose(samples: pd.DataFrame, landings: pd.DataFrame, used: list[str]) -> list[Effect]:
    """Seasons and years are fixed effects, and the other covariates are random."""
    if "period" in used:
        used = [column for column in used if column != "quarter"]
    varied = [c for c in used if len({*samples[c], *landings[c]}) > 1]
    chosen = f"the covariates that samples and landings share: {', '.join(varied)}"
    note(
        f"StoX's tables hold no model. The formulas have {chosen if varied else 'no covariates'}.",
        kind="import",
    )
    return [Effect("fixed" if c in ("year", "period", "quarter") else "iid", (c,)) for c in varied]
