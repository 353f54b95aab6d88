"""Figures of the model's effects and standard deviations."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from caa._model.block import Block
from caa._model.submodel import Submodel
from caa._output.report import axes as parts
from caa._output.report import smooth_figures
from caa._output.report.axes import colour
from caa._output.report.view import View
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa._util.plotting import DIVERGING, GREY, Figure

MOST_LEVELS = 40
_DRAWS = 1000
# In inches: a row of curves or maps with its margins, and the panels themselves.
_SMOOTH_ROW, _SMOOTH_PANEL = 3.2, 2.1
Term = list[tuple[Submodel, Block]]


def _effects(view: View, block: Block) -> Array:
    """By (draw, level, class or direction). A factor's are measured from their mean."""
    draws = view.posterior.flat[block.name]
    draws = draws[:: -(-len(draws) // _DRAWS)].reshape(-1, draws.shape[1], draws[0, 0].size)
    # That mean trades off with the constant, which would widen every interval alike.
    is_factor = draws.shape[1] > 1 and np.allclose(block.design.sum(axis=1), 1)
    return draws - draws.mean(axis=1, keepdims=True) if is_factor else draws


def _levels(term: Term) -> tuple[list[str], int]:
    """The levels to show, which are those with the most units, and how many there are."""
    block = term[0][1]
    labels, units = block.level_labels(), block.design.astype(bool).sum(axis=0)
    shown = np.sort(np.argsort(-units, kind="stable")[:MOST_LEVELS])
    return [labels[i] for i in shown], len(labels)


def _rows(block: Block, rows: dict[str, int]) -> tuple[list[int], Array]:
    """The block's levels that are shown, and their rows in the figure."""
    labels = block.level_labels()
    shown = [i for i, label in enumerate(labels) if label in rows]
    return shown, np.array([rows[labels[i]] for i in shown], int)


def effects(view: View) -> Figure:
    if not view.terms:
        raise InputError("The landings name none of this model's terms, so there is none to plot.")
    smooth = {name: x for name, x in view.terms.items() if smooth_figures.is_smooth(x[0][1])}
    others = {name: term for name, term in view.terms.items() if name not in smooth}
    figure = _by_level(view, others) if others else parts.grid([], 0)[0]
    if smooth:
        _add_smooths(view, figure, smooth)
    return figure


def _add_smooths(view: View, figure: Figure, terms: dict[str, Term]) -> None:
    """Lengthen the figure by a row for each term, with a panel for each response."""
    (width, old), added = figure.get_size_inches(), _SMOOTH_ROW * len(terms)
    height = old + added
    figure.set_size_inches(width, height)
    for ax in figure.axes:
        box = ax.get_position()
        ax.set_position(
            (box.x0, (added + box.y0 * old) / height, box.width, box.height * old / height)
        )
    for row, (name, term) in enumerate(terms.items(), start=1):
        bottom = added - row * _SMOOTH_ROW + 0.5
        top = (bottom + _SMOOTH_PANEL + 0.35) / height
        figure.text(0.01, top, parts.shorten(name, 60), weight="bold")
        responses = list(dict.fromkeys(submodel.plan.response for submodel, _ in term))
        pitch = (width - 0.1) / max(len(responses), 2)
        for column, response in enumerate(responses):
            inches = 0.7 + column * pitch, bottom, pitch - 0.75, _SMOOTH_PANEL
            ax = figure.add_axes(tuple(np.divide(inches, [width, height] * 2)))
            ax.locator_params(nbins=4)
            smooth_figures.draw(view, ax, [x for x in term if x[0].plan.response == response])


def _by_level(view: View, terms: dict[str, Term]) -> Figure:
    # The terms lie one below another, each under a row for its name.
    labels: list[str] = []
    rows, headings = {}, []
    for name, term in terms.items():
        levels, count = _levels(term)
        headings.append(len(labels))
        labels.append(parts.shorten(name) + f", {len(levels)} of {count}" * (len(levels) < count))
        rows[name] = {level: len(labels) + i for i, level in enumerate(levels)}
        labels += map(parts.shorten, levels)
    used = {submodel.plan.response for term in terms.values() for submodel, _ in term}
    responses = [name for name in ("age", "length", "weight") if name in used]
    widths = [2.2 if name == "age" else 1 for name in responses]
    margins = {
        "left": 0.3 + 0.095 * max(map(len, labels)),
        "bottom": 1.0 if "age" in used else 0.55,
    }
    height, keys = 0.19 * len(labels), len(view.layout.stocks) * (responses != ["age"])
    figure, axes = parts.grid([widths], height, gap=0.3, keys=keys, **margins)
    for ax, response in zip(axes, responses, strict=True):
        placed = [
            (submodel, block, *_rows(block, rows[name]))
            for name, term in terms.items()
            for submodel, block in term
            if submodel.plan.response == response
        ]
        (_age_effects if response == "age" else _size_effects)(view, ax, placed, len(labels))
        ax.hlines(headings, 0, 1, transform=ax.get_yaxis_transform(), color=GREY, linewidth=0.5)
        ax.set(ylim=(len(labels) - 0.5, -0.5), yticks=[])
        ax.spines["left"].set_visible(False)
    # Plain text is drawn several times faster than ticks.
    for row, label in enumerate(labels):
        font = {"weight": "bold"} if row in headings else {"size": "small"}
        place = axes[0].get_yaxis_transform()
        axes[0].text(-0.015, row, label, ha="right", va="center", transform=place, **font)
    if keys:
        _stock_legend(view, figure)
    return figure


def _age_effects(view: View, ax: Any, placed: list[Any], rows: int) -> None:
    age, ages, stocks = view.layout.age, view.layout.ages, view.layout.stocks
    mean, clear = np.full((rows, age.classes), np.nan), np.zeros((rows, age.classes), bool)
    for _, block, shown, row in placed:
        draws = _effects(view, block)[:, shown]
        if block.by_age:
            # Each level is shown at the ages where it was sampled.
            used = (
                abs(block.design)
                .toarray()
                .reshape(-1, len(ages), block.design.shape[1])
                .any(axis=0)
            )
            draws = draws * np.tile(np.where(used, 1, np.nan).T[shown], age.classes // len(ages))
        else:
            draws = age.logits(block, draws)
        mean[row], above = draws.mean(axis=0), (draws > 0).mean(axis=0)
        clear[row] = ((above < view.quantiles[0]) | (above > view.quantiles[1])) & (
            abs(mean[row]) > 0
        )
    most = np.nanmax(abs(mean)) or 1.0
    image = ax.imshow(mean, cmap=DIVERGING, vmin=-most, vmax=most, aspect="auto")
    image.set_interpolation("none")
    ax.plot(*np.nonzero(clear)[::-1], "o", color="black", markersize=1.8)
    parts.label_axis(ax.xaxis, range(age.classes), np.resize(ages, age.classes).tolist(), 10)
    for edge in range(len(ages), age.classes, len(ages)):
        ax.axvline(edge - 0.5, color="black", linewidth=0.8)
    ax.set_xlabel(parts.shorten(f"Age: {', then '.join(stocks)}", 50) if stocks else "Age")
    parts.title(ax, "Share at age (log odds)")
    box, inch = ax.get_position(), 1 / ax.figure.get_figheight()
    key = ax.figure.add_axes((box.x0 + box.width / 4, 0.3 * inch, box.width / 2, 0.11 * inch))
    ax.figure.colorbar(image, key, orientation="horizontal", ticks=MaxNLocator(4, symmetric=True))


def _size_effects(view: View, ax: Any, placed: list[Any], rows: int) -> None:
    layout, response = view.layout, placed[0][0].plan.response
    stocks = layout.length if response == "length" else layout.weight
    for submodel, block, shown, row in placed:
        s, draws = stocks.index(submodel), 100 * np.expm1(_effects(view, block)[:, shown])
        for direction in range(draws.shape[2]):
            place = row + parts.dodge(s * draws.shape[2] + direction, len(stocks) * draws.shape[2])
            parts.ranges(
                ax, place, view.limits(draws[..., direction]), across=True, color=colour(s)
            )
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_xlabel("Change (%)")
    parts.title(ax, f"{response.title()} at {submodel.regressor}")
    ax.locator_params(axis="x", nbins=4)


def _stock_legend(view: View, figure: Figure) -> None:
    stocks = view.layout.stocks
    handles = [
        Line2D([], [], marker="o", markersize=4, color=colour(s)) for s in range(len(stocks))
    ]
    parts.legend(figure, handles, stocks)


def variation(view: View) -> Figure:
    layout, draws = view.layout, view.posterior.flat
    groups = [x for x in ([layout.age], layout.length, layout.weight) if x]
    sources: dict[Submodel, dict[str, str]] = {
        submodel: {
            **{
                plan.label: f"{block.name}.sd"
                for plan, block in zip(submodel.plan.terms, submodel.terms, strict=True)
                if block.term.random
            },
            **{
                name.removesuffix(".sd"): f"{submodel.name}.{name}"
                for name in submodel.plan.noise.given
                if name.endswith(".sd")
            },
        }
        for group in groups
        for submodel in group
    }
    labels = list(dict.fromkeys(label for found in sources.values() for label in found))
    labels.sort(key=lambda label: (label == "fish", label == "unit"))
    left = 0.3 + 0.085 * max(len(parts.shorten(label)) for label in labels)
    figure, axes = parts.grid(
        [[1] * len(groups)], 0.3 * len(labels), left=left, gap=0.45, keys=len(layout.stocks)
    )
    for ax, group in zip(axes, groups, strict=True):
        for s, submodel in enumerate(group):
            rows = np.array([labels.index(label) for label in sources[submodel]])
            limits = view.limits(np.transpose([draws[name] for name in sources[submodel].values()]))
            shade = "black" if layout.stocks and submodel is layout.age else colour(s)
            parts.ranges(ax, rows + parts.dodge(s, len(group)), limits, across=True, color=shade)
        title = "Log odds of age" if submodel is layout.age else f"Log {submodel.plan.response}"
        parts.title(ax, title)
        ax.set(xlabel="Standard deviation", xlim=(0, None), yticks=[])
        ax.set_ylim(len(labels) - 0.5, -0.5)
        ax.locator_params(axis="x", nbins=4)
    parts.label_axis(axes[0].yaxis, range(len(labels)), labels, len(labels))
    if layout.stocks:
        _stock_legend(view, figure)
    return figure
