"""The figures by name."""

from collections.abc import Callable

from caa._output.report import catch_figures, check_figures, map_figures, model_figures
from caa._output.report.view import View
from caa._predict.summaries import By
from caa._util.messages import InputError, listing, suggest
from caa._util.plotting import Figure, style

KINDS: dict[str, Callable[..., Figure]] = {
    "age": catch_figures.numbers,
    "design_based": catch_figures.design_based,
    "cohorts": catch_figures.cohorts,
    "size": catch_figures.sizes,
    "length": catch_figures.lengths,
    "correlation": catch_figures.correlation,
    "coverage": check_figures.coverage,
    "map": map_figures.samples,
    "area_effects": map_figures.effects,
    "effects": model_figures.effects,
    "variation": model_figures.variation,
    "fit": check_figures.fit,
    "residuals": check_figures.residuals,
    "convergence": catch_figures.convergence,
}
_TAKE_BY = ("age", "size", "length", "residuals")


def draw(view: View, kind: str, by: By) -> Figure:
    """See `Catch.plot`."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind is {kind!r}. {suggest(str(kind), KINDS)}")
    if isinstance(by, str) and kind == "age" and by in KINDS and by not in view.landings.table:
        raise InputError(f"by: the landings have no column {by!r}. Did you mean kind={by!r}?")
    if by is not None and kind not in _TAKE_BY:
        raise InputError(f"The {kind} figure takes no `by`. Those that do: {listing(_TAKE_BY)}.")
    with style():
        return KINDS[kind](view, *([] if by is None else [by]))
