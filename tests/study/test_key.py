import numpy as np
import pandas as pd
import pytest

import caa
from caa.study import age_length_key

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
MODEL = caa.Model("age ~ gear")
LANDINGS = pd.DataFrame({"gear": ["a", "b"], "weight": [1000.0, 500.0]})


def fish(rows):
    table = pd.DataFrame(rows, columns=["unit", "gear", "length", "age", "count"])
    return table.assign(weight=(table["length"] / 40) ** 3)


SAMPLES = fish(
    [
        (1, "a", 40, 1, 3),
        (1, "a", 40, 2, 1),
        (1, "a", 80, 2, 1),
        (2, "a", 80, None, 5),
        (3, "b", 80, 3, 1),
        (3, "b", 40, None, 2),
        (3, "b", 20, None, 16),
    ]
)


def test_by_hand():
    # Gear a: 4 fish of 1 kg and 6 of 8 kg. Gear b has one of 8 kg, and 18 that weigh 4 kg in all
    # and borrow the key at 40 cm.
    b = np.array([18 * 0.75, 18 * 0.25, 1]) * 500 / 12
    found = age_length_key(MODEL, SAMPLES, LANDINGS, replicates=2)
    np.testing.assert_allclose(found["number"], np.array([3, 7, 0]) * 1000 / 52 + b, rtol=2e-3)
    aged = age_length_key(MODEL, SAMPLES, LANDINGS, aged_only=True, plus_group=2, replicates=2)
    expected = np.array([3, 2]) * 1000 / 12 + [b[0], b[1:].sum()]
    np.testing.assert_allclose(aged["number"], expected, rtol=2e-3)


def test_strata_without_samples_are_scaled_for_with_a_warning():
    more = pd.concat([LANDINGS, pd.DataFrame({"gear": ["c"], "weight": [1500.0]})])
    with pytest.warns(caa.DataWarning, match="50.0% of the weight have no samples"):
        scaled = age_length_key(MODEL, SAMPLES, more, seed=1)
    with pytest.warns(caa.DataWarning, match="33.3% of the weight have one unit"):
        plain = age_length_key(MODEL, SAMPLES, LANDINGS, seed=1)
    np.testing.assert_allclose(scaled["number"], 2 * plain["number"])


def test_raising_factors_and_haul_sizes_weight_the_lengths():
    samples = fish([(1, "a", 40, 1, 2), (1, "a", 80, 2, 2), (2, "a", 80, 2, 4)])
    options = {"strata": [], "replicates": 2}
    raised = age_length_key(MODEL, samples.assign(raising_factor=[9, 1, 1]), LANDINGS, **options)
    assert raised["number"][0] / raised["number"][1] == pytest.approx(18 / 6)
    model = caa.Model("age ~ haulsize(n)")
    sized = age_length_key(model, samples.assign(n=[100, 100, 10]), LANDINGS, **options)
    assert sized["number"][0] / sized["number"][1] == pytest.approx(50 / 60)


def test_the_bootstrap_gives_the_standard_error_of_a_mean_over_units():
    # All fish weigh the same, so the catch at age 1 is a plain mean of the units' shares.
    young = np.array([2, 9, 4, 7, 5])
    rows = [(u, "a", 40, a, n) for u, y in enumerate(young) for a, n in ((1, y), (2, 10 - y))]
    weights = fish([(1, "a", 40, 1, 1), (1, "a", 80, 1, 1)])
    found = age_length_key(MODEL, fish(rows), LANDINGS[:1], weights, replicates=4000, seed=1)
    error = 100 * young.std(ddof=1) / np.sqrt(5)
    assert found["sd"][0] == pytest.approx(error, rel=4 / np.sqrt(2 * 4000))


def test_it_finds_the_catch_of_each_stock_from_stratified_ages():
    stocks = {"column": "otolith", "north": {"certain": "N"}, "south": {"certain": "S"}}
    model = caa.Model("age ~ gear", "length ~ log(age) + gear", ages=(1, 4), stocks=stocks)
    units = pd.DataFrame({"gear": ["a", "b"] * 200, "measured": 60, "aged": 20})
    # A pooled key is unbiased only where units differ little.
    options = {"parameters": {"age.unit.sd": 0.1}, "length_step": 1, "stratum_width": 5}
    simulation = caa.simulate(model, units, LANDINGS, seed=1, **options)
    found = age_length_key(model, simulation.samples, LANDINGS, replicates=200, seed=1)
    assert found["stock"].unique().tolist() == ["north", "south", "total"]
    assert (abs(found["number"][:8] - simulation.catch["number"]) < 4 * found["sd"][:8]).all()


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (SAMPLES.assign(area=1), {"strata": ["area"]}, "no column 'area'"),
        (SAMPLES.assign(gear="c"), {}, "No stratum"),
        (SAMPLES.drop(columns="weight"), {}, "too few weighed"),
        (SAMPLES.assign(age=None), {}, "both age and length"),
        (SAMPLES, {"length_step": -1}, "width in cm"),
    ],
)
def test_faults(samples, options, message):
    with pytest.raises(caa.InputError, match=message):
        age_length_key(MODEL, samples, LANDINGS, **options)
