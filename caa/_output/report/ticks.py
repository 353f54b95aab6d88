"""Quick ticks, for figures that are drawn once. Making ticks is a third of matplotlib's time."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.ticker import NullLocator

from caa._util.plotting import Figure


class _Stamped(Artist):
    """One tick, drawn at each place in turn."""

    def __init__(self, tick: Any, labels: dict[float, str], zorder: float) -> None:
        super().__init__()
        self._tick, self._labels, self.zorder = tick, labels, zorder

    def draw(self, renderer: Any) -> None:
        for place, label in self._labels.items():
            self._tick.update_position(place)
            self._tick.label1.set_text(label)
            self._tick.label2.set_text(label)
            self._tick.draw(renderer)


def stamp_ticks(figure: Figure) -> None:
    """Fix the ticks of the axes whose labels have their place, so that no tick is measured."""
    for ax in figure.axes:
        for axis in ax.xaxis, ax.yaxis:
            if ax.get_label() != "panel" or axis.get_scale() != "linear":
                continue
            places, formatter = axis.get_majorticklocs(), axis.get_major_formatter()
            labels = dict(zip(places, formatter.format_ticks(list(places)), strict=True))
            if not formatter.get_offset():
                low, high = sorted(axis.get_view_interval())
                slack = 1e-10 * (high - low)
                seen = {x: text for x, text in labels.items() if low - slack <= x <= high + slack}
                ax.add_artist(_Stamped(axis.get_major_ticks(1)[0], seen, axis.get_zorder()))
                axis.set_major_locator(NullLocator())
