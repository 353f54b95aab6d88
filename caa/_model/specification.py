"""A model's settings, checked and completed."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from numbers import Real
from typing import Any

from caa._input.data import Reading
from caa._model import filling
from caa._model.defaults import PRIORS
from caa._model.plan import Plan
from caa._model.stocks import read_stocks
from caa._terms import registry
from caa._terms.formula import Formula
from caa._util import limits
from caa._util.arguments import choose, is_whole
from caa._util.messages import InputError, warn

CHOOSE_DEFAULTS = (
    'Set defaults = "flexible" for our best model, or defaults = "report" to keep this one.'
)
LENGTH_ONLY = ("key", "cut", "full")


class Specification:
    """The arguments of `caa.Model`. `plans` has one entry for each submodel, defaults included."""

    def __init__(
        self,
        formulas: Sequence[str],
        *,
        ages: Sequence[int] | None = None,
        neighbours: Any = None,
        priors: str = "weak",
        length_only: str | None = None,
        age_error: Any = None,
        stocks: Mapping[str, Any] | None = None,
        delta_age: float = 0.0,
        columns: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        defaults: str | None = None,
        sex: str | None = None,
        parts: str | None = None,
    ) -> None:
        self.priors = choose("priors", priors, PRIORS)
        self.ages = None if ages is None else check_ages(ages)
        self.neighbours, self.age_error = neighbours, age_error
        self.sex, self.parts = sex, parts
        self.stocks = read_stocks(stocks, sex)
        self.reading = Reading(columns or {}, units or {})
        if not (isinstance(delta_age, Real) and 0 <= float(delta_age) < 1):
            raise InputError(f"delta_age is {delta_age!r}. Give 0, or a small share such as 0.005.")
        self.delta_age: float = float(delta_age)
        given = filling.read_formulas(formulas)
        self.defaults_given: bool = defaults is not None
        self.length_only_given: bool = length_only is not None
        if defaults is None:
            own = {"length", "weight"} & set(given) or length_only in ("cut", "full")
            defaults = "report" if own or priors == "report" else "flexible"
        self.defaults: str = choose("defaults", defaults, filling.DEFAULTS)
        self.plans: dict[str, Plan] = self._complete(given)
        if not self.defaults_given and filling.look_flexible(given):
            warn(
                "These formulas are like those of a flexible model, but a length or weight formula "
                "makes the rest the report's: no age-length key, and no calibration to the units.",
                CHOOSE_DEFAULTS,
                kind="defaults",
            )
        reports_rule = self.defaults == "report" and "length" in given
        default = "key" if "length" in self.plans and not reports_rule else "cut"
        self.length_only: str = choose("length_only", length_only or default, LENGTH_ONLY)
        self.haul_column: str | None = self._haul_column()

    def _plan(self, formula: Formula) -> Plan:
        return Plan(formula, PRIORS[self.priors][formula.response])

    def _complete(self, given: dict[str, Formula]) -> dict[str, Plan]:
        age, flexible = self._plan(given["age"]), self.defaults == "flexible"
        if flexible:
            age = self._plan(filling.with_correlation(given["age"], age))

        def size(response: str, growth: str) -> Plan:
            if response in given:
                formula = filling.with_growth(given[response], growth)
            else:
                formula = filling.derived_formula(response, growth, age.terms, haul_size=flexible)
            return self._plan(filling.with_spread_by_age(formula) if flexible else formula)

        found = {"age": age}
        weight = size("weight", "log(length)")
        if "length" in given or (weight.growth and weight.growth.regressor == "length"):
            found["length"] = size("length", filling.default_growth(flexible))
        found["weight"] = weight
        if "haulsize" in given:
            found["haulsize"] = self._plan(given["haulsize"])
        return found

    def _haul_column(self) -> str | None:
        terms = [term for plan in self.plans.values() for term in plan.terms if term.is_haul_size]
        for term in terms[1:]:
            if term.label != terms[0].label:
                raise term.call.error(f"A model has one haul size. Write {terms[0].label}.")
        own = self.plans.get("haulsize")
        if own and not terms:
            raise InputError(f"{own.text}\nNo other formula has haulsize(...). Add it to one.")
        for term in own.terms if own else ():
            if term.is_haul_size or term.has_own_shape:
                raise term.call.error("The haul-size formula cannot have this term. Remove it.")
        return terms[0].term.columns[0] if terms else None

    def with_haul_size(self, landed: Collection[str] | None) -> "Specification":
        """A copy whose haul-size submodel has the age terms that the `landed` columns name."""
        if self.haul_column is None or "haulsize" in self.plans:
            return self
        terms = [
            term
            for term in self.plans["age"].terms
            if landed is None or all(column in landed for column in term.term.columns)
        ]
        completed = copy(self)
        formula = filling.derived_formula("haulsize", None, terms)
        completed.plans = {**self.plans, "haulsize": self._plan(formula)}
        return completed

    @property
    def formulas(self) -> list[str]:
        return [plan.text for plan in self.plans.values()]

    def describe(self, ages: Any = None) -> list[str]:
        """The formulas and settings, as indented lines."""
        ages = self.ages if ages is None else ages
        settings = ["ages as read" if ages is None else f"ages {ages[0]} to {ages[-1]}"]
        named = "defaults", "priors", "length_only", "sex", "parts"
        settings += [f"{name} {getattr(self, name)!r}" for name in named if getattr(self, name)]
        members = self.stocks.members if self.stocks else ()
        if members:
            settings.append(f"stocks {' and '.join(stock.name for stock in members)}")
        if any(x is not None for x in (self.age_error, *(e for s in members for e in s.age_error))):
            settings.append("age-reading error")
        if self.delta_age:
            settings.append(f"delta_age {self.delta_age:g}")
        return [f"  {line}" for line in (*self.formulas, ", ".join(settings))]

    def plugins(self) -> dict[str, str]:
        """Where each term that is not built in comes from."""
        calls = [term.call for plan in self.plans.values() for term in plan.terms]
        calls += [plan.growth.call for plan in self.plans.values() if plan.growth]
        sources = {call.name: registry.find(call.name).source for call in calls}
        return {name: source for name, source in sources.items() if source != registry.BUILT_IN}


def check_ages(ages: Any) -> tuple[int, int]:
    pair = tuple(ages) if isinstance(ages, Collection) and len(ages) == 2 else ()
    if not (pair and all(map(is_whole, pair)) and 0 <= pair[0] <= pair[1]):
        raise InputError(f"ages is {ages!r}. Give the youngest and the oldest, such as (1, 20).")
    limits.require(int(pair[1] - pair[0] + 1), limits.AGES, "Age groups", "Narrow `ages`.")
    return int(pair[0]), int(pair[1])
