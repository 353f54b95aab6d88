"""A formula with its names resolved and its priors filled in, before any data are seen."""

from dataclasses import dataclass, replace
from typing import Any

from caa._model.defaults import Defaults
from caa._terms import registry
from caa._terms.effects import HaulSize
from caa._terms.formula import Call, Formula, write_call
from caa._terms.growth import Growth
from caa._terms.parameters import Parameters
from caa._terms.term import Term
from caa.priors import Prior

_REGRESSORS = {"length": ("age",), "weight": ("length", "age")}
_MEASURED = ("age", "length", "weight", "count")


def label_of(call: Call) -> str:
    """A term's name in results: as written, less its keywords."""
    return write_call(replace(call, keywords={}))


class TermPlan:
    """One term of a formula. `term` is an instance that has not been set up."""

    def __init__(self, call: Call, defaults: Defaults) -> None:
        self.call, self.label = call, label_of(call)
        sd = defaults.random if registry.kind_of(call).random else defaults.fixed
        self.term: Term
        self.term, priors = registry.construct(call, {"sd": sd})
        _check_sd(call, priors["sd"])
        self.parameters = Parameters(priors)
        for column in self.term.columns:
            if not isinstance(column, str):
                raise call.error(f"{column!r} is no column. Put a name like that in backticks.")
            if column in _MEASURED:
                raise call.error(
                    f"{column!r} belongs to a fish, and a term's columns to a whole unit. "
                    "A formula takes age or length through a growth function, such as log(age)."
                )

    @property
    def is_haul_size(self) -> bool:
        return isinstance(self.term, HaulSize)

    @property
    def is_directed(self) -> bool:
        return type(self.term).directions is not Term.directions


@dataclass(frozen=True)
class GrowthPlan:
    call: Call
    regressor: str
    growth: Growth
    parameters: Parameters
    slope: Prior | float


class Plan:
    """One submodel's formula. `noise` has the standard deviations of units and of fish."""

    def __init__(self, formula: Formula, defaults: Defaults) -> None:
        self.response, self.text = formula.response, formula.text
        self.terms: list[TermPlan] = []
        self.growth: GrowthPlan | None = None
        sds: dict[str, Prior | float] = {"constant": defaults.constant, "unit": defaults.random}
        if self.response in _REGRESSORS:
            sds["fish"] = defaults.fish
        labels = [label_of(call) for call in formula.calls]
        for position, call in enumerate(formula.calls):
            if labels[position] in labels[:position]:
                raise call.error("This term stands twice. Remove one.")
            if call.name in registry.RESERVED:
                if call.name not in sds or call.arguments:
                    known = " or ".join(f"{name}(sd=...)" for name in sds)
                    raise call.error(f"This formula has only {known} to replace a prior.")
                sds[call.name] = registry.replace_priors(call, {"sd": sds[call.name]})["sd"]
                _check_sd(call, sds[call.name])
            elif issubclass(registry.kind_of(call), Growth):
                self.growth = self._growth(call, defaults)
            else:
                self.terms.append(TermPlan(call, defaults))
        self.constant = sds.pop("constant")
        self.noise = Parameters({f"{name}.sd": prior for name, prior in sds.items()})
        for term in self.terms:
            if term.term.columns == ("unit",) and not term.is_directed:
                raise term.call.error("The unit effect is always present. Remove this term.")

    def _growth(self, call: Call, defaults: Defaults) -> GrowthPlan:
        if self.response not in _REGRESSORS:
            raise call.error("A growth function belongs in the length or weight formula.")
        if self.growth:
            raise call.error("A formula has one growth function. Remove one.")
        allowed = _REGRESSORS[self.response] if call.name == "log" else ("age",)
        if not call.arguments or call.arguments[0] not in allowed:
            raise call.error(f"Write {' or '.join(f'{call.name}({x})' for x in allowed)}.")
        growth, priors = registry.construct(call, {"sd": defaults.constant})
        slope = priors.pop("sd")
        _check_sd(call, slope)
        if "sd" in call.keywords and not growth.free_slope:
            raise call.error("sd sets the prior of a slope, and this curve has none. Remove it.")
        for name, prior in defaults.growth.get(call.name, {}).items():
            if name not in call.keywords:
                priors[name] = prior
        return GrowthPlan(call, call.arguments[0], growth, Parameters(priors), slope)

    @property
    def haul_size(self) -> TermPlan | None:
        return next((term for term in self.terms if term.is_haul_size), None)


def _check_sd(call: Call, sd: Any) -> None:
    if not (sd.lower >= 0 if isinstance(sd, Prior) else sd > 0):
        raise call.error('sd must be positive. Give a number or a prior like ("exponential", 1).')
