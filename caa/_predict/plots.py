"""The figure of a catch."""

import pandas as pd
from matplotlib.ticker import EngFormatter, MaxNLocator

from caa._plotting import Figure, style, subplots


def plot_at_age(table: pd.DataFrame, by: list[str], interval: float, plus: bool) -> Figure:
    """Bars with intervals, one panel for each group and stock."""
    keys = [*by, *(["stock"] if "stock" in table and "stock" not in by else [])]
    panels = list(table.groupby(keys, sort=False)) if keys else [((), table)]
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure, axes = subplots(rows, columns)
    with style():
        for ax, (labels, part) in zip(axes.flat, panels, strict=False):
            ax.bar(part["age"], part["number"], alpha=0.55)
            ax.vlines(part["age"], part["lower"], part["upper"], color="black", linewidth=1.2)
            ax.set_title(", ".join(f"{key} {x}" for key, x in zip(keys, labels, strict=True)))
            ax.set_xlabel(f"Age ({part['age'].max()} is a plus group)" if plus else "Age")
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
            ax.yaxis.set_major_formatter(EngFormatter(sep=""))
            ax.grid(visible=False, axis="x")
        for ax in axes.flat[len(panels) :]:
            ax.set_visible(False)
        figure.supylabel(f"Fish caught, with {100 * interval:g}% intervals", fontsize="medium")
    return figure
