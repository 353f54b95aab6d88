"""Figures of studies."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter

from caa._util.plotting import COLOURS, GREY, Figure, style, subplots

_TITLES = {
    "coverage": "Coverage",
    "width": "Width / true catch",
    "bias": "Bias / true catch",
    "rmse": "RMSE / true catch",
}


def plot_coverage(summary: pd.DataFrame, interval: float) -> Figure:
    titles = [", ".join(labels) for labels in summary.filter(["sex", "stock"]).to_numpy()]
    stocks = list(summary.groupby(pd.Series(titles, summary.index), sort=False))
    with style():
        figure, axes = subplots(len(stocks), 4, size=(12, 1.2 + 2.6 * len(stocks)), sharey="col")
        for row, (stock, table) in zip(axes, stocks, strict=True):
            methods = table.groupby("method", sort=False)
            for ax, (measure, title) in zip(row, _TITLES.items(), strict=True):
                for i, (method, x) in enumerate(methods):
                    scale = 1 if measure == "coverage" else x["truth"]
                    y, error = x[measure] / scale, 2 * x[f"{measure}_se"] / scale
                    age = x["age"] + 0.15 * (i - (len(methods) - 1) / 2)
                    ax.errorbar(age, y, error, fmt="os^v"[i % 4], markersize=4, label=method)
                ax.axhline(interval if measure == "coverage" else 0, color=GREY, linewidth=1)
                ax.set(title=f"{stock!s}: {title}" if stock else title, xlabel="Age")
                ax.xaxis.set_major_locator(MaxNLocator(integer=True))
                ax.yaxis.set_major_formatter(PercentFormatter(1))
            # With few replicates, two errors reach far beyond what a share can be.
            low, high = row[0].get_ylim()
            row[0].set_ylim(max(low, -0.03), min(high, 1.03))
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.suptitle(f"{summary['scenario'].iloc[0]}: {100 * interval:g}% intervals")
    return figure


def plot_ranks(ranks: pd.DataFrame, quantities: list[str]) -> Figure:
    from scipy.stats import binom

    rows = -(-len(quantities) // 4)
    with style():
        figure, axes = subplots(rows, 4, size=(12, 0.8 + 2 * rows), sharex=True, sharey=True)
        for ax, quantity in zip(axes.flat, quantities, strict=False):
            rank = ranks["rank"][ranks["quantity"] == quantity].dropna().to_numpy(int)
            ax.axhspan(*binom.interval(0.99, len(rank), 0.1), color=GREY, alpha=0.2, linewidth=0)
            ax.hist(rank, np.arange(-0.5, 20, 2), rwidth=0.9)
            ax.set(title=quantity, xticks=[0, 19])
        for ax in axes.flat[len(quantities) :]:
            ax.set_visible(False)
        figure.supxlabel(
            "Rank of the truth. A bar should lie in the band 99 times in 100.", size=10
        )
    return figure


def plot_designs(table: pd.DataFrame, budget: float | None) -> Figure:
    with style():
        figure, axes = subplots(size=(8, 5))
        ax = axes[0, 0]
        for spread, x in table.groupby("spread", sort=False):
            ax.errorbar(x["cost"], x["cv"], 2 * x["cv_se"], fmt="o", label=f"spread: {spread}")
        # The designs that no cheaper one beats.
        efficient = table[table["cv"] <= table["cv"].cummin()]
        ax.step(efficient["cost"], efficient["cv"], where="post", color=GREY, linewidth=1)
        for _, row in (table if len(table) <= 16 else efficient).dropna(subset="cv").iterrows():
            label = f"{row['units']}/{row['measured']}/{row['aged']}"
            ax.annotate(label, (row["cost"], row["cv"]), (5, 4), textcoords="offset points", size=8)
        best = table[table["best"]]
        ax.plot(best["cost"], best["cv"], "o", ms=14, mfc="none", color=COLOURS[6], label="best")
        if budget is not None:
            ax.axvline(budget, color=GREY, linestyle="--", label="budget")
        ax.set(xlabel="Cost", ylabel="Mean CV of catch at age", title="Units / measured / aged")
        ax.margins(x=0.1)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.legend()
    return figure
