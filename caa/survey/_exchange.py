"""The reader of DATRAS exchange files."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from caa._input.tables import Table, decode, read_bytes, split_lines, table_from_lines
from caa._util import limits
from caa._util.messages import InputError, listing, note, warn
from caa.survey import _codes

# The old name of each field that we use, and its later ones.
_NAMES = {
    "RecordType": ("RecordHeader",),
    "Ship": ("Platform",),
    "StNo": ("StationName",),
    "HaulNo": ("HaulNumber",),
    "HaulDur": ("HaulDuration",),
    "HaulVal": ("HaulValidity",),
    "StatRec": ("StatisticalRectangle",),
    "ShootLat": ("ShootLatitude",),
    "ShootLong": ("ShootLongitude",),
    "ValidAphiaID": (
        "Valid_Aphia",
        "AphiaID",
        "aphia",
        "Aphia_ID",
        "Valid_AphiaID",
        "WoRMS_AphiaID",
    ),
    "ScientificName_WoRMS": ("Species", "latin", "ScientificName"),
    "SpecCode": ("SpeciesCode",),
    "SpecCodeType": ("SpeciesCodeType",),
    "StdSpecRecCode": ("StandardSpeciesCode",),
    "BycSpecRecCode": ("BycatchSpeciesCode", "BySpecRecCode"),
    "DevStage": ("DevelopmentStage",),
    "SpecVal": ("SpeciesValidity",),
    "Sex": ("SpeciesSex", "IndividualSex"),
    "CatIdentifier": ("SpeciesCategory",),
    "NoMeas": ("SubsampledNumber",),
    "SubFactor": ("SubsamplingFactor",),
    "LngtCode": ("LengthCode",),
    "LngtClass": ("LengthClass", "LngtClas"),
    "HLNoAtLngt": ("NumberAtLength",),
    "CANoAtLngt": ("NumberAtLength", "NoAtALK"),
    "AgeRings": ("IndividualAge", "Age"),
    "PlusGr": ("AgePlusGroup",),
}
_HEADER = re.compile(r"record(type|header)", re.IGNORECASE)
_PADDING = re.compile(r"(?<![^:])0*(\d+?)(?:[.,]0+)?(?![^:])")
_HAUL = ("Country", "Ship", "Gear", "StNo", "HaulNo")
_LONGEST = 20_000
_FEWER = "Download fewer years or species."


@dataclass(frozen=True, repr=False)
class Exchange:
    """The records of DATRAS exchange files, as `read_exchange` returns them.

    Attributes
    ----------
    hauls : DataFrame
        The HH records, valid or not. A missing number is NaN and a missing label is empty.

    Examples
    --------
    >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
    >>> exchange = caa.survey.read_exchange("trawl/exchange.csv")
    >>> exchange.hauls["rectangle"].nunique()
    48
    """

    hauls: pd.DataFrame
    # The HL and CA records, joined to the hauls by `haul`. Lengths are in mm.
    _lengths: pd.DataFrame
    _ages: pd.DataFrame
    # The error for each code or name of a species whose records could not be read.
    _faults: dict[str, str]

    def species(self) -> pd.DataFrame:
        """The species in the length records, commonest first.

        Returns
        -------
        DataFrame
            `species` (the code), `name` (if the file has names) and the number of `hauls`.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> exchange = caa.survey.read_exchange("trawl/exchange.csv")
        >>> exchange.species()["species"].tolist()
        ['126436']
        """
        found = self._lengths[self._lengths["species"] != ""].groupby("species")
        table = found.agg(name=("name", "max"), hauls=("haul", "nunique")).reset_index()
        return table.sort_values("hauls", ascending=False, kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        return (
            f"<Exchange: {len(self.hauls):,} hauls, {len(self._lengths):,} length records and "
            f"{len(self._ages):,} age records>"
        )


def read_exchange(*paths: str | os.PathLike[str]) -> Exchange:
    """Read DATRAS exchange files.

    Parameters
    ----------
    *paths : path
        Zip files as downloaded, or text files. The HH, HL and CA records may be stacked in one or
        spread over several, each under its header, with the old or the new names of the fields.

    Returns
    -------
    Exchange
        The records of every species, to be passed to `Survey`.

    Examples
    --------
    >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
    >>> exchange = caa.survey.read_exchange("trawl/exchange.csv")
    >>> cod = caa.survey.Survey(exchange, 126436)
    """
    found: dict[str, list[pd.DataFrame]] = {kind: [] for kind in _RECORDS}
    faults: dict[str, str] = {}
    for path in paths:
        for table in _tables(path):
            kinds = _labels(table, "RecordType")
            if len(table):
                remedy = "Put each type of record under a header of its own."
                table.reject(kinds != kinds[0], "RecordType", remedy)
                if kinds[0] in _RECORDS:
                    records = _read(table, _RECORDS[kinds[0]], faults)
                    found[kinds[0]].append(records.assign(source=len(found[kinds[0]])))
    for kind, what in (("HH", "hauls"), ("HL", "lengths")):
        if not found[kind]:
            raise InputError(
                f"There are no {kind} records ({what}) in {listing(Path(p).name for p in paths)}. "
                "Download the exchange data with HH, HL and CA ticked."
            )
    if not found["CA"]:
        header = "Year,Quarter,Country,Ship,Gear,StNo,HaulNo,SpecCode,LngtCode,LngtClass,AgeRings"
        empty = table_from_lines([f"{header},CANoAtLngt"], name="CA")
        found["CA"].append(_ages(empty).assign(source=0))
    hauls, lengths, ages = (pd.concat(found[kind], ignore_index=True) for kind in _RECORDS)
    if (twice := hauls["haul"].duplicated(keep=False)).any():
        name = hauls["haul"][twice].iloc[0]
        raise InputError(
            f"{' and '.join(hauls['place'][hauls['haul'] == name][:2])} both describe the haul "
            f"{name}. Give each haul once."
        )
    if len(surveys := sorted(set(hauls["survey"]) - {""})) > 1:
        warn(
            f"The hauls of the surveys {listing(surveys)} are pooled, though their gears differ.",
            "Read one survey at a time.",
            kind="hauls",
            place="Survey",
        )
    lengths, ages = _match_hauls(hauls, *_match_species(lengths, ages))
    if (stray := ~lengths["haul"].isin(hauls["haul"])).any():
        warn(
            f"{stray.sum():,} length records were left out, because no HH record describes their "
            f"hauls: {listing(lengths['haul'][stray].unique(), 3)}.",
            "Write Country, Ship, Gear, StNo and HaulNo the same way in HH and HL.",
            kind="hauls",
            place="HL",
        )
    return Exchange(hauls.drop(columns=["place", "source"]), lengths[~stray], ages, faults)


def _read(
    table: Table, reader: Callable[[Table], pd.DataFrame], faults: dict[str, str]
) -> pd.DataFrame:
    """A table's records. A fault is kept for the species that has it, unless every species does."""

    def checked(rows: Table) -> pd.DataFrame:
        with rows.checking():
            return reader(rows)

    try:
        return checked(table)
    except InputError as error:
        names = ("ValidAphiaID", "SpecCode", "ScientificName_WoRMS")
        labels = pd.DataFrame({name: _labels(table, name, optional=True) for name in names})
        sound = []
        for species, rows in labels.groupby(list(names)).indices.items():
            try:
                sound.append(checked(table.take(np.asarray(rows))))
            except InputError as own:
                faults |= {label.casefold(): str(own) for label in species if label}  # type: ignore[attr-defined]
        if not sound:
            raise error from None
        note(
            "Some species cannot be analysed, because their records have faults. "
            + str(error).splitlines()[0],
            kind="species",
            place=table.name,
        )
        return pd.concat(sound)


def _match_species(*records: pd.DataFrame) -> list[pd.DataFrame]:
    """Give records without an AphiaID the one that their code has in other records."""
    code = ["system", "submitted_code"]
    pairs = pd.concat(
        [r.loc[r["species"] != "", [*code, "species"]].drop_duplicates() for r in records]
    )
    known = pairs[pairs["submitted_code"] != ""].drop_duplicates(code).set_index(code)["species"]
    found = []
    for own in records:
        species = own["species"].mask(own["species"] == "")
        if len(known):
            species = species.fillna(own[code].join(known, on=code)["species"])
        system = own["system"].where(species.isna(), "W")
        found.append(own.assign(species=species.fillna(own["submitted_code"]), system=system))
    return found


def _match_hauls(hauls: pd.DataFrame, *records: pd.DataFrame) -> list[pd.DataFrame]:
    """Join station 2 to the haul at station 0002, where no other haul could be meant."""
    names = hauls["haul"]
    by_number = pd.Series(names.to_numpy(), names.map(_unpadded))
    by_number = by_number[~by_number.index.duplicated(keep=False)].to_dict()
    unknown = sorted({name for own in records for name in own["haul"].unique()} - set(names))
    matched = {name: by_number[key] for name in unknown if (key := _unpadded(name)) in by_number}
    if not matched:
        return list(records)
    first = next(iter(matched))
    note(
        f"{len(matched):,} hauls are written with other leading zeros than in their HH record, and "
        f"were matched to it: {first!r} is {matched[first]!r}.",
        kind="labels",
        place="StNo",
    )
    return [own.assign(haul=own["haul"].map(matched).fillna(own["haul"])) for own in records]


def _unpadded(name: str) -> str:
    """A code, or the parts of a haul's name, with 02 and 2.0 written as 2."""
    return _PADDING.sub(r"\1", name)


def _tables(path: str | os.PathLike[str]) -> Iterator[Table]:
    """One table for each header in a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The exchange file is of type {type(path).__name__}. Give its path.")
    any_header = False
    for name, data in _members(read_bytes(path), Path(path).name):
        lines = split_lines(decode(data, name))
        starts = [i for i, line in enumerate(lines) if _is_header(line)]
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
            any_header = True
            words = set(re.findall(r"\w+", lines[start].casefold()))
            renamed = {
                old: new
                for old, later in _NAMES.items()
                for new in reversed(later)
                if old.casefold() not in words and new.casefold() in words
            }
            yield table_from_lines(
                lines[start:end],
                name=name,
                first_line=start + 1,
                required=["RecordType"],
                columns=renamed,
            )
    if not any_header:
        raise InputError(
            f"{Path(path).name} has no header with RecordType or RecordHeader. Give an exchange "
            "file as downloaded from DATRAS: a zip or CSV with a header above each record type."
        )


def _is_header(line: str) -> bool:
    lower = line.lower()
    return "record" in lower and "quarter" in lower and bool(_HEADER.search(line))


def _members(data: bytes, name: str) -> Iterator[tuple[str, bytes]]:
    """The file itself, or those files in a zip that have an exchange header."""
    if not data.startswith(b"PK"):
        yield name, data
        return
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.require(size, limits.FILE_BYTES, f"Bytes in {name}, unpacked", _FEWER)
            for member in archive.infolist():
                content = archive.read(member)
                start = content[:20_000].replace(b"\0", b"").decode("latin-1")
                if not start.startswith("%PDF") and any(map(_is_header, start.splitlines())):
                    yield Path(member.filename).name, content
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Download it again.") from None


def _labels(table: Table, column: str, *, optional: bool = False) -> np.ndarray:
    if optional and not table.has(column):
        return np.full(len(table), "", object)
    codes, levels = table.levels(column)
    if column not in (*_HAUL, "StatRec", "AreaCode"):
        levels = list(map(_unpadded, levels))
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
    labels = [_labels(table, column) for column in _HAUL]
    names: dict[tuple, str] = {}
    haul = [
        names.get(key) or names.setdefault(key, ":".join(map(str, key)))
        for key in zip(year.tolist(), quarter.tolist(), *labels, strict=True)
    ]
    return {"haul": np.array(haul, object), "year": year, "quarter": quarter, "ship": labels[1]}


def _hauls(table: Table) -> pd.DataFrame:
    table.require(("HaulDur", "HaulVal", "DataType"))
    fields = _identity(table)
    validity, data_type = _labels(table, "HaulVal"), _labels(table, "DataType")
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
            "survey": _labels(table, "Survey", optional=True),
            "valid": valid,
            "data_type": data_type,
            "minutes": np.where(minutes > 0, minutes, np.nan),
            "day_night": _labels(table, "DayNight", optional=True),
            "rectangle": _labels(table, "StatRec", optional=True),
            "latitude": position[0],
            "longitude": position[1],
            "year_fraction": (date.day_of_year - 0.5) / (365 + date.is_leap_year),
            "gear": _labels(table, "Gear"),
            "validity": validity,
            "standard_species": _labels(table, "StdSpecRecCode", optional=True),
            "bycatch_species": _labels(table, "BycSpecRecCode", optional=True),
            "place": [table.place(row) for row in range(len(table))],
        }
    )


def _fish(table: Table) -> dict[str, np.ndarray]:
    """The fields that HL and CA records share."""
    table.require(("LngtCode", "LngtClass"))
    submitted = _labels(table, "SpecCode", optional=table.has("ValidAphiaID"))
    code, length = _labels(table, "LngtCode"), _numbers(table, "LngtClass")
    unit, width = np.full((2, len(table)), np.nan)
    for name, meaning in _codes.LENGTH_CODES.items():
        unit[code == name], width[code == name] = meaning
    remedy = "Enter . or 0 if LngtClass is in mm, and 1, 2 or 5 if it is in cm."
    table.reject(np.isnan(unit) & (code != "") & (length > 0), "LngtCode", remedy)
    table.reject(length * unit > _LONGEST, "LngtClass", "No fish is so long. Check LngtCode.")
    named = table.has("ScientificName_WoRMS")
    return _identity(table) | {
        "species": _labels(table, "ValidAphiaID", optional=True),
        "system": _labels(table, "SpecCodeType", optional=True),
        "submitted_code": submitted,
        "name": table.texts("ScientificName_WoRMS") if named else np.full(len(table), "", object),
        "sex": _labels(table, "Sex", optional=True),
        "length": np.round(length * unit),
        "class_width": width,
        "plus_length": code == _codes.PLUS_LENGTH,
    }


def _lengths(table: Table) -> pd.DataFrame:
    table.require(("SpecVal", "HLNoAtLngt", "SubFactor"))
    fields = {
        "validity": _labels(table, "SpecVal"),
        "category": _labels(table, "CatIdentifier", optional=True),
        "stage": _labels(table, "DevStage", optional=True),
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
        "area_type": _labels(table, "AreaType", optional=True),
        "area_code": _labels(table, "AreaCode", optional=True),
        "age": age,
        "plus": _labels(table, "PlusGr", optional=True) == "+",
        "count": count,
    }
    return pd.DataFrame(_fish(table) | fields)


_RECORDS: dict[str, Callable[[Table], pd.DataFrame]] = {"HH": _hauls, "HL": _lengths, "CA": _ages}
