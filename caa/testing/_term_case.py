"""A term on a table of units, and fish simulated from it."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import softmax

from caa._api.model import Model
from caa._input.data import read_neighbours
from caa._model.defaults import PRIORS
from caa._model.plan import TermPlan
from caa._terms.covariates import covariates_of
from caa._terms.formula import Call
from caa._terms.parameters import Parameters, quantile
from caa._terms.term import Term, numeric_columns
from caa._util.arrays import Array
from caa._util.messages import InputError
from caa._util.seeds import stream
from caa.testing._common import spread_of, values_near

AGES = np.arange(1, 6)
AXIS = (AGES - AGES.mean()) / AGES.std()
_LEVELS, _UNITS_PER_LEVEL, _FISH = 36, 3, 30
# The typical size of the simulated effects, and of the units' own.
_SIZES = {"age": (0.7, 0.25), "length": (0.06, 0.02), "weight": (0.06, 0.02)}


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)


def free_directions(term: Term) -> Array:
    """Orthonormal columns that span the effects that the constraints allow."""
    constraints = term.constraints()
    if constraints is None or not np.size(constraints):
        return np.eye(len(term.levels))
    return linalg.null_space(np.atleast_2d(constraints))


def _made_up(columns: list[str], rng: np.random.Generator) -> pd.DataFrame:
    """Whole numbers with gaps, which serve as labels and as times."""
    count = max(round(_LEVELS ** (1 / len(columns))), 3)
    values = np.resize(np.cumsum(np.resize([1, 1, 1, 2], count)), _LEVELS * _UNITS_PER_LEVEL)
    return pd.DataFrame({column: rng.permutation(values) for column in columns})


def _lattice(areas: list[str]) -> dict[str, list[str]]:
    """Areas in rows of four."""
    places = {area: complex(*divmod(i, 4)) for i, area in enumerate(areas)}
    return {a: [b for b in areas if abs(places[a] - places[b]) == 1] for a in areas}


class TermCase:
    """`wide` is the whole table, and `table` lacks two values of one column, a label if any."""

    def __init__(self, call: Call, table: Any, neighbours: Any, seed: int) -> None:
        self.call, self.seed = call, seed
        self.plan = TermPlan(call, PRIORS["weak"]["age"])
        self.prototype, given = self.plan.term, self.plan.parameters.given
        self.own = Parameters({k: given[k] for k in self.prototype.parameters if k != "sd"})
        self.over_ages = Parameters(
            {k: given.get(k, x) for k, x in self.prototype.age_parameters.items()}
        )
        self.points = spread_of(self.own, stream(seed, 0))
        columns = list(dict.fromkeys(self.prototype.columns))
        table = _made_up(columns, stream(seed, 1)) if table is None else pd.DataFrame(table)
        if missing := [column for column in columns if column not in table]:
            raise call.error(f"The table has no column {missing[0]!r}. Add it, or name another.")
        table = table[columns].reset_index(drop=True)
        numeric = numeric_columns(self.prototype)
        first = next((column for column in columns if column not in numeric), columns[0])
        values = sorted(set(table[first]))
        if len(values) < 4:
            raise InputError(f"The table needs at least 4 different values of {first!r}.")
        self.wide = table.astype(str).astype(
            {c: float if c in numeric else object for c in columns}
        )
        seen = ~table[first].isin([values[len(values) // 2], values[-1]])
        self.table = self.wide[seen].reset_index(drop=True)
        areas = _lattice([str(value) for value in values])
        self.neighbours = read_neighbours(areas if neighbours is None else neighbours)

    def set_up(self, table: pd.DataFrame) -> Term:
        term = deepcopy(self.prototype)
        term.neighbours, term.ages = self.neighbours, AGES.tolist()
        term.learn(self.seen(self.table))
        term.setup(self.seen(table))
        return term

    def seen(self, table: pd.DataFrame) -> pd.DataFrame:
        """A copy of the table as the term gets it."""
        return covariates_of(self.prototype, self.call, table).reset_index(drop=True)

    @property
    def by_age(self) -> bool:
        return type(self.prototype).age_design is not Term.age_design

    def design(self, term: Term, table: pd.DataFrame) -> Array:
        """A design that depends on age has the rows of one age after those of another."""
        if self.by_age:
            return np.vstack([dense(term.age_design(self.seen(table), a)) for a in AGES.tolist()])
        return dense(term.design(self.seen(table)))

    @cached_property
    def term(self) -> Term:
        return self.set_up(self.table)

    @cached_property
    def truth(self) -> dict[str, float]:
        """Off the priors' centres, so that a posterior that ignores the data stands out."""
        return values_near(self.own, {key: quantile(x, 0.8) for key, x in self.own.free.items()})

    def model(self) -> Model:
        """The term in all the formulas where it has a meaning."""
        starts = "age ~", "length ~ log(age) +", "weight ~ log(length) +"
        texts = self.call.text, *["1" if self.by_age else self.call.text] * 2
        formulas = (f"{start} {text}" for start, text in zip(starts, texts, strict=True))
        return Model(*formulas, ages=(1, len(AGES)), neighbours=self.neighbours)

    def simulate(self) -> tuple[pd.DataFrame, dict[str, float], dict[str, Array]]:
        """Fish; and by formula the true sd, and the true effects as the model defines them."""
        term, rng, units = self.term, stream(self.seed, 2), len(self.table)
        design, basis = self.design(term, self.table), free_directions(term)
        if self.plan.is_haul_size:
            design = np.log(self.table.to_numpy()) - np.log(self.table.to_numpy()).mean()
        precision = basis.T @ dense(term.precision(**self.truth)) @ basis
        root = basis @ np.linalg.inv(np.linalg.cholesky(precision)).T
        typical = np.sqrt(((design @ root) ** 2).sum(axis=1).mean())
        sds, effects = {}, {}

        def draw(response: str, count: int) -> Array:
            sds[response] = self._sd(_SIZES[response][0] / typical)
            return sds[response] * root @ rng.standard_normal((root.shape[1], count))

        shapes = term.directions(AXIS)
        shapes = self._over_ages() if shapes is None else np.asarray(shapes, dtype=float)
        if self.by_age:
            effects["age"] = draw("age", 1)
            logits = (design @ effects["age"]).reshape(-1, units).T
        else:
            effects["age"] = draw("age", shapes.shape[1]) @ (shapes - shapes.mean(axis=0)).T
            logits = design @ effects["age"]
        logits = logits + rng.normal(0, _SIZES["age"][1], (units, len(AGES)))
        counts = rng.multinomial(_FISH, softmax(logits, axis=1))
        unit, age = np.arange(units).repeat(_FISH), np.tile(AGES, units).repeat(counts.ravel())

        def size(response: str, axis: Array) -> Array:
            shapes = term.directions(axis)
            shapes = np.ones((len(axis), 1)) if shapes is None else np.asarray(shapes, dtype=float)
            effects[response] = draw(response, shapes.shape[1])
            own = rng.normal(0, _SIZES[response][1], units)[unit] + rng.normal(0, 0.05, len(unit))
            if self.by_age:
                return own
            return ((design @ effects[response])[unit] * shapes).sum(axis=1) + own

        log_age = np.log(age + 0.5)
        log_length = 3 + 0.6 * log_age + size("length", log_age - np.log(AGES + 0.5).mean())
        log_weight = 3 * log_length - 11.5 + size("weight", log_length - log_length.mean())
        fish = self.table.iloc[unit].assign(
            unit=unit, age=age, length=np.exp(log_length), weight=np.exp(log_weight)
        )
        return fish, sds, effects

    def _over_ages(self) -> Array:
        """Columns whose standard normal multiples have the term's own covariance over ages."""
        frequency = np.pi * np.arange(len(AGES)) / len(AGES)
        spectrum = self.term.age_spectrum(frequency, **values_near(self.over_ages, {}))
        if spectrum is None:
            return np.eye(len(AGES))
        cosines = np.cos(np.outer(AGES - AGES[0] + 0.5, frequency))
        return cosines / np.linalg.norm(cosines, axis=0) * np.sqrt(spectrum)

    def _sd(self, wanted: float) -> float:
        """The wanted sd, unless the call sets a prior of its own."""
        given: Mapping[str, Any] = self.plan.parameters.given
        if "sd" not in self.call.keywords:
            return wanted
        return values_near(Parameters({"sd": given["sd"]}), {})["sd"]
