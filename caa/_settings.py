"""analysis.toml."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from caa._input.toml import (
    ANYTHING,
    BOOLEAN,
    NUMBER,
    TABLE,
    TEXT,
    TEXTS,
    Kind,
    Section,
    read_toml,
    whole,
)
from caa._output.exports import FORMATS, OPTIONS
from caa._util.arguments import check_interval
from caa._util.messages import InputError, suggest


@dataclass(frozen=True)
class Output:
    """The [output] table. `options` holds the tables of formats, such as [output.intercatch]."""

    by: list[str] = field(default_factory=list)
    plus_group: int | None = None
    interval: float = 0.9
    year: int | None = None
    formats: list[str] = field(default_factory=list)
    options: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def summary(self) -> dict[str, Any]:
        """The keywords that every table and figure of a catch takes."""
        return {"plus_group": self.plus_group, "interval": self.interval}


@dataclass(frozen=True)
class Analysis:
    """An analysis: `caa.Model(*formulas, **model).fit(samples, weights, key=key, **sampler)`."""

    samples: Path
    landings: Path
    weights: Path | None
    formulas: list[str]
    model: dict[str, Any]
    sampler: dict[str, Any]
    output: Output
    key: Path | None = None
    polygons: Path | None = None


def _formats(value: Any) -> list[str]:
    names = [name.strip().lower() for name in TEXTS.convert(value)]
    for name in names:
        if name not in FORMATS:
            raise InputError(f"formats has {name!r}. {suggest(name, FORMATS)}")
    return list(dict.fromkeys(names))


def _is_age_range(value: Any) -> bool:
    pair = isinstance(value, list) and len(value) == 2 and all(map(whole(0).accepts, value))
    return pair and value[0] <= value[1]


AGES = Kind(
    "the youngest and the oldest age, such as [1, 20]", _is_age_range, lambda v: tuple(map(int, v))
)
SAMPLER = {
    "draws": whole(1),
    "warmup": whole(0),
    "chains": whole(1),
    "cores": whole(1),
    "seed": whole(0),
    "thin": whole(1),
    "split_start": BOOLEAN,
    "target_ess": whole(1),
}
FORMULAS = Kind(
    'a list of formulas, such as ["age ~ quarter + iid(gear)"]',
    lambda value: TEXTS.accepts(value) and bool(value),
    TEXTS.convert,
)
MODEL = {
    "ages": AGES,
    "priors": ANYTHING,
    "length_only": ANYTHING,
    "delta_age": NUMBER,
    "defaults": ANYTHING,
    "sex": TEXT,
    "parts": TEXT,
}
SUMMARY = {"plus_group": whole(0), "interval": replace(ANYTHING, convert=check_interval)}
_OUTPUT = {
    "by": TEXTS,
    **SUMMARY,
    "year": whole(1),
    "formats": replace(TEXTS, convert=_formats),
}
_KEYS = {
    "data": ["samples", "landings", "weights", "key", "neighbours", "polygons", "age_error"],
    "model": ["formulas", *MODEL, "stocks"],
    "sampler": list(SAMPLER),
    "output": [*_OUTPUT, *OPTIONS],
}
_HOMES = {key: table for table, keys in _KEYS.items() for key in keys}


def read_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Read an analysis file, or the analysis.toml in a folder. One error holds all its faults."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where access is denied)
        path = Path(path) / "analysis.toml"
    with read_toml(path) as top:
        top.allow([*_KEYS, "columns", "units"], _HOMES)
        sections = {name: top.section(name) for name in _KEYS}
        for name, section in sections.items():
            section.allow(_KEYS[name], _HOMES)
        data, model, sampler, output = sections.values()
        polygons = data.get("polygons", data.path)
        return Analysis(
            samples=data.get("samples", data.path, required=True),
            landings=data.get("landings", data.path, required=True),
            weights=data.get("weights", data.path),
            key=data.get("key", data.path),
            formulas=model.get("formulas", FORMULAS, required=True),
            polygons=polygons,
            model={
                **({"neighbours": polygons} if polygons else {}),
                **model.given(MODEL),
                **stock_settings(model),
                **data.given({"neighbours": data.path, "age_error": data.path}),
                **_reading(top),
            },
            sampler=sampler.given(SAMPLER),
            output=Output(**output.given(_OUTPUT), options=_export_options(output)),
        )


def _export_options(output: Section) -> dict[str, dict[str, Any]]:
    """Each format's table, which the format itself checks, with its path resolved."""
    tables = [(name, output.section(name)) for name in OPTIONS if name in output.values]
    return {name: table.values | table.given({"add_to": table.path}) for name, table in tables}


def _reading(top: Section) -> dict[str, Any]:
    given = top.given({"columns": TABLE, "units": TABLE})
    for key, value in given.items():
        from caa._input.data.reading import Reading

        try:
            Reading(**{key: value})
        except InputError as error:
            top.fault(key, str(error))
    return given


def stock_settings(model: Section) -> dict[str, Any]:
    """The stocks as written, with the paths of their age errors resolved."""
    if "stocks" not in model.values:
        return {}
    stocks, path = model.section("stocks"), model.path
    paths = Kind(
        "the path of a file, or a list of two: for certain and for uncertain otoliths",
        lambda v: (
            path.accepts(v) or (type(v) is list and len(v) == 2 and all(map(path.accepts, v)))
        ),
        lambda v: list(map(path.convert, v)) if isinstance(v, list) else path.convert(v),
    )
    resolved = {
        name: stock | stocks.section(name).given({"age_error": paths})
        for name, stock in stocks.values.items()
        if isinstance(stock, dict)
    }
    return {"stocks": stocks.values | resolved}
