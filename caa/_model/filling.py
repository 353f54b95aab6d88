"""The formulas that a user gave, and what fills in the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from caa._model.plan import Plan, TermPlan
from caa._terms import registry
from caa._terms.formula import Call, Formula, parse_formula, write_call
from caa._terms.growth import Growth
from caa._util.messages import InputError, suggest

RESPONSES = ("age", "length", "weight", "haulsize")
DEFAULTS = ("flexible", "report")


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


def derived_formula(
    response: str, first: str | None, terms: Iterable[TermPlan], haul_size: bool = False
) -> Formula:
    """A formula with the age formula's terms, less their `sd`, whose scale is the age model's."""
    parts = [first] if first else []
    for term in terms:
        if not term.has_own_shape and (haul_size or not term.is_haul_size):
            keywords = {key: x for key, x in term.call.keywords.items() if key != "sd"}
            parts.append(write_call(replace(term.call, keywords=keywords)))
    return parse_formula(f"{response} ~ {' + '.join(parts) or 1}")


def default_growth(flexible: bool) -> str:
    return f"log(age) + {registry.built_in('bends')}()" if flexible else "log(age)"


def _growth_of(formula: Formula) -> Call | None:
    calls = (call for call in formula.calls if call.name not in registry.RESERVED)
    return next((call for call in calls if issubclass(registry.kind_of(call), Growth)), None)


def with_growth(formula: Formula, default: str) -> Formula:
    """The formula, with the default growth function first if it names none."""
    if _growth_of(formula):
        return formula
    parts = [default, *(call.text for call in formula.calls)]
    return parse_formula(f"{formula.response} ~ {' + '.join(parts)}")


def with_spread_by_age(formula: Formula) -> Formula:
    """A formula on age that says nothing of the spread between fish, with ``fish(by=age)``."""
    growth = _growth_of(formula)
    if not growth or growth.arguments[:1] != ("age",) or _has(formula, "fish"):
        return formula
    return parse_formula(f"{formula.text} + fish(by=age)")


def with_correlation(formula: Formula, plan: Plan) -> Formula:
    """The age formula, with every random effect correlated over ages unless it says otherwise."""
    free = {
        term.call.span
        for term in plan.terms
        if term.term.random and not (term.has_own_shape or term.over_age)
    }
    parts = [
        write_call(replace(call, keywords=call.keywords | {"over_age": "ar2"}))
        if (call.span in free or call.name == "unit") and "over_age" not in call.keywords
        else call.text
        for call in formula.calls
    ]
    parts += ['unit(over_age="ar2")'] * (not _has(formula, "unit"))
    return parse_formula(f"age ~ {' + '.join(parts)}")


def look_flexible(given: dict[str, Formula]) -> bool:
    """Whether these are like the `formulas` of a flexible model."""
    correlated = any(x.name == "unit" and "over_age" in x.keywords for x in given["age"].calls)
    return correlated and any(_has(formula, "fish") for formula in given.values())


def _has(formula: Formula, name: str) -> bool:
    return any(call.name == name for call in formula.calls)
