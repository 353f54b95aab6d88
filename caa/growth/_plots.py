"""Figures of a growth fit and of yield per recruit."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from caa._util.arrays import Array
from caa._util.plotting import COLOURS, GREY, Figure, style, subplots
from caa.growth._group import Group

_MARKERS = {"F_0.1": "o", "F_max": "^"}


def plot_fit(
    groups: dict[str, Group], interval: float, curve: str, age: str, length: str, by: str | None
) -> Figure:
    with style():
        figure, axes = subplots(2, 1, size=(7.5, 6.5), sharex=True, height_ratios=[2, 1])
        above, below = axes[:, 0]
        most = max(group.posterior.fish.count.max() for group in groups.values())
        for (label, group), colour in zip(groups.items(), cycle(COLOURS)):
            fish = group.posterior.fish
            dots = {
                "s": np.maximum(fish.count * min(10, 150 / most), 3),
                "color": colour,
                "alpha": float(np.clip(10 / len(fish.age) ** 0.5, 0.1, 0.5)),
                "linewidths": 0,
                "rasterized": True,
            }
            above.scatter(fish.age, fish.length, **dots)
            line = group.curve(np.linspace(fish.age[0], fish.age[-1], 400), interval)
            _band(above, line["age"], line["length"], line, colour, label)
            residuals = group.posterior.residuals(group.mode)
            below.scatter(fish.age, residuals, **dots)
            year = np.unique(np.floor(fish.age), return_inverse=True)[1]
            count = np.bincount(year, fish.count)
            means = [np.bincount(year, fish.count * x) / count for x in (fish.age, residuals)]
            below.plot(*means, color=colour, marker="_")
        above.set(title=f"{curve}: mean length, {interval:.0%} interval", ylabel=length)
        below.axhline(0, color=GREY, linewidth=0.8)
        below.set(title="Residuals, and their mean by year of age", xlabel=age, ylabel="sd")
        _legend(above, list(groups), by)
    return figure


def plot_yield(
    tables: dict[str, pd.DataFrame], points: dict[str, dict[str, Array]], by: str | None
) -> Figure:
    with style():
        figure, axes = subplots()
        panel = axes[0, 0]
        for (label, table), colour in zip(tables.items(), cycle(COLOURS)):
            table = table.sort_values("effort")
            _band(panel, table["effort"], table["mean"], table, colour, label)
            for name, draws in points[label].items():
                if (effort := np.median(draws)) <= table["effort"].max():
                    place = effort, np.interp(effort, table["effort"], table["mean"])
                    panel.scatter(*place, color=colour, marker=_MARKERS[name], zorder=3)
        panel.set_title("● F_0.1    ▲ F_max, where finite")
        panel.set(xlabel="Fishing effort, F", ylabel="Yield per recruit", ylim=(0, None))
        _legend(panel, list(tables), by)
    return figure


def _band(panel: Any, x: Any, y: Any, ends: pd.DataFrame, colour: str, label: str) -> None:
    panel.fill_between(x, ends["lower"], ends["upper"], color=colour, alpha=0.25, linewidth=0)
    panel.plot(x, y, color=colour, label=label)


def _legend(panel: Any, labels: list[str], by: str | None) -> None:
    if by is not None:
        panel.legend(panel.lines, labels, title=by, loc="lower right")
