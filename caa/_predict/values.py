"""A term's effect at any values of its covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caa._input.data.covariates import read_covariate
from caa._input.tables.reader import read_table
from caa._model.block import Block
from caa._model.coverage import Placed
from caa._model.layout import Layout
from caa._model.posterior import Posterior, class_axes
from caa._model.submodel import Submodel
from caa._predict.effects import Draws, LandedEffects
from caa._terms.formula import parse_call, write_call
from caa._terms.term import numeric_columns
from caa._util import limits
from caa._util.arrays import Array
from caa._util.messages import InputError, recording, suggest
from caa._util.seeds import stream

if TYPE_CHECKING:
    import xarray as xr

_STREAM = 21


def effect_at(
    layout: Layout,
    submodel: Submodel,
    block: Block,
    table: pd.DataFrame,
    draws: Draws,
    seed: int,
    centre: bool,
) -> Array:
    """By (draw, row) or (draw, row, class or direction). Unseen levels are drawn."""
    columns = list(dict.fromkeys(block.term.columns))

    def at(rows: pd.DataFrame) -> Array:
        with recording(mute=True):
            placed = Placed(block, submodel, rows.assign(weight=1.0), "`at`")
        found = LandedEffects(placed).at_cells(draws, stream(seed, _STREAM))
        if submodel is layout.age:
            return layout.age.logits(block, found.reshape(*found.shape[:2], -1))
        return found

    found = at(table[columns].reset_index(drop=True))
    if centre:
        shares = submodel.units[columns][submodel.sampled].value_counts(normalize=True)
        sampled = at(shares.index.to_frame(index=False))
        found = found - np.tensordot(shares.to_numpy(), sampled, (0, 1))[:, None]
    return found


def _find(layout: Layout, name: Any) -> tuple[Submodel, Block]:
    """The term of this name in the posterior. Without a response it is the first that has it."""
    terms = {b.name: (s, b) for s in layout.submodels for b in s.terms}
    if not isinstance(name, str):
        raise InputError(f"term is {name!r}. Give its name as text, such as 'age.s(day)'.")
    if name in terms:
        return terms[name]
    named = [s for s in layout.submodels if name.startswith(f"{s.name}.")]
    call = parse_call(name.removeprefix(f"{named[0].name}.") if named else name)
    for submodel in named or layout.submodels:
        if (key := submodel._key(write_call(replace(call, keywords={})))) in terms:
            return terms[key]
    raise InputError(f"This fit has no term {name!r}. {suggest(name, terms)}")


def _read(layout: Layout, submodel: Submodel, block: Block, at: Any) -> pd.DataFrame:
    columns, numeric = list(dict.fromkeys(block.term.columns)), numeric_columns(block.term)
    if at is None:
        table = submodel.units[columns].astype(dict.fromkeys(numeric, float)).drop_duplicates()
        return table.sort_values(columns, ignore_index=True)
    if isinstance(at, Mapping):
        try:
            at = pd.DataFrame(dict(at), index=None if any(map(np.ndim, at.values())) else [0])
        except ValueError:
            raise InputError("The columns of `at` differ in length. Make them alike.") from None
    source, known = read_table(at, name="at", expected=columns), {}
    for column in set(columns) - set(numeric):
        known[column] = list(dict.fromkeys(submodel.units[column]))
    with source.checking():
        source.require(columns, "Give a value of each of the term's columns.")
        factors = {c: read_covariate(source, c, known, numeric=c in numeric) for c in columns}
    if not len(source):
        raise InputError("`at` has no rows. Give some values.")
    table = pd.DataFrame({c: x.series(np.arange(len(source))) for c, x in factors.items()})
    return table.astype(dict.fromkeys(numeric, float))


def term_draws(posterior: Posterior, term: str, at: Any, centre: bool) -> xr.DataArray:
    """See `Fit.effect`."""
    import xarray as xr

    layout = posterior.layout
    submodel, block = _find(layout, term)
    if block.is_haul_size or not block.term.columns:
        raise InputError(f"{term} has no covariate to vary. Read fit.posterior[{block.name!r}].")
    table = _read(layout, submodel, block, at)
    size = 8.0 * np.prod(posterior.shape) * len(table) * layout.age.classes
    limits.require(size, limits.DRAW_BYTES, "Bytes of draws", "Give fewer rows in `at`.")
    found = effect_at(layout, submodel, block, table, posterior.flat, posterior.seed, centre)
    axes = {"chain": range(posterior.shape[0]), "draw": range(posterior.shape[1])}
    axes["row"] = range(len(table))
    if submodel is layout.age:
        axes |= class_axes(layout)
    elif found.ndim == 3:
        axes["direction"] = range(found.shape[2])
    coords: dict[str, Any] = {c: ("row", table[c].to_numpy()) for c in table if c not in axes}
    values = found.reshape([len(axis) for axis in axes.values()])
    return xr.DataArray(values, coords | axes, list(axes), name=block.name)
