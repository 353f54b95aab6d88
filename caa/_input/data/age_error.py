"""The chance of each age reading, given the true age."""

import re

import numpy as np
import pandas as pd

from caa._input.tables.numbers import readings
from caa._input.tables.reader import Source, read_rows
from caa._util import limits
from caa._util.messages import InputError, note

# R turns the header 3 into X3.
_AROUND_AGE = re.compile(r"^(x|age[ _.]?)|\+$", re.IGNORECASE)
_LAYOUT = "Put true ages across the top and read ages down the first column."
_ROUNDING = 0.025


def read_age_error(source: Source, ages: tuple[int, int]) -> np.ndarray:
    """P(read age | true age) over the modelled ages, as `matrix[read, true]`.

    Readings beyond `ages` are added to the youngest or oldest group, as such fish are. That group
    has the errors of its own true age.
    """
    name, read, true, matrix = _read_matrix(source)
    matrix = normalised(name, matrix, true)
    modelled = range(ages[0], ages[1] + 1)
    for covered, kind in ((true, "true"), (read, "read")):
        if lacking := [age for age in modelled if age not in covered]:
            raise InputError(
                f"{name} is narrower than the modelled ages, {ages[0]} to {ages[1]}: it has no "
                f"{kind} age {', '.join(map(str, lacking))}.\nExtend the matrix, or narrow `ages`."
            )
    if max(len(read), len(true)) > len(modelled):
        note(
            f"{name} is wider than ages {ages[0]} to {ages[1]}, and was folded into them.",
            kind="age error",
            place=name,
        )
    folded = np.zeros((len(modelled), len(modelled)))
    np.add.at(
        folded,
        np.clip(read, *ages) - ages[0],
        matrix[:, np.array([true.index(a) for a in modelled])],
    )
    return folded


def _age(text: str) -> int | None:
    age = min(readings(_AROUND_AGE.sub("", text)).values(), default=-1)
    return int(age) if 0 <= age < 10_000 and age % 1 == 0 else None


def _read_matrix(source: Source) -> tuple[str, list[int], list[int], np.ndarray]:
    if isinstance(source, pd.DataFrame) and source.size and _ages_are_in_index(source):
        source = source.rename_axis(index="read age").reset_index()
    name, rows = read_rows(source, name="age_error")
    for at, (place, header) in enumerate(rows):  # noqa: B007
        across = [i for i, cell in enumerate(header) if _age(cell) is not None]
        if len(across) > 1:
            break
    else:
        raise InputError(f"{name} has no header of ages. {_LAYOUT}")
    limits.require(len(across), limits.AGES + 1, f"Ages in {name}", "Leave out the oldest.")
    true = [_age(header[i]) or 0 for i in across]
    body = [(place, row) for place, row in rows[at + 1 :] if row != header]
    limits.require(len(body), limits.AGES + 1, f"Ages in {name}", "Leave out the oldest.")
    if len(set(true)) < len(true) or any(header[across[-1] + 1 :]) or not body:
        raise InputError(f"{place}: this is not a header of ages above a matrix. {_LAYOUT}")
    # R leaves out the header's first cell.
    if across[0] == 0 and any(any(row[across[-1] + 1 :]) for _, row in body):
        across = [i + 1 for i in across]
    if across[0] == 0 and len(body) != len(true):
        raise InputError(f"{name} has no column of read ages. {_LAYOUT}")
    read: list[int] = []
    matrix = np.zeros((len(body), len(true)))
    for i, (place, row) in enumerate(body):
        row = row + [""] * (across[-1] + 1 - len(row))
        age = _age(row[across[0] - 1]) if across[0] else true[i]
        if age is None or age in read or any(row[across[-1] + 1 :]):
            raise InputError(
                f"{place}: expected a new read age, then {len(true)} probabilities. {_LAYOUT}"
            )
        read.append(age)
        matrix[i] = [_chance(place, row[j], a) for j, a in zip(across, true, strict=True)]
    return name, read, true, matrix


def _ages_are_in_index(frame: pd.DataFrame) -> bool:
    if _age(str(frame.columns[0]).strip()) is None:
        return False
    # A square matrix with the default index has the header's ages down as well.
    return len(frame) != frame.shape[1] or not frame.index.equals(pd.RangeIndex(len(frame)))


def _chance(place: str, cell: str, true_age: int) -> float:
    value = min(readings(cell.removesuffix("%").strip() or "0").values(), default=-1)
    if value < 0:
        raise InputError(f"{place}: true age {true_age} has {cell}. Enter a probability, 0 to 1.")
    return value


def normalised(name: str, matrix: np.ndarray, true: list[int]) -> np.ndarray:
    if 50 < np.median(matrix.sum(axis=0)) < 150:
        note(f"{name} was read as percentages.", kind="age error", place=name)
        matrix = matrix / 100
    sums = matrix.sum(axis=0)
    down, across = np.abs(sums - 1), np.abs(matrix.sum(axis=1) - 1)
    if down.max() > 0.005 and across.max() < min(_ROUNDING, down.max() / 4):
        raise InputError(
            f"{name} looks transposed: its rows sum to 1, but its columns do not.\n{_LAYOUT}"
        )
    if down.max() > _ROUNDING:
        raise InputError(
            f"{name}: the column of true age {true[down.argmax()]} sums to "
            f"{sums[down.argmax()]:.3g}.\nEach column holds the chances of every reading of one "
            f"true age, and must sum to 1. {_LAYOUT}"
        )
    if down.max() > 1e-6:
        note(
            f"{name}: columns that sum to nearly 1 were scaled to sum to 1.",
            kind="age error",
            place=name,
        )
    return matrix / sums
