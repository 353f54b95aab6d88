"""Plots of the fitted model. Import this late: it loads matplotlib."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from caa._util.arguments import whole_number
from caa._util.plotting import COLOURS, GREY, Figure, style, subplots
from caa.survey._model.counts import Counts
from caa.survey._plots import PER_HOUR, by_period, draw_intervals, draw_maps, panels

_LENGTH = "Length (mm)"


def plot_at_length(table: pd.DataFrame, means: pd.DataFrame, step: int, interval: float) -> Figure:
    periods = by_period(table)
    with style():
        figure, axes = panels(len(periods), 2 if len(periods) < 7 else 4, (4.2, 2.8), sharex=True)
        for ax, (title, own) in zip(axes, periods.items(), strict=True):
            middle = own["length"] + step / 2
            ax.fill_between(middle, own["lower"], own["upper"], alpha=0.25, linewidth=0)
            ax.plot(middle, own["index"], ".-", label="Model")
            other = means.merge(own[["year", "quarter"]].head(1)).query("`index` > 0")
            x = other["length"] + step / 2
            draw_intervals(ax, x, other, "index", color=COLOURS[1], label="Area means")
            ax.set(title=title, yscale="log")
        axes[0].legend()
        figure.supxlabel(_LENGTH, fontsize="medium")
        figure.supylabel(f"{PER_HOUR}, with {interval:.0%} intervals", fontsize="medium")
    return figure


def plot_maps(cpue: pd.DataFrame, counts: Counts, groups: int) -> Figure:
    """A row for each survey, and a column for each range of lengths."""
    hauls = (counts.measured > 0).sum(axis=0)
    below = (hauls.cumsum() - hauls) / hauls.sum()
    group = (below * whole_number("groups", groups, 1)).astype(int)
    ranges = [counts.classes[group == i] for i in np.unique(group)]
    maps = {
        f"{title}, {own[0]}–{own[-1] + counts.step - 1} mm": rows[rows["length"].isin(own)]
        .groupby("rectangle")["cpue"]
        .sum()
        for title, rows in by_period(cpue, 8).items()
        for own in ranges
    }
    return draw_maps(maps, len(ranges))[0]


def plot_residuals(table: pd.DataFrame) -> Figure:
    with style():
        figure, ((normal, zeros), (by_length, by_mean)) = subplots(2, 2, size=(9, 7))
        normal.axline((0, 0), slope=1, color=GREY, linewidth=1)
        expected = ndtri((np.arange(len(table)) + 0.5) / len(table))
        normal.plot(expected, np.sort(table["residual"]), ".", markersize=2, rasterized=True)
        normal.set(xlabel="Normal quantile", ylabel="Residual")

        shares = table.assign(zero=table["count"] == 0).groupby("length")
        zeros.plot(shares["zero_chance"].mean(), label="Model")
        zeros.plot(shares["zero"].mean(), "o", markersize=3.5, label="Observed")
        zeros.set(xlabel=_LENGTH, ylabel="Share of hauls with no fish")
        zeros.legend()

        bins = 2 ** np.round(np.log2(table["mean"].clip(lower=1e-3)))
        for ax, x, label in ((by_length, table["length"], _LENGTH), (by_mean, bins, "Mean count")):
            spread = table["residual"].groupby(x).quantile(np.array([0.05, 0.5, 0.95])).unstack()
            spread.columns = pd.Index(["lower", "median", "upper"])
            for level in ndtri([0.05, 0.5, 0.95]):
                ax.axhline(level, color=GREY, linewidth=1, linestyle="--")
            draw_intervals(ax, spread.index, spread, "median", color=COLOURS[0])
            ax.set(xlabel=label, ylabel="Residuals: median, 5% and 95%")
        by_mean.set_xscale("log")
    return figure
