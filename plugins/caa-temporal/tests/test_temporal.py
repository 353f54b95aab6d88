from importlib.metadata import entry_points

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import caa

caa_temporal = pytest.importorskip("caa_temporal")
AR1, RW1 = caa_temporal.AR1, caa_temporal.RW1

YEARS = [2001, 2002, 2005, 2006, 2010]


def set_up(kind, times):
    term = kind("year")
    term.setup(pd.DataFrame({"year": times}))
    return term


def given_the_rest(precision, level):
    """The weights on the other levels, and the variance, of one level."""
    row = precision.toarray()[level]
    return -np.delete(row, level) / row[level], 1 / row[level]


def test_entry_points():
    points = entry_points(group="caa.terms")
    assert (points["ar1"].load(), points["rw1"].load()) == (AR1, RW1)


@pytest.mark.parametrize("rho", [-0.7, 0.0, 0.4, 0.95])
@pytest.mark.parametrize("times", [YEARS, [3], [1.0, 4.0]])
def test_ar1_inverts_its_covariance(rho, times):
    term = set_up(AR1, times[::-1] * 2)
    covariance = rho ** np.abs(np.subtract.outer(times, times))
    assert_allclose(term.precision(rho=rho) @ covariance, np.eye(len(times)), atol=1e-12)
    assert term.log_determinant(rho=rho) == pytest.approx(-np.linalg.slogdet(covariance)[1])
    assert term.rank == len(times)


def test_ar1_keeps_its_pattern_at_zero():
    term = set_up(AR1, YEARS)
    assert term.precision(rho=0.0).nnz == term.precision(rho=0.5).nnz == 13


def test_ar1_decays_beyond_the_data():
    weights, variance = given_the_rest(set_up(AR1, [*YEARS, 2013]).precision(rho=0.8), 5)
    assert_allclose(weights, [0, 0, 0, 0, 0.8**3])
    assert variance == pytest.approx(1 - 0.8**6)


def test_ar1_refuses_what_has_no_correlation():
    with pytest.raises(caa.InputError, match=r"ar1\(year\) needs whole numbers.*2\.5"):
        set_up(AR1, [1, 2.5])
    with pytest.raises(caa.InputError, match="between -1 and 1"):
        set_up(AR1, YEARS).precision(rho=1.0)


def test_rw1_is_a_centred_brownian_motion():
    times = np.array([0.5, 1.0, 3.25, 4.0, 10.0])
    term = set_up(RW1, times)
    centre = np.eye(5) - 1 / 5
    covariance = centre @ np.minimum.outer(times, times) @ centre
    assert_allclose(np.linalg.pinv(term.precision().toarray()), covariance, atol=1e-12)
    assert_allclose(term.precision() @ term.constraints().T, 0, atol=1e-12)
    assert term.rank == 4


def test_rw1_bridges_a_gap_and_stays_level_beyond_the_data():
    weights, variance = given_the_rest(set_up(RW1, [*YEARS, 2007]).precision(), 4)
    assert_allclose(weights, [0, 0, 0, 0.75, 0.25])
    assert variance == pytest.approx(1 * 3 / 4)
    weights, variance = given_the_rest(set_up(RW1, [*YEARS, 2013]).precision(), 5)
    assert_allclose(weights, [0, 0, 0, 0, 1])
    assert variance == pytest.approx(3)


@pytest.mark.parametrize("kind", [AR1, RW1])
def test_levels_are_in_numeric_order(kind):
    design = set_up(kind, [10, 2, 1]).design(pd.DataFrame({"year": [2, 10, 2]}))
    assert_allclose(design @ np.array([1, 2, 10]), [2, 10, 2])
