"""The figure of a comparison."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter

from caa._model.stocks import only_totals
from caa._util.plotting import COLOURS, GREY, Figure, style, subplots

_MARKERS = "osD^vPX"


def plot_comparison(
    ranking: pd.DataFrame, residuals: pd.DataFrame, catch: pd.DataFrame | None, response: str
) -> Figure:
    """The ranking, which is the legend too, over residuals for each stock and the catch."""
    ranking, residuals = (x.rename(columns={"growth": "model"}) for x in (ranking, residuals))
    stocks = list(residuals.groupby("stock", sort=False)) if "stock" in residuals else []
    panels = [(f", {name}", part) for name, part in stocks if name != "unclassified"]
    panels = panels or [("", residuals)]
    heights = [0.5 + 0.35 * len(ranking), *[2.3] * (len(panels) + (catch is not None))]
    figure, axes = subplots(len(heights), size=(9.0, sum(heights) + 1), height_ratios=heights)
    looks = {
        name: {"color": COLOURS[i % len(COLOURS)], "marker": _MARKERS[i % len(_MARKERS)], "ms": 4}
        for i, name in enumerate(ranking["model"])
    }
    with style():
        _ranking(axes[0, 0], ranking, looks)
        for ax, (stock, part) in zip(axes[1:, 0], panels, strict=False):
            _residuals(ax, part, looks)
            what = "share at age" if response == "age" else response
            ax.set_title(f"Held-out {what} against its prediction{stock} (± 2 se)")
        if catch is not None:
            _catch(axes[-1, 0], only_totals(catch.rename(columns={"growth": "model"})), looks)
            axes[-1, 0].set_xlabel("Age")
        for ax in axes[1:, 0]:
            ax.axhline(0, color=GREY, linewidth=0.8)
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
            ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    return figure


def _ranking(ax: Any, ranking: pd.DataFrame, looks: dict[str, Any]) -> None:
    for place, row in enumerate(ranking.to_dict("records")):
        ax.errorbar(row["difference"], place, xerr=2 * row["difference_se"], **looks[row["model"]])
    marks = np.where(ranking["difference"].isna(), " (not converged)", "")
    labels = [textwrap.fill(name + mark, 30) for name, mark in zip(looks, marks, strict=True)]
    ax.set_yticks(range(len(looks)), labels)
    ax.set_ylim(len(looks) - 0.5, -0.5)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_title("Log predictive density less the best model's (± 2 se)")


def _residuals(ax: Any, table: pd.DataFrame, looks: dict[str, Any]) -> None:
    x = "age" if "age" in table else "length"
    ax.set_xlabel("Age" if x == "age" else "Length (cm)")
    offsets = (np.arange(len(looks)) - (len(looks) - 1) / 2) * 0.5 / len(looks)
    for offset, (name, look) in zip(offsets, looks.items(), strict=True):
        part = table[table["model"] == name]
        ax.errorbar(part[x] + offset, part["residual"], 2 * part["se"], linewidth=1, **look)


def _catch(ax: Any, table: pd.DataFrame, looks: dict[str, Any]) -> None:
    for name, look in looks.items():
        part = table[table["model"] == name]
        ax.plot(part["age"], part["change"], linewidth=1, **look)
    best = table[table["model"] == next(iter(looks))]
    # The intervals of rare ages are vast, and would flatten the lines.
    limits = [best[end] / best["number"] - 1 for end in ("lower", "upper")]
    reach = np.nanmax([1.2 * table["change"].abs().max(), 1.2 * limits[1].median(), 0.01])
    ax.fill_between(best["age"], *limits, color=GREY, alpha=0.15, linewidth=0)
    ax.set_ylim(-min(reach, 1.0), reach)
    ax.set_title("Catch at age against the best model's, whose interval is shaded")
