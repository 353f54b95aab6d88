import itertools
from typing import ClassVar

import numpy as np
import pytest

import caa
from caa._terms import registry
from caa._terms.curves import Spline
from caa.priors import Uniform
from caa.testing import GROWTH_CHECKS, check_growth

BUILT_IN = [
    entry.name
    for entry in registry.entries()
    if entry.source == registry.BUILT_IN and issubclass(entry.load(), caa.Growth)
]
VARIANTS = [
    "von_bertalanffy(age, season='none')",
    "von_bertalanffy(age, season='somers')",
    "von_bertalanffy(age, season='linear', spawning=(0.312, 5.473))",
]


@pytest.mark.slow
@pytest.mark.parametrize("curve", [*BUILT_IN, *VARIANTS])
def test_built_in_curves_pass(curve):
    check_growth(curve)


@pytest.mark.parametrize("curve", [*BUILT_IN, *VARIANTS, Spline(knots=3)])
def test_built_in_curves_serve_from_age_zero_to_old_age(curve):
    check_growth(curve, ages=(0, 60), checks=GROWTH_CHECKS[:3])


class Saturating(caa.Growth):
    """A right curve, which the others break."""

    parameters: ClassVar = {"half": Uniform(0.5, 10)}

    def g(self, age, half):
        return np.log(age / (age + half))


class Normalised(Saturating):
    def g(self, age, half):
        return super().g(age, half) - super().g(age.max(), half)


class Nodeless(Saturating):
    weights = np.array([0.5, 0.5])


class Misspelt(Saturating):
    def start(self, age, length):
        return {"hlaf": 2.0}


class LateBorn(Saturating):
    def g(self, age, half):
        return np.log(age - half)


class Humped(Saturating):
    def g(self, age, half):
        return np.log(age) - age / half


class Drifting(Saturating):
    calls = itertools.count(1)

    def setup(self, youngest, oldest):
        self.shift = 0.01 * next(self.calls)

    def g(self, age, half):
        return super().g(age + self.shift, half)


class Idle(Saturating):
    def g(self, age, half):
        return super().g(age, 3.0) + half


class Slanted(Uniform):
    def log_density(self, x):
        return -500 * x


class Prejudiced(Saturating):
    parameters: ClassVar = {"half": Slanted(0.5, 10)}


BROKEN = {
    Normalised: "shapes",
    Nodeless: "shapes",
    Misspelt: "shapes",
    LateBorn: "finiteness",
    Humped: "monotonicity",
    Drifting: "saving",
    Idle: "recovery",
    Prejudiced: "recovery",
}


def test_the_unbroken_curve_passes():
    check_growth(Saturating)


def test_every_check_has_a_broken_curve():
    assert set(BROKEN.values()) == set(GROWTH_CHECKS)


@pytest.mark.parametrize(("kind", "check"), BROKEN.items())
def test_a_broken_curve_fails_its_check_first(kind, check):
    with pytest.raises(
        AssertionError, match=rf"^{kind.__name__}\(age\) fails the check of {check}"
    ):
        check_growth(kind)


def test_a_term_is_no_curve():
    with pytest.raises(caa.InputError, match="Use check_term"):
        check_growth("iid(gear)")
