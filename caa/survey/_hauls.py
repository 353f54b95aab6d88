"""Which hauls count for a species, and where they lie."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from caa._input.data.rectangles import cell_at, rectangle_at
from caa._input.tables.labels import match_labels
from caa._input.tables.reader import Source
from caa._util.arguments import choose
from caa._util.messages import InputError, listing, note, suggest, warn
from caa.survey import _codes
from caa.survey._rectangles import (
    area_names,
    centres,
    is_spoilt,
    read_areas,
    single_area,
)

PERIOD = ["year", "quarter"]
_SHORTEST_TOW, _LONGEST_TOW = 5, 150
"""Minutes."""


def select(hauls: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    """The hauls with the wanted value, or any of several, in each column. None takes all."""
    for column, values in wanted.items():
        if values is not None:
            chosen, present = _several(values), sorted(set(hauls[column]))
            absent = [value for value in chosen if value not in present]
            if absent or not chosen:
                raise InputError(
                    f"No haul is from {column} {', '.join(map(repr, absent))}. "
                    f"Choose from {', '.join(map(str, present))}."
                )
            hauls = hauls[hauls[column].isin(chosen)]
    return hauls


def _several(values: object) -> list:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if several else [values]  # type: ignore[call-overload]


def upper_case(codes: object) -> list[str] | None:
    return None if codes is None else [str(code).strip().upper() for code in _several(codes)]


def locate(hauls: pd.DataFrame) -> pd.DataFrame:
    """Fill in a rectangle from the position, and a position from the rectangle."""
    label, middle = hauls["rectangle"], centres(hauls["rectangle"])
    positions = hauls["latitude"], hauls["longitude"]
    found = np.array(list(map(cell_at, *positions)), object)
    on_grid = np.array(list(map(rectangle_at, *positions)), object) != ""
    # Outside ICES's grid, a survey's own names for its cells stand.
    replaceable = (label == "") | label.map(is_spoilt).astype(bool) | on_grid
    lost = np.isnan(middle[:, 0]) & (found != "") & replaceable.to_numpy()
    if lost.any():
        note(
            f"{lost.sum():,} hauls have no valid rectangle, and were placed by their position: "
            f"{listing(hauls['haul'][lost], 3)}.",
            kind="hauls",
            place="StatRec",
        )
    return hauls.assign(
        rectangle=label.mask(lost, found),
        latitude=np.where(hauls["latitude"].isna(), middle[:, 0], hauls["latitude"]),
        longitude=np.where(hauls["longitude"].isna(), middle[:, 1], hauls["longitude"]),
    )


def known_areas(labels: Iterable[object], areas: pd.DataFrame, option: str) -> list[str]:
    """The areas that an option names, spelt as in the areas table."""
    names = area_names(areas)
    found = match_labels([str(label) for label in _several(labels)], names, option)
    for label in found:
        if label not in names:
            raise InputError(f"{option}: there is no area {label!r}. {suggest(label, names)}")
    return found


def place(
    hauls: pd.DataFrame, source: Source | None, chosen: Iterable[object] | None, weighted: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The hauls in the areas, with `area` and `weight` in the index; and the table of areas."""
    if (nowhere := hauls["rectangle"] == "").any():
        fate = "each counts as a rectangle of its own" if source is None else "they were left out"
        warn(
            f"{nowhere.sum():,} hauls have neither a rectangle nor a position, so {fate}: "
            f"{listing(hauls['haul'][nowhere], 3)}.",
            "Fill in StatRec, or ShootLat and ShootLong.",
            kind="hauls",
            place="StatRec",
        )
    if source is None:
        hauls = hauls.assign(rectangle=hauls["rectangle"].mask(nowhere, hauls["haul"]))
    areas = single_area(hauls["rectangle"]) if source is None else read_areas(source)
    outside = ~hauls["rectangle"].isin(areas.index)
    rectangles = listing(sorted(set(hauls["rectangle"][outside & ~nowhere])))
    if outside.all():
        raise InputError(
            f"No haul lies in a rectangle of the areas table: they are in {rectangles or 'none'}. "
            "Give a table that covers this survey, or none to treat it as one area."
        )
    if rectangles:
        warn(
            f"{(outside & ~nowhere).sum():,} hauls were left out, because the areas table lacks "
            f"their rectangles: {rectangles}.",
            kind="hauls",
            place="areas",
        )
    weight = areas["weight"] if weighted else pd.Series(1.0, areas.index)
    if chosen is not None:
        weight = weight.where(areas["area"].isin(known_areas(chosen, areas, "index_areas")), 0.0)
    if blank := sorted(set(weight.index[weight.isna()]) & set(hauls["rectangle"])):
        note(
            f"Rectangles with no weight count in their area, not in the index: {listing(blank)}.",
            kind="hauls",
            place="areas",
        )
    areas = areas.assign(weight=weight.fillna(0.0))
    hauls = hauls[~outside].join(areas, on="rectangle")
    if not hauls["weight"].any():
        raise InputError("No haul lies in the index's areas and has a weight. Choose other areas.")
    return hauls, areas


def valid_hauls(hauls: pd.DataFrame, validity: Iterable[str]) -> pd.DataFrame:
    """The hauls whose HaulVal is among these codes."""
    codes = [choose("haul_validity", c, _codes.HAUL_VALIDITY) for c in upper_case(validity) or ()]
    for code, count in hauls["validity"].value_counts().sort_index().items():
        meaning = _codes.HAUL_VALIDITY.get(str(code), "no code of ICES")
        subject = f"{count:,} hauls with HaulVal {code or 'missing'} ({meaning})"
        if code not in codes:
            # The vocabulary does not bar these from an index, so the choice is ours.
            tell = note if code in ("A", "I", "M", "N", "P") else warn
            known = code in _codes.HAUL_VALIDITY
            remedy = f"To count them, add {code} to haul_validity (--haul-validity)."
            remedy = "" if code == "I" else remedy if known else "Enter V if they are valid."
            tell(f"{subject} were left out.", remedy, kind="hauls", place="HaulVal")
        elif code == "N":
            note(
                f"{subject} count as zeros, unless they have a catch: fish avoid such water.",
                "To leave them out, set haul_validity to V (--haul-validity V).",
                kind="hauls",
                place="HaulVal",
            )
    return hauls[hauls["validity"].isin(codes)]


def usable_hauls(hauls: pd.DataFrame, lengths: pd.DataFrame, day_only: bool) -> pd.DataFrame:
    """The valid hauls whose catch per hour is known, given the species' length records."""
    if day_only:
        if (unknown := ~hauls["day_night"].isin(["D", "N"])).any():
            warn(
                f"{unknown.sum():,} hauls were left out, because DayNight does not say whether "
                f"they were by day: {listing(hauls['haul'][unknown], 3)}.",
                "Enter D or N.",
                kind="hauls",
                place="DayNight",
            )
        hauls = hauls[hauls["day_night"] == "D"]
    # A station without oxygen is often not fished, and then has no duration.
    towed = (hauls["validity"] != "N") | hauls["haul"].isin(lengths["haul"])
    timed = towed & (hauls["data_type"] != "C")
    vague = timed & (~hauls["data_type"].isin(_codes.DATA_TYPES) | hauls["minutes"].isna())
    if vague.any():
        warn(
            f"{vague.sum():,} valid hauls were left out, because without DataType and HaulDur "
            f"their catch per hour is unknown: {listing(hauls['haul'][vague], 3)}.",
            kind="hauls",
            place="HaulDur",
        )
    if vague.all():
        remedy = "Check HaulVal, HaulDur and DataType" + (", and DayNight." if day_only else ".")
        raise InputError(f"There is no valid{' daytime' if day_only else ''} haul. {remedy}")
    if (odd := timed & ~vague & ~hauls["minutes"].between(_SHORTEST_TOW, _LONGEST_TOW)).any():
        names = [f"{haul} ({n:g} minutes)" for haul, n in hauls[odd][["haul", "minutes"]].values]
        warn(
            f"{odd.sum():,} hauls lasted under {_SHORTEST_TOW} or over {_LONGEST_TOW} minutes, and "
            f"their catches were scaled to an hour from that: {listing(names)}.",
            "Check that HaulDur is in minutes.",
            kind="units",
            place="HaulDur",
        )
    return hauls[~vague]


def recording_hauls(hauls: pd.DataFrame, species: str, lengths: pd.DataFrame) -> pd.DataFrame:
    """The hauls in which the species would have been recorded, so that its absence is a zero.

    Nations use the recording codes loosely, so a ship that has the species in any of a survey's
    hauls is taken to have looked for it in all those with the same codes.
    """
    standard, bycatch = hauls["standard_species"], hauls["bycatch_species"]
    complete = standard.isin([_codes.ALL_STANDARD, ""])
    if species in _codes.STANDARD_SPECIES:
        promised = complete | (standard == _codes.STANDARD_SPECIES[species].group)
    else:
        promised = bycatch.isin(_codes.ALL_BYCATCH) | (complete & (bycatch == ""))
    caught = hauls["haul"].isin(lengths["haul"][lengths["validity"] != "0"])
    alike = [hauls[name] for name in (*PERIOD, "ship", "standard_species", "bycatch_species")]
    recorded = promised | caught.groupby(alike).transform("any")
    codes = "StdSpecRecCode or BycSpecRecCode"
    if not recorded.any():
        raise InputError(
            f"By their {codes}, none of these hauls recorded the species {species}. Choose other "
            "years, or set both codes to 1 if it was recorded."
        )
    if not recorded.all():
        warn(
            f"{(~recorded).sum():,} of {len(hauls):,} hauls were left out, because by their "
            f"{codes} they did not record the species: {listing(hauls['haul'][~recorded], 3)}.",
            "If they are true zeros, set both codes to 1.",
            kind="hauls",
            place="StdSpecRecCode",
        )
    if (zeros := recorded & ~promised & ~caught).any():
        note(
            f"{zeros.sum():,} hauls count as zeros although their {codes} does not cover the "
            "species, because the same ships recorded it in other hauls with the same codes.",
            kind="hauls",
            place="StdSpecRecCode",
        )
    return hauls[recorded]


def note_gears(hauls: pd.DataFrame) -> None:
    if len(gears := hauls["gear"].value_counts().sort_index()) > 1:
        found = ", ".join(f"{gear or 'unknown'} ({n:,} hauls)" for gear, n in gears.items())
        note(
            f"The gears {found} are pooled as if they caught alike.",
            "To keep some of them, give gear (--gear).",
            kind="hauls",
            place="Gear",
        )
