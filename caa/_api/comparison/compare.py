"""One analysis, fitted with each of several formulas or growth functions."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from caa._api.comparison.candidates import by_formula, by_growth, with_formula
from caa._api.comparison.folds import predict_folds
from caa._api.comparison.result import Candidate, Comparison
from caa._api.comparison.scored import Folds, Scored, needs_ages, submodels_of, with_ages
from caa._api.fit import count_cores
from caa._api.model import Model, prepare, sample
from caa._input.tables.reader import Source
from caa._model.layout import Layout
from caa._model.thinning import kept_units, thinned
from caa._terms.formula import Call, write_call
from caa._util.arguments import whole_number
from caa._util.arrays import Index
from caa._util.messages import InputError, note, recording, warn
from caa._util.seeds import resolve_seed


def _note_unscored(layout: Layout, scored: Scored) -> None:
    fish, count = scored.table.fish, scored.fish["count"].sum()
    if scored.groups is not layout.groups:
        note(
            "In the folds, unread fish have one set of ages for all the models, drawn from the "
            "age-length key.",
            kind="comparison",
        )
    if scored.response == "length" and layout.dataset.key:
        warn(
            "The lengths are scored given ages that come from the key, so a difference in growth "
            "shows only if the key has it.",
            "Put the covariates in question in the age formula too, and in the key's table.",
            kind="comparison",
        )
    if scored.response == "age":
        return
    if left := fish["count"][fish[scored.response].notna()].sum() - count:
        lacking = "read age" if scored.regressor == "age" else "length"
        lacking += " or type" * bool(layout.stocks and "reading" not in scored.fish)
        note(
            f"{left:,} fish have no {lacking}, so their {scored.response}s are not predicted. "
            f"The models are ranked on the other {count:,}.",
            kind="comparison",
        )


def _kept_by_any(layouts: list[Layout]) -> Index | None:
    """The units that some model's chains run on, where thousands have only lengths."""
    each = [kept_units(layout) for layout in layouts]
    kept = [units for units in each if units is not None]
    if len(kept) < len(each):
        return None
    units = np.unique(np.concatenate(kept))
    note(f"The folds hold the {len(units):,} units that the chains run on.", kind="comparison")
    return units


def _labels(scored: Scored, column: Any, read: Callable[[str], Layout]) -> pd.Series:
    """The group of each unit. The tables are read again for a column that no formula has."""
    if not isinstance(column, str) or not column.strip():
        raise InputError(f"hold_out is {column!r}. Name a column of the samples, such as 'boat'.")
    units = scored.table.units
    if column not in units:
        term = write_call(Call("iid", (column,)))
        term = f"log({scored.regressor}) + {term}" if scored.response != "age" else term
        other = Scored(read(f"{scored.response} ~ {term}"), scored.response, scored.groups)
        units = other.table.units.iloc[other.places_of(scored)]
    if column != "unit" and (units[column].fillna("") == "").any():
        raise InputError(f"{scored.table.name} has no {column} for some fish. Hold out units.")
    return units[column].reset_index(drop=True).astype(str)


def _covariates(layouts: list[Layout], each: list[Scored]) -> pd.DataFrame:
    """Every column that some model's formula names, for the units of the first."""
    columns: dict[str, Any] = {}
    for layout, own in zip(layouts, each, strict=True):
        units = own.table.units.iloc[own.places_of(each[0])]
        terms = submodels_of(layout, own.response)[0].terms
        named = (column for block in terms for column in block.term.columns)
        columns |= {column: units[column].to_numpy() for column in named if column in units}
    return pd.DataFrame(dict(sorted(columns.items())), index=range(len(units)))


def compare(
    model: Model,
    samples: Source,
    weights: Source | None = None,
    *,
    growth: Sequence[str] | None = None,
    formulas: Sequence[str] | None = None,
    key: Source | None = None,
    landings: Source | None = None,
    folds: int = 10,
    hold_out: str = "unit",
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    **sampler: Any,
) -> Comparison:
    """Fit a model with each formula or curve, and rank them by how they predict held-out units.

    Parameters
    ----------
    model : Model
        Its settings, and its formulas for the other responses, serve every fit.
    samples, weights, key : table
        As in `Model.fit`.
    growth : sequence of str, optional
        Curves, as in a formula: ``["log(age)", "von_bertalanffy(age, season='somers')"]``. Each
        replaces the one in the length formula, or in the weight formula if there is no other.
    formulas : sequence of str, optional
        In place of `growth`: formulas for one of age, length and weight. Each replaces the model's.
    landings : table, optional
        Needed to see how the catch at age moves.
    folds : int
        The number of parts into which the units are split. Each is predicted from the others.
    hold_out : str
        A column, such as "boat", whose units are held out together.
    cores, seed, progress, **sampler
        As in `Model.fit`. The folds are the same for every model, whatever the seed.

    Returns
    -------
    Comparison

    Notes
    -----
    The score `elpd` is the sum over units of the log predictive density, given the other folds, of
    the unit's ages, of its lengths (cm) given their ages, or of its weights (kg) given their
    lengths (Vehtari, Gelman and Gabry 2017).

    Examples
    --------
    >>> quick = dict(folds=2, draws=40, warmup=40, chains=1, cores=1, seed=1, progress=False)
    >>> model, formulas = caa.Model("age ~ 1"), ["age ~ 1", "age ~ (1|gear)"]
    >>> list(caa.compare(model, "samples.csv", formulas=formulas, **quick).ranking())
    ['model', 'elpd', 'se', 'difference', 'difference_se', 'seconds']
    """
    if not isinstance(model, Model):
        raise InputError(f"compare takes a caa.Model first, but this is a {type(model).__name__}.")
    if growth is not None and formulas is None:
        heading, (response, models) = "growth", by_growth(model, growth)
    elif formulas is not None and growth is None:
        heading, (response, models) = "model", by_formula(model, formulas)
    else:
        raise InputError("Give either `formulas` or `growth`, with the ones to compare.")
    folds = whole_number("folds", folds, least=2)
    seed, cores = resolve_seed(seed), count_cores(cores)

    def read(formula: str) -> Layout:
        with recording(mute=True):
            layout = prepare(with_formula(model, formula), samples, weights, None, key=key).layout
        return layout if kept is None else thinned(layout, kept)

    with recording(quiet=not progress) as notes:
        # Every model is set up before any is sampled, so that a fault shows at once.
        prepared = {k: prepare(x, samples, weights, landings, key=key) for k, x in models.items()}
        layouts = [ready.layout for ready in prepared.values()]
        if (kept := _kept_by_any(layouts)) is not None:
            layouts = [thinned(layout, kept) for layout in layouts]
        # The key takes the age formula's terms, and must favour none of those that are compared.
        neutral = "age ~ 1" if response == "age" else model.formulas[0]
        with recording(mute=True):
            completed = with_ages(read(neutral)) if needs_ages(layouts[0], response) else None
        scored, *_ = each = [Scored(layout, response, completed) for layout in layouts]
        parts = Folds(scored, _labels(scored, hold_out, read), _covariates(layouts, each), folds)
        _note_unscored(layouts[0], scored)
    candidates = {}
    for (name, ready), layout, own in zip(prepared.items(), layouts, each, strict=True):
        began = time.perf_counter()
        fit = sample(ready, cores=cores, seed=seed, progress=progress, **sampler)
        place = own.places_of(scored)
        hidden = [place[units] for units in parts.units]
        held_out = predict_folds(fit._stored, layout, own, hidden, cores, progress)
        held_out = replace(held_out, log_density=held_out.log_density[place[scored.units]])
        seconds = time.perf_counter() - began
        # The comparison gives its own advice, which names the model.
        with recording(mute=True):
            catch = fit._predict(ready.landings, []) if ready.landings else None
        candidates[name] = Candidate(fit, catch, held_out, seconds)
    with recording(quiet=not progress):
        return Comparison(candidates, heading, scored, parts, notes)
