"""Maps and plots of survey results. Import this late: it loads matplotlib."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from caa._util.messages import note
from caa._util.plotting import COLOURS, GREY, SEQUENTIAL, Figure, style, subplots
from caa.survey._rectangles import centres

PER_HOUR = "Number per hour"
MOST_PANELS = 24
_CORNERS = np.array([[-0.5, -0.25], [0.5, -0.25], [0.5, 0.25], [-0.5, 0.25]])


def panels(
    count: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A figure with `count` axes, each of `size` inches."""
    columns = max(min(count, columns), 1)
    rows = max(math.ceil(count / columns), 1)
    inches = (1.5 + size[0] * columns, 0.8 + size[1] * rows)
    figure, axes = subplots(rows, columns, size=inches, **options)
    for spare in axes.flat[max(count, 1) :]:
        spare.remove()
    return figure, axes.ravel()[: max(count, 1)]


def by_period(table: pd.DataFrame, most: int = MOST_PANELS) -> dict[str, pd.DataFrame]:
    """The rows of each year and quarter, by title; only the latest if there are too many."""
    found = [(f"{y} Q{q}", rows) for (y, q), rows in table.groupby(["year", "quarter"])]
    if len(found) > most:
        note(f"A figure shows only the last {most} of {len(found)} surveys.", kind="figure")
    return dict(found[-most:])


def draw_maps(maps: Mapping[str, pd.Series], columns: int = 4) -> tuple[Figure, Any]:
    """A map for each title, of values by rectangle, on one log scale on which 0 is grey."""
    values = np.concatenate([series.to_numpy() for series in maps.values()])
    top = values.max() or 1.0
    norm = LogNorm(max(values[values > 0].min(initial=top / 10), top / 1e5), top)
    with style():
        figure, axes = panels(len(maps), columns, (2.6, 3.0), sharex=True, sharey=True)
        for ax, (title, series) in zip(axes, maps.items(), strict=True):
            middle = centres(series.index)
            cells = PolyCollection(
                list(middle[:, None, ::-1] + _CORNERS), norm=norm, cmap=SEQUENTIAL
            )
            cells.set_cmap(cells.get_cmap().with_extremes(bad="#D9D9D9"))
            cells.set_array(series.where(series > 0).to_numpy())
            ax.add_collection(cells)
            ax.autoscale_view()
            known = middle[~np.isnan(middle[:, 0]), 0]
            ax.set(title=title, aspect=1 / np.cos(np.radians(known.mean() if len(known) else 0)))
            ax.grid(visible=False)
        figure.colorbar(cells, ax=axes, label=f"{PER_HOUR} (grey: none)", fraction=0.03)
        figure.supxlabel("Longitude (°E)", fontsize="medium")
        figure.supylabel("Latitude (°N)", fontsize="medium")
    return figure, axes


def plot_cpue(hauls: pd.DataFrame) -> Figure:
    """Rectangles coloured by their mean CPUE, with a dot for each haul."""
    periods = by_period(hauls)
    figure, axes = draw_maps({t: h.groupby("rectangle")["cpue"].mean() for t, h in periods.items()})
    for ax, own in zip(axes, periods.values(), strict=True):
        ax.plot(own["longitude"], own["latitude"], ".", color="black", markersize=1)
    return figure


def draw_intervals(ax: Any, x: Any, table: pd.DataFrame, value: str, **look: Any) -> None:
    ax.vlines(x, table["lower"], table["upper"], color=look.get("color", GREY), linewidth=1.2)
    ax.plot(x, table[value], "o", markersize=3.5, **look)


def plot_index(table: pd.DataFrame, interval: float) -> Figure:
    across, panel = ("year", "age") if table["year"].nunique() > 1 else ("age", "year")
    found = list(table.groupby(panel))
    quarters = sorted(set(table["quarter"]))
    with style():
        figure, axes = panels(len(found), 3, (3.2, 2.2) if panel == "age" else (5.5, 3.4))
        for ax, (label, rows) in zip(axes, found, strict=False):
            for i, quarter in enumerate(quarters):
                own = rows[(rows["quarter"] == quarter) & (rows["cpue"] > 0)]
                x = own[across] + 0.15 * (i - (len(quarters) - 1) / 2)
                draw_intervals(ax, x, own, "cpue", color=COLOURS[i], label=f"Quarter {quarter}")
            plus = "+" if label == table["age"].max() else ""
            ax.set_title(f"Age {label}{plus}" if panel == "age" else str(label))
            ax.set_xlabel("Year" if panel == "age" else "Age (the last is a plus group)")
            ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            if (rows["cpue"] > 0).any():
                ax.set_yscale("log")
        axes[0].legend()
        figure.supylabel(f"{PER_HOUR}, with {interval:.0%} intervals", fontsize="medium")
    return figure
