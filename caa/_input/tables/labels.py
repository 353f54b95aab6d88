"""Labels: kept as typed, but one level however its case and spaces vary."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from caa._input.tables.cells import Column, column_key, fold
from caa._input.tables.dates import parse_month, parse_quarter
from caa._input.tables.order import natural_key
from caa._util.messages import InputError, listing, note, warn

_WHOLE = re.compile(r"(-?\d+)(?:[.,]0{1,2}|\.0+)?", re.ASCII)
_QUARTER = re.compile("q[1-4]", re.IGNORECASE)
_DECIMAL = re.compile(r"(-?)(\d+)(?:[.,](\d*))?", re.ASCII)


def levels_of(column: Column, where: str) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the column's levels, which are in natural order."""
    texts = column.texts
    # Software that holds whole numbers as floats writes 1.0 for the label 1.
    if all(_WHOLE.fullmatch(text) for text in texts if text not in ("", "NA")):
        texts = [re.split("[.,]", text)[0] for text in texts]
    rows = np.bincount(column.codes, minlength=len(texts)).tolist()
    spellings: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    keys = [fold(text) for text in texts]
    for key, text, n in zip(keys, texts, rows, strict=True):
        spellings[key][text] += n
    chosen = {key: _commonest(found) for key, found in spellings.items()}
    order = sorted(chosen, key=lambda key: natural_key(chosen[key]))
    merged = [
        f"{listing(sorted(spellings[key]))} are read as one level, {chosen[key]!r}"
        for key in order
        if len(spellings[key]) > 1
    ]
    if merged:
        note(f"{where}: {_first_few(merged)}.", kind="labels", place=where)
    position = {key: i for i, key in enumerate(order)}
    return column.spread([position[key] for key in keys], np.intp), [chosen[key] for key in order]


def match_labels(labels: Sequence[str], known: Iterable[str], where: str) -> list[str]:
    """Respell distinct labels as another table spells them, where that is unambiguous."""
    known = list(dict.fromkeys(map(str, known)))
    exact = set(known)
    if exact.issuperset(labels):
        return list(labels)
    by_fold, by_number = _grouped(known, fold), _grouped(known, _as_number)
    own = _grouped(labels, _as_number)
    matched, changes = [], []
    for label in labels:
        number = _as_number(label)
        found = [label] if label in exact else by_fold.get(fold(label), [])
        if not found and number in by_number:
            found = by_number[number]
            # 27.1 and 27.10 side by side are two areas; 8 and 08 are one, typed in two ways.
            if len(own[number]) > 1 and "." in number:
                found = []
        if len(found) > 1:
            raise InputError(
                f"{where}: {label!r} could be any of {listing(found)} in the other tables.\n"
                "Write each label the same way in every table."
            )
        matched.append(found[0] if found else label)
        if matched[-1] != label:
            changes.append(f"{label!r} is matched to {matched[-1]!r}")
    if changes:
        note(f"{where}: {_first_few(changes)}.", kind="labels", place=where)
    by_letters = _grouped(known, _letters)
    near = [
        f"{label!r} is not {by_letters[_letters(label)][0]!r}"
        for label in matched
        if label not in exact and _letters(label) in by_letters
    ]
    if near:
        warn(
            f"{where}: {_first_few(near)}.",
            "If they are one level, write them the same way.",
            kind="labels",
            place=where,
        )
    return matched


def match_periods(
    labels: Sequence[str], known: Sequence[str], column: str, where: str
) -> list[str]:
    """Give each quarter or month one spelling, as `known` has it if it does: Q1 is 1."""
    every = [*known, *labels]
    if column_key(column) == "month":
        parse = parse_month
    elif column_key(column) == "quarter" or any(map(_QUARTER.fullmatch, every)):
        parse = parse_quarter
    else:
        return list(labels)
    # 2015Q1 and 2016Q1 are two levels.
    if not all(parse(x) and not re.match(r"\d{4}", x) for x in every if x):
        return list(labels)
    spelling = {parse(label): label for label in reversed(every)}
    matched = [label if label in known else spelling[parse(label)] for label in labels]
    changes = [f"{a!r} is matched to {b!r}" for a, b in zip(labels, matched, strict=True) if a != b]
    if changes:
        note(f"{where}: {_first_few(changes)}.", kind="labels", place=where)
    return matched


def warn_of_lookalikes(labels: Iterable[str], where: str) -> None:
    """Say so if one column holds both 8 and 08, which stay apart."""
    groups = _grouped(filter(_DECIMAL.fullmatch, labels), _as_number)
    alike = [listing(found) for found in groups.values() if len(found) > 1]
    if alike:
        warn(
            f"{where}: these are different levels, though equal as numbers: {_first_few(alike)}.",
            "If they are the same, write them the same way.",
            kind="labels",
            place=where,
        )


def _commonest(spellings: dict[str, int]) -> str:
    if len(spellings) == 1:
        return next(iter(spellings))
    return min(spellings, key=lambda text: (-spellings[text], not text.istitle(), text))


def _as_number(label: str) -> str:
    """A plain number without its padding zeros. 44E3 is no number here."""
    if match := _DECIMAL.fullmatch(label):
        decimals = f".{match[3] or ''}".rstrip("0").rstrip(".")
        return match[1] + (match[2].lstrip("0") or "0") + decimals
    return label


def _letters(label: str) -> str:
    """A label without punctuation, unless that stands between digits, as in 27.4."""
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", fold(label))


def _grouped(labels: Iterable[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for label in labels:
        groups[key(label)].append(label)
    return dict(groups)


def _first_few(phrases: list[str], most: int = 5) -> str:
    rest = f"; and {len(phrases) - most} more" if len(phrases) > most else ""
    return "; ".join(phrases[:most]) + rest
