import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import caa
from caa._terms.effects import Car, Fixed, Icar, Independent, Linear, Trend

# A chain a - b - c, a pair d - e, and the island f.
NEIGHBOURS = {"a": ["b"], "b": ["a", "c"], "c": ["b"], "d": ["e"], "e": ["d"], "f": []}
ADJACENCY = np.array([[b in near for b in NEIGHBOURS] for near in NEIGHBOURS.values()], float)
LAPLACIAN = np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY


def set_up(term, neighbours=NEIGHBOURS, **columns):
    term.neighbours = neighbours
    term.setup(pd.DataFrame(columns))
    return term


def test_a_fixed_factor_has_levels_in_natural_order_that_sum_to_zero():
    term = set_up(Fixed("month"), month=["10", "2", "1", "2"])
    assert (term.levels, term.rank) == (["1", "2", "10"], 2)
    assert_allclose(term.constraints(), [[1, 1, 1]])
    assert_allclose(term.design(pd.DataFrame({"month": ["10", "1"]})) @ [1, 2, 10], [10, 1])


def test_crossed_columns_have_a_level_for_each_cell_that_occurs():
    term = set_up(Independent("q", "gear"), q=["1", "2", "1", "1"], gear=["b", "a", "a", "b"])
    assert term.levels == [("1", "a"), ("1", "b"), ("2", "a")]


def test_a_slope_keeps_the_scale_of_the_samples():
    term = set_up(Linear("depth"), depth=[100.0, 300.0])
    assert_allclose(term.design(pd.DataFrame({"depth": [200.0, 500.0]})), [[0], [3]])
    with pytest.raises(caa.InputError, match="'depth' is 5 in every unit"):
        set_up(Linear("depth"), depth=[5.0, 5.0])


def test_a_trend_is_a_line():
    assert_allclose(Trend("boat").directions(np.array([-1.0, 0, 2])), [[-1], [0], [2]])


@pytest.mark.parametrize("phi", [0.0, 0.5, 0.99])
def test_car_covers_unsampled_areas(phi):
    precision = set_up(Car("area"), area=["b"]).precision(phi).toarray()
    assert_allclose(precision, phi * LAPLACIAN + (1 - phi) * np.eye(6), atol=1e-12)


def test_icar_sums_to_zero_in_each_connected_part():
    term = set_up(Icar("area"), area=["b"])
    assert_allclose(term.precision().toarray(), LAPLACIAN + np.diag([0, 0, 0, 0, 0, 1]))
    assert_allclose(term.constraints(), [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0]])
    assert term.rank == 4


@pytest.mark.parametrize("kind", [Car, Icar])
def test_spatial_terms_need_every_areas_neighbours(kind):
    with pytest.raises(caa.InputError, match="Give `neighbours`"):
        set_up(kind("area"), None, area=["a"])
    with pytest.raises(caa.InputError, match="lacks the area 'z'"):
        set_up(kind("area"), area=["a", "z"])
