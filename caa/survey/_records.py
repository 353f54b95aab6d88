"""From exchange records to one species' hauls, catches and age readings."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from caa._input.tables import Source
from caa._input.tables.labels import match_labels
from caa._util.messages import InputError, listing, note, suggest, warn
from caa.survey._exchange import Exchange
from caa.survey._rectangles import WHOLE, area_names, centres, read_areas, rectangle_at, single_area

PERIOD = ["year", "quarter"]


def find_species(exchange: Exchange, wanted: object) -> str:
    """The code of the species with this AphiaID, submitted code or scientific name."""
    text = str(wanted).strip().casefold()
    names = exchange._lengths[["species", "submitted_code", "name"]].drop_duplicates()
    for column in names:
        found = names["species"][names[column].str.casefold() == text]
        if text and len(found):
            return found.iloc[0]
    commonest = [
        f"{code}{f' {name}' if name else ''} ({hauls:,} hauls)"
        for code, name, hauls in exchange.species().head(10).to_numpy()
    ]
    raise InputError(
        f"No length record is of the species {wanted!r}. Give its WoRMS AphiaID; the commonest "
        "here are:" + "".join(f"\n  {line}" for line in commonest)
    )


def in_periods(
    records: pd.DataFrame, wanted: dict[str, int | Iterable[int] | None]
) -> pd.DataFrame:
    """The records of the wanted years and quarters."""
    for column, values in wanted.items():
        if values is not None:
            chosen = list(values) if isinstance(values, Iterable) else [values]
            present = sorted(set(records[column]))
            absent = [value for value in chosen if value not in present]
            if absent or not chosen:
                raise InputError(
                    f"No haul is from {column} {', '.join(map(repr, absent))}. "
                    f"Choose from {', '.join(map(str, present))}."
                )
            records = records[records[column].isin(chosen)]
    return records


def locate(hauls: pd.DataFrame) -> pd.DataFrame:
    """Fill in a rectangle from the position, and a position from the rectangle."""
    middle = centres(hauls["rectangle"])
    found = np.array(list(map(rectangle_at, hauls["latitude"], hauls["longitude"])), object)
    lost = np.isnan(middle[:, 0]) & (found != "")
    if lost.any():
        note(
            f"{lost.sum():,} hauls have no valid rectangle, and were placed by their position: "
            f"{listing(hauls['haul'][lost], 3)}."
        )
    return hauls.assign(
        rectangle=hauls["rectangle"].mask(lost, found),
        latitude=np.where(hauls["latitude"].isna(), middle[:, 0], hauls["latitude"]),
        longitude=np.where(hauls["longitude"].isna(), middle[:, 1], hauls["longitude"]),
    )


def known_areas(labels: Iterable[object], areas: pd.DataFrame, option: str) -> list[str]:
    """The areas that an option names, spelt as in the areas table."""
    names = area_names(areas)
    labels = [labels] if isinstance(labels, str | int) else labels
    found = match_labels([str(label) for label in labels], names, option)
    for label in found:
        if label not in names:
            raise InputError(f"{option}: there is no area {label!r}. {suggest(label, names)}")
    return found


def place(
    hauls: pd.DataFrame, source: Source | None, chosen: Iterable[object] | None, weighted: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The hauls in the areas, with `area` and `weight` in the index; and the table of areas."""
    areas = single_area(hauls["rectangle"]) if source is None else read_areas(source)
    outside = ~hauls["rectangle"].isin(areas.index)
    rectangles = listing(sorted(set(hauls["rectangle"][outside])))
    if outside.all():
        raise InputError(
            f"No haul lies in a rectangle of the areas table: they are in {rectangles or 'none'}. "
            "Give a table that covers this survey, or none to treat it as one area."
        )
    if outside.any():
        warn(
            f"{outside.sum():,} hauls were left out, because the areas table lacks their "
            f"rectangles: {rectangles}."
        )
    weight = areas["weight"] if weighted else pd.Series(1.0, areas.index)
    if chosen is not None:
        weight = weight.where(areas["area"].isin(known_areas(chosen, areas, "index_areas")), 0.0)
    if blank := sorted(set(weight.index[weight.isna()]) & set(hauls["rectangle"])):
        note(f"Rectangles with no weight count in their area, not in the index: {listing(blank)}.")
    areas = areas.assign(weight=weight.fillna(0.0))
    hauls = hauls[~outside].join(areas, on="rectangle")
    if not hauls["weight"].any():
        raise InputError("No haul lies in the index's areas and has a weight. Choose other areas.")
    return hauls, areas


def usable_hauls(hauls: pd.DataFrame, day_only: bool) -> pd.DataFrame:
    if not hauls["valid"].all():
        note(f"{(~hauls['valid']).sum():,} hauls whose HaulVal is not V were left out.")
    hauls = hauls[hauls["valid"] & ((hauls["day_night"] == "D") | (not day_only))]
    vague = (hauls["data_type"] == "") | (hauls["minutes"].isna() & (hauls["data_type"] != "C"))
    if vague.any():
        warn(
            f"{vague.sum():,} valid hauls were left out, because without DataType and HaulDur "
            f"their catch per hour is unknown: {listing(hauls['haul'][vague], 3)}."
        )
    if vague.all():
        remedy = "Check HaulVal, HaulDur and DataType" + (", and DayNight." if day_only else ".")
        raise InputError(f"There is no valid{' daytime' if day_only else ''} haul. {remedy}")
    return hauls[~vague]


def catches_of(records: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    """The length records of these hauls, with their number per hour, `cpue`."""
    records = records.merge(hauls[["haul", "data_type", "minutes"]], on="haul")
    usable = (records["validity"] == "1") & records[["length", "number"]].notna().all(axis=1)
    # Some nations write a record of 0 fish for a species that they did not catch.
    if (lost := ~usable & (records["number"] != 0)).any():
        names = records["haul"][lost].unique()
        warn(
            f"In {len(names):,} hauls the species has records without a length or a number, or "
            f"whose SpecVal is not 1. As at ICES, they count as no fish: {listing(names, 3)}."
        )
    records = records[usable & (records["number"] > 0)]
    if (unknown := ~(records["factor"] > 0)).any():
        warn(
            "SubFactor is missing, and was taken as 1, in the hauls "
            f"{listing(records['haul'][unknown].unique(), 3)}."
        )
    factor = records["factor"].mask(unknown, 1.0)
    per_hour = (60 / records["minutes"]).mask(records["data_type"] == "C", 1.0)
    records = records.assign(
        length=records["length"].astype(int),
        factor=factor,
        cpue=records["number"] * factor * per_hour,
    )
    return records.sort_values(["haul", "length", "cpue"], ignore_index=True)


def readings_of(records: pd.DataFrame, hauls: pd.DataFrame, areas: pd.DataFrame) -> pd.DataFrame:
    """The aged fish, each with its area ("" if it has none) and time of capture.

    `hauls` holds all the hauls, invalid ones too: their otoliths are as good as any.
    """
    records = records[records["age"].notna()].merge(hauls[PERIOD].drop_duplicates())
    if (lost := records[["length", "count"]].isna().any(axis=1)).any():
        warn(f"{lost.sum():,} age records without a length or a number were left out.")
    records = records[~lost & (records["count"] > 0)]
    records = records.merge(hauls[["haul", "rectangle", "year_fraction"]], on="haul", how="left")
    coded = records["area_code"].where(records["area_type"].isin(["0", ""]), "")
    records["rectangle"] = records["rectangle"].fillna(coded)
    area = records["rectangle"].map(areas["area"].to_dict())
    names = area_names(areas)
    roundfish = records["area_code"].where(area.isna() & (records["area_type"] == "2"), "")
    codes = sorted(set(roundfish) - {""})
    spelt = dict(zip(codes, match_labels(codes, names, "AreaCode"), strict=True))
    area = area.astype(object).fillna(roundfish.map(spelt))
    records["area"] = WHOLE if names == [WHOLE] else area.where(area.isin(names), "")
    # A fish without a haul takes the mean date of the hauls most like its own.
    time = records["year_fraction"]
    for like in (["ship", "rectangle"], ["ship"], []):
        means = hauls.groupby([*PERIOD, *like])["year_fraction"].mean().rename("mean")
        time = time.fillna(records.join(means, on=[*PERIOD, *like])["mean"])
    records["year_fraction"] = time.fillna((records["quarter"] - 0.5) / 4)
    records = records.astype({"length": int, "age": int, "count": int})
    return records.sort_values(["haul", "length", "age", "area", "sex", "count"], ignore_index=True)


def recorded_step(readings: pd.DataFrame) -> int:
    """The coarsest of 10, 5 and 1 mm that fits 95% of the aged fish."""
    length, count = readings["length"], readings["count"]
    return next(s for s in (10, 5, 1) if count[length % s == 0].sum() >= 0.95 * count.sum())
