"""Numbers as people write them: decimal commas, and marks between thousands."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "<na>", "nat", "null", "none", ".", "-"})


def _style(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}
_POINTS_ONLY = re.compile(r"[-0-9.\0]*")
_NOT_A_NUMBER = "Enter a number alone, or leave the cell empty if there is none."
_AMBIGUOUS = (
    "The mark in it could separate either decimals or thousands. "
    "Write the column with a decimal point and no mark between thousands."
)


def readings(text: str) -> dict[str, float]:
    """The value of a text under each decimal mark that it can be read with."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    found = {}
    for mark, style in _STYLES.items():
        if style.fullmatch(text) and math.isfinite(value := float(text.translate(_PLAIN[mark]))):
            found[mark] = value
    return found


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text can only be read with."""
    found = (readings(text) for text in texts if "," in text or "." in text)
    return {mark for reading in found if len(reading) == 1 for mark in reading}


def parse_numbers(
    texts: list[str], separator: str | None, marks_elsewhere: Callable[[], set[str]]
) -> tuple[np.ndarray, list[str]]:
    """Each text's value, NaN if missing or faulty, and its remedy, "" if it needs none.

    `separator` is the file's, or None for a spreadsheet or a DataFrame. `marks_elsewhere` gives
    the decimal marks of the whole table, which help to decide what `1,234` means.
    """
    # The usual case, quickly: nothing but digits and decimal points.
    if _POINTS_ONLY.fullmatch(joined := "\0".join(texts)) and (
        separator in (",", None) or "." not in joined
    ):
        with suppress(ValueError):
            values = np.array([text or "nan" for text in texts], float)
            if not np.isinf(values).any():
                return values, [""] * len(texts)
    found = [readings(text) for text in texts]
    marks = {mark for reading in found if len(reading) == 1 for mark in reading}
    grouped = any(
        len(reading) == 1 and text.count(",") + text.count(".") > 1
        for text, reading in zip(texts, found, strict=True)
    )
    decimal: dict[str, str | None] = {}
    values, remedies = np.full(len(texts), np.nan), [""] * len(texts)
    for i, (text, reading) in enumerate(zip(texts, found, strict=True)):
        if len(set(reading.values())) == 1:
            values[i] = next(iter(reading.values()))
        elif reading:
            seen = "," if "," in text else "."
            if seen not in decimal:
                decimal[seen] = _decide(seen, marks, grouped, separator, marks_elsewhere)
            if mark := decimal[seen]:
                values[i] = reading[mark]
            else:
                remedies[i] = _AMBIGUOUS
        elif text.casefold() not in MISSING:
            remedies[i] = _NOT_A_NUMBER
    return values, remedies


def _decide(
    seen: str,
    marks: set[str],
    grouped: bool,
    separator: str | None,
    marks_elsewhere: Callable[[], set[str]],
) -> str | None:
    """The decimal mark for `1,234` or `1.234`, whose one mark is `seen`; None if in doubt."""
    if marks == {seen} or (seen == "." and separator is None and not grouped):
        return seen
    if marks:
        # Thousands need more proof than decimals: a wrong guess is out by a factor of 1000.
        proven = grouped or (seen == separator)
        return next(iter(marks)) if len(marks) == 1 and proven else None
    if seen == ".":
        return "." if separator == "," or "," not in marks_elsewhere() else None
    elsewhere = marks_elsewhere()
    if "," in elsewhere or (separator == ";" and not elsewhere):
        return ","
    return "." if elsewhere and separator == "," else None
