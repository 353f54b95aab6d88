"""The figures by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from caa._output.report import catch_figures, check_figures, model_figures
from caa._output.report.view import View
from caa._util.messages import InputError, listing, suggest
from caa._util.plotting import Figure, style

if TYPE_CHECKING:
    from caa._predict.summaries import By, Summaries

KINDS: dict[str, Callable[..., Figure]] = {
    "age": catch_figures.numbers,
    "size": catch_figures.sizes,
    "length": catch_figures.lengths,
    "correlation": catch_figures.correlation,
    "coverage": check_figures.coverage,
    "effects": model_figures.effects,
    "variation": model_figures.variation,
    "fit": check_figures.fit,
    "residuals": check_figures.residuals,
    "convergence": catch_figures.convergence,
}
_TAKE_BY = ("age", "size", "length", "residuals")


def draw(catch: Summaries, kind: str, by: By, plus_group: int | None, interval: float) -> Figure:
    """See `Catch.plot`."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind is {kind!r}. {suggest(str(kind), KINDS)}")
    if isinstance(by, str) and kind == "age" and by in KINDS and by not in catch.landings:
        raise InputError(f"by: the landings have no column {by!r}. Did you mean kind={by!r}?")
    if by is not None and kind not in _TAKE_BY:
        raise InputError(f"The {kind} figure takes no `by`. Those that do: {listing(_TAKE_BY)}.")
    with style():
        return KINDS[kind](View(catch, plus_group, interval), *([] if by is None else [by]))
