"""ICES's Catch Estimates Format, version 17, as an upload file of national information.

It has a catch record (CN) for each stratum, and distribution records (DN) for each sex and age.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from caa._output.exports.groups import Export, Grouping
from caa._output.exports.request import Request
from caa._output.exports.strata import BLANK, Strata, Stratum
from caa._util.arguments import is_whole
from caa._util.messages import note, suggest

FILES = ("cef.csv", "cef_*.csv")
_VARYING = ("fleet", "metier", "area", "catch_category")
_CHOICES = {
    "catch_category": ("Lan", "Dis", "BMS", "DisBMS"),
    "psu": (
        *("FishingTrip", "FishingOperation", "LandingEvent", "OnshoreEvent", "TemporalEvent"),
        *("FishingVessel", "Location"),
    ),
    "age_unit": ("y", "Nwr"),
    "length_type": (
        *("LengthTotal", "LengthStandard", "LengthPreAnal", "LengthPreCaudal", "LengthCarapace"),
        *("LengthMantle", "LengthMaximumShell", "WidthCarapace"),
    ),
}
_DEFAULTS = {
    **dict.fromkeys(["country", "working_group", "stock", "species", *_VARYING], BLANK),
    **{key: choices[0] for key, choices in _CHOICES.items()},
}
_LONGEST_DOMAIN = 100


def prepare(request: Request) -> Export:
    if is_whole(species := request.options.get("species")):
        request = replace(request, options={**request.options, "species": f"{species:.0f}"})
    strata = Strata.read(request, _DEFAULTS, _VARYING)
    if not (strata.codes["species"].isdecimal() or strata.codes["species"] == BLANK):
        raise request.fault(f"species is {species!r}. Give its AphiaID, such as 126436 for cod.")
    cells = strata.of_rows(request.landings).assign(**strata.codes)
    for key, choices in _CHOICES.items():
        for code in {*cells[key], strata.codes.get(key, choices[0])} - set(choices):
            raise request.fault(f"{key} is {code!r}. {suggest(code, choices)}")
    for codes in cells.drop_duplicates().to_dict("records"):
        if len(domain := _domain(codes, strata)) > _LONGEST_DOMAIN:
            raise request.fault(f"the domain {domain!r} is too long. Give shorter codes.")
    return partial(export, strata=strata)


def export(grouping: Grouping, strata: Strata) -> dict[str, str]:
    files = {}
    for ending, sexes, found in strata.each(grouping):
        categories: dict[str, set[str]] = {}
        for stratum in found:
            domain = _domain(stratum.codes, strata)
            categories.setdefault(domain, set()).add(stratum.codes["catch_category"])
        catches, distributions = [], []
        for stratum in found:
            domain = _domain(stratum.codes, strata)
            own = list(_distribution(stratum, domain, sexes, grouping.plus_group))
            catches.append(_catch(stratum, strata, domain, categories[domain], bool(own)))
            distributions += own
        lines = (",".join(map(str, record)) for record in (*catches, *distributions))
        files[f"cef{ending}.csv"] = "\n".join([*lines, ""])
    strata.report_blanks("cef.csv", [key for key, code in strata.codes.items() if code == BLANK])
    if any("Lan" not in own for own in categories.values()):
        note(
            "cef.csv has discards or BMS without the landings of the same domain.",
            "ICES requires them, so add CN records of landings with that domain.",
            kind="exports",
            place="cef.csv",
        )
    if len(files) > 1:
        remedy = "In the file of each stock, replace it with that stock's."
        note("Every cef file has the same stock code.", remedy, kind="exports", place="cef.csv")
    return files


def _domain(codes: dict[Any, Any], strata: Strata) -> str:
    """ICES's convention is season_area_fleet_additional."""
    season = {"Quarter": "Q", "Month": "M", "Year": ""}[strata.season_type] + str(codes["season"])
    metier = [codes["metier"]] if "metier" in strata.columns else []
    return "_".join([season, codes["area"], codes["fleet"], *metier])


def _key(codes: dict[str, Any]) -> list[Any]:
    names = "country", "year", "working_group", "stock", "species", "catch_category"
    return [codes[name] for name in names]


def _catch(
    stratum: Stratum, strata: Strata, domain: str, categories: set[str], aged: bool
) -> list[Any]:
    """`categories` are those that the domain has, since landings link to the discards of theirs."""
    codes, (tonnes, sd) = stratum.codes, stratum.draws.tonnes()
    landed = codes["catch_category"] == "Lan"
    linked = categories if landed else {codes["catch_category"]}
    domains = [domain if linked & {kind, "DisBMS"} else "" for kind in ("Dis", "BMS")]
    units = stratum.effort.units("measured")
    return [
        *("CN", *_key(codes), strata.season_type, codes["season"], "ICESArea", codes["area"], ""),
        *(codes["metier"], "Fleet", codes["fleet"], *domains, domain if aged else ""),
        *("WGEstimate", "WeightLive", "t", f"{tonnes:.3f}", round(sd**2) if sd else ""),
        *(("", "", "") if landed else (codes["psu"], units, units)),
        "",
    ]


def _distribution(
    stratum: Stratum, domain: str, sexes: list[str], plus_group: int | None
) -> Iterator[list[Any]]:
    codes, ages, units = stratum.codes, stratum.draws.ages, stratum.effort.units("aged")
    # The format's name and unit for each variable, that unit's factor, and the fish behind it.
    variables = {
        "number": ("Number", "NE3", "Total", 1e-3, "aged"),
        "weight": ("WeightLive", "g", "Mean", 1e3, "weighed"),
        "length": (codes["length_type"], "mm", "Mean", 10, "length"),
    }
    for position, sex in enumerate(sexes or [""]):
        found = stratum.at_age(position)
        effort = stratum.effort.of_sex(stratum.draws.sexes[position])
        for name, (*kind, factor, how) in variables.items():
            rows = zip(ages, *found[name], effort.at_age(how, ages), strict=True)
            for age, value, variance, fish in rows:
                if value > 0:
                    yield [
                        *("DN", *_key(codes), domain, "Age", codes["age_unit"], age),
                        *("" if plus_group is None else plus_group, "Sex" if sex else "", sex),
                        *(*kind, f"{value * factor:.3f}", f"{variance * factor**2:.3f}"),
                        *(codes["psu"], units, units, fish),
                    ]
