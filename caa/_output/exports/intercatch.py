"""InterCatch's exchange format 1.0: an HI and an SI record for each stratum, an SD for each age."""

import re
from functools import partial
from typing import Any

from caa._output.exports.groups import Export, Grouping, decimal
from caa._output.exports.request import Request
from caa._output.exports.strata import BLANK, Strata, Stratum

FILES = ("intercatch*.csv",)
_DEFAULTS = {
    **dict.fromkeys(["country", "species", "fleet", "area", "area_type"], BLANK),
    "catch_category": "L",
    "reporting_category": "R",
    "usage": "NA",
    "samples_origin": "U",
}
# By the number of parts in a code such as 27.4.a.
_AREA_TYPES = {2: "SubArea", 3: "Div", 4: "SubDiv"}
_MISSING = -9


def prepare(request: Request) -> Export:
    strata = Strata.read(request, _DEFAULTS, ["fleet", "area", "catch_category"])
    return partial(export, strata=strata)


def export(grouping: Grouping, strata: Strata) -> dict[str, str]:
    files = {}
    for ending, sexes, found in strata.each(grouping):
        lines = [
            ",".join(map(str, record))
            for stratum in found
            for record in _records(stratum, strata.season_type, sexes, grouping.plus_group)
        ]
        # Landings and discards of one fleet share their HI record.
        files[f"intercatch{ending}.csv"] = "\n".join([*dict.fromkeys(lines), ""])
    blank = [key for key, code in strata.codes.items() if code == BLANK and key != "area_type"]
    if not blank and BLANK in files["intercatch.csv"]:
        blank = ["area_type"]
    strata.report_blanks("intercatch.csv", blank)
    return files


def _records(
    stratum: Stratum, season_type: str, sexes: list[str], plus_group: int | None
) -> list[list[Any]]:
    codes, draws, effort = stratum.codes, stratum.draws, stratum.effort
    area, area_type = codes["area"], codes["area_type"]
    if area_type == BLANK and re.match(r"\d\d\.", area):
        area_type = _AREA_TYPES.get(area.count(".") + 1, BLANK)
    header = [codes["country"], codes["year"], season_type, codes["season"], codes["fleet"]]
    header += [area_type, area, "NA"]
    species = [codes["species"], "NA", codes["catch_category"], codes["reporting_category"]]
    tonnes, sd = draws.tonnes()
    origin = ["NA", codes["usage"], codes["samples_origin"] if tonnes else "NA", "NA"]
    caught = ["t", decimal(tonnes, 9), _MISSING, decimal(sd**2) if sd else _MISSING]
    records = [
        ["HI", *header, "NA", _MISSING, "NA"],
        ["SI", *header, *species, *origin, *caught, "", "", ""],
    ]
    # The weight of the sampled catches is unknown. The counts are the stratum's, on every line.
    sampled = [_MISSING, effort.units("measured"), effort.count("measured")]
    sampled += [effort.units("aged"), effort.count("aged")]
    plus = _MISSING if plus_group is None else plus_group
    common = [plus, *sampled, "kg", "k", "year", "cm", "NA"]
    for position, sex in enumerate(sexes or ["N"]):
        number, weight, length = stratum.at_age(position).values()
        for i, age in enumerate(draws.ages):
            if number[0][i] > 0:
                means = [number[0][i] / 1e3, weight[0][i], length[0][i] or _MISSING]
                variances = [number[1][i] / 1e6, weight[1][i], length[1][i] or _MISSING]
                values = map(decimal, [*means, *variances])
                records.append(["SD", *header, *species, sex, "Age", age, *common, *values])
    return records
