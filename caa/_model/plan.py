"""A formula with its names resolved and its priors filled in, before any data are seen."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

from caa._model.defaults import Defaults
from caa._model.over_age import Autoregressive, OverAge, OwnSpectrum
from caa._terms import registry
from caa._terms.effects import HaulSize
from caa._terms.formula import Call, Formula, write_call
from caa._terms.growth import Growth
from caa._terms.parameters import Parameters
from caa._terms.term import Term
from caa._util.messages import suggest
from caa.priors import Normal, Prior, Uniform

_REGRESSORS = {"length": ("age",), "weight": ("length", "age")}
_MEASURED = ("age", "length", "weight", "count")
OVER_AGE = ("independent", "ar1", "ar2")
_AGE_RHO = Uniform(0, 1)
# The coefficients of log sd in `fish(by=age)`: the sd may well double from one end to the other.
_BY_AGE = {"age_slope": Normal(0, 0.5), "age_curvature": Normal(0, 0.3)}


def label_of(call: Call) -> str:
    """A term's name in results: as written, less its keywords."""
    return write_call(replace(call, keywords={}))


class TermPlan:
    """One term of a formula. `term` is an instance that has not been set up.

    `call` lacks the keywords that concern ages, so that it can stand in another formula too.
    """

    def __init__(self, call: Call, defaults: Defaults, response: str = "age") -> None:
        kind, self.label = registry.kind_of(call), label_of(call)
        sd = defaults.random if kind.random else defaults.fixed
        spectral = kind.age_spectrum is not Term.age_spectrum and response == "age"
        written = call
        call, self.over_age, priors = _over_age(call, response)
        own = kind.age_parameters if spectral and "over_age" not in written.keywords else None
        self.term: Term
        self.term, given = registry.construct(call, {"sd": sd, **(own or {})})
        _check_sd(call, given["sd"])
        self.parameters = Parameters(given | priors)
        self.call = _without(call, *(own or ()))
        if own is not None:
            self.over_age = OwnSpectrum(self.term)
        if self.is_by_age and response != "age":
            raise call.error(
                f"This term has an effect that depends on age, which only the age formula can "
                f"take. Remove it from the {response} formula."
            )
        if self.over_age and self.has_own_shape:
            raise call.error(
                "This term has a shape over ages already, so it cannot be correlated over them. "
                'Remove over_age, or write iid(..., over_age="ar1").'
            )
        if self.over_age and not (spectral or self.term.random or "sd" in call.keywords):
            raise call.error(
                'over_age is for random terms. Remove it, or write iid(..., over_age="ar1").'
            )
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
    def has_own_shape(self) -> bool:
        """Whether its effects have a shape over ages that the term gives them."""
        return type(self.term).directions is not Term.directions or self.is_by_age

    @property
    def is_by_age(self) -> bool:
        return type(self.term).age_design is not Term.age_design


@dataclass(frozen=True)
class GrowthPlan:
    """With a column `by`, each of its levels has its own values of the parameters that `vary`."""

    call: Call
    regressor: str
    growth: Growth
    parameters: Parameters
    slope: Prior | float
    by: str | None = None
    vary: tuple[str, ...] = ()


class Plan:
    """One submodel's formula. `noise` has the parameters of units and of fish.

    `over_age` is the structure of the units' effects over ages, if any. `by_age` says whether the
    spread between fish changes with age.
    """

    def __init__(self, formula: Formula, defaults: Defaults) -> None:
        self.response, self.text = formula.response, formula.text
        self.terms: list[TermPlan] = []
        self.growth: GrowthPlan | None = None
        sds: dict[str, Prior | float] = {"constant": defaults.constant, "unit": defaults.random}
        if self.response in _REGRESSORS:
            sds["fish"] = defaults.fish
        self.over_age: OverAge | None = None
        self.by_age, others = False, dict[str, Prior | float]()
        labels = [label_of(call) for call in formula.calls]
        for position, call in enumerate(formula.calls):
            if labels[position] in labels[:position]:
                raise call.error("This term stands twice. Remove one.")
            if call.name in registry.RESERVED:
                if call.name not in sds or call.arguments:
                    known = " or ".join(f"{name}(sd=...)" for name in sds)
                    raise call.error(f"This formula has only {known} to replace a prior.")
                found = self._reserved(call, sds[call.name])
                sds[call.name] = found.pop("sd")
                others |= {f"{call.name}.{key}": prior for key, prior in found.items()}
            elif issubclass(registry.kind_of(call), Growth):
                self.growth = self._growth(call, defaults)
            else:
                self.terms.append(TermPlan(call, defaults, self.response))
        if self.growth and (by := self.growth.by):
            # The levels differ in their final size too, and this term has the tables checked.
            own = replace(self.growth.call, name="fixed", arguments=(by,), keywords={})
            if not any(t.term.columns == (by,) and not t.has_own_shape for t in self.terms):
                self.terms.append(TermPlan(replace(own, expanded=True), defaults, self.response))
        self.constant = sds.pop("constant")
        self.noise = Parameters({f"{name}.sd": prior for name, prior in sds.items()} | others)
        if self.by_age and self.growth and self.growth.regressor != "age":
            raise self.growth.call.error(
                "fish(by=age) needs a curve of age, such as log(age). Remove it from this formula."
            )
        for term in self.terms:
            if term.term.columns == ("unit",) and not term.has_own_shape:
                raise term.call.error("The unit effect is always present. Remove this term.")

    def _reserved(self, call: Call, sd: Prior | float) -> dict[str, Prior | float]:
        """The priors that `constant()`, `unit()` or `fish()` sets."""
        priors: dict[str, Prior | float] = {}
        if call.name == "unit" or "over_age" in call.keywords:
            call, over_age, priors = _over_age(call, self.response)
            if over_age and call.name != "unit":
                raise call.error("over_age is for random terms and unit(). Remove it.")
            self.over_age = self.over_age or over_age
        if call.name == "fish" and "by" in call.keywords:
            if call.keywords["by"] != "age":
                raise call.error("The spread between fish can change only with age: fish(by=age).")
            self.by_age, call, priors = True, _without(call, "by"), dict(_BY_AGE)
        priors = registry.replace_priors(call, {"sd": sd, **priors})
        _check_sd(call, priors["sd"])
        return priors

    def _growth(self, call: Call, defaults: Defaults) -> GrowthPlan:
        if self.response not in _REGRESSORS:
            raise call.error("A growth function belongs in the length or weight formula.")
        if self.growth:
            raise call.error("A formula has one growth function. Remove one.")
        allowed = _REGRESSORS[self.response] if call.name == "log" else ("age",)
        if not call.arguments or call.arguments[0] not in allowed:
            raise call.error(f"Write {' or '.join(f'{call.name}({x})' for x in allowed)}.")
        taken = inspect.signature(registry.kind_of(call)).parameters
        ours: dict[str, Any] = {
            k: call.keywords[k] for k in ("by", "vary") if k in call.keywords and k not in taken
        }
        growth, priors = registry.construct(_without(call, *ours), {"sd": defaults.constant})
        slope = priors.pop("sd")
        _check_sd(call, slope)
        if "sd" in call.keywords and not growth.free_slope:
            raise call.error("sd sets the prior of a slope, and this curve has none. Remove it.")
        for name, prior in defaults.growth.get(call.name, {}).items():
            if name not in call.keywords:
                priors[name] = prior
        parameters = Parameters(priors)
        by, vary = _grouping(call, ours, list(parameters.free))
        return GrowthPlan(call, call.arguments[0], growth, parameters, slope, by, vary)

    @property
    def haul_size(self) -> TermPlan | None:
        return next((term for term in self.terms if term.is_haul_size), None)


def _grouping(
    call: Call, given: dict[str, Any], free: list[str]
) -> tuple[str | None, tuple[str, ...]]:
    """The column that a curve is `by`, and the parameters that `vary` with it."""
    if not given:
        return None, ()
    by, vary = given.get("by"), given.get("vary", tuple(free))
    if not isinstance(by, str):
        raise call.error("Name the column whose levels have their own curves, as in by=area.")
    if not free:
        raise call.error(f"This curve has no parameter to vary. For a slope, add trend({by}).")
    vary = vary if isinstance(vary, tuple) else (vary,)
    for name in vary or ("",):
        if name not in free:
            raise call.error(
                f"vary: {name!r} is no estimated parameter of this curve. "
                f"{suggest(str(name), free)} The final size always varies."
            )
    return by, tuple(name for name in free if name in vary)


def _without(call: Call, *keys: str) -> Call:
    return replace(call, keywords={k: x for k, x in call.keywords.items() if k not in keys})


def _over_age(call: Call, response: str) -> tuple[Call, OverAge | None, dict[str, Prior | float]]:
    """The call less `over_age` and its parameters, the structure it names, and their priors."""
    if "over_age" in call.keywords and response != "age":
        raise call.error(
            f"over_age belongs in the age formula, whose terms have an effect at each age. "
            f"Remove it from the {response} formula."
        )
    name = call.keywords.get("over_age", "independent")
    if name not in OVER_AGE:
        raise call.error(f"over_age is {name!r}. {suggest(str(name), OVER_AGE)}")
    if name == "independent":
        if "age_rho" in call.keywords:
            raise call.error(
                'age_rho is the correlation of over_age="ar1". Add that, or remove it.'
            )
        return _without(call, "over_age"), None, {}
    own = replace(call, keywords={k: x for k, x in call.keywords.items() if k == "age_rho"})
    priors = registry.replace_priors(own, {"age_rho": _AGE_RHO})
    rho = priors["age_rho"]
    if not (rho.lower >= -1 and rho.upper <= 1 if isinstance(rho, Prior) else -1 < rho < 1):
        raise call.error(
            'age_rho must lie between -1 and 1. Give a number or a prior like ("beta", 4, 2).'
        )
    return _without(call, "over_age", "age_rho"), Autoregressive(OVER_AGE.index(name)), priors


def _check_sd(call: Call, sd: Any) -> None:
    if not (sd.lower >= 0 if isinstance(sd, Prior) else sd > 0):
        raise call.error('sd must be positive. Give a number or a prior like ("exponential", 1).')
