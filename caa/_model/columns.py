"""The columns that formulas ask of the tables."""

from collections.abc import Iterable
from typing import Any

from caa._model.plan import Plan, TermPlan


def columns_of(plans: Iterable[Plan]) -> dict[str, Any]:
    """The columns that formulas name, as the keywords of `read_samples`."""
    terms = [term for plan in plans for term in plan.terms]

    def named(chosen: Iterable[TermPlan]) -> list[str]:
        return list(dict.fromkeys(column for term in chosen for column in term.term.columns))

    return {
        "covariates": named(terms),
        "numeric": named(term for term in terms if term.term.numeric),
        "optional": named(term for term in terms if term.is_haul_size),
    }
