"""Several stocks in one catch, told apart by otolith type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caa._input.tables.cells import as_text
from caa._util.messages import InputError, suggest

TOTAL = "total"
CERTAINTIES = ("certain", "uncertain")
_KEYS = (*CERTAINTIES, "correct", "age_error")


@dataclass(frozen=True)
class Stock:
    """Each field has two entries: for otoliths of the certain type, and of the uncertain."""

    name: str
    types: tuple[str | None, ...]
    correct: tuple[float, ...]
    age_error: tuple[Any, ...]


@dataclass(frozen=True)
class Stocks:
    column: str
    members: tuple[Stock, ...]

    @property
    def types(self) -> dict[str, tuple[int, int]]:
        """For each otolith type, its stock and 0 if certain or 1 if uncertain."""
        return {
            label: (s, certainty)
            for s, stock in enumerate(self.members)
            for certainty, label in enumerate(stock.types)
            if label is not None
        }

    def classification(self) -> NDArray[np.float64]:
        """The chance of the stock as read, by [certainty, read, true]. Errors spread evenly."""
        correct = np.array([stock.correct for stock in self.members]).T[:, None, :]
        same = np.eye(len(self.members))
        return same * correct + (1 - same) * (1 - correct) / (len(self.members) - 1)

    def settings(self) -> dict[str, Any]:
        """What `read_stocks` reads, less the age errors."""
        found: dict[str, Any] = {"column": self.column}
        for stock in self.members:
            types = {key: x for key, x in zip(CERTAINTIES, stock.types, strict=True) if x}
            found[stock.name] = {**types, "correct": list(stock.correct)}
        return found


def read_stocks(settings: Mapping[str, Any] | None, sex: str | None = None) -> Stocks | None:
    if settings is None:
        return None
    example = 'column = "otolith_type" and, for each stock, coastal = { certain = "1" }'
    if not isinstance(settings, Mapping) or not isinstance(settings.get("column"), str):
        raise InputError(f"stocks names no column of otolith types. Give {example}.")
    members = tuple(_stock(str(name), x) for name, x in settings.items() if name != "column")
    if len(members) < 2:
        raise InputError(f"stocks needs at least two stocks. Give {example}.")
    labels = [label for stock in members for label in stock.types if label is not None]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"stocks uses the type {label!r} twice. Give each type one meaning.")
    return Stocks(settings["column"], members)


def _stock(name: str, given: Any) -> Stock:
    place = f"stocks.{name}"
    if name == TOTAL:
        raise InputError(f"{place}: {TOTAL!r} names the sum over stocks. Rename this stock.")
    if not isinstance(given, Mapping) or not set(given) & set(CERTAINTIES):
        raise InputError(f'{place} names no otolith type. Write {{ certain = "1" }}.')
    for key in given:
        if key not in _KEYS:
            raise InputError(f"{place} has no key {key!r}. {suggest(key, _KEYS)}")
    for key in CERTAINTIES:
        if key in given and not (isinstance(given[key], str | Real) and str(given[key]).strip()):
            raise InputError(f'{place}.{key} is {given[key]!r}. Give one type, such as "1".')
    correct = given.get("correct", (1.0, 1.0))
    if not (
        isinstance(correct, Sequence)
        and len(correct) == 2
        and all(isinstance(x, Real) and 0 < float(x) <= 1 for x in correct)
    ):
        raise InputError(
            f"{place}.correct is {correct!r}. Give the chance of a right classification for the "
            "certain type and then the uncertain, such as [1.0, 0.7]."
        )
    errors = given.get("age_error")
    errors = tuple(errors) if isinstance(errors, list | tuple) else (errors, errors)
    if len(errors) != 2:
        raise InputError(f"{place}.age_error takes one matrix, or two: certain and uncertain.")
    types = tuple(as_text(given[key]).strip() if key in given else None for key in CERTAINTIES)
    return Stock(name, types, tuple(map(float, correct)), errors)
