"""The draws of a catch, summed by group and summarised in tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._input.tables.cells import column_key
from caa._input.tables.order import natural_key
from caa._model.posterior import class_axes
from caa._model.stocks import TOTAL
from caa._numerics.diagnostics import convergence
from caa._predict.totals import Prediction, Totals
from caa._util.arguments import check_interval, tails
from caa._util.arrays import Array
from caa._util.messages import Advice, InputError, suggest

if TYPE_CHECKING:
    import xarray as xr

By = str | Sequence[str] | None
_UNITS = {"number": "fish", "mean_length": "cm", "mean_weight": "kg"}
_TAKEN = (*_UNITS, "age", "length", "sd", "cv", "lower", "upper", "ess", "rhat", "chain", "draw")


def names_in(by: Any) -> list[str]:
    """The column names that `by` gives."""
    names = [] if by is None else [by] if isinstance(by, str) else by
    if not (pd.api.types.is_list_like(names) and all(isinstance(name, str) for name in names)):
        raise InputError(f"by is {by!r:.60}. Give the name of a column, or a list of names.")
    return list(dict.fromkeys(names))


def by_columns(by: By, landings: pd.DataFrame, stocks: bool) -> dict[str, str]:
    """The landings' column for each name in `by`."""
    known = {column_key(name): name for name in map(str, landings) if name != "weight"}
    found = {}
    for name in names_in(by):
        if column_key(str(name)) not in known:
            raise InputError(
                f"by: the landings have no column {name!r}. {suggest(str(name), known.values())}"
            )
        if name in _TAKEN or (stocks and name == "stock"):
            raise InputError(f"by: {name!r} is a column of the results too. Rename it.")
        found[name] = known[column_key(name)]
    return found


def check_plus_group(plus_group: int | None, ages: NDArray[np.int64]) -> int:
    """The position of the last age group."""
    if plus_group is None:
        return len(ages) - 1
    if not (isinstance(plus_group, Integral) and ages[0] <= plus_group <= ages[-1]):
        raise InputError(f"plus_group is {plus_group!r}. Give an age from {ages[0]} to {ages[-1]}.")
    return int(plus_group - ages[0])


class _Summaries:
    """What `caa.Catch` knows of itself, which is all that checks and exports need."""

    def __init__(
        self,
        prediction: Prediction,
        notes: list[Advice],
        totals: Totals | None = None,
        averaged: Mapping[str, Array] | None = None,
    ) -> None:
        self._prediction, self._layout, self.notes = prediction, prediction.layout, notes
        self._known: dict[tuple[str, ...], Totals] = {} if totals is None else {(): totals}
        self._averaged = dict(averaged or {})
        self._tables: dict[tuple[Any, ...], pd.DataFrame] = {}
        self._whole_at_length: NDArray[np.float32] | None = None

    @property
    def landings(self) -> pd.DataFrame:
        """The landings as they were read, with `weight` in kg."""
        return self._prediction.landings.table.copy()

    @property
    def length_step(self) -> float:
        """The width of the length classes in cm."""
        self._require_lengths()
        return self._prediction.length_classes()[1]

    def _predict_with_lengths(self) -> None:
        """Work out the whole catch at age and at length together, where both will be wanted."""
        self._known[()], self._whole_at_length = self._prediction.at_both(self._groups(None)[1])

    def _require_lengths(self) -> None:
        if not self._layout.length:
            raise InputError("This model has no length formula. Add one to get catch at length.")

    def _groups(self, by: By) -> tuple[pd.DataFrame, NDArray[np.intp]]:
        """The labels of each group, and the group of each landing."""
        table = self._prediction.landings.table
        columns = by_columns(by, table, bool(self._layout.stocks))
        if not columns:
            return pd.DataFrame(index=range(1)), np.zeros(len(table), np.intp)
        codes, keys = pd.MultiIndex.from_frame(table[list(columns.values())]).factorize()
        order = sorted(range(len(keys)), key=lambda i: natural_key(keys[i]))
        labels = pd.DataFrame([keys[i] for i in order], columns=list(columns))
        return labels, np.argsort(order)[codes]

    def _fold(self, x: Any, plus_group: int | None, total: bool) -> Any:
        """From (draw, group, class, ...) to (chain, draw, group, stock, age, ...)."""
        ages, last = self._layout.ages, check_plus_group(plus_group, self._layout.ages)
        x = x.reshape(*self._prediction.posterior.shape, x.shape[1], -1, len(ages), *x.shape[3:])
        if last < len(ages) - 1:
            x = np.add.reduceat(x, np.arange(last + 1), axis=4)
        if total and self._layout.stocks:
            x = np.concatenate([x, x.sum(axis=3, keepdims=True)], axis=3)
        return x

    def _at_age(self, by: By, plus_group: int | None, total: bool) -> dict[str, Array]:
        check_plus_group(plus_group, self._layout.ages)
        labels, group = self._groups(by)
        key = tuple(map(str, labels))
        if key not in self._known:
            # The whole catch and the latest breakdown are kept.
            self._known = {k: totals for k, totals in self._known.items() if not k}
            self._known[key] = self._prediction.at_age(group)
        totals = self._known[key]
        number, length, weight = (
            self._fold(x, plus_group, total) for x in (totals.number, totals.length, totals.weight)
        )
        found = number * totals.scale[:, None, None], length / number, weight / number
        return dict(zip(_UNITS, found, strict=True))

    def _table(self, by: By, axes: dict[str, Any], number: Array, interval: float) -> pd.DataFrame:
        """A row for each group, stock and point of `axes`, with the summary of `number`."""
        table = self._groups(by)[0]
        stocks = {"stock": [*self._layout.stocks, TOTAL]} if self._layout.stocks else {}
        for name, values in (stocks | axes).items():
            table = table.merge(pd.DataFrame({name: values}), how="cross")
        flat = number.reshape(-1, len(table))
        summary = np.empty((4, len(table)))
        for first in range(0, len(table), 256):
            # Sorting contiguous rows is many times faster than selecting within columns.
            x = np.sort(np.ascontiguousarray(flat[:, first : first + 256].T), axis=1).astype(float)
            limits = [
                np.quantile(x[:, _around(p, len(flat))], p * (len(flat) - 1) % 1, axis=1)
                for p in tails(interval)
            ]
            summary[:, first : first + 256] = x.mean(axis=1), x.std(axis=1), *limits
        table[["number", "sd", "lower", "upper"]] = summary.T
        return table

    def at_age(
        self, by: By = None, *, plus_group: int | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """Numbers, mean length (cm) and mean weight (kg) at age.

        Returns
        -------
        DataFrame
            The `by` columns; `stock`, if there are several, with rows for each and for "total";
            then `age, number, sd, cv, lower, upper, mean_length, mean_weight, ess, rhat`. Estimates
            are posterior means, and `ess` and `rhat` are those of `number`.
        """
        last = check_plus_group(plus_group, self._layout.ages)
        key = tuple(self._groups(by)[0]), last, check_interval(interval)
        if key not in self._tables:
            self._tables[key] = self._summarise(by, plus_group, key[2])
        return self._tables[key].copy()

    def _summarise(self, by: By, plus_group: int | None, interval: float) -> pd.DataFrame:
        draws = self._at_age(by, plus_group, total=True)
        number = draws["number"]
        table = self._table(by, {"age": self._layout.ages[: number.shape[4]]}, number, interval)
        cv = (table["sd"] / table["number"]).where(table["number"] > 0, 0.0)
        table.insert(len(table.columns) - 2, "cv", cv)
        for name in "mean_length", "mean_weight":
            table[name] = draws[name].mean(axis=(0, 1)).ravel()
        table["ess"], table["rhat"] = (x.ravel() for x in convergence(number))
        return table

    def at_length(
        self, by: By = None, *, plus_group: int | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """Numbers at age and length.

        Returns
        -------
        DataFrame
            The `by` columns and `stock` as in `at_age`, then `age, length, number, sd, lower,
            upper`. `length` is the centre of a class in cm; the end classes are open.
        """
        interval = check_interval(interval)
        number = self._at_length(by, plus_group, total=True)
        axes = {"age": self._layout.ages[: number.shape[4]]}
        axes["length"] = self._prediction.length_classes()[0]  # type: ignore[assignment]
        return self._table(by, axes, number, interval)

    def _at_length(self, by: By, plus_group: int | None, total: bool) -> Any:
        self._require_lengths()
        check_plus_group(plus_group, self._layout.ages)
        group = self._groups(by)[1]
        if group.any():
            return self._fold(self._prediction.at_length(group), plus_group, total)
        if self._whole_at_length is None:
            self._whole_at_length = self._prediction.at_length(group)
        return self._fold(self._whole_at_length, plus_group, total)

    def draws(
        self, by: By = None, *, plus_group: int | None = None, lengths: bool = False
    ) -> xr.Dataset:
        """The draws of `number`, `mean_length` and `mean_weight`.

        They lie over (chain, draw, age), with `group` before age if there is a `by`, and `stock` if
        there are several. `lengths` adds `number_at_length`, with a last dimension `length`.
        """
        import xarray as xr

        found = self._at_age(by, plus_group, total=False)
        chains, draws, _, _, ages = found["number"].shape
        coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
        coords |= class_axes(self._layout) | {"age": self._layout.ages[:ages]}
        dims = ("chain", "draw", "group", "stock", "age")
        data: dict[str, Any] = {
            name: (dims, x, {"units": _UNITS[name]}) for name, x in found.items()
        }
        if lengths:
            data["number_at_length"] = (
                (*dims, "length"),
                self._at_length(by, plus_group, False).copy(),
            )
            coords["length"] = self._prediction.length_classes()[0]
        labels = self._groups(by)[0]
        single = ["group"] * labels.columns.empty + ["stock"] * (not self._layout.stocks)
        coords |= {str(name): ("group", labels[name].to_numpy()) for name in labels}
        return xr.Dataset(data).squeeze(single).assign_coords(coords)

    def _few_draws(self) -> dict[str, Array]:
        """Every parameter in a few draws. A loaded catch has no more than these of some."""
        return self._prediction.posterior.few() | self._averaged

    def _heading(self, interval: float = 0.9) -> str:
        tonnes = self._prediction.landings.table["weight"].sum() / 1000
        landed = f"{tonnes:,.0f}" if tonnes >= 100 else f"{tonnes:.3g}"
        return f"Catch at age from {landed} tonnes landed, with {100 * interval:g}% intervals"

    def _formats(self) -> dict[str, Any]:
        formats = dict.fromkeys(["number", "sd", "lower", "upper", "ess"], "{:,.0f}")
        formats |= {"cv": "{:.2f}", "mean_length": "{:.1f}", "mean_weight": "{:.3f}"}
        return {name: text.format for name, text in (formats | {"rhat": "{:.3f}"}).items()}

    def _text(self, plus_group: int | None = None, interval: float = 0.9) -> str:
        table = self.at_age(plus_group=plus_group, interval=interval)
        rows = table.to_string(index=False, formatters=self._formats())
        return f"{self._heading(interval)}\n{rows}"

    def __repr__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        table = self.at_age().to_html(index=False, formatters=self._formats())
        return f"<p>{self._heading()}</p>{table}"


# The class has a private name so that it is no part of the public surface as a base of `Catch`.
Summaries = _Summaries


def _around(probability: float, count: int) -> list[int]:
    """The two sorted draws between which a quantile lies."""
    below = int(probability * (count - 1))
    return [below, min(below + 1, count - 1)]
