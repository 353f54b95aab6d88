"""The formulas that a user gave, and what fills in the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from caa._model.plan import TermPlan
from caa._terms import registry
from caa._terms.formula import Formula, parse_formula, write_call
from caa._terms.growth import Growth
from caa._util.messages import InputError, suggest

RESPONSES = ("age", "length", "weight", "haulsize")
DEFAULT_GROWTH = "log(age)"


def read_formulas(texts: Sequence[str]) -> dict[str, Formula]:
    """The formulas that a user gave, by response."""
    formulas: dict[str, Formula] = {}
    for text in texts:
        formula = parse_formula(text)
        if formula.response not in RESPONSES:
            raise InputError(
                f"{formula.text}\n{formula.response!r} is no response. "
                f"{suggest(formula.response, RESPONSES)}"
            )
        if formula.response in formulas:
            raise InputError(f"There are two formulas for {formula.response}. Remove one.")
        formulas[formula.response] = formula
    if "age" not in formulas:
        raise InputError("There is no age formula. Give one, such as 'age ~ quarter' or 'age ~ 1'.")
    return formulas


def derived_formula(response: str, first: str | None, terms: Iterable[TermPlan]) -> Formula:
    """A formula with the age formula's terms, less their `sd`, whose scale is the age model's."""
    parts = [first] if first else []
    for term in terms:
        if not (term.is_haul_size or term.is_directed):
            keywords = {key: x for key, x in term.call.keywords.items() if key != "sd"}
            parts.append(write_call(replace(term.call, keywords=keywords)))
    return parse_formula(f"{response} ~ {' + '.join(parts) or 1}")


def with_growth(formula: Formula, default: str) -> Formula:
    """The formula, with the default growth function first if it names none."""
    calls = [call for call in formula.calls if call.name not in registry.RESERVED]
    if any(issubclass(registry.kind_of(call), Growth) for call in calls):
        return formula
    parts = [default, *(call.text for call in formula.calls)]
    return parse_formula(f"{formula.response} ~ {' + '.join(parts)}")
