"""The columns that formulas ask of the tables."""

from collections.abc import Iterable
from typing import Any

from caa._model.plan import Plan, TermPlan
from caa._terms.term import numeric_columns


def columns_of(plans: Iterable[Plan]) -> dict[str, Any]:
    """The columns that formulas name, as the keywords of `read_samples`."""
    terms = [term for plan in plans for term in plan.terms]

    def named(chosen: Iterable[TermPlan]) -> list[str]:
        return list(dict.fromkeys(column for term in chosen for column in term.term.columns))

    return {
        "covariates": named(terms),
        "numeric": list(dict.fromkeys(c for term in terms for c in numeric_columns(term.term))),
        "optional": named(term for term in terms if term.is_haul_size),
    }
