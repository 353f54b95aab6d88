"""Maps of the landings against the samples, and of the areas' effects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import EngFormatter, MaxNLocator
from scipy.special import softmax

from caa._output.checks.coverage import coverage
from caa._output.report import axes as parts
from caa._output.report.areas import Areas
from caa._output.report.axes import colour
from caa._output.report.view import View
from caa._predict.values import effect_at
from caa._util.messages import InputError
from caa._util.plotting import DIVERGING, GREY, Figure

# Outlines keep the detail that shows at this many points across the map.
_RESOLUTION = 600
_MOST_NAMES = 45
_LARGEST_CIRCLE = 260
_NO_VALUE = "#EDEDED"


def _areas(view: View) -> Areas:
    if view.areas is None:
        raise InputError(
            "A map needs the areas' outlines. Give `polygons`, or label the landings with ICES "
            "rectangles."
        )
    return view.areas


class _Map:
    """The outlines of some areas, ready to be filled in any panel."""

    def __init__(self, shapes: dict[str, Any]) -> None:
        import shapely

        self.labels, outlines = list(shapes), np.array(list(shapes.values()))
        x, y = shapely.get_coordinates(outlines).T
        self.degrees = abs(x).max() <= 360 and abs(y).max() <= 90
        if self.degrees and np.ptp(x % 360) < min(np.ptp(x), 180) - 1:
            # The areas lie on both sides of the date line.
            outlines = shapely.transform(outlines, lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]])
        self.low, self.high = shapely.total_bounds(outlines).reshape(2, 2)
        middle = np.radians(self.low[1] + self.high[1]) / 2
        self.aspect = 1 / np.cos(middle) if self.degrees else 1.0
        self.centres = shapely.get_coordinates(shapely.point_on_surface(outlines))
        outlines = shapely.simplify(outlines, (self.high - self.low).max() / _RESOLUTION)
        self.paths = [
            Path.make_compound_path(
                *(
                    Path(shapely.get_coordinates(ring), closed=True)
                    for ring in shapely.get_rings(shapely.get_parts(shapely.normalize(outline)))
                )
            )
            for outline in outlines
        ]

    def height(self, width: float) -> float:
        wide, tall = self.high - self.low
        return float(np.clip(width * self.aspect * tall / wide, 0.4 * width, width))

    def fill(self, ax: Any, values: Any, **look: Any) -> Any:
        shapes = PathCollection(self.paths, edgecolor=GREY, linewidth=0.4, **look)
        shapes.set_array(np.ma.masked_invalid(values))
        shapes.set_cmap(shapes.get_cmap().with_extremes(bad=_NO_VALUE))
        ax.add_collection(shapes, autolim=False)
        margin = 0.03 * (self.high - self.low)
        limits = np.array([self.low - margin, self.high + margin])
        ax.set(xlim=limits[:, 0], ylim=limits[:, 1], aspect=self.aspect)
        ax.grid(visible=False)
        if self.degrees:
            ax.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "EW"))
            ax.yaxis.set_major_formatter(lambda y, _: _degrees(y, "NS"))
        else:
            ax.set(xticks=[], yticks=[])
        return shapes


def _degrees(value: float, sides: str) -> str:
    return f"{abs(value):g}°{sides[bool(value < 0)] if value else ''}"


def _by_area(view: View) -> pd.DataFrame:
    """The landings and samples of each area. Units are unknown if no formula has the column."""
    column, table = _areas(view).column, view.landings.table
    if column not in view.layout.age.units:
        return (table.groupby(column)["weight"].sum() / 1000).to_frame("tonnes")
    return coverage(view.layout, view.landings, [column]).reset_index().set_index(column)


def _map(view: View, table: pd.DataFrame) -> _Map:
    used = table.index[(table > 0).any(axis=1)]
    shapes = _areas(view).shapes
    return _Map({label: shapes[label] for label in used if label in shapes} or shapes)


def unmapped(view: View) -> pd.Series:
    """The tonnes landed in each area that has no outline."""
    tonnes = _by_area(view)["tonnes"]
    return tonnes[(tonnes > 0) & ~tonnes.index.isin(list(_areas(view).shapes))]


def samples(view: View) -> Figure:
    table = _by_area(view)
    chart = _map(view, table)
    table = table.reindex(chart.labels).fillna(0)
    height = chart.height(6.2)
    figure, (ax, key) = parts.grid([[30, 1]], height, right=1.6, gap=0.25, keys=4)
    tonnes = table["tonnes"].where(table["tonnes"] > 0)
    norm = PowerNorm(0.5, 0, table["tonnes"].max() or 1)
    bar = figure.colorbar(chart.fill(ax, tonnes, cmap="Blues", norm=norm), key)
    bar.set_label("Tonnes landed")
    bar.formatter = EngFormatter(sep="")
    key.yaxis.set_label_coords(4.2, 0.5)
    if len(table) <= _MOST_NAMES:
        for label, place, dark in zip(
            chart.labels, chart.centres, norm(table["tonnes"]), strict=True
        ):
            look: dict[str, Any] = {"size": "x-small", "color": "white" if dark > 0.7 else "black"}
            ax.annotate(parts.shorten(label, 8), place, (7, 4), textcoords="offset points", **look)
    if "units" in table:
        units, most = table["units"].to_numpy(), max(int(table["units"].max()), 1)
        largest = min(_LARGEST_CIRCLE, 15_000 / len(table))
        circle: dict[str, Any] = {"color": colour(4), "edgecolor": "black", "linewidth": 0.4}
        ax.scatter(*chart.centres.T, largest * units / most, alpha=0.9, **circle)
        missed = (units == 0) & (table["tonnes"] > 0).to_numpy()
        crosses = ax.plot(*chart.centres[missed].T, "x", color=colour(1), markersize=5)
        counts = sorted({1, -(-most // 4), most})
        dot: dict[str, Any] = {
            "marker": "o",
            "ls": "",
            "mfc": colour(4),
            "mec": "black",
            "mew": 0.4,
        }
        handles = [Line2D([], [], ms=(largest * n / most) ** 0.5, **dot) for n in counts]
        names = [f"{n:,} unit{'s' * (n > 1)}" for n in counts]
        parts.legend(figure, [*handles, *crosses], [*names, "Not sampled"])
    return figure


def area_terms(view: View) -> dict[str, list[Any]]:
    """For each response, the terms that have an effect for each area and for nothing else."""
    found: dict[str, list[Any]] = {}
    for term in view.terms.values() if view.areas else ():
        for submodel, block in term:
            if tuple(block.term.columns) == (_areas(view).column,) and not block.term.numeric:
                found.setdefault(submodel.plan.response, []).append((submodel, block))
    return found


def effects(view: View) -> Figure:
    column, terms = _areas(view).column, area_terms(view)
    if not terms:
        raise InputError(f"No formula has a term for {column}, so there is no effect to map.")
    chart, layout = _map(view, _by_area(view)), view.layout
    width = min(8.4 / len(terms) - 0.3, 6.0)
    figure, axes = parts.grid([[1] * len(terms)], chart.height(width), bottom=0.9, gap=0.3)
    number = view.class_shares()
    rows = pd.DataFrame({column: chart.labels})
    for ax, (response, placed) in zip(axes, terms.items(), strict=True):
        # A fixed factor has no effect for an area that it has not seen.
        seen = np.all(
            [rows[column].isin(b.level_labels()) | (b.term.unseen != "error") for _, b in placed], 0
        )
        found = [
            effect_at(layout, s, b, rows[seen], view.few, view.posterior.seed, True)
            for s, b in placed
        ]
        values = np.full(len(rows), np.nan)
        if response == "age":
            ages = np.resize(layout.ages, len(number))
            shares = softmax(np.log(number) + np.sum(found, axis=0), axis=2)
            values[seen] = (shares @ ages).mean(axis=0) - np.average(ages, weights=number)
            parts.title(ax, "Mean age (years)")
        else:
            # The stocks' effects are averaged, and a slope has none at the middle size.
            total = sum(x.mean(axis=0) for x in found if x.ndim == 2)
            values[seen] = 100 * np.expm1(total / (len(layout.stocks) or 1))
            parts.title(ax, f"{response.title()} at {placed[0][0].regressor} (%)")
        most = np.nanmax(abs(values)) or 1.0
        shapes = chart.fill(ax, values, cmap=DIVERGING, norm=Normalize(-most, most))
        ax.locator_params(nbins=3)
        ax.tick_params(labelleft=ax is axes[0])
        box, inch = ax.get_position(original=True), 1 / figure.get_figheight()
        key = figure.add_axes((box.x0 + box.width / 6, 0.3 * inch, box.width / 1.5, 0.11 * inch))
        figure.colorbar(shapes, key, orientation="horizontal", ticks=MaxNLocator(4, symmetric=True))
    return figure
