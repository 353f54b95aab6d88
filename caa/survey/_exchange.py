"""The reader of DATRAS exchange files."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from caa._input.tables.reader import table_from_lines
from caa._input.tables.table import Table
from caa._input.tables.text import decode, read_bytes, split_lines, unzipped
from caa._util.messages import InputError, listing, note, warn
from caa.survey._fields import READERS, read_labels, unpadded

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
    found: dict[str, list[pd.DataFrame]] = {kind: [] for kind in READERS}
    faults: dict[str, str] = {}
    for path in paths:
        for table in _tables(path):
            kinds = read_labels(table, "RecordType")
            if len(table):
                remedy = "Put each type of record under a header of its own."
                table.reject(kinds != kinds[0], "RecordType", remedy)
                if kinds[0] in READERS:
                    records = _read(table, READERS[kinds[0]], faults)
                    found[kinds[0]].append(records.assign(source=len(found[kinds[0]])))
                else:
                    problem = f"{len(table):,} records of the type {kinds[0]!r} are not used."
                    remedy = "Only HH, HL and CA are read."
                    note(f"{table.name}: {problem}", remedy, kind="file", place="RecordType")
    for kind, what in (("HH", "hauls"), ("HL", "lengths")):
        if not found[kind]:
            raise InputError(
                f"There are no {kind} records ({what}) in {listing(Path(p).name for p in paths)}. "
                "Download the exchange data with HH, HL and CA ticked."
            )
    if not found["CA"]:
        header = "Year,Quarter,Country,Ship,Gear,StNo,HaulNo,SpecCode,LngtCode,LngtClass,AgeRings"
        empty = table_from_lines([f"{header},CANoAtLngt"], name="CA")
        found["CA"].append(READERS["CA"](empty).assign(source=0))
    hauls, lengths, ages = (pd.concat(found[kind], ignore_index=True) for kind in READERS)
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
        labels = pd.DataFrame({name: read_labels(table, name, optional=True) for name in names})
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
    by_number = pd.Series(names.to_numpy(), names.map(unpadded))
    by_number = by_number[~by_number.index.duplicated(keep=False)].to_dict()
    unknown = sorted({name for own in records for name in own["haul"].unique()} - set(names))
    matched = {name: by_number[key] for name in unknown if (key := unpadded(name)) in by_number}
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
    with unzipped(data, name, "Download it again.") as archive:
        for member in archive.infolist():
            content = archive.read(member)
            start = content[:20_000].replace(b"\0", b"").decode("latin-1")
            if not start.startswith("%PDF") and any(map(_is_header, start.splitlines())):
                yield Path(member.filename).name, content
