"""The strata under which a catch is reported to ICES, and their codes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from caa._input.tables.dates import parse_month, parse_quarter
from caa._output.exports.effort import Effort
from caa._output.exports.groups import Draws, Grouping, find_column, ratio, row_years
from caa._output.exports.request import Request
from caa._util.arrays import Array
from caa._util.messages import listing, note, suggest

BLANK = "FILL_IN"
_SEASONS = {"quarter": parse_quarter, "month": parse_month}
# The formats have no quoting, and people open these files in spreadsheets.
_UNSAFE = re.compile(r"""^[=+\-@]|[,"'\x00-\x1f]""")


@dataclass(frozen=True)
class Stratum:
    """The `codes` of a stratum, with its `year` and `season`, its catch and its samples."""

    codes: dict[str, Any]
    draws: Draws
    effort: Effort

    def at_age(self, sex: int) -> dict[str, tuple[Array, Array]]:
        """The estimate and variance at each age of the number, mean weight and mean length.

        A mean is the ratio of two posterior means, so that number times weight is the catch.
        """
        number = self.draws.number[:, sex]
        found = {"number": (number.mean(axis=0), number.var(axis=0))}
        for name in "weight", "length":
            # A model of weight given age has no lengths.
            total = np.nan_to_num(getattr(self.draws, name)[:, sex])
            found[name] = ratio(total.mean(axis=0), found["number"][0]), ratio(total, number).var(0)
        return found


@dataclass(frozen=True)
class Strata:
    """A table such as [output.intercatch].

    Attributes
    ----------
    codes : dict
        The codes that all strata share.
    columns : dict
        For the season and each other key that varies, the column of the landings that gives it.
    translations : dict
        For those keys, ICES's code for each label of the column.
    """

    request: Request
    codes: dict[str, str]
    season_type: str
    columns: dict[str, str]
    translations: dict[str, dict[str, str]]

    @classmethod
    def read(
        cls, request: Request, defaults: Mapping[str, str], varying: Sequence[str]
    ) -> "Strata":
        """`defaults` has every key that takes a code. Those in `varying` may name a column."""
        request.allow([*defaults, "season", "female"])
        codes, columns, translations = dict(defaults), {}, {}
        usual = "quarter" if find_column(request.landings, "quarter") else "year"
        season = _code(request, "season", request.options.get("season", usual)).lower()
        if season in _SEASONS:
            columns["season"] = request.column("season", season)
        elif season != "year":
            raise request.fault(f"season is {season!r}. {suggest(season, [*_SEASONS, 'year'])}")
        for key in filter(request.options.__contains__, defaults):
            value = request.options[key]
            if key not in varying or not isinstance(value, Mapping):
                codes[key] = _code(request, key, value)
                continue
            table = value.get("codes", {})
            if set(value) - {"codes"} != {"column"} or not isinstance(table, Mapping):
                raise request.fault(
                    f'{key} must be a code, or a table such as {{ column = "gear", '
                    'codes = { Trawl = "OTB_DEF" } }, where codes is optional.'
                )
            columns[key] = request.column(key, value["column"])
            translations[key] = {
                str(label).casefold(): _code(request, key, code) for label, code in table.items()
            }
            del codes[key]
        strata = cls(request, codes, season.title(), columns, translations)
        strata.of_rows(request.landings)
        return strata

    def of_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """The year, the season and the codes that vary, for each row of landings."""
        request = self.request
        cells = pd.DataFrame({"year": row_years(table, request.year)}, table.index)
        cells["season"] = cells["year"]
        if column := self.columns.get("season"):
            seasons = table[column].astype(str).map(_SEASONS[self.season_type.lower()])
            if seasons.isna().any():
                label = table[column][seasons.isna()].iloc[0]
                raise request.fault(
                    f'the landings have the {column} {label!r}. Set season = "year".'
                )
            cells["season"] = seasons
        for key, known in self.translations.items():
            labels = table[self.columns[key]].astype(str)
            if known and (missing := sorted({k for k in labels if k.casefold() not in known})):
                raise request.fault(f"the codes of {key} lack {listing(missing)}. Add them.")
            codes = {k: known.get(k.casefold()) or _code(request, key, k) for k in set(labels)}
            cells[key] = labels.map(codes)
        return cells

    def each(self, grouping: Grouping) -> Iterator[tuple[str, list[str], list[Stratum]]]:
        """For the total and each stock: the ending, the codes of the sexes, and the strata."""
        landings = grouping.catch.landings
        efforts = {
            cell: Effort.behind(grouping.catch, landings.iloc[rows])
            for cell, rows in _indices(self.of_rows(landings)).items()
        }
        for ending, draws in grouping.stocks(list(self.columns.values())).items():
            sexes = self.request.sex_codes(draws.sexes)
            draws, cells = draws.of_sexes(sexes.values()), self.of_rows(draws.groups)
            strata = [
                Stratum(
                    self.codes | dict(zip(map(str, cells), cell, strict=True)),
                    draws.of_groups(rows),
                    efforts[cell],
                )
                for cell, rows in _indices(cells).items()
            ]
            yield ending, list(sexes), strata

    def report_blanks(self, file: str, keys: Sequence[str]) -> None:
        if keys:
            note(
                f"{file} has {BLANK} where it needs ICES's codes.",
                f"Replace it, or set {', '.join(keys)} under {self.request.place}.",
                kind="exports",
                place=file,
            )


def _indices(cells: pd.DataFrame) -> dict[Any, np.ndarray]:
    found: dict[Any, Any] = cells.groupby(list(cells)).indices
    return {cell: found[cell] for cell in sorted(found)}


def _code(request: Request, key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise request.fault(f"{key} is {value!r}. Give a code in quotes.")
    if not value.strip() or _UNSAFE.search(value.strip()):
        raise request.fault(
            f"{key} is {value!r}. Give a code with no comma or quote that does not begin with "
            "=, +, - or @."
        )
    return value.strip()
