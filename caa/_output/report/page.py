"""The report as one HTML file."""

from __future__ import annotations

import io
import os
import warnings
from base64 import b64encode
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG

from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT
from caa._output.checks import coverage
from caa._output.checks.convergence import advise
from caa._output.report import tables
from caa._output.report.figures import KINDS
from caa._output.report.view import View
from caa._predict.summaries import By, names_in
from caa._util.files import replacing
from caa._util.messages import recording
from caa._util.plotting import style
from caa._version import __version__

if TYPE_CHECKING:
    from caa._predict.summaries import Summaries

_MOST_PANELS = 12


def write_report(
    catch: Summaries, path: str | os.PathLike[str], by: By, plus_group: int | None, interval: float
) -> None:
    """See `Catch.report`."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    with replacing(Path(path).expanduser()) as scratch:
        contents = _contents(View(catch, plus_group, interval), names_in(by))
        page = environment.from_string(template).render(contents)
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _contents(view: View, by: list[str]) -> dict[str, Any]:
    layout, (chains, draws) = view.layout, view.posterior.shape
    with recording(mute=True) as advice:
        advise(view.at_age(), draws)
    # The advice given with the prediction may be for another plus group.
    notes = [x for x in view.catch.notes if x.kind != "convergence"]
    cells = coverage.coverage(layout, view.landings, view.cell_columns)
    total, *limits = view.limits(view.draws()["number"].sum(axis=(2, 3, 4)).ravel())
    return {
        "view": view,
        "layout": layout,
        "by": by,
        "plot_by": len(view.panels(by, total=True)) <= _MOST_PANELS,
        "image": lambda kind, *by: _image(view, kind, *by),
        "tables": tables,
        "tonnes": view.landings.table["weight"].sum() / 1000,
        "total": [_count(float(x)) for x in (total, *limits)],
        "samples": coverage.describe_samples(layout),
        "cells": cells,
        "coverage": coverage.describe(cells),
        "advice": [x.text for x in advice],
        "unconverged": any(x.level == "warning" for x in advice),
        "warnings": [x.text for x in notes if x.level == "warning"],
        "notes": [x.text for x in notes if x.level == "note"],
        "wanted": {"ess": ESS_WANTED, "rhat": RHAT_LIMIT},
        "model": [line.strip() for line in layout.specification.describe(layout.ages)],
        "sources": [x.name for x in (layout.dataset.samples, layout.dataset.weights) if x],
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
        # savefig would draw the figure twice.
        FigureCanvasSVG(figure).print_svg(svg, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
