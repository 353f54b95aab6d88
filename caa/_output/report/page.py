"""The report as one HTML file."""

import io
import os
import warnings
from base64 import b64encode
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG

from caa._model import design
from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT
from caa._output.checks import coverage, verdict
from caa._output.checks.convergence import advise
from caa._output.checks.grades import FAIL, WARN
from caa._output.report import map_figures, tables
from caa._output.report.figures import KINDS
from caa._output.report.smooth_figures import is_smooth
from caa._output.report.ticks import stamp_ticks
from caa._output.report.view import View
from caa._predict.design_based.opinion import RESAMPLES, percent
from caa._predict.summaries import By, names_in
from caa._util.background import begun
from caa._util.files import replacing
from caa._util.messages import listing, recording
from caa._util.plotting import style
from caa._version import __version__

_MOST_PANELS = 12
_MOST_HELPERS = 5
PathLike = str | os.PathLike[str]


@cache
def template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))


class Report(ExitStack):
    """Other cores draw its figures, from `begin` until it is written or its `with` block ends."""

    def __init__(self, view: View, by: By) -> None:
        super().__init__()
        self._view, self._by = view, names_in(by)
        self._begun: dict[tuple[str, ...], Callable[[], list[str]]] = {}

    def begin(self, *, predicted: bool = True) -> None:
        """Begin the figures that are left, or only those that need no prediction."""
        view = self._view
        # What the figures share is worked out before they are shared out.
        view.few  # noqa: B018
        if predicted:
            # And any prediction, which after a fork would have to copy the memory that it uses.
            view.at_age(self._by), view.has_cells and view.verdict.agreement.cells
        figures = _figures(view, self._by) if predicted else _figures_of_fit(view)
        left = tuple(name for name in figures if not any(name in x for x in self._begun))
        if left:
            tasks = [partial(_image, view, *figures[name]) for name in left]
            helpers = min(view.catch._prediction.cores - 1, _MOST_HELPERS)
            self._begun[left] = self.enter_context(begun(tasks, helpers))

    def write(self, path: PathLike) -> None:
        with replacing(Path(path).expanduser()) as scratch:
            self.begin()
            contents, images = _contents(self._view, self._by), dict[str, str]()
            for names, drawn in reversed(self._begun.items()):
                images |= zip(names, drawn(), strict=True)
            page = template().render(contents, images=images)
            scratch.write_text(page, encoding="utf-8", errors="replace")


def _figures_of_fit(view: View) -> dict[str, tuple[Any, ...]]:
    """As `_figures`, for those that need no prediction."""
    aged = view.layout.dataset.samples.fish.dropna(subset=["age", "length"])
    wanted = {
        "fit": True,
        # A smooth term is shown by its effect on the catch.
        "effects": view.terms and not any(is_smooth(x[0][1]) for x in view.terms.values()),
        "residuals": view.layout.length and len(aged),
        "map": view.areas,
        "coverage": view.cell_columns,
        "variation": True,
    }
    return {kind: (kind,) for kind, has in wanted.items() if has}


def _figures(view: View, by: list[str]) -> dict[str, tuple[Any, ...]]:
    """The kind and arguments of each figure that this catch has, the slowest first."""
    found = _figures_of_fit(view)
    if by and len(view.at_age(by)) <= _MOST_PANELS * len(view.ages):
        found["by"] = "age", by
    wanted = {
        "effects": view.terms,
        "area_effects": map_figures.area_terms(view),
        "cohorts": view.years is not None,
        "length": view.layout.length,
        **dict.fromkeys(["design_based", "correlation", "size", "convergence", "age"], True),
    }
    return found | {kind: (kind,) for kind, has in wanted.items() if has}


def _contents(view: View, by: list[str]) -> dict[str, Any]:
    layout, (chains, draws) = view.layout, view.posterior.shape
    with recording(mute=True) as advice:
        advise(view.catch, view.plus_group)
    # These have their own sections, and may have been given for another plus group.
    elsewhere = "convergence", "design-based", verdict.KIND
    notes = [x for x in view.catch.notes if x.kind not in elsewhere]
    total, *limits = view.limits(view.draws()["number"].sum(axis=(2, 3, 4)).ravel())
    agreement = view.verdict.agreement
    second = agreement.design[:, 0].sum(axis=1)
    unmapped = map_figures.unmapped(view) if view.areas else None
    return {
        "view": view,
        "layout": layout,
        "by": by,
        "tables": tables,
        "landed": view.landings.describe(),
        "total": [_count(float(x)) for x in (total, *limits)],
        "verdict": view.verdict,
        "grades": {"warn": percent(WARN), "fail": percent(FAIL)},
        "second": [_count(x) for x in (second[0], *np.quantile(second[1:], view.quantiles))],
        "resamples": RESAMPLES,
        "borrowing": [x.text for x in agreement.opinion.borrowed()],
        "borrowed": tables.borrowed(view),
        "differences": tables.differences(view) if view.has_cells else None,
        "misread": (layout.dataset.age_error != np.eye(len(layout.ages))).any(),
        "unmapped": ""
        if unmapped is None or unmapped.empty
        else f"{listing(unmapped.index)}, with {tables.digits(unmapped.sum())} tonnes",
        "samples": coverage.describe_samples(layout) + design.describe(layout, view.landings),
        "cells": view.cells,
        "coverage": coverage.describe(view.cells),
        "advice": [x.text for x in advice],
        "warnings": [x.text for x in notes if x.level == "warning"],
        "notes": [x.text for x in notes if x.level == "note"],
        "wanted": {"ess": ESS_WANTED, "rhat": RHAT_LIMIT},
        "model": [line.strip() for line in layout.specification.describe(layout.ages)],
        "sources": list(
            dict.fromkeys(x for t in layout.dataset.tables for x in t.name.split(" and "))
        ),
        "chains": chains,
        "draws": draws,
        "version": __version__,
    }


def _count(fish: float) -> str:
    for size, word in (1e9, "billion"), (1e6, "million"):
        if fish >= size:
            return (
                f"{np.format_float_positional(fish / size, 3, fractional=False, trim='-')} {word}"
            )
    return f"{fish:,.0f}"


def _image(view: View, kind: str, *by: By) -> str:
    """A figure as the address of an image, in which no label can act as markup."""
    svg = io.BytesIO()
    with style(), mpl.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser's fonts draw the text, and they have more glyphs than ours.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = KINDS[kind](view, *by)
        stamp_ticks(figure)
        # savefig would draw the figure twice.
        FigureCanvasSVG(figure).print_svg(svg, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
