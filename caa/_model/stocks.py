"""Kinds of fish in one catch: stocks, told apart by otolith type, and sexes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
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
    """The model treats each sex of each stock as a stock of its own. `names` lists those.

    `members` are the stocks proper, and there are none with sex alone. The `sexes` come from the
    data, so that only a layout's specification has them.
    """

    column: str | None
    members: tuple[Stock, ...]
    sexes: tuple[str, ...] = ()

    @property
    def axes(self) -> dict[str, list[str]]:
        axes = {"sex": list(self.sexes), "stock": [stock.name for stock in self.members]}
        return {name: levels for name, levels in axes.items() if levels}

    @property
    def names(self) -> list[str]:
        return [", ".join(labels) for labels in product(*self.axes.values())]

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
        chances = np.ones((2, 1, 1))
        if self.members:
            correct = np.array([stock.correct for stock in self.members]).T[:, None, :]
            same = np.eye(len(self.members))
            chances = same * correct + (1 - same) * (1 - correct) / (len(self.members) - 1)
        return np.kron(np.eye(len(self.sexes) or 1), chances).astype(float)

    def settings(self) -> dict[str, Any] | None:
        """What `read_stocks` reads, less the age errors."""
        if not self.members:
            return None
        found: dict[str, Any] = {"column": self.column}
        for stock in self.members:
            types = {key: x for key, x in zip(CERTAINTIES, stock.types, strict=True) if x}
            found[stock.name] = {**types, "correct": list(stock.correct)}
        return found


def class_labels(axes: Mapping[str, Sequence[str]], total: bool) -> pd.DataFrame:
    """A row for each sex of each stock, in the order of `with_totals` if `total`."""
    rows = list(product(*([*levels, *[TOTAL] * total] for levels in axes.values())))
    return pd.DataFrame(rows, columns=list(axes))


def with_totals(x: Any, axis: int, axes: Mapping[str, Sequence[str]]) -> Any:
    """Add the sums over sexes and over stocks, along the `axis` that holds them all."""
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    x = x.reshape(*before, *map(len, axes.values()), *after)
    for own in range(axis, axis + len(axes)):
        x = np.concatenate([x, x.sum(axis=own, keepdims=True)], axis=own)
    return x.reshape(*before, -1, *after)


def without_totals(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of results that are sums over neither sex nor stock."""
    return table[(table.filter(["sex", "stock"]) != TOTAL).all(axis=1)]


def only_totals(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of results that are for all sexes and stocks together."""
    return table[(table.filter(["sex", "stock"]) == TOTAL).all(axis=1)]


def read_stocks(settings: Mapping[str, Any] | None, sex: str | None = None) -> Stocks | None:
    if not (sex is None or (isinstance(sex, str) and sex.strip())):
        raise InputError(f'sex is {sex!r}. Give the name of a column, such as "sex".')
    if settings is None:
        return Stocks(None, ()) if sex else None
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
