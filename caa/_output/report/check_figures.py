"""Figures that hold the samples against the landings, and the model against the samples."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from caa._input.tables.order import natural_key
from caa._output.checks import replicates
from caa._output.checks.lengths import CHECK_STREAM
from caa._output.report import axes as parts
from caa._output.report.axes import colour
from caa._output.report.view import View
from caa._predict.summaries import By, names_in
from caa._util.messages import InputError
from caa._util.plotting import GREY, Figure
from caa._util.seeds import stream

MOST_LEVELS = 25
FEWEST_FISH = 10
CHECK_TITLES = {
    "mean": "Mean",
    "spread": "Spread",
    "short_tail": "Share very short",
    "long_tail": "Share very long",
    "unit_effect": "Unit effect",
}


def _percent(share: float, position: int) -> str:
    return f"{100 * share:g}%"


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
    # Letters for each level, if its label lies flat.
    room = [
        (115 - 9 * len(row)) / sum(len(t) + 1 for t in row) for row in rows for _ in range(len(row))
    ]
    letters = [max(len(parts.shorten(label)) for label in table.index) for table in tables]
    upright = [n * (n > most) for n, most in zip(letters, room, strict=True)]
    widths = [[len(table) + 1 for table in row] for row in rows]
    bottom = 0.35 + 0.075 * max(upright)
    figure, axes = parts.grid(widths, 1.6, left=0.6, gap=0.6, bottom=bottom, keys=3)
    for ax, table, turned in zip(axes, tables, upright, strict=True):
        x = np.arange(len(table))
        for i, shade in enumerate(("#A8A8A8", colour(5), colour(0))):
            parts.bars(ax, x + 0.27 * (i - 1), table.iloc[:, i], 0.27, color=shade)
        ax.tick_params(axis="x", labelrotation=90 if turned else 0)
        parts.label_axis(ax.xaxis, x, list(table.index), len(table))
        ax.yaxis.set_major_formatter(_percent)
        ax.set_xlim(-0.7, len(table) - 0.3)
        parts.title(ax, table.index.name)
    parts.legend(figure, ax.patches, ["Landed weight", "Sampled units", "Units with ages"])
    return figure


def _shares(view: View, column: str) -> pd.DataFrame:
    """Each level's share of the landings and of the samples, with the least levels summed."""
    table = view.cells[["share", "units", "aged units"]].groupby(level=column, sort=False).sum()
    table = (table / table.sum()).fillna(0).loc[sorted(table.index, key=natural_key)]
    if len(table) > MOST_LEVELS:
        large = table.max(axis=1).rank(method="first", ascending=False) < MOST_LEVELS
        rest = table[~large].sum().to_frame("…").T
        table = pd.concat([table[large], rest]).rename_axis(column)
    return table


def fit(view: View) -> Figure:
    layout, rng = view.layout, stream(view.posterior.seed, CHECK_STREAM, 1)
    responses = {"length": (layout.length, "cm"), "weight": (layout.weight, "kg")}
    shares = replicates.age_shares(layout, view.few, rng, view.interval)
    sizes = {
        name: replicates.sizes(layout, name, view.few, rng, view.interval)
        for name, (submodels, _) in responses.items()
        if submodels
    }
    # With a separate key the samples may have no ages.
    sizes = {name: tables for name, tables in sizes.items() if any(map(len, tables))}
    names = [f"Model, {stock}" for stock in layout.stocks] or ["Model"]
    widths = [1] * (bool(len(shares)) + len(sizes))
    figure, axes = parts.grid([widths], 2.6, left=0.6, gap=0.55, keys=1 + len(names))
    if len(shares):
        ax = axes[0]
        _band(ax, shares["age"], shares, GREY if layout.stocks else colour(0))
        ax.plot(shares["age"], shares["observed"], "o", markersize=3.5, color="black")
        ax.yaxis.set_major_formatter(_percent)
        ax.set_xlabel("Age as read")
        parts.title(ax, "Share of a unit's aged fish")
    for ax, (name, tables) in zip(axes[len(axes) - len(sizes) :], sizes.items(), strict=True):
        submodels, unit = responses[name]
        for s, table in enumerate(tables):
            _band(ax, table["x"], table, colour(s))
            limits = [table[f"observed_{part}"] for part in ("middle", "lower", "upper")]
            x = table["x"] + parts.dodge(s, len(submodels))
            parts.ranges(ax, x, limits, color=colour(s) if layout.stocks else "black")
        by_age = submodels[0].regressor == "age"
        ax.set_xlabel("Age as read" if by_age else "Length (cm)")
        parts.title(ax, f"{name.title()} ({unit})")
    for ax in axes:
        ax.set_ylim(0, None)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    handles = [Line2D([], [], marker="o", markersize=4, color="black", linestyle="")]
    patches = [Patch(color=colour(s), alpha=0.3) for s in range(len(names))]
    parts.legend(figure, [*handles, *patches], ["Samples", *names])
    return figure


def _band(ax: Any, x: Any, table: pd.DataFrame, shade: str) -> None:
    ax.fill_between(x, table["lower"], table["upper"], color=shade, alpha=0.25, linewidth=0)
    ax.plot(x, table["middle"], color=shade, linewidth=1)


def residuals(view: View, by: By = None) -> Figure:
    names = names_in(by) or ["age"]
    table = view.checks(names)
    # The wide ranges of a few stray fish would flatten all the rest.
    table = table[table["fish"] >= (FEWEST_FISH if table["fish"].max() >= FEWEST_FISH else 1)]
    group = table.groupby(names, sort=False).ngroup()
    labels = [", ".join(map(str, row)) for row in table[names][~group.duplicated()].to_numpy()]
    figure, axes = parts.grid([[1, 1]] * 2, 1.7, left=0.6)
    # A unit's effect takes up any shift of all its fish, so that is where one shows.
    checks = "mean" if "age" in names else "unit_effect", "spread", "short_tail", "long_tail"
    for ax, check in zip(axes, checks, strict=True):
        rows, x = table[table["check"] == check], group[table["check"] == check]
        width = min(7, 200 / len(labels))
        ax.vlines(x, rows["lower"], rows["upper"], color="#CFCFCF", linewidth=width)
        outside = (rows["p"] < view.quantiles[0]) | (rows["p"] > view.quantiles[1])
        for chosen, shade in (~outside, "black"), (outside, colour(1)):
            ax.plot(x[chosen], rows["observed"][chosen], "o", markersize=3.5, color=shade)
        ax.plot([-0.6, len(labels) - 0.4], [rows["expected"].max()] * 2, color=GREY, linewidth=0.8)
        most = max(45 // (1 + max(len(parts.shorten(label)) for label in labels)), 2)
        parts.label_axis(ax.xaxis, range(len(labels)), labels, min(most, 10))
        ax.set_xlim(-0.6, len(labels) - 0.4)
        parts.title(ax, CHECK_TITLES[check])
        if check.endswith("tail"):
            ax.yaxis.set_major_formatter(_percent)
        ax.set_xlabel("Age as read" if names == ["age"] else parts.shorten(", ".join(names), 50))
    return figure
