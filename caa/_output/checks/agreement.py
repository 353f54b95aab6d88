"""The model's catch beside the raised samples: numbers, shares at age, lengths and weights.

Each check counts only the part of a difference that sampling error does not explain.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from caa._model.layout import Layout
from caa._output.checks.grades import WARN, Check, grade
from caa._predict.design_based.opinion import percent
from caa._predict.summaries import check_plus_group
from caa._terms.bends import Bends
from caa._util.arrays import Array, Index

if TYPE_CHECKING:
    from caa._predict.summaries import Summaries

FLEXIBLE = 'Set `defaults = "flexible"`'
# Neighbouring ages are judged together until they hold this many aged fish, and this share of them.
_FEWEST_FISH, _LEAST_SHARE = 10, 0.02
# Sampling error explains a difference up to this quantile of Student's t.
_QUANTILE = 0.975
# Weight goes as the cube of length.
_CUBE = 3


class Agreement:
    """`model` and `design` have sums of 1, length and weight by (draw, measure, age as read).

    Sexes and stocks are summed. The first row of `design` is the estimate, and the rest resamples.
    """

    def __init__(self, catch: Summaries, plus_group: int | None) -> None:
        self.catch, self.layout, self.opinion = catch, catch._layout, catch._opinion
        self.ages = self.layout.ages[: check_plus_group(plus_group, self.layout.ages) + 1]
        self._open = len(self.ages) < len(self.layout.ages)
        draws = catch._at_age(None, None, total=False)
        number = draws["number"]
        sums = np.stack([number, number * draws["mean_length"], number * draws["mean_weight"]], 2)
        self.model = self.fold(self.as_read(sums.reshape(-1, 3, self.layout.age.classes)))
        self.design = self.fold(self.opinion.whole)
        self.starts = self._age_groups()
        tallies, whole = self.opinion.tallies, self.opinion.pools.whole
        units = min(len(np.unique(whole[x])) for x in (tallies.aged, tallies.measured))
        cells = len(np.unique(self.opinion.pools.of_cell))
        self._errors = special.stdtrit(max(units - cells, units / 2, 1), _QUANTILE)

    def as_read(self, x: Array) -> Array:
        """From true ages to ages as read, along a last axis of classes."""
        errors = self.layout.dataset.age_error.mean(axis=1)
        if (errors == np.eye(errors.shape[-1])).all():
            return x
        by_stock = x.reshape(*x.shape[:-1], *errors.shape[:2])
        return np.einsum("...st,srt->...sr", by_stock, errors, optimize=True).reshape(x.shape)

    def fold(self, x: Array) -> Array:
        """From a last axis of classes to one of ages, up to the plus group."""
        x = x.reshape(*x.shape[:-1], -1, len(self.layout.ages)).sum(axis=-2)
        return np.add.reduceat(x, np.arange(len(self.ages)), axis=-1)

    def _age_groups(self) -> Index:
        aged = self.fold(self.opinion.tallies.key.sum(axis=0).reshape(-1, self.layout.age.classes))
        aged = aged.sum(axis=0)
        least, starts = max(_FEWEST_FISH, _LEAST_SHARE * aged.sum()), [0]
        for age in range(1, len(aged)):
            if min(aged[starts[-1] : age].sum(), aged[age:].sum()) >= least:
                starts.append(age)
        return np.array(starts)

    def _grouped(self, x: Array) -> Array:
        return np.add.reduceat(x, self.starts, axis=-1)

    def _name(self, group: int) -> str:
        ages = np.split(self.ages, self.starts[1:])[group]
        if group == len(self.starts) - 1 and self._open:
            return f"age {ages[0]}+"
        return f"age {ages[0]}" if len(ages) == 1 else f"ages {ages[0]} to {ages[-1]}"

    def _unexplained(self, model: Array, design: Array) -> Array:
        """From the model's draws, and the design-based estimate and its resamples."""
        error = np.nan_to_num(np.ma.masked_invalid(design[1:]).std(axis=0).filled(np.inf))
        # The bootstrap sees no error where the samples have no fish, or where it has borrowed.
        error = np.maximum(error, model.std(axis=0) / self._errors)
        gap = np.nan_to_num(abs(model.mean(axis=0) - design[0]))
        # Errors add in squares.
        return np.sqrt((gap**2 - (self._errors * error) ** 2).clip(0))

    def numbers(self) -> Check:
        model, design = self.model[:, 0], self.design[:, 0]
        total, ours = design[0].sum(), model.mean(axis=0)
        by_age = self._unexplained(self._grouped(model), self._grouped(design)).sum()
        in_all = self._unexplained(model.sum(axis=1)[:, None], design.sum(axis=1)[:, None])[0]
        value, ratio = max(by_age, in_all) / total, ours.sum() / total - 1
        gap = abs(ours - design[0]).sum() / total
        beyond = f"and {percent(value)} is beyond" if value else "which is within"
        finding = (
            f"The model's total is {percent(abs(ratio))} {'above' if ratio > 0 else 'below'} the "
            f"design-based one. Age by age they differ by {percent(gap)} of the catch, {beyond} "
            "sampling error."
        )
        return grade("design_based", value, finding, _age_remedy(self.layout))

    def shares(self) -> Check:
        model, design = (self._grouped(x[:, 0]) for x in (self.model, self.design))
        model, design = (x / x.sum(axis=1, keepdims=True) for x in (model, design))
        beyond, ours = self._unexplained(model, design), model.mean(axis=0)
        worst = int(np.argmax(beyond if beyond.any() else abs(ours - design[0])))
        finding = (
            f"The shares differ most at {self._name(worst)}: {ours[worst]:.1%} in the model, and "
            f"{design[0, worst]:.1%} in the raised samples."
        )
        return grade("fit_ages", beyond.sum(), finding, _age_remedy(self.layout))

    def _sizes(self, measure: int) -> tuple[float, str, float, float]:
        """The root mean square over fish of the relative error in mean size, and its worst case."""
        number = self.design[0, 0]
        sampled = self._grouped(number)
        # Both sides mix the ages of a group as the samples do, so that only sizes are compared.
        at_age = self.model[:, measure] / self.model[:, 0]
        model = self._grouped(at_age * number) / sampled
        expected = self._grouped(at_age.mean(axis=0) * self.design[:, 0])
        design = self._grouped(self.design[:, measure]) / expected * model.mean(axis=0)
        beyond = np.nan_to_num(self._unexplained(model, design) / design[0])
        squares, ours = sampled / sampled.sum() * beyond**2, model.mean(axis=0)
        apparent = np.nan_to_num(sampled * (ours / design[0] - 1) ** 2)
        worst = int(np.argmax(squares if squares.any() else apparent))
        return np.sqrt(squares.sum()), self._name(worst), ours[worst], design[0, worst]

    def lengths(self) -> Check:
        if not self.layout.length:
            return grade("fit_lengths", 0.0, "The model has no lengths.", "")
        error, ages, ours, theirs = self._sizes(1)
        finding = (
            f"Mean length differs most at {ages}: {ours:.1f} cm in the model, and {theirs:.1f} cm "
            "in the raised samples."
        )
        return grade("fit_lengths", _CUBE * error, finding, _growth_remedy(self.layout))

    def weights(self, lengths: Check) -> Check:
        error, ages, ours, theirs = self._sizes(2)
        finding = (
            f"Mean weight differs most at {ages}: {ours:.3g} kg in the model, and {theirs:.3g} kg "
            "in the raised samples."
        )
        by_length = self.layout.length and lengths.value >= error / _CUBE
        return grade(
            "fit_weights",
            error,
            finding,
            lengths.remedy if by_length else _weight_remedy(self.layout),
        )

    @cached_property
    def cells(self) -> pd.DataFrame:
        """For each cell, its part in the whole catch's differences, and where it differs most.

        `explains` sums to 1 over the cells. It is negative where a cell leans the other way.
        """
        opinion, cell = self.opinion, self.opinion.pools.cell_of
        model = self.fold(self.as_read(self.catch._rough_numbers(cell)))
        design = self.fold(opinion.estimator.estimate(cell)[:, 0])
        whole = (model - design).sum(axis=0)
        parts = (model - design) * np.sign(whole)
        rows, worst = np.arange(len(parts)), parts.argmax(axis=1)
        return opinion.cells.assign(
            explains=parts.sum(axis=1) / (abs(whole).sum() or 1),
            age=worst,
            model=model[rows, worst],
            design=design[rows, worst],
        )


def _is_rigid(layout: Layout) -> bool:
    """Whether length follows a growth curve that the data cannot bend."""
    plan = layout.specification.plans.get("length")
    return plan is not None and not any(isinstance(term.term, Bends) for term in plan.terms)


def _growth_remedy(layout: Layout) -> str:
    plan = layout.specification.plans["length"]
    assert plan.growth
    why = f"`{plan.growth.call.text}` out of the formulas, so that growth follows the data."
    if layout.specification.defaults == "report":
        return f"{FLEXIBLE}, and leave {why}"
    if _is_rigid(layout):
        return f"Leave {why}"
    return (
        "Check the ages and lengths of those fish, and that the landings' time of year is right. "
        "If the fish were sampled in another season than they were landed, the model may be right."
    )


def _weight_remedy(layout: Layout) -> str:
    growth = layout.specification.plans["weight"].growth
    assert growth
    first = f"{FLEXIBLE}. " * (layout.specification.defaults == "report")
    if growth.regressor == "age":
        return f"{first}Give the weight formula a curve that fits better than `{growth.call.text}`."
    then = (
        "that all weights are in one unit and of whole fish, and give the weight formula the terms "
        "by which condition differs."
    )
    if _is_rigid(layout):
        return f"{_growth_remedy(layout)} If that does not help, check {then}"
    return f"{first}Check {then}"


def _age_remedy(layout: Layout) -> str:
    specification = layout.specification
    if specification.defaults == "flexible" and specification.length_only == "key":
        return (
            "Look at the cells that differ most, in the report. If they are well sampled, give the "
            "age formula a term for them, such as an interaction. If not, they need more samples."
        )
    fish = layout.dataset.samples.fish
    unread = np.average(fish["age"].isna(), weights=fish["count"]) >= WARN
    if specification.defaults == "flexible":
        return "Remove `length_only`, so that unread fish get their ages from a key."
    if unread and layout.length and specification.length_only != "key":
        return (
            f"{FLEXIBLE} and remove any `length_only`, so that unread fish get their ages from a "
            "key and not from the length formula."
        )
    return f"{FLEXIBLE}, which holds the catch to the sampled units."
