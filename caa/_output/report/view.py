"""What the figures and tables of one report share, each part computed once."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from caa._input.tables.cells import column_key
from caa._model.block import Block
from caa._model.stocks import TOTAL, class_labels
from caa._model.submodel import Submodel
from caa._output.checks.coverage import coverage
from caa._output.checks.lengths import Residuals
from caa._output.checks.verdict import Verdict, verdict
from caa._output.report.areas import Areas, find_areas
from caa._predict.design_based.opinion import cell_columns
from caa._predict.summaries import By, check_plus_group, names_in
from caa._util.arguments import check_interval, tails
from caa._util.arrays import Array

if TYPE_CHECKING:
    from caa._predict.summaries import Summaries

# Enough to place the points of a figure.
_RESIDUAL_DRAWS = 25
_TOTALS = {"sex": "All sexes", "stock": "All stocks"}


class View:
    """A catch, with the plus group and interval under which it is shown."""

    def __init__(
        self,
        catch: Summaries,
        plus_group: int | None,
        interval: float,
        polygons: str | os.PathLike[str] | None = None,
    ) -> None:
        self._polygons = polygons
        self.catch, self.plus_group, self.interval = catch, plus_group, check_interval(interval)
        self.layout, self.posterior = catch._layout, catch._prediction.posterior
        self.landings = catch._prediction.landings
        self.ages = self.layout.ages[: check_plus_group(plus_group, self.layout.ages) + 1]
        self.age_labels = [f"{age}{'+' * (age == plus_group)}" for age in self.ages.tolist()]
        self.percent = f"{100 * self.interval:g}%"
        self.quantiles = tails(interval)
        self.cell_columns = cell_columns(self.layout, self.landings)
        self._checks: dict[tuple[str, ...], pd.DataFrame] = {}

    def at_age(self, by: By = None) -> pd.DataFrame:
        return self.catch.at_age(by, plus_group=self.plus_group, interval=self.interval)

    def draws(self, by: By = None, total: bool = False) -> dict[str, Array]:
        """Number, mean length and mean weight by (chain, draw, group, stock, age)."""
        return self.catch._at_age(by, self.plus_group, total)

    def class_shares(self) -> Array:
        """Each class's share of the catch, without the plus group."""
        number = self.catch._at_age(None, None, False)["number"].mean(axis=(0, 1)).ravel() + 1e-9
        return number / number.sum()

    def panels(self, by: By, total: bool = False) -> list[str]:
        """A title for each group and stock, in the order of the draws."""
        labels = self.catch._groups(by)[0]
        groups = [[f"{name} {labels[name][i]}" for name in labels] for i in labels.index]
        classes = class_labels(self.layout.class_axes, total)
        stocks = [
            [_TOTALS[str(axis)] if x == TOTAL else x for axis, x in row.items()]
            for _, row in classes.iterrows()
        ]
        return [", ".join(group + stock) for group in groups for stock in stocks]

    @property
    def verdict(self) -> Verdict:
        return verdict(self.catch, self.plus_group)

    @property
    def has_cells(self) -> bool:
        """Whether the design-based estimate has more than one."""
        return len(self.catch._opinion.cells) > 1

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The landings and samples of each cell."""
        return coverage(self.layout, self.landings, self.cell_columns)

    @cached_property
    def areas(self) -> Areas | None:
        return find_areas(self.layout, self.landings, self._polygons)

    @cached_property
    def years(self) -> np.ndarray | None:
        """The year of each landing, if there are several."""
        table = self.landings.table
        for column in table:
            if column_key(str(column)) == "year":
                years = pd.to_numeric(table[column], errors="coerce")
                if (years % 1 == 0).all() and years[table["weight"] > 0].nunique() > 1:
                    return years.to_numpy(int)
        return None

    @cached_property
    def few(self) -> dict[str, Array]:
        return self.catch._few_draws()

    @cached_property
    def _residuals(self) -> Residuals:
        fewer = {name: x[:: -(-len(x) // _RESIDUAL_DRAWS)] for name, x in self.few.items()}
        return Residuals(self.layout, fewer, self.posterior.seed)

    def checks(self, by: By) -> pd.DataFrame:
        """The table of `Fit.check_lengths`."""
        key = tuple(names_in(by))
        if key not in self._checks:
            self._checks[key] = self._residuals.table(key, self.interval)
        return self._checks[key]

    @cached_property
    def terms(self) -> dict[str, list[tuple[Submodel, Block]]]:
        """The terms that prediction does not average over, each with the submodels that have it."""
        effects, found = self.catch._prediction.model.effects, {}  # type: ignore[var-annotated]
        for submodel in (self.layout.age, *self.layout.length, *self.layout.weight):
            for plan, block in zip(submodel.plan.terms, submodel.terms, strict=True):
                # A term without columns is part of the growth curve.
                if block.term.columns and not (block in effects and effects[block].averaged):
                    found.setdefault(plan.label, []).append((submodel, block))
        return found

    def limits(self, draws: Array) -> tuple[Array, Array, Array]:
        """The mean and the interval over the first axis."""
        lower, upper = np.quantile(draws, self.quantiles, axis=0)
        return draws.mean(axis=0), lower, upper
