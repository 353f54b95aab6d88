"""Fish from biotic files: missions, their stations, the catch samples of each, and its fish."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from caa._input.importers.analysis import choose_species, keep_rows
from caa._input.importers.folders import File
from caa._input.importers.imr.values import parsed
from caa._input.importers.imr.xml import Record, stream
from caa._util import limits
from caa._util.messages import InputError, listing, note, warn

_MISSION = ("missiontype", "startyear", "platform", "missionnumber")
_STATION = ("serialnumber", "catchplatform", "gear", "system", "area")
_DATES = ("stationstartdate", "stationstopdate")
_AMOUNTS = ("catchcount", "catchweight", "lengthsampleweight", "lengthsamplecount")
_SAMPLE = ("commonname", "group", "catchproducttype", "sampleproducttype", "lengthmeasurement")
_FISH = ("length", "individualweight", "individualproducttype", "sex")
_READING = ("age", "otolithtype")
_WANTED = {
    "mission": {*_MISSION},
    "fishstation": {*_STATION, *_DATES},
    "catchsample": {"aphia", *_SAMPLE, *_AMOUNTS},
    "individual": {*_FISH, "preferredagereading"},
    "agedetermination": {*_READING, "agedeterminationid"},
    # What a fish has eaten has a length and a sex too.
    "prey": set(),
}
_ROUND, _TOTAL_LENGTH, _DIRECTORATE_AREAS, _LOTTERY = "1", "E", "2", "19"
# By the first digits of the gear's code. The landings' codes are grouped under the same names.
_GEARS = {
    **dict.fromkeys(("31", "32", "33", "34", "35"), "Trawl"),
    **{"36": "D.Seine", "37": "Seine", "40": "Gillnet", "41": "Gillnet", "51": "Longline"},
    "521": "Jig",
}


def read_biotic(files: Sequence[File], species: str | None) -> tuple[pd.DataFrame, str, set[str]]:
    """The fish as `propose` takes them, the species' AphiaID, and its Norwegian names."""
    samples, fish, species = _collect(files, species)
    samples = parsed(samples, _AMOUNTS, _DATES)
    fish = parsed(fish, ["length", "individualweight", "age"])
    faulty = fish["age"].notna() & ~(fish["age"].between(0, limits.AGES) & (fish["age"] % 1 == 0))
    if faulty.any():
        row = fish[faulty].iloc[0]
        raise InputError(f"{row['file']}, line {row['line']}: age is {row['age']:g}. Enter years.")
    fish["length"] = _lengths(fish["length"], fish["sample"].map(samples["lengthmeasurement"]))
    product = fish["individualproducttype"]
    product = product.where(product != "", fish["sample"].map(samples["sampleproducttype"]))
    if (gutted := ~product.isin(["", _ROUND]) & fish["individualweight"].notna()).any():
        warn(
            f"Not carried over: the weights of {gutted.sum():,} fish that were not round.",
            "Convert them to round weight to include them.",
            kind="units",
        )
    fish = fish.assign(
        weight=fish["individualweight"].mask(gutted),
        sex=fish["sex"].map({"1": "F", "2": "M"}).fillna(""),
        otolith_type=fish["otolithtype"],
        count=1.0,
    )
    usable = fish["age"].notna() | fish["length"].notna()
    fish = keep_rows(fish, usable, "fish with neither an age nor a length")
    if fish.empty:
        raise InputError(f"No fish of species {species} was measured. Give files that have some.")
    _report(samples[samples.index.isin(fish["sample"])])
    columns = ["sample", "sex", "otolith_type", "count", "age", "length", "weight"]
    names = {name.partition("'")[0].casefold() for name in samples["commonname"]} - {""}
    return fish[columns].join(_units(samples, fish), on="sample"), species, names


def _collect(files: Sequence[File], species: str | None) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The species' catch samples and fish, as text. Other species are passed over unread."""
    samples: list[tuple[object, ...]] = []
    fish: list[tuple[object, ...]] = []
    present: list[str] = []
    stations: set[str] = set()
    repeated, wanted = 0, species
    for file in files:
        for station in stream(file, _WANTED, "fishstation"):
            mission = _texts(station.parent, _MISSION)
            unit = "-".join([*mission, station.values.get("serialnumber", f"line{station.line}")])
            if unit in stations:
                repeated += 1
                continue
            stations.add(unit)
            above = (file.name, station.line, unit, *mission, *_texts(station, _STATION + _DATES))
            for sample in station.children:
                present.append(code := sample.values.get("aphia", ""))
                if not code or code != (wanted := wanted or code):
                    continue
                for one in (child for child in sample.children if child.tag == "individual"):
                    texts = (*_texts(one, _FISH), *_texts(_reading(one), _READING))
                    fish.append((file.name, one.line, len(samples), *texts))
                samples.append((*above, *_texts(sample, _SAMPLE + _AMOUNTS)))
            for count, what in ((len(fish), "Fish"), (len(present), "Catch samples")):
                limits.require(count, limits.ROWS, what, "Import fewer years.")
    species = choose_species(pd.Series(present, dtype=object), species)
    if repeated:
        note(f"Stations given twice: {repeated:,}. The first of each is used.", kind="import")
    names = ["file", "line", "unit", *_MISSION, *_STATION, *_DATES, *_SAMPLE, *_AMOUNTS]
    return (
        pd.DataFrame(samples, columns=names),
        pd.DataFrame(fish, columns=["file", "line", "sample", *_FISH, *_READING]),
        species,
    )


def _texts(record: Record | None, names: Sequence[str]) -> list[str]:
    return [record.values.get(name, "") if record else "" for name in names]


def _reading(fish: Record) -> Record | None:
    """The preferred age reading, or else the first that has an age."""
    readings = [child for child in fish.children if child.tag == "agedetermination"]
    preferred = fish.values.get("preferredagereading")
    return min(
        readings,
        key=lambda r: (
            r.values.get("agedeterminationid", "") != preferred,
            not r.values.get("age"),
        ),
        default=None,
    )


def _lengths(metres: pd.Series, measure: pd.Series) -> pd.Series:
    """Lengths in cm, of the one kind that most fish have, which is usually total length."""
    counts = measure[metres.notna() & (measure != "")].value_counts()
    usual = counts.idxmax() if len(counts) else _TOTAL_LENGTH
    if usual != _TOTAL_LENGTH:
        note(f"The lengths are of the kind {usual!r}, not total lengths.", kind="units")
    if (other := metres.notna() & ~measure.isin(["", usual])).any():
        warn(
            f"Not carried over: the lengths of {other.sum():,} fish, whose lengthmeasurement is "
            f"{listing(measure[other].unique())} where the rest have {usual!r}.",
            "Convert them to include them.",
            kind="units",
        )
    return (100 * metres.mask(other)).round(6)


def _units(samples: pd.DataFrame, fish: pd.DataFrame) -> pd.DataFrame:
    """Each catch sample's unit and covariates, and the size of the catch that it stands for."""
    amounts = samples[list(_AMOUNTS)].where(lambda amount: amount > 0)
    measured = fish["sample"].value_counts().reindex(samples.index)
    whole = samples["catchproducttype"].isin(["", _ROUND])
    alike = samples["catchproducttype"] == samples["sampleproducttype"]
    alike |= whole & samples["sampleproducttype"].isin(["", _ROUND])
    ratio = (amounts["catchweight"] / amounts["lengthsampleweight"]).where(alike)
    count = amounts["catchcount"].fillna(ratio * amounts["lengthsamplecount"].fillna(measured))
    weight = amounts["catchweight"].where(whole).groupby(samples["unit"])
    date = samples["stationstartdate"].fillna(samples["stationstopdate"])
    gear = samples["gear"].str[:3].map(_GEARS).fillna(samples["gear"].str[:2].map(_GEARS))
    area = samples["area"].str.zfill(2)
    return pd.DataFrame(
        {
            "unit": samples["unit"],
            "date": date,
            "year": samples["startyear"].where(date.isna(), ""),
            "area": area.where(
                (samples["system"] == _DIRECTORATE_AREAS) & (samples["area"] != ""), ""
            ),
            "gear": gear.fillna("Other").where(samples["gear"] != "", ""),
            "boat": samples["catchplatform"],
            "raising_factor": count / measured,
            "catch_kg": weight.transform(lambda kg: kg.sum(skipna=False)).astype(float),
            "proportional": samples["missiontype"] == _LOTTERY,
        }
    ).replace({"catch_kg": {0.0: np.nan}})


def _report(samples: pd.DataFrame) -> None:
    """Biotic files hold surveys and discards too, and only the user knows which are wanted."""
    remedies = {
        "missiontype": "If some are surveys, leave their files out: they are not the catch.",
        "group": "If some are of discards, remove them: all are raised to the landings.",
    }
    for column, remedy in remedies.items():
        if len(codes := sorted(set(samples[column]) - {""})) > 1:
            warn(
                f"Samples of the {column}s {listing(codes, 10)} are taken together.",
                remedy,
                kind="design",
            )
