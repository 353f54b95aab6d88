"""The fields of HH, HL and CA records."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from caa._input.tables.table import Table
from caa._util import limits
from caa.survey import _codes

_PADDING = re.compile(r"(?<![^:])0*(\d+?)(?:[.,]0+)?(?![^:])")
_HAUL = ("Country", "Ship", "Gear", "StNo", "HaulNo")
_LONGEST = 20_000


def unpadded(name: str) -> str:
    """A code, or the parts of a haul's name, with 02 and 2.0 written as 2."""
    return _PADDING.sub(r"\1", name)


def read_labels(table: Table, column: str, *, optional: bool = False) -> np.ndarray:
    if optional and not table.has(column):
        return np.full(len(table), "", object)
    codes, levels = table.levels(column)
    if column not in (*_HAUL, "StatRec", "AreaCode"):
        levels = list(map(unpadded, levels))
    # R writes NA for -9, but NA is also a country.
    missing = ("-9",) if column in ("Country", "Gear", "Ship") else ("-9", "-9.0", "NA")
    return np.array(["" if level in missing else level.upper() for level in levels], object)[codes]


def _numbers(
    table: Table, column: str, *, optional: bool = False, most: float = 1e12
) -> np.ndarray:
    """Numbers that cannot be negative, with NaN for -9."""
    if optional and not table.has(column):
        return np.full(len(table), np.nan)
    values = table.numbers(column)
    table.reject(values > most, column, f"Enter a number up to {most:,.0f}, or -9 if unknown.")
    table.reject((values < 0) & (values != -9), column, "Enter 0 or more, or -9 if unknown.")
    return np.where(values < 0, np.nan, values)


def _identity(table: Table) -> dict[str, np.ndarray]:
    """The fields that every record has, and the name that they give its haul."""
    table.require(("Year", "Quarter", *_HAUL))
    year, quarter = table.numbers("Year"), table.numbers("Quarter")
    table.reject(~np.isin(year, range(1800, 2300)), "Year", "Enter a year, such as 1991.")
    table.reject(~np.isin(quarter, (1, 2, 3, 4)), "Quarter", "Enter a quarter from 1 to 4.")
    year, quarter = (np.nan_to_num(x).clip(0, 9999).astype(int) for x in (year, quarter))
    labels = [read_labels(table, column) for column in _HAUL]
    names: dict[tuple, str] = {}
    haul = [
        names.get(key) or names.setdefault(key, ":".join(map(str, key)))
        for key in zip(year.tolist(), quarter.tolist(), *labels, strict=True)
    ]
    return {"haul": np.array(haul, object), "year": year, "quarter": quarter, "ship": labels[1]}


def _hauls(table: Table) -> pd.DataFrame:
    table.require(("HaulDur", "HaulVal", "DataType"))
    fields = _identity(table)
    validity, data_type = read_labels(table, "HaulVal"), read_labels(table, "DataType")
    valid = validity == "V"
    table.reject(
        valid & ~np.isin(data_type, (*_codes.DATA_TYPES, "")),
        "DataType",
        "Enter C for numbers per hour, or R, S or P for numbers per haul.",
    )
    position = np.full((2, len(table)), np.nan)
    if table.has("ShootLat") and table.has("ShootLong"):
        position[:] = table.numbers("ShootLat"), table.numbers("ShootLong")
        # 9°W is a real longitude, so only the latitude can say that a position is missing.
        position[:, (position[0] == -9) | np.isnan(position).any(axis=0)] = np.nan
    month, day = (_numbers(table, part, optional=True, most=31) for part in ("Month", "Day"))
    parts = pd.DataFrame({"year": fields["year"], "month": month, "day": day}).fillna({"day": 15})
    date = pd.to_datetime(parts, errors="coerce").dt
    minutes = table.numbers("HaulDur")
    return pd.DataFrame(
        fields
        | {
            "survey": read_labels(table, "Survey", optional=True),
            "valid": valid,
            "data_type": data_type,
            "minutes": np.where(minutes > 0, minutes, np.nan),
            "day_night": read_labels(table, "DayNight", optional=True),
            "rectangle": read_labels(table, "StatRec", optional=True),
            "latitude": position[0],
            "longitude": position[1],
            "year_fraction": (date.day_of_year - 0.5) / (365 + date.is_leap_year),
            "gear": read_labels(table, "Gear"),
            "validity": validity,
            "standard_species": read_labels(table, "StdSpecRecCode", optional=True),
            "bycatch_species": read_labels(table, "BycSpecRecCode", optional=True),
            "place": [table.place(row) for row in range(len(table))],
        }
    )


def _fish(table: Table) -> dict[str, np.ndarray]:
    """The fields that HL and CA records share."""
    table.require(("LngtCode", "LngtClass"))
    submitted = read_labels(table, "SpecCode", optional=table.has("ValidAphiaID"))
    code, length = read_labels(table, "LngtCode"), _numbers(table, "LngtClass")
    unit, width = np.full((2, len(table)), np.nan)
    for name, meaning in _codes.LENGTH_CODES.items():
        unit[code == name], width[code == name] = meaning
    remedy = "Enter . or 0 if LngtClass is in mm, and 1, 2 or 5 if it is in cm."
    table.reject(np.isnan(unit) & (code != "") & (length > 0), "LngtCode", remedy)
    table.reject(length * unit > _LONGEST, "LngtClass", "No fish is so long. Check LngtCode.")
    named = table.has("ScientificName_WoRMS")
    return _identity(table) | {
        "species": read_labels(table, "ValidAphiaID", optional=True),
        "system": read_labels(table, "SpecCodeType", optional=True),
        "submitted_code": submitted,
        "name": table.texts("ScientificName_WoRMS") if named else np.full(len(table), "", object),
        "sex": read_labels(table, "Sex", optional=True),
        "length": np.round(length * unit),
        "class_width": width,
        "plus_length": code == _codes.PLUS_LENGTH,
    }


def _lengths(table: Table) -> pd.DataFrame:
    table.require(("SpecVal", "HLNoAtLngt", "SubFactor"))
    fields = {
        "validity": read_labels(table, "SpecVal"),
        "category": read_labels(table, "CatIdentifier", optional=True),
        "stage": read_labels(table, "DevStage", optional=True),
        "number": _numbers(table, "HLNoAtLngt"),
        "factor": _numbers(table, "SubFactor"),
        "measured": _numbers(table, "NoMeas", optional=True),
    }
    return pd.DataFrame(_fish(table) | fields)


def _ages(table: Table) -> pd.DataFrame:
    table.require(("AgeRings", "CANoAtLngt"))
    # Older files have -1 for an age that could not be read.
    age = table.numbers("AgeRings")
    age = np.where(age < 0, np.nan, age)
    count = _numbers(table, "CANoAtLngt", most=limits.COUNT)
    table.reject(age > limits.AGES, "AgeRings", "Enter the age in years, or -9 if unread.")
    for column, values in (("AgeRings", age), ("CANoAtLngt", count)):
        table.reject(values % 1 > 0, column, "Enter a whole number, or -9 if unknown.")
    fields = {
        "area_type": read_labels(table, "AreaType", optional=True),
        "area_code": read_labels(table, "AreaCode", optional=True),
        "age": age,
        "plus": read_labels(table, "PlusGr", optional=True) == "+",
        "count": count,
    }
    return pd.DataFrame(_fish(table) | fields)


READERS: dict[str, Callable[[Table], pd.DataFrame]] = {"HH": _hauls, "HL": _lengths, "CA": _ages}
