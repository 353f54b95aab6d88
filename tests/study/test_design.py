import numpy as np
import pandas as pd
import pytest

import caa
from caa._model.dataset import read_landed
from caa.study import design
from caa.study._fishery import Fishery, Year

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
# Gear c is landed but not sampled.
LANDINGS = pd.DataFrame({"gear": list("abc"), "weight": [6e5, 3e5, 1e5], "effort": [0, 1, 3]})
SHORT = {"sampler": {"draws": 40, "warmup": 20}, "cores": 1}


@pytest.fixture(scope="module")
def fit():
    formulas = "age ~ iid(gear, sd=1) + iid(boat) + haulsize(n)", "length ~ log(age) + iid(gear)"
    model = caa.Model(*formulas, "weight ~ log(length)", ages=(1, 3), units={"length": "mm"})
    units = pd.DataFrame({"gear": ["a", "b"] * 10, "boat": np.arange(20) // 2})
    samples = caa.simulate(model, units, LANDINGS, seed=1, length_step=1).samples
    return model.fit(samples, draws=30, warmup=60, chains=1, cores=1, seed=1)


def year(fit, landings):
    landed = read_landed(fit._layout.specification, fit._layout.dataset, landings)
    values = {name: x[0, -1].astype(float) for name, x in fit._posterior.draws.items()}
    values["age.iid(boat).sd"] = np.array(0.0)
    return Year(Fishery(fit._posterior, landed), values, 1)


def test_samples_and_true_catch_share_an_unsampled_level(fit):
    truth = year(fit, LANDINGS[2:])
    fish = truth.samples(3000, 5, 5, "landings", None)
    by_unit = pd.get_dummies(fish["age"]).mul(fish["n"], axis=0).groupby(fish["unit"]).sum()
    size = by_unit.sum(axis=1).to_numpy()
    share = by_unit.sum().to_numpy() / size.sum()
    error = np.sqrt(((by_unit.to_numpy() - np.outer(size, share)) ** 2).sum(axis=0)) / size.sum()
    assert (abs(truth.catch["number"] / truth.catch["number"].sum() - share) < 4 * error).all()


@pytest.mark.parametrize(
    ("spread", "units"), [("landings", [36, 18, 6]), ("even", [20, 20, 20]), ("effort", [15, 45])]
)
def test_units_are_spread_as_asked(fit, spread, units):
    fish = year(fit, LANDINGS).samples(60, 4, 3, spread, None)
    assert fish.groupby("gear")["unit"].nunique().tolist() == units
    assert (len(fish), fish["age"].count()) == (240, 180)


def test_the_best_design_is_the_most_precise_within_the_budget(fit):
    costs = {"unit": 100, "measured": 1, "aged": 5}
    grid = {"units": [6, 30, 120], "measured": 10, "aged": [10, 20]}
    result = design(fit, LANDINGS, **grid, costs=costs, budget=5000, replicates=2, **SHORT)
    table = result.overall()
    assert table["cost"].tolist() == [960, 4800, 19200]
    assert table["cv"].is_monotonic_decreasing
    assert table["best"].tolist() == [False, True, False]
    assert "The best design for 5,000: 30 units, 10 measured, 10 aged" in repr(result)
    assert (result.estimates.groupby(["replicate", "age"])["truth"].nunique() == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aged": 30}, "no design to try"),
        ({"units": 2.5}, "whole number"),
        ({"spread": "evenly"}, "Did you mean 'even'"),
        ({"spread": "gear"}, "needs numbers"),
        ({"costs": {"units": 1}}, "Did you mean 'unit'"),
        ({"costs": {"unit": -1}}, "0 or more"),
        ({"budget": 1}, "cheapest design costs 50"),
    ],
)
def test_faults(fit, options, message):
    with pytest.raises(caa.InputError, match=message):
        design(fit, LANDINGS, **{"units": 10, "measured": 10, "aged": 5} | options)
