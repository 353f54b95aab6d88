"""What a sampling design asks of the formulas: a separate key, and units sampled in parts."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import pandas as pd

from caa._input.data import Landings, Samples
from caa._input.data.samples import as_labels, is_raised, raised_counts
from caa._input.data.units import WHOLE
from caa._model.dataset import Dataset
from caa._model.layout import Layout
from caa._model.plan import TermPlan
from caa._model.specification import Specification
from caa._model.weighed import lacking
from caa._terms.call import Call, write_call
from caa._terms.formula import parse_formula
from caa._util.messages import InputError, listing, note


def with_parts(formulas: Sequence[str], parts: str | None) -> list[str]:
    """The formulas, each with the effect that the parts of a unit share."""
    if parts is None:
        return list(formulas)
    if not (isinstance(parts, str) and parts.strip()) or parts in ("unit", "age", "length"):
        raise InputError(
            f'parts is {parts!r}. Give the column that divides a unit, such as "category".'
        )
    return [
        formula.text
        + f" + iid({WHOLE})" * all(call.arguments != (WHOLE,) for call in formula.calls)
        for formula in map(parse_formula, formulas)
    ]


def with_raised_parts(
    specification: Specification, dataset: Dataset
) -> tuple[Specification, Dataset]:
    """In a flexible model, let each part count by the number of fish that it was raised to.

    A part has one raising factor throughout, which would otherwise have no effect.
    """
    wanted = specification.parts and specification.defaults == "flexible"
    if not wanted or specification.haul_column or not is_raised(dataset.samples.fish):
        return specification, dataset
    term, samples, raised = "haulsize(raising_factor)", dataset.samples, copy(specification)
    note(
        f"{samples.name} has raising factors, so each part counts by its size, through {term}.",
        "Remove that column to count all parts alike.",
        kind="design",
        place=samples.name,
    )
    raised.haul_column = "raising_factor"
    raised.plans = {
        response: raised._plan(parse_formula(f"{plan.text} + {term}"))
        if response != "weight" or not dataset.weights
        else plan
        for response, plan in specification.plans.items()
    }
    units = samples.units.assign(raising_factor=as_labels(raised_counts(samples.fish)))
    return raised, replace(dataset, samples=replace(samples, units=units))


def adapt(specification: Specification, dataset: Dataset) -> Specification:
    """The model that these tables can inform.

    With a separate key, unread fish get their ages from it. The weight formula loses the terms of
    which the weighed fish say nothing.
    """
    adapted, plan = copy(specification), specification.plans["weight"]
    if dataset.key:
        adapted.length_only = "key"
    if dataset.weights:
        changes = [(t.call, _for_weights(t, dataset, dataset.weights)) for t in plan.terms]
        calls = parse_formula(plan.text).calls
        kept = [next((new for old, new in changes if old == call), call) for call in calls]
        kept += _without_units(dataset.weights, calls) if dataset.key else []
        if kept != list(calls):
            formula = parse_formula(f"weight ~ {' + '.join(map(write_call, filter(None, kept)))}")
            adapted.plans = {**adapted.plans, "weight": adapted._plan(formula)}
    column = specification.haul_column
    if column and not any(plan.haul_size for plan in adapted.plans.values()):
        raise InputError(
            f"No weighed unit has a {column}. Fill it in, or remove haulsize({column})."
        )
    return adapted


def _without_units(weighed: Samples, calls: Sequence[Call]) -> list[Call | None]:
    """With one fish in each unit, the two spreads would trade off until one of them vanished."""
    fish = weighed.fish
    if fish["count"].sum() > fish["unit"].nunique() or any(x.name == "unit" for x in calls):
        return []
    note(
        f"No two weighed fish of {weighed.name} share a unit, so the spread of weight between "
        "fish stands for that between units too.",
        kind="design",
        place=weighed.name,
    )
    return [Call("unit", (), {"sd": 0.001})]


def _for_weights(term: TermPlan, dataset: Dataset, weighed: Samples) -> Call | None:
    """A term of the weight formula as the weighed fish allow it, or None."""
    columns, units, text = (
        list(dict.fromkeys(term.term.columns)),
        weighed.units,
        write_call(term.call),
    )
    unknown, names = lacking(units, term), " and ".join(columns)
    if columns == [WHOLE]:
        return term.call if units[WHOLE].duplicated().any() else None
    if term.is_haul_size:
        # Units of a key may lack what the submodel of haul size needs.
        why = f"has no {names}" if unknown.all() or (dataset.key and unknown.any()) else None
    elif not (dataset.key and columns):
        why = None
    elif unknown.any():
        why = f"has no {names} for {'any' if unknown.all() else 'most'} of its weighed fish"
    else:
        single = len(units[columns].drop_duplicates()) == 1
        why = f"has weighed fish of only one {names}" if single else None
    if why:
        problem = f"{weighed.name} {why}, so the weight formula goes without {text}."
        note(problem, kind="design", place=text)
        return None
    fixed = dataset.key and term.term.unseen == "error" and not term.term.numeric
    if fixed and (missing := _levels(dataset.samples.units, columns) - _levels(units, columns)):
        random = Call("iid", tuple(columns))
        note(
            f"{weighed.name} has no weighed fish of {names} {listing(sorted(missing))}, so the "
            f"weight formula has {write_call(random)}, which predicts them with the added "
            "uncertainty.",
            kind="design",
            place=text,
        )
        return random
    return term.call


def _levels(units: pd.DataFrame, columns: list[str]) -> set[str]:
    rows = units.reindex(columns=columns).dropna().drop_duplicates().to_numpy()
    return {":".join(map(str, row)) for row in rows}


def describe(layout: Layout, landings: Landings | None = None) -> list[str]:
    """The sampling design, in a few sentences."""
    specification, dataset = layout.specification, layout.dataset
    fish, units = dataset.samples.fish, dataset.samples.units
    lines = [_ages(layout)]
    if dataset.sexes:
        share = fish["count"][fish["sex"] != ""].sum() / fish["count"].sum()
        lines.append(
            f"The sexes {listing(dataset.sexes)} are estimated apart. The sex is known for "
            f"{share:.0%} of the fish in {dataset.samples.name}."
        )
    if parts := specification.parts:
        lines.append(
            f"{units['unit'].nunique():,} units were sampled in {len(units):,} parts, by {parts} "
            f"({listing(sorted(set(units[parts])), 8)}). The parts of a unit share its effects."
        )
    if (fish.groupby("unit")["raising_factor"].nunique() > 1).any():
        lines.append("Within a unit, fish count in proportion to their raising factors.")
    if column := specification.haul_column:
        lines.append(f"Units count in proportion to their size, which comes from {column}.")
    else:
        lines.append("Units count alike, whatever the size of their catch.")
    if landings:
        rows = len(landings.table)
        if counted := pd.notna(landings.number).sum():
            lines.append(f"{counted:,} of the {rows:,} rows of landings are numbers of fish.")
        if estimated := (landings.cv > 0).sum():
            lines.append(
                f"{estimated:,} of the {rows:,} rows of landings are estimates, with a cv of up to "
                f"{landings.cv.max():.2g}. Their errors are taken to be independent."
            )
    return lines


def _ages(layout: Layout) -> str:
    fish, key = layout.dataset.samples.fish, layout.dataset.key
    total, aged = fish["count"].sum(), fish["count"][fish["age"].notna()].sum()
    if key:
        read = key.fish.dropna(subset="age")
        labels = key.units["unit"].to_numpy()[read["unit"].to_numpy()]
        source = f"from {len(set(labels) - {''}):,} units" if any(labels) else "without units"
        return (
            f"Ages come from a separate key, {key.name}, of {read['count'].sum():,} aged fish "
            f"{source}{f', and from {aged:,} aged fish in the samples' if aged else ''}. The key's "
            "fish say nothing of the lengths in the catch."
        )
    if aged == total:
        return "Every fish is a sample of its unit, and all were aged."
    source = "a key made from the aged ones" if layout.imputed else "the model"
    return (
        f"Every fish is a sample of its unit. {aged:,} of {total:,} were aged, and the others get "
        f"their ages from {source}."
    )
