"""Pieces that the report's figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator

from caa._messages import InputError
from caa._plotting import COLOURS, Figure, subplots

WIDTH = 9.5
MOST_PANELS = 60


def panels(titles: Sequence[str], **options: Any) -> tuple[Figure, list[Any]]:
    """One titled panel for each of `titles`, up to three in a row."""
    if len(titles) > MOST_PANELS:
        raise InputError(
            f"by gives {len(titles):,} panels, and a figure holds {MOST_PANELS}. Use fewer columns."
        )
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = -(-len(titles) // columns)
    figure, axes = subplots(rows, columns, size=(WIDTH, 1.4 + 2.2 * rows), **options)
    for ax in axes.flat[len(titles) :]:
        ax.remove()
    for ax, title in zip(axes.flat, titles, strict=False):
        ax.set_title(shorten(title, 110 // columns))
    return figure, list(axes.flat[: len(titles)])


def shorten(label: object, most: int = 24) -> str:
    """A label that leaves room for the plot, on one line."""
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return text if len(text) <= most else f"{text[: most - 1]}…"


def label_axis(axis: Any, places: Any, labels: Sequence[object], most: int) -> None:
    """Tick at most `most` of the places, evenly, the last among them."""
    step = -(-len(labels) // most)
    first = (len(labels) - 1) % step
    axis.set_ticks(np.asarray(places)[first::step], [shorten(x) for x in labels[first::step]])
    axis.grid(visible=False)


def count_axis(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(EngFormatter(sep=""))


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dodge(index: int, count: int) -> float:
    """An offset that sets series side by side within one step of an axis."""
    return (index - (count - 1) / 2) * 0.6 / count


def bars(ax: Any, x: Any, height: Any, width: float = 0.8, **style: Any) -> None:
    """Bars as one shape, which is drawn many times faster than a shape for each."""
    edges = np.add.outer(np.asarray(x, float), [-width / 2, width / 2]).ravel()
    ax.stairs(np.c_[height, np.zeros(len(x))].ravel()[:-1], edges, fill=True, **style)


def ranges(
    ax: Any, place: Any, limits: Sequence[Any], *, across: bool = False, **style: Any
) -> None:
    """Points with intervals, from `limits`: the estimate, the lower end and the upper."""
    middle, lower, upper = limits
    (ax.hlines if across else ax.vlines)(place, lower, upper, color=style["color"], linewidth=1.3)
    ax.plot(*((middle, place) if across else (place, middle)), "o", markersize=3.5, **style)


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A key above the figure. Labels are passed apart, since a leading _ would hide one."""
    labels = [f" {shorten(label, 40)}" for label in labels]
    figure.legend(handles, labels, loc="outside upper right", ncols=min(len(labels), 5))
