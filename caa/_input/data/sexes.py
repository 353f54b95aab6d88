"""Each fish's sex, however a programme writes it."""

from collections.abc import Iterable

import numpy as np

from caa._input.data.covariates import Factor, Known, read_factor
from caa._input.tables.cells import fold
from caa._input.tables.numbers import MISSING
from caa._input.tables.table import Table
from caa._util.messages import listing, note

_UNKNOWN = MISSING | {
    *("u", "un", "unk", "unknown", "unsexed", "undetermined", "unidentified", "not sexed", "ns"),
    *("i", "ind", "indet", "indeterminate", "j", "juv", "juvenile", "imm", "immature"),
    *("n", "nd", "x", "?", "-1", "-9", "9", "99", "b", "both", "c", "combined", "mixed"),
}
_SPELLINGS = ({"f", "female", "females", "♀"}, {"m", "male", "males", "♂"})


def read_sexes(table: Table, column: str, known: Known) -> Factor:
    """The sexes, spelt as in the other tables, and "" where unknown."""
    found = read_factor(table, column, known)
    labels = [*(known or {}).get(column, ()), *found.levels]
    # Programmes that write the sexes as 1 and 2 use 0 or 3 for neither.
    unknown = _UNKNOWN | ({"0", "3"} if {"1", "2"} <= set(labels) else set())
    sexes = ["" if fold(label) in unknown else _spelt(label, labels) for label in found.levels]
    if codes := [old for old, new in zip(found.levels, sexes, strict=True) if old and not new]:
        note(
            f"{table.where(column)}: {listing(codes)} is read as an unknown sex.",
            kind="sex",
            place=table.name,
        )
    return Factor.of(np.asarray(found.codes), sexes)


def _spelt(label: str, labels: Iterable[str]) -> str:
    same = next((spellings for spellings in _SPELLINGS if fold(label) in spellings), {fold(label)})
    return next(other for other in labels if fold(other) in same)
