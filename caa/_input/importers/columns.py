"""R's columns as numbers and labels, under the names that an analysis uses."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from caa._util.messages import InputError, listing

_USUAL = {
    "catchplatform": "boat",
    "geargroup": "gear",
    "gearfactor": "gear",
    "haulcount": "catch_count",
    "platformfactor": "boat",
    "spatial": "area",
    "stratum": "area",
    "temporal": "season",
}
_RESERVED = (
    *("age", "count", "date", "length", "otolith_type"),
    *("raising_factor", "stock", "unit", "weight", "year_fraction"),
)


def numbers(values: Any, place: str) -> np.ndarray:
    """Floats, with NaN for NA."""
    series = _series(values)
    result = pd.to_numeric(series, errors="coerce").to_numpy(float, na_value=np.nan)
    faulty = np.flatnonzero(np.isinf(result) | (np.isnan(result) & series.notna().to_numpy()))
    if len(faulty):
        row = faulty[0]
        raise InputError(f"{place}, row {row + 1} is {str(series[row])!r}. Enter a number or NA.")
    # R's NA is a signalling NaN, on which NumPy would warn at every step.
    return np.where(np.isnan(result), np.nan, result)


def labels(values: Any) -> np.ndarray:
    """Text, with "" for NA. Whole numbers lose the decimals that R stores them with."""
    codes, distinct = pd.factorize(_series(values))
    return np.array([*map(_label, distinct), ""], object)[codes]


def optional(table: pd.DataFrame, column: str, place: str) -> np.ndarray:
    """A column's numbers, all missing if there is no such column."""
    if column not in table:
        return np.full(len(table), np.nan)
    return numbers(table[column], f"{place}${column}")


def require(table: Any, columns: Iterable[str], place: str) -> None:
    missing = [column for column in columns if column not in table]
    if missing:
        raise InputError(f"{place} lacks {listing(missing)}. Export it again, whole.")


def our_name(name: str, taken: Collection[str]) -> str:
    """A name for a covariate that needs no quoting in a formula and means nothing else."""
    plain = re.sub(r"\W+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).strip("_").lower()
    plain = plain if plain[:1].isalpha() else f"x{plain}"
    chosen = _USUAL.get(name.lower(), plain)
    if chosen in taken:
        chosen = plain
    while chosen in taken or chosen in _RESERVED:
        chosen += "_code"
    return chosen


def _series(values: Any) -> pd.Series:
    if isinstance(values, pd.DataFrame):
        values = values.iloc[:, -1]
    if isinstance(values, dict):
        values = list(values.values())
    if isinstance(values, list):
        values = [np.ravel(item)[0] if np.size(item) else None for item in values]
    if isinstance(values, np.ndarray):
        values = values.ravel().tolist()
    series = pd.Series(values).reset_index(drop=True)
    return series if series.dtype.kind in "iuf" else series.astype(object)


def _label(value: Any) -> str:
    if isinstance(value, bytes):
        # Text that R on Windows saved without naming its encoding.
        return value.decode("cp1252", "replace").strip()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()
