"""Columns of text, stored so that each distinct value is parsed once."""

import datetime
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

_MEASURES = ("age", "length", "weight", "number", "cv", "count", "raising_factor")


@dataclass(frozen=True)
class Column:
    """Row i holds `texts[codes[i]]`. Texts are distinct, trimmed and all in use."""

    header: str
    codes: np.ndarray
    texts: list[str]

    @classmethod
    def of(cls, header: str, codes: np.ndarray, texts: Iterable[str]) -> "Column":
        """A column from texts that may be untrimmed, repeated or unused."""
        index = new_index()
        texts = list(texts)
        recode = np.zeros(len(texts), np.int32)
        used = np.flatnonzero(np.bincount(codes, minlength=len(texts)))
        texts = [texts[i] for i in used.tolist()]
        trimmed = map(str.strip if "".join(texts).isascii() else trim, texts)
        recode[used] = list(map(index.__getitem__, trimmed))
        return cls(header, recode[codes], list(index))

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def spread(self, values: Any, dtype: Any = None) -> np.ndarray:
        """One value per row, from one per text."""
        return np.asarray(values, dtype)[self.codes]

    def filled(self) -> np.ndarray:
        return self.spread([text != "" for text in self.texts], bool)

    def take(self, rows: np.ndarray) -> "Column":
        return Column.of(self.header, self.codes[rows], self.texts)


def new_index() -> defaultdict[str, int]:
    """A mapping that numbers its keys as they are first asked for."""
    return defaultdict(count().__next__)


def trim(text: str) -> str:
    """Text without outer spaces, and with one spelling of each accent and space."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u200b", "").strip()


def fold(text: str) -> str:
    """What two spellings of one label share."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def column_key(header: str) -> str:
    """What two spellings of one column's name share."""
    return fold(header).replace(" ", "_")


def as_text(value: object) -> str:
    """A cell of a spreadsheet or DataFrame, as a CSV file would hold it."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float | np.floating):
        return "" if value != value else str(value + 0).removesuffix(".0")
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)


def from_series(header: str, series: pd.Series) -> Column:
    # R's NA comes through reticulate as the least 32-bit integer. A column of nothing but NA is
    # logical there, and comes as all True or all False.
    if series.dtype.kind == "i":
        series = series.astype("Int64").mask(series == np.iinfo(np.int32).min)
    elif series.dtype == bool and column_key(header) in _MEASURES and series.nunique() == 1:
        series = pd.Series(np.nan, series.index)
    try:
        codes, values = pd.factorize(series)
    except TypeError:  # lists in cells
        codes, values = pd.factorize(series.map(as_text))
    # Through NumPy, a float32 keeps its short form: 0.1, not 0.10000000149.
    cells = values.to_numpy() if values.dtype.kind == "f" else values
    return Column.of(header, codes + 1, ["", *map(as_text, cells)])
