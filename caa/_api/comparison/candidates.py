"""The models of a comparison: one analysis, with one formula or growth function replaced."""

from collections.abc import Sequence
from copy import copy

from caa._api.model import Model
from caa._model.design import with_parts
from caa._model.plan import Plan
from caa._terms.formula import parse_formula
from caa._terms.registry import built_in, growth_call
from caa._util.messages import InputError

_RESPONSES = ("age", "length", "weight")


def _with_plan(model: Model, plan: Plan) -> Model:
    specification, model = copy(model._specification), copy(model)
    specification.plans = {**specification.plans, plan.response: plan}
    if not any(other.haul_size for other in specification.plans.values()):
        specification.plans.pop("haulsize", None)
    specification.haul_column = specification._haul_column()
    model._specification = specification
    return model


def with_formula(model: Model, text: str) -> Model:
    """The model with this formula, completed by its defaults. Its other formulas stay."""
    specification, formula = model._specification, parse_formula(text)
    if formula.response not in _RESPONSES:
        raise InputError(f"{formula.text}\nGive a formula for age, length or weight.")
    if formula.response not in specification.plans:
        raise InputError(f"{formula.text}\nThis model has no lengths. Give it a length formula.")
    texts = [*specification.formulas, *with_parts([text], specification.parts)]
    given = {found.response: found for found in map(parse_formula, texts)}
    old, plan = (x[formula.response] for x in (specification.plans, specification._complete(given)))
    if old.growth and plan.growth and old.growth.regressor != plan.growth.regressor:
        raise InputError(
            f"{formula.text}\nThe model predicts weight from {old.growth.regressor}, and so must "
            f"each formula that is compared. Write log({old.growth.regressor})."
        )
    return _with_plan(model, plan)


def by_formula(model: Model, formulas: Sequence[str]) -> tuple[str, dict[str, Model]]:
    """The response that the formulas share, and a model for each."""
    texts = [formulas] if isinstance(formulas, str) else list(formulas)
    if not texts:
        raise InputError('formulas is empty. Give some, such as ["age ~ 1", "age ~ iid(area)"].')
    parsed = [parse_formula(text) for text in texts]
    for i, formula in enumerate(parsed):
        if formula in parsed[:i]:
            raise InputError(f"{formula.text}\nThis formula is given twice. Remove one.")
        if formula.response != parsed[0].response:
            raise InputError(
                f"{formula.text}\nThe first formula is for {parsed[0].response}, and scores of "
                "different responses cannot be ranked. Make one comparison for each."
            )
    return parsed[0].response, {text: with_formula(model, text) for text in texts}


def by_growth(model: Model, growth: Sequence[str]) -> tuple[str, dict[str, Model]]:
    """The response that the curves are for, which is weight if there is no length, and models."""
    curves = [growth] if isinstance(growth, str) else list(growth)
    if not curves:
        raise InputError(
            'growth is empty. Name some curves, such as ["log(age)", "gompertz(age)"].'
        )
    specification, calls, models = model._specification, [growth_call(x) for x in curves], {}
    plan = specification.plans.get("length") or specification.plans["weight"]
    assert plan.growth
    start, end = plan.growth.call.span
    for i, call in enumerate(calls):
        if call in calls[:i]:
            raise call.error("This growth function is given twice. Remove one.")
        if call.arguments[:1] != ("age",):
            raise call.error(f"The curves that are compared take age. Write {call.name}(age).")
        # Beside the default's bends, every curve would fit alike.
        rest = plan.text[end:].removeprefix(f" + {built_in('bends')}()")
        formula = parse_formula(plan.text[:start] + call.text + rest)
        models[curves[i]] = _with_plan(model, specification._plan(formula))
    return plan.response, models
