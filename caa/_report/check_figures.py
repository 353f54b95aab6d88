"""Figures that hold the samples against the landings, and the model against the samples."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from caa._checks import replicates
from caa._checks.coverage import coverage as coverage_table
from caa._checks.lengths import CHECK_STREAM
from caa._messages import InputError
from caa._plotting import GREY, Figure, subplots
from caa._predict.catch import By, names_in
from caa._report import axes as parts
from caa._report.axes import WIDTH, colour
from caa._report.view import View
from caa._seeds import stream

MOST_LEVELS = 25
CHECK_TITLES = {
    "mean": "Mean",
    "spread": "Spread",
    "short_tail": "Share very short",
    "long_tail": "Share very long",
    "unit_effect": "Unit effect",
}


def coverage(view: View) -> Figure:
    if not view.cell_columns:
        raise InputError("The landings name none of this model's factors, so they are one cell.")
    tables = [_shares(view, column) for column in view.cell_columns]
    # Factors share a row of panels for as long as their levels fit in it.
    rows: list[list[pd.DataFrame]] = [[]]
    for table in tables:
        if rows[-1] and sum(len(t) + 2 for t in rows[-1]) + len(table) > 15:
            rows.append([])
        rows[-1].append(table)
    figure, axes = subplots(len(rows), size=(WIDTH, 0.5 + 2.3 * len(rows)))
    for whole, row in zip(axes.flat, rows, strict=True):
        grid = whole.get_subplotspec().subgridspec(
            1, len(row), width_ratios=[len(t) + 1 for t in row]
        )
        whole.remove()
        for place, table in zip(grid, row, strict=True):
            ax, x = figure.add_subplot(place), np.arange(len(table))
            for i, (name, shade) in enumerate(
                zip(table, ("#A8A8A8", *map(colour, (5, 0))), strict=True)
            ):
                parts.bars(ax, x + 0.27 * (i - 1), table[name], 0.27, color=shade)
            parts.label_axis(ax.xaxis, x, list(table.index), len(table))
            room = 95 / sum(len(t) + 1 for t in row)
            if max(len(label) for label in table.index) > room:
                ax.tick_params(axis="x", labelrotation=90)
            ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            ax.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])
            ax.set_title(parts.shorten(table.index.name))
    parts.legend(figure, ax.patches, ["Landed weight", "Sampled units", "Units with ages"])
    return figure


def _shares(view: View, column: str) -> pd.DataFrame:
    """Each level's share of the landings and of the samples, with the least levels summed."""
    table = coverage_table(view.layout, view.landings, [column])[["share", "units", "aged units"]]
    table = (table / table.sum()).fillna(0).set_axis(table.index.get_level_values(0))
    if len(table) > MOST_LEVELS:
        large = table.max(axis=1).rank(method="first", ascending=False) < MOST_LEVELS
        rest = table[~large].sum().to_frame("Rest").T
        table = pd.concat([table[large], rest]).rename_axis(column)
    return table


def fit(view: View) -> Figure:
    layout, rng = view.layout, stream(view.posterior.seed, CHECK_STREAM, 1)
    responses = {"length": (layout.length, "cm"), "weight": (layout.weight, "kg")}
    responses = {name: x for name, x in responses.items() if x[0]}
    figure, axes = subplots(1, 1 + len(responses), size=(WIDTH, 3.5))
    ax, shares = axes[0, 0], replicates.age_shares(layout, view.few, rng, view.interval)
    _band(ax, shares["age"], shares, GREY if layout.stocks else colour(0))
    ax.plot(shares["age"], shares["observed"], "o", markersize=3.5, color="black")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="Age as read", title="Share of a unit's aged fish")
    for ax, (name, (submodels, unit)) in zip(axes[0, 1:], responses.items(), strict=True):
        for s, table in enumerate(replicates.sizes(layout, name, view.few, rng, view.interval)):
            _band(ax, table["x"], table, colour(s))
            limits = [table[f"observed_{part}"] for part in ("middle", "lower", "upper")]
            x = table["x"] + parts.dodge(s, len(submodels))
            parts.ranges(ax, x, limits, color=colour(s) if layout.stocks else "black")
        by_age = submodels[0].regressor == "age"
        ax.set(xlabel="Age as read" if by_age else "Length (cm)", title=f"{name.title()} ({unit})")
    for ax in axes.flat:
        ax.set_ylim(0, None)
        ax.locator_params(axis="x", nbins=5, integer=True, steps=[1, 2, 5, 10])
        ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    handles = [Line2D([], [], marker="o", markersize=4, color="black", linestyle="")]
    names = [f"Model, {stock}" for stock in layout.stocks] or ["Model"]
    patches = [Patch(color=colour(s), alpha=0.3) for s in range(len(names))]
    parts.legend(figure, [*handles, *patches], ["Samples", *names])
    return figure


def _band(ax: Any, x: Any, table: pd.DataFrame, shade: str) -> None:
    ax.fill_between(x, table["lower"], table["upper"], color=shade, alpha=0.25, linewidth=0)
    ax.plot(x, table["middle"], color=shade, linewidth=1)


def residuals(view: View, by: By = None) -> Figure:
    names = names_in(by) or ["age"]
    table = view.checks(names)
    group = table.groupby(names, sort=False).ngroup()
    labels = [", ".join(map(str, row)) for row in table[names][~group.duplicated()].to_numpy()]
    figure, axes = subplots(2, 2, size=(WIDTH, 4.8))
    # A unit's effect takes up any shift of all its fish, so that is where one shows.
    checks = "mean" if "age" in names else "unit_effect", "spread", "short_tail", "long_tail"
    for ax, check in zip(axes.flat, checks, strict=True):
        rows, x = table[table["check"] == check], group[table["check"] == check]
        width = min(7, 200 / len(labels))
        ax.vlines(x, rows["lower"], rows["upper"], color="#CFCFCF", linewidth=width)
        outside = (rows["p"] < view.quantiles[0]) | (rows["p"] > view.quantiles[1])
        for chosen, shade in (~outside, "black"), (outside, colour(1)):
            ax.plot(x[chosen], rows["observed"][chosen], "o", markersize=3.5, color=shade)
        ax.plot([-0.6, len(labels) - 0.4], [rows["expected"].max()] * 2, color=GREY, linewidth=0.8)
        most = max(45 // (1 + max(len(parts.shorten(label)) for label in labels)), 2)
        parts.label_axis(ax.xaxis, range(len(labels)), labels, min(most, 12))
        ax.locator_params(axis="y", nbins=4)
        ax.set(title=CHECK_TITLES[check], xlim=(-0.6, len(labels) - 0.4))
        if check.endswith("tail"):
            ax.yaxis.set_major_formatter(PercentFormatter(1))
    for ax in axes[1]:
        ax.set_xlabel("Age as read" if names == ["age"] else parts.shorten(", ".join(names), 50))
    return figure
