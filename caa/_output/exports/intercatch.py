"""ICES InterCatch exchange format 1.0: an HI and an SI record for each cell, an SD for each age."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from caa._input.tables.dates import parse_month, parse_quarter
from caa._output.exports.groups import Grouping, decimal, find_column, row_years
from caa._util.messages import InputError, listing, note, suggest

FILES = ("intercatch*.csv",)
_BLANK = "FILL_IN"
_DEFAULTS = {
    **dict.fromkeys(["country", "species", "fleet", "area", "area_type"], _BLANK),
    "catch_category": "L",
    "reporting_category": "R",
    "usage": "NA",
    "samples_origin": "U",
}
_SEASONS = {"quarter": parse_quarter, "month": parse_month}
# By the number of parts in a code such as 27.4.a.
_AREA_TYPES = {2: "SubArea", 3: "Div", 4: "SubDiv"}
# The format has no quoting, and people open these files in spreadsheets.
_UNSAFE = re.compile(r"""^[=+\-@]|[,"'\x00-\x1f]""")
_CELL = ["year", "season", "fleet", "area"]


@dataclass(frozen=True)
class Submission:
    """The [output.intercatch] table.

    Attributes
    ----------
    codes : dict
        The codes that all cells share.
    columns : dict
        For the season, fleet and area, the column of the landings that gives it, if one does.
    translations : dict
        For the fleet and area, InterCatch's code for each label of that column.
    """

    codes: dict[str, str]
    season_type: str
    columns: dict[str, str]
    translations: dict[str, dict[str, str]]

    @classmethod
    def read(cls, given: Mapping[str, Any], landed: Sequence[str]) -> "Submission":
        codes, columns, translations = dict(_DEFAULTS), {}, {}
        season = given.get("season", "quarter" if find_column(landed, "quarter") else "year")
        season = _code("season", season).lower()
        if season in _SEASONS:
            columns["season"] = _column("season", season, landed)
        elif season != "year":
            raise _fault(f"season is {season!r}. {suggest(season, [*_SEASONS, 'year'])}")
        for key, value in given.items():
            if key in ("fleet", "area") and isinstance(value, Mapping):
                table = value.get("codes", {})
                if set(value) - {"codes"} != {"column"} or not isinstance(table, Mapping):
                    raise _fault(
                        f'{key} must be a code, or a table such as {{ column = "gear", '
                        'codes = { Trawl = "OTB_DEF" } }, where codes is optional.'
                    )
                columns[key] = _column(key, str(value["column"]), landed)
                translations[key] = {str(k).casefold(): _code(key, v) for k, v in table.items()}
                del codes[key]
            elif key in _DEFAULTS:
                codes[key] = _code(key, value)
            elif key != "season":
                raise _fault(f"there is no key {key!r}. {suggest(key, [*_DEFAULTS, 'season'])}")
        return cls(codes, season.title(), columns, translations)

    def cells(self, table: pd.DataFrame, year: int | None) -> pd.DataFrame:
        """The year, season, fleet and area under which each row of landings is reported."""
        cells = pd.DataFrame({"year": row_years(table, year)}, table.index)
        cells["season"] = cells["year"]
        if column := self.columns.get("season"):
            seasons = table[column].astype(str).map(_SEASONS[self.season_type.lower()])
            if seasons.isna().any():
                label = table[column][seasons.isna()].iloc[0]
                raise _fault(f'the landings have the {column} {label!r}. Set season = "year".')
            cells["season"] = seasons
        for key in ("fleet", "area"):
            if key not in self.columns:
                cells[key] = self.codes[key]
                continue
            labels, known = table[self.columns[key]].astype(str), self.translations[key]
            if known and (missing := sorted({k for k in labels if k.casefold() not in known})):
                raise _fault(f"the codes of {key} lack {listing(missing)}. Add them.")
            cells[key] = labels.map({k: known.get(k.casefold()) or _code(key, k) for k in labels})
        return cells

    def export(self, grouping: Grouping) -> dict[str, str]:
        files = {}
        for ending, draws in grouping.draws(list(self.columns.values())):
            cells = self.cells(draws.groups, grouping.year)
            lines = []
            for cell, rows in cells.groupby(_CELL).indices.items():
                totals = (
                    total[:, rows].sum(axis=1).mean(axis=0)
                    for total in (draws.number, draws.length, draws.weight)
                )
                table = pd.DataFrame(np.transpose(list(totals)), draws.ages)
                table.columns = pd.Index(["number", "length", "weight"])
                lines += self.records(cell, table, grouping.plus_group)
            files[f"intercatch{ending}.csv"] = "\n".join([*lines, ""])
        blank = [key for key, code in self.codes.items() if code == _BLANK and key != "area_type"]
        if not blank and _BLANK in files["intercatch.csv"]:
            blank = ["area_type"]
        if blank:
            note(
                f"intercatch.csv has {_BLANK} where it needs ICES's codes. Replace it, or set "
                f"{', '.join(blank)} under [output.intercatch]."
            )
        return files

    def records(self, cell: Any, totals: pd.DataFrame, plus_group: int | None) -> list[str]:
        """The lines of one cell, from each age's number of fish and their total cm and kg."""
        year, season, fleet, area = cell
        codes = self.codes
        area_type = codes["area_type"]
        if area_type == _BLANK and re.match(r"\d\d\.", area):
            area_type = _AREA_TYPES.get(area.count(".") + 1, _BLANK)
        header = [codes["country"], year, self.season_type, season, fleet, area_type, area, "NA"]
        species = [codes["species"], "NA", codes["catch_category"], codes["reporting_category"]]
        tonnes = totals["weight"].sum() / 1000
        origin = ["NA", codes["usage"], codes["samples_origin"] if tonnes else "NA", "NA"]
        records = [
            ["HI", *header, "NA", -9, "NA"],
            ["SI", *header, *species, *origin, "t", decimal(tonnes, 9), -9, -9, "", "", ""],
        ]
        plus = -9 if plus_group is None else totals.index[-1]
        # After the plus group, -9 stands for the sampling effort: a model pools it over cells.
        units = [plus, -9, -9, -9, -9, -9, "kg", "k", "year", "cm", "NA"]
        for age, number, length, weight in totals[totals["number"] > 0].itertuples():
            values = [decimal(number / 1000), decimal(weight / number)]
            # A model of weight given age has no lengths.
            values.append(decimal(length / number) if length > 0 else "-9")
            records.append(["SD", *header, *species, "N", "Age", age, *units, *values, -9, -9, -9])
        return [",".join(map(str, record)) for record in records]


def _fault(problem: str) -> InputError:
    return InputError(f"[output.intercatch]: {problem}")


def _code(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _fault(f"{key} is {value!r}. Give a code in quotes.")
    if not value.strip() or _UNSAFE.search(value.strip()):
        raise _fault(
            f"{key} is {value!r}. Give a code with no comma or quote that does not begin with "
            "=, +, - or @."
        )
    return value.strip()


def _column(key: str, name: str, landed: Sequence[str]) -> str:
    labels = [column for column in landed if column not in ("weight", "year_fraction")]
    column = find_column(labels, name)
    if column is None:
        raise _fault(f"{key} needs the column {name!r} in the landings. {suggest(name, labels)}")
    return column
