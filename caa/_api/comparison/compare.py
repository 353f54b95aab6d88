"""One analysis, fitted with each of several growth functions."""

import time
from collections.abc import Sequence
from copy import copy
from typing import Any

from caa._api.comparison.folds import FOLD_STREAM, hold_out
from caa._api.comparison.result import Candidate, Comparison
from caa._api.comparison.scored import Scored, grown
from caa._api.fit import count_cores
from caa._api.model import Model, prepare, sample
from caa._input.tables.reader import Source
from caa._model.layout import Layout
from caa._terms.formula import parse_formula
from caa._terms.registry import growth_call
from caa._util.arguments import whole_number
from caa._util.messages import InputError, note, recording
from caa._util.seeds import resolve_seed, stream


def _with_growth(model: Model, growth: str) -> Model:
    """The model, with this growth function in place of its own."""
    specification = copy(model._specification)
    response = grown(specification)
    plan, call = specification.plans[response], growth_call(growth)
    assert plan.growth
    if call.arguments[:1] != ("age",):
        raise call.error(f"The curves that are compared take age. Write {call.name}(age).")
    start, end = plan.growth.call.span
    formula = parse_formula(plan.text[:start] + call.text + plan.text[end:])
    specification.plans = {**specification.plans, response: specification._plan(formula)}
    model = copy(model)
    model._specification = specification
    return model


def _models(model: Model, growth: Sequence[str]) -> dict[str, Model]:
    if not isinstance(model, Model):
        raise InputError(f"compare takes a caa.Model first, but this is a {type(model).__name__}.")
    curves = [growth] if isinstance(growth, str) else list(growth)
    if not curves:
        raise InputError(
            'growth is empty. Name some curves, such as ["log(age)", "gompertz(age)"].'
        )
    calls = [growth_call(curve) for curve in curves]
    for i, call in enumerate(calls):
        if call in calls[:i]:
            raise call.error("This growth function is given twice. Remove one.")
    return {curve: _with_growth(model, curve) for curve in curves}


def _note_unscored(layout: Layout, scored: Scored) -> None:
    fish = scored.table.fish
    left = fish["count"][fish[scored.response].notna()].sum() - scored.count.sum()
    if left:
        lacking = "age" if layout.size or not layout.stocks else "age or type"
        note(
            f"{left:,} fish have no read {lacking}, so their {scored.response}s are not predicted. "
            f"The curves are ranked on the other {scored.count.sum():,}."
        )


def compare(
    model: Model,
    samples: Source,
    weights: Source | None = None,
    *,
    growth: Sequence[str],
    landings: Source | None = None,
    folds: int = 10,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    **sampler: Any,
) -> Comparison:
    """Fit a model with each growth function, and rank them by how they predict held-out units.

    Parameters
    ----------
    model : Model
        Each curve replaces the one in its length formula, or in its weight formula if it has no
        other.
    samples, weights : table
        As in `Model.fit`.
    growth : sequence of str
        The curves, as in a formula: ``["log(age)", "von_bertalanffy(age, season='somers')"]``.
    landings : table, optional
        Needed to see how the catch at age moves.
    folds : int
        The number of parts into which the units are split. Each is predicted from the others.
    cores, seed, progress, **sampler
        As in `Model.fit`. One seed serves every curve, so all have the same folds.

    Notes
    -----
    A curve's score is ``elpd = Σ log p(lengths in unit u | its read ages, the other folds)``, with
    lengths in cm. All parameters and effects, the unit's own included, are integrated out, and so
    are the true ages and stocks of fish that may be misread.
    """
    models, folds = _models(model, growth), whole_number("folds", folds, least=2)
    seed, cores = resolve_seed(seed), count_cores(cores)
    candidates = {}
    with recording() as notes:
        # Every curve is set up before any is sampled, so that a fault shows at once.
        prepared = {name: prepare(x, samples, weights, landings) for name, x in models.items()}
        layout = next(iter(prepared.values())).layout
        scored = Scored(layout)
        parts = scored.folds(folds, stream(seed, FOLD_STREAM))
        _note_unscored(layout, scored)
    for name, ready in prepared.items():
        began = time.perf_counter()
        fit = sample(ready, cores=cores, seed=seed, progress=progress, **sampler)
        held_out = hold_out(fit._stored, scored, parts, cores, progress)
        seconds = time.perf_counter() - began
        # The comparison gives its own advice, which names the curve.
        with recording(mute=True):
            catch = fit._predict(ready.landings, []) if ready.landings else None
        candidates[name] = Candidate(fit, catch, held_out, seconds)
    return Comparison(candidates, scored, len(parts), notes)
