"""The draws of a catch, summed by group and summarised in tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from caa._input.data.landings import AMOUNTS
from caa._input.tables.cells import column_key
from caa._input.tables.order import natural_key
from caa._model.stocks import class_labels, with_totals
from caa._numerics.diagnostics import convergence
from caa._predict.design_based import SecondOpinion
from caa._predict.totals import Prediction, Totals
from caa._util.arguments import check_interval, is_whole, tails
from caa._util.arrays import Array
from caa._util.labelled import Labelled
from caa._util.messages import Advice, InputError, suggest

if TYPE_CHECKING:
    import xarray as xr

By = str | Sequence[str] | None
_UNITS = {"number": "fish", "mean_length": "cm", "mean_weight": "kg"}
# Draws that give a posterior mean well enough for a figure, or for ranking cells.
_ROUGH_DRAWS = 100
# From so many groups on, those that are alike are predicted as one.
_MANY_GROUPS = 100
_COLUMNS = "number", "sd", "cv", "lower", "upper", "mean_length", "mean_weight", "ess", "rhat"
_TAKEN = (*_COLUMNS, "age", "length", "chain", "draw")


def names_in(by: Any) -> list[str]:
    """The column names that `by` gives."""
    names = [] if by is None else [by] if isinstance(by, str) else by
    if not (pd.api.types.is_list_like(names) and all(isinstance(name, str) for name in names)):
        raise InputError(f"by is {by!r:.60}. Give the name of a column, or a list of names.")
    return list(dict.fromkeys(names))


def by_columns(by: By, landings: pd.DataFrame, stocks: bool) -> dict[str, str]:
    """The landings' column for each name in `by`."""
    amounts = [name for name in AMOUNTS if name in landings and landings[name].dtype == float]
    known = {column_key(name): name for name in map(str, landings) if name not in amounts}
    found = {}
    for name in names_in(by):
        if column_key(str(name)) not in known:
            raise InputError(
                f"by: the landings have no column {name!r}. {suggest(str(name), known.values())}"
            )
        if name in _TAKEN or (stocks and name in ("sex", "stock")):
            raise InputError(f"by: {name!r} is a column of the results too. Rename it.")
        found[name] = known[column_key(name)]
    return found


def check_plus_group(plus_group: int | None, ages: NDArray[np.int64]) -> int:
    """The position of the last age group."""
    if plus_group is None:
        return len(ages) - 1
    if not (is_whole(plus_group) and ages[0] <= plus_group <= ages[-1]):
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
        self._grouped: dict[tuple[str, ...], tuple[pd.DataFrame, NDArray[np.intp]]] = {}
        self._verdicts: dict[int, Any] = {}

    @property
    def landings(self) -> pd.DataFrame:
        """The landings as they were read, with `weight` in kg."""
        return self._prediction.landings.given()

    @cached_property
    def _opinion(self) -> SecondOpinion:
        prediction = self._prediction
        return SecondOpinion(self._layout, prediction.landings, prediction.posterior.seed)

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
        if tuple(columns) in self._grouped:
            return self._grouped[tuple(columns)]
        codes, keys = pd.MultiIndex.from_frame(table[list(columns.values())]).factorize()
        order = sorted(range(len(keys)), key=lambda i: natural_key(keys[i]))
        labels = pd.DataFrame([keys[i] for i in order], columns=list(columns))
        return self._grouped.setdefault(tuple(columns), (labels, np.argsort(order)[codes]))

    def _fold(self, x: Any, plus_group: int | None, total: bool, chains: int | None = None) -> Any:
        """From (draw, group, class, ...) to (chain, draw, group, sex and stock, age, ...)."""
        ages, last = self._layout.ages, check_plus_group(plus_group, self._layout.ages)
        chains = chains or self._prediction.posterior.shape[0]
        x = x.reshape(chains, len(x) // chains, x.shape[1], -1, len(ages), *x.shape[3:])
        if last < len(ages) - 1:
            older = x[:, :, :, :, last:].sum(axis=4, keepdims=True)
            x = np.concatenate([x[:, :, :, :, :last], older], axis=4)
        return with_totals(x, 3, self._layout.class_axes) if total else x

    def _at_age(self, by: By, plus_group: int | None, total: bool) -> dict[str, Array]:
        check_plus_group(plus_group, self._layout.ages)
        labels, group = self._groups(by)
        key = tuple(map(str, labels))
        if key not in self._known:
            # The whole catch and the latest breakdown are kept.
            self._known = {k: totals for k, totals in self._known.items() if not k}
            self._known[key] = self._prediction.at_age(group)
        return self._measures(self._known[key], plus_group, total)

    def _measures(self, totals: Totals, plus_group: int | None, total: bool) -> dict[str, Array]:
        number, length, weight = (
            self._fold(x, plus_group, total) for x in (totals.number, totals.length, totals.weight)
        )
        found = number * totals.scale[:, None, None], length / number, weight / number
        return dict(zip(_UNITS, found, strict=True))

    def _rough_numbers(self, group: NDArray[np.intp]) -> Array:
        """Posterior means by (group, class) from a few draws, scaled to sum to the whole catch."""
        prediction = self._prediction
        totals = prediction.thinned(-(-prediction.count // _ROUGH_DRAWS)).at_age(group)
        number = totals.number.mean(axis=0) * totals.scale[:, None]
        whole = self._at_age(None, None, total=False)["number"].mean(axis=(0, 1)).ravel()
        return number * whole / np.where(whole > 0, number.sum(axis=0), 1)

    def _labels(self, by: By, axes: dict[str, Any]) -> pd.DataFrame:
        """A row for each group, sex, stock and point of `axes`."""
        table = self._groups(by)[0].merge(class_labels(self._layout.class_axes, True), how="cross")
        for name, values in axes.items():
            table = table.merge(pd.DataFrame({name: values}), how="cross")
        if "sex" in self._layout.class_axes:
            table.insert(0, "sex", table.pop("sex"))
        return table

    def _alike(self, group: NDArray[np.intp]) -> NDArray[np.intp]:
        """One number for all the groups that lie in one and the same cell of the model.

        Their draws differ only by a factor, so thousands of ports or days cost as little as that.
        """
        landings, cell = self._prediction.landings, self._prediction.cells.index
        plain = np.isnan(landings.number) & (landings.cv == 0) & (landings.table["weight"] > 0)
        cells = pd.Series(np.where(plain, cell, -1)).groupby(group)
        first, last = cells.min().to_numpy(), cells.max().to_numpy()
        own = -1 - np.arange(len(first))
        return np.unique(np.where((first == last) & (first >= 0), first, own), return_inverse=True)[
            1
        ]

    def at_age(
        self, by: By = None, *, plus_group: int | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """Numbers, mean length (cm) and mean weight (kg) at age.

        Parameters
        ----------
        by, plus_group, interval
            See `Catch`.

        Returns
        -------
        DataFrame
            `sex`, the `by` columns and `stock`, where the model has them, with rows for "total"
            too; then `age, number, sd, cv, lower, upper, mean_length, mean_weight, ess, rhat`.
            Estimates are posterior means, and `ess` and `rhat` are those of `number`, in fish.

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> table = fit.predict("landings.csv").at_age("quarter", plus_group=8)
        >>> int(table["age"].max())
        8
        """
        last = check_plus_group(plus_group, self._layout.ages)
        key = tuple(self._groups(by)[0]), last, check_interval(interval)
        if key not in self._tables:
            self._tables[key] = self._summarise(by, plus_group, key[2])
        return self._tables[key].copy()

    def _summarise(self, by: By, plus_group: int | None, interval: float) -> pd.DataFrame:
        group = self._groups(by)[1]
        kind, share = np.arange(group.max() + 1), np.ones(group.max() + 1)
        if len(kind) < _MANY_GROUPS:
            draws = self._at_age(by, plus_group, total=True)
        else:
            kind = self._alike(group)
            draws = self._measures(self._prediction.at_age(kind[group]), plus_group, total=True)
            weight = np.bincount(group, self._prediction.landings.table["weight"])
            np.divide(weight, np.bincount(kind, weight)[kind], out=share, where=weight > 0)
        number = draws["number"]
        found = {k: (x[kind].T * share).T for k, x in _spread(number, interval).items()}
        found["cv"] = found["sd"] / np.where(found["number"] > 0, found["number"], np.inf)
        found |= {name: draws[name].mean(axis=(0, 1))[kind] for name in _UNITS if name != "number"}
        found["ess"], found["rhat"] = (x[kind] for x in convergence(number))
        table = self._labels(by, {"age": self._layout.ages[: number.shape[4]]})
        return table.assign(**{name: found[name].ravel() for name in _COLUMNS})

    def at_length(
        self, by: By = None, *, plus_group: int | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """Numbers at age and length.

        Parameters
        ----------
        by, plus_group, interval
            See `Catch`.

        Returns
        -------
        DataFrame
            The labels of `at_age`, then `age, length, number, sd, lower, upper`. `length` is the
            centre of a class in cm; the end classes are open.

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> fit.predict("landings.csv").at_length().columns[:3].tolist()
        ['age', 'length', 'number']
        """
        interval = check_interval(interval)
        number = self._at_length(by, plus_group, total=True)
        axes = {"age": self._layout.ages[: number.shape[4]]}
        axes["length"] = self._prediction.length_classes()[0]  # type: ignore[assignment]
        columns = {name: x.ravel() for name, x in _spread(number, interval).items()}
        return self._labels(by, axes).assign(**columns)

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
        """The draws of `number` (fish), `mean_length` (cm) and `mean_weight` (kg).

        Parameters
        ----------
        by, plus_group
            See `Catch`.
        lengths : bool
            Whether to add `number_at_length`, which has a last dimension `length`.

        Returns
        -------
        xarray.Dataset
            Over (chain, draw, age). Before age come `group` if there is a `by`, and then `sex` and
            `stock` if the model has them.

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> fit.predict("landings.csv").draws()["number"].sum("age").shape
        (1, 20)
        """
        return self._labelled(by, plus_group, lengths).to_xarray()

    def _labelled(self, by: By, plus_group: int | None, lengths: bool) -> Labelled:
        found, labels = self._at_age(by, plus_group, total=False), self._groups(by)[0]
        group = ("group",) * (not labels.columns.empty)
        chains, draws, _, _, ages = found["number"].shape
        coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
        axes = self._layout.class_axes
        coords |= axes | {"age": self._layout.ages[:ages]}
        dims = ("chain", "draw", *group, *axes, "age")

        def spread(x: Any) -> Any:
            return x.reshape(*x.shape[: 2 + len(group)], *map(len, axes.values()), *x.shape[4:])

        data: dict[str, Any] = {
            name: (dims, spread(x), {"units": _UNITS[name]}) for name, x in found.items()
        }
        if lengths:
            at_length = spread(self._at_length(by, plus_group, False).copy())
            data["number_at_length"] = (*dims, "length"), at_length
            coords["length"] = self._prediction.length_classes()[0]
        coords |= {str(name): ("group", labels[name].to_numpy()) for name in labels}
        return Labelled(data, coords)

    def _few_draws(self) -> dict[str, Array]:
        """Every parameter in a few draws. A loaded catch has no more than these of some."""
        return self._prediction.posterior.few() | self._averaged

    def _heading(self, interval: float = 0.9) -> str:
        landed = self._prediction.landings.describe()
        return f"Catch at age from {landed} landed, with {100 * interval:g}% intervals"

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


def _spread(number: Array, interval: float) -> dict[str, Array]:
    """The mean `number`, `sd`, `lower` and `upper` over the leading axes (chain, draw)."""
    flat = number.reshape(-1, number[0, 0].size)
    summary = np.empty((4, flat.shape[1]))
    for first in range(0, flat.shape[1], 32):
        # Sorting contiguous rows is many times faster than selecting within columns.
        x = flat[:, first : first + 32].copy().T.copy()
        x.sort(axis=1)
        x = x.astype(float, copy=False)
        limits, mean = [_quantile(x, p) for p in tails(interval)], x.mean(axis=1)
        x -= mean[:, None]
        sd = np.sqrt(np.einsum("ij,ij->i", x, x) / len(flat))
        summary[:, first : first + 32] = mean, sd, *limits
    names = "number", "sd", "lower", "upper"
    return dict(zip(names, summary.reshape(4, *number.shape[2:]), strict=True))


def _quantile(rows: Array, probability: float) -> Array:
    """That of each sorted row."""
    below, part = divmod(probability * (rows.shape[1] - 1), 1)
    low, high = rows[:, int(below)], rows[:, min(int(below) + 1, rows.shape[1] - 1)]
    return low + part * (high - low)
