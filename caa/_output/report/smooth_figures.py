"""Smooths as curves, and fields as maps."""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # Its `spatial` is slow to load, and loads on first use.
from scipy.special import softmax

from caa._model.block import Block
from caa._model.submodel import Submodel
from caa._output.report import axes as parts
from caa._output.report.axes import colour
from caa._output.report.view import View
from caa._predict.values import effect_at
from caa._terms.term import numeric_columns
from caa._util.arrays import Array
from caa._util.plotting import DIVERGING, GREY

_CURVE_POINTS, _MAP_POINTS, _MOST_AGES = 60, 30, 4
# A map is blank further from every sample than this share of its side.
_REACH = 0.15


def is_smooth(block: Block) -> bool:
    """Whether a term's levels are a basis or a mesh over one or two numbers."""
    term = block.term
    if numeric_columns(term) != list(term.columns) or term.exchangeable or block.by_age:
        return False
    between_levels = (block.design.data != 1).any()
    return len(term.columns) in (1, 2) and len(term.levels) > 1 and bool(between_levels)


def draw(view: View, ax: Any, placed: list[tuple[Submodel, Block]]) -> None:
    """One term in one response. With several stocks, a map of size is their mean."""
    submodel, block = placed[0]
    sampled = submodel.units[list(block.term.columns)][submodel.sampled].astype(float)
    (_curve if sampled.shape[1] == 1 else _map)(view, ax, placed, sampled)
    ax.set_xlabel(parts.shorten(sampled.columns[0]))


def _at(view: View, placed: list[tuple[Submodel, Block]], table: pd.DataFrame) -> Array:
    """By (draw, row, class) in the age formula, and else (draw, row, stock and direction)."""
    seed = view.posterior.seed
    found = [effect_at(view.layout, s, b, table, view.few, seed, True) for s, b in placed]
    return np.concatenate([x.reshape(*x.shape[:2], -1) for x in found], axis=2)


def _curve(view: View, ax: Any, placed: list[Any], sampled: pd.DataFrame) -> None:
    (column,), submodel, layout = sampled.columns, placed[0][0], view.layout
    x = np.linspace(sampled[column].min(), sampled[column].max(), _CURVE_POINTS)
    draws = _at(view, placed, pd.DataFrame({column: x}))
    if submodel is layout.age:
        shares = softmax(np.log(view.class_shares()) + draws, axis=2)
        shares = shares.reshape(*shares.shape[:2], -1, len(layout.ages)).sum(axis=2)
        shown = np.sort(np.argsort(-shares.mean(axis=(0, 1)))[:_MOST_AGES])
        draws, labels = 100 * shares[..., shown], [f"Age {age}" for age in layout.ages[shown]]
        title = "Share at age (%)"
    else:
        draws = 100 * np.expm1(draws)
        labels = list(layout.stocks) if len(layout.stocks) == draws.shape[2] else []
        title = f"{submodel.plan.response.title()} at {submodel.regressor} (% change)"
        ax.axhline(0, color=GREY, linewidth=0.8)
    lines = []
    for i in range(draws.shape[2]):
        mean, lower, upper = view.limits(draws[..., i])
        lines += ax.plot(x, mean, color=colour(i))
        ax.fill_between(x, lower, upper, color=colour(i), alpha=0.15, linewidth=0)
    if labels:
        ax.legend(lines, [f" {parts.shorten(x, 12)}" for x in labels], fontsize="x-small", ncols=2)
    ticks = sampled[column].unique()
    ax.plot(ticks, 0 * ticks, "|", color=GREY, transform=ax.get_xaxis_transform())
    parts.title(ax, title)


def _map(view: View, ax: Any, placed: list[Any], sampled: pd.DataFrame) -> None:
    submodel, layout = placed[0][0], view.layout
    low, span = sampled.min().to_numpy(), np.ptp(sampled.to_numpy(), axis=0)
    span = np.where(span > 0, span, 1e-6)
    steps = np.linspace(0, 1, _MAP_POINTS)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1)
    near = scipy.spatial.KDTree((sampled.to_numpy() - low) / span).query(grid)[0] < _REACH
    grid = low + span * grid
    draws = _at(view, placed, pd.DataFrame(grid[near], columns=sampled.columns))
    values = np.full(near.shape, np.nan)
    if submodel is layout.age:
        shares, ages = view.class_shares(), np.resize(layout.ages, layout.age.classes)
        values[near] = (softmax(np.log(shares) + draws, axis=2) @ ages).mean(axis=0) - shares @ ages
        title = "Mean age (change in years)"
    else:
        values[near] = 100 * np.expm1(draws).mean(axis=(0, 2))
        title = f"{submodel.plan.response.title()} at {submodel.regressor} (% change)"
    most = np.nanmax(abs(values)) or 1.0
    look = {"cmap": DIVERGING, "vmin": -most, "vmax": most, "rasterized": True}
    mesh = ax.pcolormesh(grid[..., 0], grid[..., 1], values, **look)
    ax.plot(*sampled.drop_duplicates().to_numpy().T, ".", color="black", markersize=1.5)
    ax.set_ylabel(parts.shorten(sampled.columns[1]))
    ax.grid(visible=False)
    box = ax.get_position()
    ax.set_position((box.x0, box.y0, 0.8 * box.width, box.height))
    key = ax.figure.add_axes((box.x0 + 0.83 * box.width, box.y0, 0.04 * box.width, box.height))
    ax.figure.colorbar(mesh, key).ax.tick_params(labelsize="x-small")
    ax.set_title(title, y=1)
