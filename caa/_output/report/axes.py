"""Pieces that the report's figures share.

Margins are set in inches rather than measured, since measuring takes longer than drawing.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import EngFormatter, FixedFormatter, FixedLocator

from caa._util.messages import InputError
from caa._util.plotting import COLOURS, Figure

MOST_PANELS = 60
_KEYS_IN_ROW = 4


def grid(
    rows: Sequence[Sequence[float]],
    height: float,
    *,
    width: float = 9.5,
    left: float = 0.8,
    right: float = 0.15,
    bottom: float = 0.55,
    gap: float = 0.8,
    keys: int = 0,
) -> tuple[Figure, list[Any]]:
    """A figure and its panels, from their relative widths in each row. Lengths are in inches.

    `bottom` is the room under each row, and `keys` the entries of the `legend` to come.
    """
    pitch = height + bottom + 0.3
    size = np.array([width, len(rows) * pitch + 0.22 * -(-keys // _KEYS_IN_ROW)])
    figure = Figure(figsize=tuple(size), layout="none")  # type: ignore[arg-type]
    FigureCanvasAgg(figure)
    for below, shares in enumerate(rows, start=1):
        x, y = left, (len(rows) - below) * pitch + bottom
        for share in shares:
            wide = (width - left - right - gap * (len(shares) - 1)) * share / sum(shares)
            ax = figure.add_axes(tuple(np.array([x, y, wide, height]) / np.tile(size, 2)))
            ax.set_label("panel")
            ax.set_title("", y=1)
            ax.xaxis.set_label_coords(0.5, -0.3 / height)
            ax.yaxis.set_label_coords(-0.55 / wide, 0.5)
            ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
            x += wide + gap
    return figure, list(figure.axes)


def title(ax: Any, text: object) -> None:
    """Name a panel, in no more letters than fit above it."""
    inches = ax.get_position().width * ax.figure.get_figwidth()
    ax.set_title(shorten(text, max(int(13 * inches), 8)), y=1)


def panels(titles: Sequence[str], label: str, **margins: Any) -> tuple[Figure, list[Any]]:
    """A panel of fish for each of `titles`, up to three in a row, under one y `label`."""
    if len(titles) > MOST_PANELS:
        raise InputError(
            f"by gives {len(titles):,} panels, and a figure holds {MOST_PANELS}. Use fewer columns."
        )
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = -(-len(titles) // columns)
    figure, axes = grid([[1] * columns] * rows, 2.8 if rows == 1 else 1.8, gap=0.6, **margins)
    for ax in axes[len(titles) :]:
        ax.remove()
    for ax, text in zip(axes, titles, strict=False):
        title(ax, text)
        count_axis(ax.yaxis)
    figure.supylabel(label, x=0.005, fontsize="medium")
    return figure, axes[: len(titles)]


def shorten(label: object, most: int = 24) -> str:
    """A label that leaves room for the plot, on one line."""
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return text if len(text) <= most else f"{text[: most - 1]}…"


def label_axis(axis: Any, places: Any, labels: Sequence[object], most: int) -> None:
    """Tick at most `most` of the places, evenly."""
    step = -(-len(labels) // most)
    first = (len(labels) - 1) % step
    numbers = [int(x) for label in labels if (x := str(label).removesuffix("+")).isdecimal()]
    if step > 2 and len(numbers) == len(labels) and (np.diff(numbers) == 1).all():
        # A long run of ages or years is read more easily at round numbers.
        step = next(x for x in (5, 10, 20, 50, step) if x >= step)
        first = -numbers[0] % step
    places = np.asarray(places)[first::step]
    # `set_ticks` would make each tick at once.
    axis.set_view_interval(places.min(), places.max())
    axis.set_major_locator(FixedLocator(places))
    axis.set_major_formatter(FixedFormatter([shorten(x) for x in labels[first::step]]))
    axis.grid(visible=False)


def count_axis(axis: Any) -> None:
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


def ranges(ax: Any, place: Any, limits: Any, *, across: bool = False, **style: Any) -> None:
    """Points with intervals, from `limits`: the estimate, the lower end and the upper."""
    middle, lower, upper = limits
    (ax.hlines if across else ax.vlines)(place, lower, upper, color=style["color"], linewidth=1.3)
    ax.plot(*((middle, place) if across else (place, middle)), "o", markersize=3.5, **style)


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A key above the figure. The space keeps a leading _ from hiding a label."""
    labels = [f" {shorten(label, 96 // min(len(labels), _KEYS_IN_ROW) - 2)}" for label in labels]
    figure.legend(handles, labels, loc="upper right", borderaxespad=0, ncols=_KEYS_IN_ROW)
