"""Figures of the catch itself."""

import matplotlib as mpl
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm

from caa._model.stocks import without_totals
from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT
from caa._output.checks.convergence import MAIN_SHARE
from caa._output.report import axes as parts
from caa._output.report.axes import colour
from caa._output.report.view import View
from caa._predict.summaries import By
from caa._util.messages import InputError
from caa._util.plotting import DIVERGING, GREY, Figure

_MANY_AGES = 25
_SIZES = {"mean_length": "Mean length (cm)", "mean_weight": "Mean weight (kg)"}


def numbers(view: View, by: By = None) -> Figure:
    titles = view.panels(by, total=True)
    figure, axes = parts.panels(titles, f"Fish caught, with {view.percent} intervals")
    table = view.at_age(by)[["number", "lower", "upper"]].to_numpy()
    for ax, values in zip(axes, table.reshape(len(titles), -1, 3), strict=True):
        parts.bars(ax, view.ages, values[:, 0], alpha=0.55, color=colour(0))
        ax.vlines(view.ages, values[:, 1], values[:, 2], color="black", linewidth=1.2)
        parts.label_axis(ax.xaxis, view.ages, view.age_labels, 30 if len(axes) == 1 else 7)
        ax.set(xlabel="Age", ylim=(0, None))
    return figure


def design_based(view: View) -> Figure:
    agreement, ages = view.verdict.agreement, view.ages
    figure, axes = parts.grid([[3, 2]] if len(ages) <= _MANY_AGES else [[1], [1]], 2.4, keys=2)
    for i, sums in enumerate((agreement.model, agreement.design)):
        with np.errstate(invalid="ignore", divide="ignore"):
            measures = sums[:, 0], sums[:, 2] / sums[:, 0]
        for ax, x in zip(axes, measures, strict=True):
            limits = np.full((3, len(ages)), np.nan)
            (known,) = np.nonzero(np.isfinite(x[0]))
            limits[0, known] = x[0, known] if i else x[:, known].mean(axis=0)
            limits[1:, known] = np.nanquantile(x[:, known], view.quantiles, axis=0)
            parts.ranges(ax, ages + 1.1 * parts.dodge(i, 2), limits, color=colour(i))
    for ax, title in zip(axes, ("Fish caught", "Mean weight (kg)"), strict=True):
        parts.label_axis(ax.xaxis, ages, view.age_labels, 10 if len(ages) <= _MANY_AGES else 30)
        ax.set(xlabel="Age", ylim=(0, None), xlim=(ages[0] - 0.7, ages[-1] + 0.7))
        parts.title(ax, title)
    parts.count_axis(axes[0].yaxis)
    parts.legend(figure, axes[0].lines, ["Model", "Design-based"])
    return figure


def cohorts(view: View) -> Figure:
    if view.years is None:
        raise InputError("Year classes need several years. Give the landings a `year` column.")
    years, group = np.unique(view.years, return_inverse=True)
    ages, number = view.ages, view.catch._rough_numbers(group)
    number = view.catch._fold(number[None], view.plus_group, False, 1)[0, 0].sum(axis=1)
    years, number = years[number.any(axis=1)], number[number.any(axis=1)]
    share = number / number.sum(axis=1, keepdims=True)
    # The axis with more steps lies across the page.
    span, (age, year) = np.ptp(years) + 1, np.meshgrid(ages, years)
    across = len(ages) > span
    (x, wide), (y, tall) = ((age, len(ages)), (year, span))[:: 1 if across else -1]
    height = float(np.clip(0.4 * tall, 2.0, 6.0))
    figure, (ax, key) = parts.grid([[45, 1]], height, right=0.75, gap=0.2)
    born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    born = born[born % (1 if len(born) <= _MANY_AGES else 5) == 0]
    ends = np.array([years[0] - 0.5, years[-1] + 0.5])
    paths = np.stack(np.broadcast_arrays(ends - born[:, None], ends), axis=2)
    ax.add_collection(
        LineCollection(list(paths if across else paths[..., ::-1]), colors="#D0D0D0", lw=0.6)
    )
    diameter = 72 * np.clip(1.3 * min(7.7 / wide, height / tall), 0.2, 0.5)
    bubbles = ax.scatter(
        *(x, y, diameter**2 * share / share.max(), share / share.mean(axis=0)),
        cmap=DIVERGING,
        norm=LogNorm(1 / 3, 3),
        edgecolors="black",
        linewidths=0.4,
        zorder=3,
    )
    of_ages, of_years = (ax.xaxis, ax.yaxis) if across else (ax.yaxis, ax.xaxis)
    parts.label_axis(of_ages, ages, view.age_labels, 20)
    parts.label_axis(of_years, years, years.tolist(), 14)
    of_ages.set_label_text("Age")
    of_years.set_label_text("Year")
    ax.set(xlim=(x.min() - 0.7, x.max() + 0.7), ylim=(y.min() - 0.7, y.max() + 0.7))
    bar = figure.colorbar(bubbles, key, label="Against the age's mean")
    bar.set_ticks([1 / 3, 1, 3], labels=["⅓", "1", "3"])
    bar.minorticks_off()
    key.yaxis.set_label_coords(3.2, 0.5)
    return figure


def sizes(view: View, by: By = None) -> Figure:
    names = list(_SIZES)[0 if view.layout.length else 1 :]
    titles, draws = view.panels(by), view.draws(by)
    figure, axes = parts.grid([[1] * len(names)], 2.6, keys=len(titles) * (len(titles) > 1))
    for ax, name in zip(axes, names, strict=True):
        limits = np.array(view.limits(draws[name].reshape(-1, len(titles), len(view.ages))))
        for i in range(len(titles)):
            parts.ranges(ax, view.ages + parts.dodge(i, len(titles)), limits[:, i], color=colour(i))
        parts.label_axis(ax.xaxis, view.ages, view.age_labels, 12)
        ax.set(xlabel="Age", ylabel=_SIZES[name], ylim=(0, None))
    if len(titles) > 1:
        parts.legend(figure, ax.lines, titles)
    return figure


def lengths(view: View, by: By = None) -> Figure:
    step = view.catch.length_step
    figure, axes = parts.panels(view.panels(by), f"Fish caught per {step:g} cm", right=1.7)
    number = view.catch._at_length(by, view.plus_group, total=False)
    number = number.reshape(-1, len(axes), *number.shape[-2:])
    centres, _ = view.catch._prediction.length_classes()
    edges = np.r_[centres - step / 2, centres[-1] + step / 2]
    mean = number.mean(axis=0, dtype=float)
    _, lower, upper = view.limits(number.sum(axis=2))
    # Classes and ages with next to nothing in them would take most of the room.
    shown = np.flatnonzero((upper >= 0.002 * upper.max(axis=1, keepdims=True)).any(axis=0))
    at_age = mean.sum(axis=(0, 2))
    oldest = np.flatnonzero(at_age >= 0.002 * at_age.sum())[-1]
    # The colours run out at about twenty ages, so then neighbours share one.
    lasts = np.arange(oldest, -1, -(oldest // 22 + 1))[::-1]
    colours = mpl.colormaps["turbo"](np.linspace(0.08, 0.95, len(lasts)))
    for ax, stack, low, high in zip(axes, mean.cumsum(axis=1), lower, upper, strict=True):
        tops = [*stack[lasts[:-1]], stack[-1]]
        for top, shade in zip(tops[::-1], colours[::-1], strict=True):
            ax.fill_between(edges, np.r_[top, 0], step="post", color=shade, linewidth=0)
        for limit in low, high:
            ax.plot(edges, np.r_[limit, 0], drawstyle="steps-post", color="black", linewidth=0.6)
        ax.set(xlabel="Length (cm)", xlim=edges[[shown[0], shown[-1] + 1]], ylim=(0, None))
        ax.locator_params(axis="x", nbins=12 if len(axes) == 1 else 6)
    opinion = view.catch._opinion
    if by is None and not view.layout.typed:
        raised = opinion.estimator.at_length() * step / opinion.tallies.step
        for ax, fish in zip(axes, raised, strict=True):
            ax.plot(opinion.tallies.size, fish, "o", color="black", mfc="white", ms=2.8, mew=0.7)
            ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * fish.max()))
    spans = zip(view.ages[np.r_[0, lasts[:-1] + 1]], view.ages[lasts], strict=True)
    labels = [f"{first}" if first == last else f"{first}–{last}" for first, last in spans]
    if oldest < len(view.ages) - 1 or view.plus_group is not None:
        labels[-1] = f"{labels[-1].split('–')[0]}+"
    key: dict = {"title": "Age", "loc": "upper right", "handlelength": 1, "columnspacing": 1}
    figure.legend(axes[0].collections[::-1], labels, ncols=1 + (len(labels) > 11), **key)
    return figure


def correlation(view: View) -> Figure:
    stocks, ages = view.layout.stocks, len(view.ages)
    number = view.draws()["number"].reshape(-1, max(len(stocks), 1) * ages)
    centred = np.log(number + 1e-300)
    centred -= centred.mean(axis=0)
    centred /= np.where(np.ptp(number, axis=0) > 0, np.linalg.norm(centred, axis=0), np.nan)
    figure, (ax, key) = parts.grid([[25, 1]], 4.6, width=6.7, right=0.9, gap=0.2)
    size = number.shape[1]
    edges = np.arange(size + 1) - 0.5
    mesh = ax.imshow(centred.T @ centred, cmap=DIVERGING, vmin=-1, vmax=1, interpolation="none")
    step = -(-size // 14)
    ticks = [i for i in range(size) if (ages - 1 - i % ages) % step == 0]
    for axis in ax.xaxis, ax.yaxis:
        axis.set_ticks(ticks, [view.age_labels[i % ages] for i in ticks])
        axis.set_label_text(
            parts.shorten(f"Age: {', then '.join(stocks)}", 60) if stocks else "Age"
        )
    for edge in edges[ages:-1:ages]:
        ax.axhline(edge, color="black", linewidth=0.8)
        ax.axvline(edge, color="black", linewidth=0.8)
    ax.grid(visible=False)
    ax.invert_yaxis()
    figure.colorbar(mesh, key, label="Correlation of log numbers", ticks=[-1, -0.5, 0, 0.5, 1])
    key.yaxis.set_label_coords(4.2, 0.5)
    return figure


def convergence(view: View) -> Figure:
    titles, number = view.panels(None), view.draws()["number"]
    figure, axes = parts.grid([[1, 1, 1]], 2.1, left=0.6, gap=0.65, keys=len(view.layout.stocks))
    table = without_totals(view.at_age()).reset_index(drop=True)
    for ax, name, title, limit in (
        (axes[0], "ess", "Effective sample size", ESS_WANTED),
        (axes[1], "rhat", "R-hat", RHAT_LIMIT),
    ):
        for i, values in enumerate(table[name].to_numpy().reshape(len(titles), -1)):
            ax.plot(view.ages, values, "o", markersize=4, color=colour(i))
        ax.axhline(limit, color=GREY, linestyle="--", linewidth=1)
        parts.label_axis(ax.xaxis, view.ages, view.age_labels, 7)
        ax.set_xlabel("Age")
        parts.title(ax, title)
    axes[0].set_ylim(0, None)
    main = table["number"] >= min(MAIN_SHARE * table["number"].sum(), table["number"].max())
    stock, age = divmod(int(table["ess"].fillna(0)[main].idxmin()), len(view.ages))
    ax = axes[2]
    for chain, x in enumerate(number[:, :, 0, stock, age]):
        shown = np.arange(0, len(x), -(-len(x) // 500))
        ax.plot(shown + 1, x[shown], linewidth=0.6, alpha=0.75, color=colour(chain + 2))
    parts.count_axis(ax.yaxis)
    ax.locator_params(axis="x", nbins=4, integer=True)
    ax.set_xlabel("Draw")
    parts.title(ax, f"Chains at age {view.age_labels[age]} {titles[stock]}")
    if len(titles) > 1:
        parts.legend(figure, axes[0].lines[:-1], titles)
    return figure
