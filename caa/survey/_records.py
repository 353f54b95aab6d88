"""From exchange records to one species' catches and age readings."""

from typing import Any

import numpy as np
import pandas as pd

from caa._input.tables.labels import match_labels
from caa._util.arguments import is_whole
from caa._util.messages import InputError, listing, note, warn
from caa.survey import _codes
from caa.survey._classes import settle_lengths
from caa.survey._exchange import Exchange
from caa.survey._hauls import PERIOD
from caa.survey._rectangles import WHOLE, area_names

_TELLING = 5
"""Distinct age records that are not all repeated by chance."""


def find_species(exchange: Exchange, wanted: Any) -> str:
    """The code of the species with this AphiaID, submitted code or scientific name."""
    text = str(int(wanted) if is_whole(wanted) else wanted).strip().casefold()
    names = exchange._lengths[["species", "submitted_code", "name"]].drop_duplicates()
    matches = [code for c in names for code in names["species"][names[c].str.casefold() == text]]
    for label in (text, *matches[:1]):
        if label in exchange._faults:
            raise InputError(exchange._faults[label])
    if text and matches:
        return matches[0]
    commonest = [
        f"{code}{f' {name}' if name else ''} ({hauls:,} hauls)"
        for code, name, hauls in exchange.species().head(10).to_numpy()
    ]
    raise InputError(
        f"No length record is of the species {wanted!r}. Give its WoRMS AphiaID; the commonest "
        "here are:" + "".join(f"\n  {line}" for line in commonest)
    )


def records_of(exchange: Exchange, species: str, hauls: pd.DataFrame) -> list[pd.DataFrame]:
    """The species' length and age records, each once, from the years and quarters of the hauls."""
    periods = hauls[PERIOD].drop_duplicates()
    every = [exchange._lengths, exchange._ages]
    lengths, ages = (r[r["species"] == species].merge(periods) for r in every)
    coded = pd.concat([r.loc[r["species"] != "", [*PERIOD, "system", "haul"]] for r in every])
    coded = coded[coded["system"] != ""].merge(periods)
    own = set(exchange._lengths["system"][exchange._lengths["species"] == species])
    if len(other := coded[~coded["system"].isin(own)]) and own != {""}:
        systems = [_codes.CODE_SYSTEMS.get(x, x) for x in sorted(set(other["system"]))]
        warn(
            f"The files mix systems of species codes. {len(other):,} records in "
            f"{other['haul'].nunique():,} hauls have {' or '.join(systems)} codes that cannot be "
            f"matched to {species}, so any fish of this species among them are missed: "
            f"{listing(other['haul'].unique(), 3)}.",
            "Download the data with the column ValidAphiaID, or fill it in.",
            kind="species",
            place="SpecCodeType",
        )
    lengths = _once(lengths, "length", ["haul"], 1)
    ages = _once(ages, "age", [*PERIOD, "ship"], _TELLING)
    _check_repeats(lengths[lengths["number"] > 0])
    return [settle_lengths(lengths), settle_lengths(ages)]


def _once(records: pd.DataFrame, kind: str, group: list[str], telling: int) -> pd.DataFrame:
    """Keep one copy of each group of records that is repeated as a whole.

    Two fish can give the same record, so a group within one table needs `telling` distinct ones.
    """
    fields = [column for column in records if column not in ("source", "name", "submitted_code")]
    same = records.groupby(fields, dropna=False, sort=False)
    copies, copy = same["source"].transform("size"), same.cumcount()
    if not copy.any():
        return records
    groups = [records[column] for column in group]
    times = copies.groupby(groups).transform(lambda n: np.gcd.reduce(n.to_numpy()))
    sure = (copy == 0).groupby(groups).transform("sum") >= telling
    sure |= records["source"].groupby(groups).transform("nunique") > 1
    again = sure & (copy >= copies // times)
    if (told := again & records["length"].notna()).any():
        warn(
            f"The {kind} records of {records['haul'][told].nunique():,} hauls are given more than "
            f"once, and count once: {listing(records['haul'][told].unique(), 3)}.",
            "Give each file, and each record, once.",
            kind="repeats",
            place=f"{kind} records",
        )
    return records[~again]


def _check_repeats(lengths: pd.DataFrame) -> None:
    what = ["haul", "sex", "category", "stage", "validity", "length"]
    lengths = lengths[lengths.duplicated(what, keep=False) & lengths["length"].notna()]
    if (clash := lengths.groupby(what)["source"].transform("nunique") > 1).any():
        raise InputError(
            f"Two tables of HL records give the same lengths in the hauls "
            f"{listing(lengths['haul'][clash].unique(), 3)}, but not the same catch. Keep the "
            "version that is right."
        )
    if (twice := lengths.duplicated([*what, "number", "factor", "measured"])).any():
        warn(
            f"{twice.sum():,} length records repeat another exactly, and were added to it, in the "
            f"hauls {listing(lengths['haul'][twice].unique(), 3)}.",
            "Remove them if they are copies.",
            kind="repeats",
            place="length records",
        )


def catches_of(records: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    """The length records of these hauls, with their number per hour, `cpue`."""
    records = records.merge(hauls[["haul", "data_type", "minutes"]], on="haul")
    usable = records["validity"].isin(_codes.MEASURED)
    usable &= records[["length", "number"]].notna().all(axis=1)
    # Some nations write a record of 0 fish for a species that they did not catch.
    if (lost := ~usable & (records["number"] != 0)).any():
        names = records["haul"][lost].unique()
        reasons = {
            "no length or number"
            if code in _codes.MEASURED
            else f"SpecVal {code or 'missing'}, {_codes.UNMEASURED.get(code, 'no code of ICES')}"
            for code in records["validity"][lost]
        }
        warn(
            f"In {len(names):,} of {len(hauls):,} hauls the species has records that give no "
            f"usable lengths ({'; '.join(sorted(reasons))}). They count as no fish, as in ICES's "
            f"CPUE per length, which lowers the index: {listing(names, 3)}.",
            "To leave such a haul out, set its HaulVal to I.",
            kind="catches",
            place="SpecVal",
        )
    records = records[usable & (records["number"] > 0)]
    if (limited := records["validity"] == "2").any():
        note(
            f"{records['haul'][limited].nunique():,} hauls have SpecVal 2, and count. ICES holds "
            "such lengths to be representative only for commercial or assessed species.",
            kind="catches",
            place="SpecVal",
        )
    unknown = ~(records["factor"] > 0)
    for odd, problem in (
        (unknown, "is missing, and was taken as 1"),
        (~unknown & (records["factor"] < 1), "is under 1, so fewer fish count than were measured"),
    ):
        if odd.any():
            warn(
                f"SubFactor {problem}, in the hauls {listing(records['haul'][odd].unique(), 3)}.",
                "Enter the number caught divided by the number measured.",
                kind="catches",
                place="SubFactor",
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
    records = records[records["age"].notna()]
    if (lost := records[["length", "count"]].isna().any(axis=1)).any():
        warn(
            f"{lost.sum():,} age records without a length or a number were left out.",
            kind="ages",
            place="CA",
        )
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
