"""Landings from the lines of Norway's sales notes."""

from collections import Counter
from collections.abc import Collection, Sequence

import pandas as pd

from caa._input.importers.analysis import keep_rows
from caa._input.importers.folders import File
from caa._input.importers.imr.values import parsed
from caa._input.importers.imr.xml import stream
from caa._input.importers.programme import MATTERS
from caa._util import limits
from caa._util.messages import InputError, listing, note, warn

_LINE = ("Dokumentnummer", "Linjenummer", "Fangstår", "SisteFangstdato", "Rundvekt")
_CELL = ("Redskap_kode", "Hovedområde_kode", "Fartøynasjonalitet_kode")
_SPECIES = ("ArtFAO_kode", "ArtFAO_bokmål", "Art_bokmål", "Art_kode")
# Sales notes have no AphiaID. These are the FAO codes of Norway's main species, by ICES's list.
_FAO = {
    **{"107649": "PRA", "126417": "HER", "126425": "SPR", "126433": "POC", "126436": "COD"},
    **{"126437": "HAD", "126438": "WHG", "126439": "WHB", "126440": "POL", "126441": "POK"},
    **{"126444": "NOP", "126447": "USK", "126459": "BLI", "126461": "LIN", "126484": "HKE"},
    **{"126555": "MON", "126715": "ARU", "126735": "CAP", "126758": "CAA", "126822": "HOM"},
    **{"127023": "MAC", "127138": "HAL", "127143": "PLE", "127144": "GHL", "127214": "LUM"},
    **{"127254": "REB", "151324": "REG"},
}
_GEARS = {
    **{"1": "Seine", "2": "Gillnet", "5": "Trawl", "61": "D.Seine", "33": "Jig"},
    **dict.fromkeys(("31", "32", "35"), "Longline"),
}


def read_landings(files: Sequence[File], species: str, names: Collection[str]) -> pd.DataFrame:
    """The species' lines as `propose` takes them. It is known by its FAO code, or its `names`."""
    rows: list[tuple[object, ...]] = []
    present: Counter[str] = Counter()
    fields = (*_LINE, *_CELL)
    for number, file in enumerate(files):
        for line in stream(file, {"Seddellinje": {*fields, *_SPECIES}}, "Seddellinje"):
            code, fao_name, name, own = (line.values.get(field, "") for field in _SPECIES)
            present[name or code or own] += 1
            if code and species in _FAO:
                matches = code == _FAO[species]
            else:
                matches = fao_name.casefold() in names or name.casefold() in names
            if matches:
                texts = (line.values.get(field, "") for field in fields)
                rows.append((number, file.name, line.line, name or own, *texts))
                limits.require(len(rows), limits.ROWS, "Lines of landings", "Import fewer years.")
    if files and not rows:
        raise InputError(
            f"The landings have no lines of species {species}. They have "
            f"{listing(name for name, _ in present.most_common()) or 'none'}.\n"
            "Give this species' landings."
        )
    lines = _distinct(pd.DataFrame(rows, columns=["number", "file", "line", "name", *fields]))
    # Norway writes the day first.
    day = lines["SisteFangstdato"].str.replace(r"^(\d+)\.(\d+)\.(\d{4}).*", r"\3-\2-\1", regex=True)
    lines = parsed(lines.assign(SisteFangstdato=day), ["Rundvekt"], ["SisteFangstdato"])
    lines = keep_rows(lines, lines["Rundvekt"].notna(), "landings with no round weight")
    if len(stocks := sorted(set(lines["name"]))) > 1:
        warn(
            f"The landings of {listing(stocks)} are taken together.",
            "If they are of several stocks, give the landings of one.",
            kind="landings",
        )
    foreign = lines["Rundvekt"][~lines["Fartøynasjonalitet_kode"].isin(["", "NOR"])].sum()
    if foreign > 0:
        share = foreign / lines["Rundvekt"].sum()
        (warn if share > MATTERS else note)(
            f"Foreign vessels landed {share:.1%} of the weight, which is included.", kind="landings"
        )
    gear, area = (lines[field].astype(str) for field in _CELL[:2])
    group = gear.map(_GEARS).fillna(gear.str[:1].map(_GEARS)).fillna("Other")
    return pd.DataFrame(
        {
            "year": lines["Fangstår"],
            "month": lines["SisteFangstdato"].dt.month,
            "area": area.str.zfill(2).where(area != "", ""),
            "gear": group.where(gear != "", ""),
            "weight": lines["Rundvekt"],
            "sd": 0.0,
        }
    )


def _distinct(lines: pd.DataFrame) -> pd.DataFrame:
    """Without the lines that an earlier file has. Within a file, lines may share their numbers."""
    same = [*_LINE, *_CELL]
    again = lines["number"] > lines.groupby(same)["number"].transform("min")
    if again.any():
        note(f"Lines of landings in two files: {again.sum():,}. Each counts once.", kind="import")
    lines = lines[~again]
    if repeated := lines[lines["Dokumentnummer"] != ""].duplicated(same).sum():
        warn(
            f"Lines of landings that repeat another's numbers and weight: {repeated:,}. All count.",
            "Remove them if they were entered twice.",
            kind="landings",
        )
    return lines
