"""Slips that leave a valid model, only not the one that its author meant."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.spatial.distance import cdist

import caa
from caa._terms.field import Field
from caa.priors import Uniform
from caa.testing import GROWTH_CHECKS, TERM_CHECKS, check_growth, check_term

QUICK = TERM_CHECKS[:-2]
PLACES = pd.DataFrame(np.random.default_rng(1).uniform(size=(50, 2)), columns=["x", "y"])


def matern(table, relative_range):
    """Of smoothness 1, with the range of Lindgren, Rue and Lindström (2011)."""
    distance = cdist(table, table)
    x = np.maximum(8**0.5 * distance / distance.max() / relative_range, 1e-12)
    return x * special.kv(1, x)


class WrongRange(Field):
    def precision(self, relative_range):
        return super().precision(relative_range * 2**0.5)


class Shuffled(Field):
    def design(self, table):
        design = super().design(table)
        return design[:, np.random.default_rng(1).permutation(design.shape[1])]


def test_a_stated_covariance_finds_a_wrong_range():
    check_term("s(x, y)", PLACES, covariance=matern, tolerance=1e-4, checks=QUICK)
    check_term(WrongRange("x", "y"), PLACES, checks=QUICK)
    with pytest.raises(AssertionError, match="check of covariance"):
        check_term(WrongRange("x", "y"), PLACES, covariance=matern, checks=QUICK)


def test_a_field_in_degrees_lies_on_the_globe():
    table = pd.DataFrame({"lat": 70 + 5 * PLACES["y"], "lon": (20 * PLACES["x"] + 350) % 360 - 180})

    def on_globe(table, relative_range):
        lat, lon = (np.radians(table[name].to_numpy()) for name in ("lat", "lon"))
        across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
        chord = np.sqrt(np.sin((lat[:, None] - lat) / 2) ** 2 + across)
        x = np.maximum(8**0.5 * chord / chord.max() / relative_range, 1e-12)
        return x * special.kv(1, x)

    check_term("s(lat, lon)", table, covariance=on_globe, tolerance=1e-4, checks="shapes")


def test_shuffled_columns_of_a_mesh_are_found_with_or_without_a_statement():
    with pytest.raises(AssertionError, match="in the order of `precision`"):
        check_term(Shuffled("x", "y", k=20), PLACES, checks=QUICK)
    with pytest.raises(AssertionError, match="check of covariance"):
        check_term(Shuffled("x", "y"), PLACES, covariance=matern, checks="shapes")


def test_a_random_line_has_the_covariance_of_lme4():
    def line(table, ratio, rho):
        z = np.c_[np.ones(len(table)), (table["x"] - table["x"].mean()) / table["x"].std(ddof=0)]
        between = np.array([[1, rho * ratio], [rho * ratio, ratio**2]])
        return z @ between @ z.T * np.equal.outer(*[table["g"].to_numpy()] * 2)

    table = PLACES.assign(g=np.arange(50) % 7)
    check_term("(x|g)", table, covariance=line, tolerance=1e-9, checks=QUICK)


class SharedSlope(caa.Term):
    numeric = exchangeable = True

    def setup(self, table):
        self.levels = ["linear", "square"]

    def design(self, table):
        return table.to_numpy() ** [1, 2]


def test_a_slope_that_all_units_share_is_not_exchangeable():
    with pytest.raises(AssertionError, match="bring no new levels"):
        check_term(SharedSlope, checks=QUICK)


class Bertalanffy(caa.Growth):
    parameters: ClassVar = {"k": Uniform(0.05, 1)}

    def g(self, age, k):
        return np.log(-np.expm1(-k * age))


class NoLogarithm(Bertalanffy):
    def g(self, age, k):
        return -np.expm1(-k * age)


class Centimetres(Bertalanffy):
    def g(self, age, k):
        return -80 * np.expm1(-k * age)


class Jumping(Bertalanffy):
    def g(self, age, k):
        return super().g(age, k) + 0.02 * (age > 4)


class Hasty(Bertalanffy):
    def g(self, age, k):
        return super().g(age, 1.2 * k)


KNOWN = {"lengths": {1: 18.13, 4: 55.07, 10: 86.47}, "parameters": {"k": 0.2}}


@pytest.mark.parametrize(
    ("kind", "message"),
    [(NoLogarithm, "levels off at 1"), (Centimetres, "factor of"), (Jumping, "0.02 at age 4 ")],
)
def test_slips_in_a_curve_that_need_no_statement(kind, message):
    with pytest.raises(AssertionError, match=message):
        check_growth(kind, checks=GROWTH_CHECKS[:3])


def test_stated_lengths_find_a_wrong_rate():
    check_growth(Bertalanffy, **KNOWN, checks=GROWTH_CHECKS[:3])
    check_growth("log", lengths={1: 10, 4: 20, 9: 30}, checks="shapes")
    check_growth(Hasty, checks=GROWTH_CHECKS[:3])
    with pytest.raises(AssertionError, match=r"check of lengths.*18\.13 was stated"):
        check_growth(Hasty, **KNOWN, checks="shapes")
    with pytest.raises(caa.InputError, match="for 'k'"):
        check_growth(Hasty, lengths=KNOWN["lengths"])
