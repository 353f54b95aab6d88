"""An imported analysis as CSV tables and an analysis.toml."""

import json
import textwrap
from pathlib import Path
from typing import Any

import pandas as pd

from caa._input.importers.analysis import Analysis
from caa._input.importers.formulas import formulas
from caa._numerics.diagnostics import ESS_WANTED
from caa._util.files import write_csv
from caa._util.messages import InputError, note, warn

_TABLES = ("samples", "key", "weights", "landings", "neighbours", "age_error")
FILES = ("analysis.toml", *(f"{name}.csv" for name in _TABLES))
_LAST = (
    *("year_fraction", "catch_count", "catch_kg", "raising_factor"),
    *("count", "age", "length", "weight", "cv"),
)
_TYPES = (("1", "2"), ("5", "4"))


def write_analysis(analysis: Analysis, folder: Path, sources: list[str], notes: list[str]) -> None:
    """Write the files. The `notes` given by then head analysis.toml, as comments."""
    # Weights that are all empty are left for the user to fill in.
    landed = analysis.landings["weight"]
    if not landed.sum() > 0 and (landed.empty or landed.notna().any()):
        raise InputError("The landings have no weight. Import landings with their weight in kg.")
    lines = ["[data]"]
    for name in _TABLES:
        if (table := getattr(analysis, name)) is not None:
            if name == "age_error":
                table = table.rename(columns=str).rename_axis("read_age").reset_index()
            write_csv(_tidy(table), folder / f"{name}.csv")
            off = name == "age_error" and not analysis.use_age_error
            lines.append("# " * off + f'{name} = "{name}.csv"')
    lines += ["", "[model]", *_model(analysis), *_stocks(analysis)]
    lines += ["", "[sampler]", f"seed = {analysis.seed}", f"target_ess = {ESS_WANTED}"]
    if analysis.year:
        lines += ["", "[output]", f"year = {analysis.year}"]
    heading = [f"Imported from {', '.join(sources)}. Lengths are cm and weights kg.", *notes]
    comments = [line for text in heading for line in _comment(text)]
    text = "\n".join([*comments, "", *lines, ""])
    (folder / "analysis.toml").write_text(text, encoding="utf-8")


def _model(analysis: Analysis) -> list[str]:
    def listed(texts: list[str]) -> list[str]:
        return ["formulas = [", *(f"    {_toml(text)}," for text in texts), "]"]

    ages = _ages(analysis)
    written, full = formulas(analysis)
    lines = [f"ages = {_toml(ages)}", 'defaults = "flexible"', *listed(written)]
    if analysis.from_reca:
        lines.append("# For Reca's own model, replace the defaults and the formulas with these:")
        lines += [f"# {line}" for line in ('defaults = "report"', *listed(full))]
    if analysis.parts:
        lines.append(f"parts = {_toml(analysis.parts)}")
    if analysis.sex and not analysis.use_sex:
        lines.append("# If the sexes grow differently, or you want results by sex:")
    if analysis.sex:
        lines.append("# " * (not analysis.use_sex) + f"sex = {_toml(analysis.sex)}")
    return lines


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    """Covariates before measurements, and numbers without the noise of binary fractions."""
    order = [*(c for c in table if c not in _LAST), *(c for c in _LAST if c in table)]
    tidy = table[order].copy()
    for column in tidy.select_dtypes(float):
        tidy[column] = tidy[column].map("{:.13g}".format, na_action="ignore")
    return tidy


def _ages(analysis: Analysis) -> tuple[int, int]:
    """The ages to model, which an age-error matrix must cover."""
    youngest, oldest = analysis.age_range()
    if analysis.age_error is None:
        return youngest, oldest
    first, last = (int(age) for age in analysis.age_error.index[[0, -1]])
    covered = max(youngest, first), min(oldest, last)
    if not analysis.use_age_error:
        note(
            f"The age-error matrix, for ages {first} to {last}, is switched off in the source, "
            "so age_error is commented out.",
            kind="import",
        )
        return youngest, oldest
    if covered[0] >= covered[1]:
        raise InputError(
            f"The age-error matrix is for ages {first} to {last}, and the analysis for "
            f"{youngest} to {oldest}. Give a matrix that covers those."
        )
    if covered != (youngest, oldest):
        warn(
            f"The ages are {covered[0]} to {covered[1]}, not {youngest} to {oldest}, since the "
            "age-error matrix goes no further. Other fish join the youngest or oldest group.",
            kind="import",
        )
    return covered


def _stocks(analysis: Analysis) -> list[str]:
    seen = set(analysis.samples.get("otolith_type", ()))
    if not analysis.use_stocks:
        if not all(seen & set(types) for types in _TYPES):
            return []
        note(
            "The source does not split the stocks, so [model.stocks] is commented out.",
            kind="import",
        )
    lines = ["[model.stocks]", 'column = "otolith_type"']
    for (name, correct), (certain, uncertain) in zip(analysis.stocks.items(), _TYPES, strict=True):
        key = name if name.isascii() and name.isalnum() else _toml(name)
        types = f'certain = "{certain}", uncertain = "{uncertain}"'
        lines.append(f"{key} = {{ {types}, correct = {_toml(correct)} }}")
    return ["", *("# " * (not analysis.use_stocks) + line for line in lines)]


def _toml(value: Any) -> str:
    """JSON's strings and lists of numbers are TOML's too, but for the delete character."""
    if isinstance(value, str) and '"' in value and "'" not in value and value.isprintable():
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, 100, initial_indent="# ", subsequent_indent="#   ")
