import itertools
import threading
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import caa
from caa._terms import registry
from caa._terms.effects import Car
from caa.priors import Uniform
from caa.testing import TERM_CHECKS, check_term

NAMED = [
    entry.name
    for entry in registry.entries()
    if entry.source == registry.BUILT_IN and issubclass(entry.load(), caa.Term)
]
SPELT = ["(0 + x|g)", "(1 + log(x)|g)", "s(x, period=50)", "s(x, y)", "s(lon, lat, k=15)"]
BUILT_IN = [name for name in NAMED if name != "bends"] + SPELT
WITHOUT_FITS = TERM_CHECKS[:-2]


@pytest.mark.parametrize("term", [*BUILT_IN, "iid(a:b)"])
def test_built_in_terms_pass_without_a_long_fit(term):
    check_term(term, checks=TERM_CHECKS[:-1])


@pytest.mark.parametrize(
    "term",
    [pytest.param(x, marks=[pytest.mark.slow] * (x != "trend")) for x in [*BUILT_IN, "iid(a:b)"]],
)
def test_built_in_terms_are_recovered(term):
    check_term(term, checks="recovery")


class Decay(caa.Term):
    """A right term, which the others break."""

    numeric = True
    parameters: ClassVar = {"rho": Uniform(0, 0.95)}

    def precision(self, rho):
        return np.linalg.inv(rho ** np.abs(np.subtract.outer(self.levels, self.levels)))


class Short(Decay):
    def precision(self, rho):
        return super().precision(rho)[1:, 1:]


class CentredOnTheFly(Decay):
    def design(self, table):
        design = super().design(table).toarray()
        return design - design.mean(axis=0)


class FlatDirections(Decay):
    def directions(self, axis):
        return axis


class Lopsided(Decay):
    def precision(self, rho):
        return np.tril(super().precision(rho))


class Thresholded(Decay):
    def precision(self, rho):
        return super().precision(rho) if rho > 0.8 else np.eye(len(self.levels))


class Overlinked(Decay):
    def precision(self, rho):
        size = len(self.levels)
        return np.eye(size) - 0.7 * rho * (np.eye(size, k=1) + np.eye(size, k=-1))


class Unconstrained(caa.Term):
    numeric = True

    def precision(self):
        steps = np.diff(np.eye(len(self.levels)), axis=0)
        return steps.T @ steps


class Boastful(Decay):
    rank = 1000


class BlindToGaps(Unconstrained):
    def constraints(self):
        return np.ones(len(self.levels))


class WrongDeterminant(Decay):
    def log_determinant(self, rho):
        return -super().log_determinant(rho=rho)


class NotExchangeable(Decay):
    exchangeable = True


class Numbered(caa.Term):
    """Its levels are positions, which shift when a level is added."""

    def setup(self, table):
        self.labels = sorted(set(table[self.columns[0]]))
        self.levels = list(range(len(self.labels)))

    def design(self, table):
        return np.equal.outer(table[self.columns[0]].to_numpy(), self.labels)


class Locked(Decay):
    def setup(self, table):
        super().setup(table)
        self.lock = threading.Lock()


class Drifting(caa.Term):
    numeric, random, calls = True, False, itertools.count(1)

    def setup(self, table):
        self.levels, self.scale = ["slope"], 0.01 * next(self.calls)

    def design(self, table):
        return self.scale * table.to_numpy()


class Idle(Decay):
    def precision(self, rho):
        return rho * np.eye(len(self.levels))


class Slanted(Uniform):
    def log_density(self, x):
        return -500 * x


class Prejudiced(Decay):
    parameters: ClassVar = {"rho": Slanted(0, 0.95)}


BROKEN = {
    Short: "shapes",
    CentredOnTheFly: "shapes",
    FlatDirections: "shapes",
    Lopsided: "symmetry",
    Thresholded: "pattern",
    Overlinked: "definiteness",
    Unconstrained: "rank",
    Boastful: "rank",
    WrongDeterminant: "log_determinant",
    BlindToGaps: "unseen_levels",
    NotExchangeable: "unseen_levels",
    Numbered: "unseen_levels",
    Locked: "saving",
    Drifting: "saving",
    Idle: "recovery",
}


def test_every_check_has_a_broken_term():
    assert set(BROKEN.values()) == set(TERM_CHECKS)


@pytest.mark.parametrize(("kind", "check"), BROKEN.items())
def test_a_broken_term_fails_its_check_first(kind, check):
    with pytest.raises(AssertionError, match=rf"^{kind.__name__}\(x\) fails the check of {check}"):
        check_term(kind)


@pytest.mark.parametrize(
    "kind", [Prejudiced, pytest.param(WrongDeterminant, marks=pytest.mark.slow)]
)
def test_recovery_alone_sees_a_wrong_posterior(kind):
    with pytest.raises(AssertionError, match=r"recovery\. Data simulated with age"):
        check_term(kind, checks="recovery")


def test_a_class_is_registered_only_while_it_is_checked():
    before = registry.entries()
    check_term(Decay, checks=WITHOUT_FITS)
    with pytest.raises(AssertionError):
        check_term(Short)
    assert registry.entries() == before


def test_an_instance_on_a_table_of_ones_own():
    table = pd.DataFrame({"fishing area": list("abcde") * 2})
    neighbours = {"a": ["b"], "b": ["c"], "d": ["e"], "f": []}
    check_term(Car("fishing area"), table, neighbours=neighbours, checks=TERM_CHECKS[:-1])
    with pytest.raises(AssertionError, match="lacks the fishing area"):
        check_term(Car("fishing area"), table, neighbours={"a": ["b"]})


def test_keywords_set_the_range_that_is_checked():
    check_term("car(x, phi=0.5)", checks=WITHOUT_FITS)
    with pytest.raises(AssertionError, match=r"car\(x, phi=\(0, 3\)\) fails"):
        check_term("car(x, phi=(0, 3))", checks=WITHOUT_FITS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"term": "gompertz"}, "Use check_growth"),
        ({"term": 3}, "3 is no caa.Term"),
        ({"term": "iid", "checks": ["symetry"]}, "Did you mean 'symmetry'"),
        ({"term": "iid(a)", "table": {"b": [1]}}, "no column 'a'"),
        ({"term": "iid(a)", "table": {"a": [1, 2]}}, "at least 4"),
    ],
)
def test_misuse_is_no_failed_check(arguments, message):
    with pytest.raises(caa.InputError, match=message):
        check_term(**arguments)
