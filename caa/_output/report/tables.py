"""The report's tables, as text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from caa._model.gaussian import GaussianSubmodel
from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT
from caa._output.checks.parameters import summarise
from caa._output.report.view import View
from caa._predict.summaries import By, names_in
from caa.priors import Prior

MOST_ROWS = 2000
_DIFFERENCES = 8
Format = str | Callable[[Any], str] | None


@dataclass(frozen=True)
class Table:
    """`numeric` marks the columns to align right, and `flagged` the rows that need attention."""

    headers: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    flagged: list[bool]
    left_out: int


def _table(columns: Sequence[tuple[str, Any, Format]], flagged: Any = False) -> Table:
    """From the header, values and format of each column. Labels have no format."""

    def text(value: Any, form: Format) -> str:
        if form is None:
            return str(value)
        return "–" if pd.isna(value) else form(value) if callable(form) else format(value, form)

    cells = [[text(x, form) for x in islice(values, MOST_ROWS)] for _, values, form in columns]
    count = len(columns[0][1])
    return Table(
        headers=[header for header, _, _ in columns],
        numeric=[form is not None for _, _, form in columns],
        rows=[list(row) for row in zip(*cells, strict=True)],
        flagged=np.broadcast_to(flagged, count).tolist(),
        left_out=max(count - MOST_ROWS, 0),
    )


def digits(value: float) -> str:
    """Three significant digits or more, without an exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 or value == 0 else f"{value:#.3g}"


def _is_poor(table: pd.DataFrame) -> pd.Series:
    return (table["rhat"] > RHAT_LIMIT) | ~(table["ess"] >= ESS_WANTED)


def at_age(view: View, by: By = None) -> Table:
    table = view.at_age(by)
    ages = np.resize(view.age_labels, len(table))
    return _table(
        [
            *((name, table[name], None) for name in names_in(by)),
            *((axis.title(), table[axis], None) for axis in view.layout.class_axes),
            ("Age", ages, str),
            *((name.title(), table[name], ",.0f") for name in ("number", "lower", "upper")),
            ("CV", table["cv"], ".2f"),
            *[("Length (cm)", table["mean_length"], ".1f")] * bool(view.layout.length),
            ("Weight (kg)", table["mean_weight"], digits),
            ("ESS", table["ess"], ",.0f"),
            ("R-hat", table["rhat"], ".3f"),
        ],
        flagged=_is_poor(table),
    )


def cells(table: pd.DataFrame) -> Table:
    """A table of coverage, heaviest first."""
    table = table.sort_values("tonnes", ascending=False, kind="stable")
    return _table(
        [
            *(
                (str(c), table.index.get_level_values(i), None)
                for i, c in enumerate(table.index.names)
            ),
            ("Tonnes", table["tonnes"], ",.1f"),
            ("Share", table["share"], ".1%"),
            *((name.capitalize(), table[name], ",") for name in table.columns[2:]),
        ],
        flagged=(table["tonnes"] > 0) & (table["aged units"] == 0),
    )


def differences(view: View) -> Table:
    """The cells that explain most of the difference from the design-based estimate."""
    agreement = view.verdict.agreement
    cells = agreement.cells.nlargest(_DIFFERENCES, "explains")
    cells = cells[cells["explains"] > 0]
    return _table(
        [
            ("Cell", list(map(agreement.opinion.name, cells.index)), None),
            ("Weight", cells["share"], ".1%"),
            ("Units", cells["units"].where(cells["source"] == "", 0), ","),
            ("Explains", cells["explains"], ".0%"),
            ("Most at age", np.take(view.age_labels, cells["age"]), str),
            ("Model", cells["model"], ",.0f"),
            ("Design-based", cells["design"], ",.0f"),
        ],
        flagged=cells["source"] != "",
    )


def borrowed(view: View) -> Table:
    """The cells without samples, heaviest first."""
    opinion = view.verdict.agreement.opinion
    cells = opinion.cells[(opinion.cells["source"] != "") & (opinion.cells["share"] > 0)]
    cells = cells.sort_values("share", ascending=False, kind="stable")
    return _table(
        [
            ("Cell", list(map(opinion.name, cells.index)), None),
            ("Weight", cells["share"], ".2%"),
            ("Borrows from", cells["source"], None),
            ("Units there", cells["units"], ","),
        ]
    )


def parameters(view: View) -> Table:
    table = summarise(view.posterior, view.interval)
    return _table(
        [
            ("Parameter", table.index, None),
            *((name.title(), table[name], digits) for name in ("mean", "lower", "upper")),
            ("ESS", table["ess"], ",.0f"),
            ("R-hat", table["rhat"], ".3f"),
        ],
        flagged=_is_poor(table),
    )


def _priors(given: Mapping[str, Prior | float]) -> str:
    def text(name: str, prior: Prior | float) -> str:
        if not isinstance(prior, Prior):
            return f"{name} = {prior:g}"
        values = (f"{k} {x:g}" for k, x in vars(prior).items() if isinstance(x, int | float))
        return f"{name} ~ {type(prior).__name__}({', '.join(values)})"

    return "; ".join(text(name, prior) for name, prior in given.items())


def priors(view: View) -> Table:
    rows = []
    # The stocks of one response share a plan, and so their priors.
    for submodel in {submodel.plan: submodel for submodel in view.layout.submodels}.values():
        plan = submodel.plan
        found = {"constant": {"sd": plan.constant}}
        if plan.growth and isinstance(submodel, GaussianSubmodel):
            slope = {"sd of slope": plan.growth.slope} if submodel.slope else {}
            found[plan.growth.call.text] = slope | plan.growth.parameters.given
        found |= {term.label: term.parameters.given for term in plan.terms}
        for name, prior in plan.noise.given.items():
            source, _, parameter = name.partition(".")
            found.setdefault(source, {})[parameter] = prior
        rows += [(plan.response, name, _priors(given)) for name, given in found.items()]
    headers = "Submodel", "Term", "Prior"
    return _table([(header, [row[i] for row in rows], None) for i, header in enumerate(headers)])


def stocks(view: View) -> Table:
    assert view.layout.specification.stocks
    rows = [
        (stock.name, label, certainty, correct)
        for stock in view.layout.specification.stocks.members
        for label, certainty, correct in zip(
            stock.types, ("certain", "uncertain"), stock.correct, strict=True
        )
        if label is not None
    ]
    columns = {"Stock": None, "Otolith type": None, "Kind": None, "Chance that it is right": "g"}
    return _table([(h, [row[i] for row in rows], f) for i, (h, f) in enumerate(columns.items())])
