"""The look that all figures share. Import this late: it loads matplotlib.

Figures are made without pyplot, so they need no display and change no global setting::

    with style():
        figure, axes = subplots(1, 2)
        axes[0, 0].plot(age, number)
"""

import io
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import matplotlib.figure
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, LogFormatterSciNotation

# Okabe and Ito's palette for colour-blind readers, with its faint yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#6B6B6B"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"

_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "font.size": 10,
    "grid.color": "#E6E6E6",
    "image.cmap": SEQUENTIAL,
    "legend.frameon": False,
    "svg.hashsalt": "caa",
    "text.parse_math": False,
    "text.usetex": False,
}


def style() -> AbstractContextManager[None]:
    """The shared style, for the length of a `with` block."""
    return mpl.rc_context(_STYLE)


class _PlainLogFormatter(LogFormatter):
    """Labels the ticks that matplotlib would, without mathtext."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


class Figure(matplotlib.figure.Figure):
    """A figure that shows its text as typed, `$x$` too, and displays itself in a notebook."""

    def draw(self, renderer: Any) -> None:
        # Ticks are made as late as this, long after the block that built the figure has ended.
        with style():
            for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
                if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
                    axis.set_major_formatter(_PlainLogFormatter())
                if isinstance(axis.get_minor_formatter(), LogFormatterSciNotation):
                    axis.set_minor_formatter(_PlainLogFormatter())
            for text in self.findobj(Text):
                text.set_parse_math(False)
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def subplots(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its axes, always as an array of shape (rows, columns).

    `options`, such as `sharex`, go to `matplotlib.figure.Figure.subplots`.
    """
    with style():
        size = size or (min(4.0 + 3.0 * columns, 11.0), 1.2 + 2.6 * rows)
        figure = Figure(figsize=size, layout="constrained")
        FigureCanvasAgg(figure)
        return figure, figure.subplots(rows, columns, squeeze=False, **options)
