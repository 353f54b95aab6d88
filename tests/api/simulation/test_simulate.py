import numpy as np
import pandas as pd
import pytest
from scipy import stats

import caa
from caa._model.dataset import read_dataset

LANDINGS = pd.DataFrame({"gear": ["a", "b"], "quarter": [1, 3], "weight": [3e5, 1e5]})
CELL = LANDINGS.iloc[:1]
STOCKS = {
    "column": "otolith",
    "coastal": {"certain": "1", "uncertain": "2", "correct": [1.0, 0.6]},
    "atlantic": {"certain": "5", "uncertain": "4", "correct": [0.9, 0.8]},
}
LOG = "length ~ log(age)"


def units(count, **columns):
    rows = np.arange(count)
    table = LANDINGS.iloc[rows % 2, :2].reset_index(drop=True)
    return table.assign(**{"boat": rows // 2, **columns})


def model(*formulas, **options):
    return caa.Model(*formulas, **{"ages": (1, 5), **options})


def assert_binomial(observed, chances):
    assert stats.chisquare(observed, np.multiply(chances, np.sum(observed))).pvalue > 1e-3


@pytest.mark.parametrize(
    "formulas",
    [
        ["age ~ gear + iid(boat)", "length ~ schnute_richards(age) + gear + iid(boat)"],
        [
            "age ~ trend(boat)",
            "length ~ log(age) + trend(boat)",
            "weight ~ log(length) + trend(boat)",
        ],
        ["age ~ gear + haulsize(n)", "length ~ log(age) + haulsize(n)"],
        ["age ~ 1", "length ~ von_bertalanffy(age, spawning=(0.3, 2))"],
        ["age ~ gear", "weight ~ log(age) + gear + trend(boat)"],
    ],
    ids=["boats", "low-rank", "haul-size", "nodes", "2001"],
)
def test_the_true_catch_is_that_of_very_many_hauls(formulas):
    fleet = units(6000, measured=6, aged=6)
    samples = (simulation := caa.simulate(model(*formulas), fleet, CELL, seed=1)).samples
    samples = samples[samples["gear"] == "a"]
    size = samples.get("n", 1.0)
    by_age = pd.get_dummies(samples["age"]).mul(size, axis=0).groupby(samples["unit"]).sum()
    kg = (samples["weight"] * size).groupby(samples["unit"]).sum().to_numpy()
    ratio = by_age.sum().to_numpy() / kg.sum()
    error = np.sqrt(((by_age.to_numpy() - np.outer(kg, ratio)) ** 2).sum(axis=0)) / kg.sum()
    assert np.abs((simulation.catch["number"] / 3e5 - ratio) / error).max() < 4
    assert simulation.catch.eval("number * mean_weight").sum() == pytest.approx(3e5)


def test_given_parameters_give_the_stated_equations():
    given = {
        "age.constant": np.log([0.4, 0.3, 0.15, 0.1, 0.05]),
        "age.unit.sd": 0,
        **{"length.constant": 3.0, "length.slope": 0.7, "length.unit.sd": 0, "length.fish.sd": 0.1},
        **{"weight.constant": -11.0, "weight.slope": 2.9, "weight.unit.sd": 0, "weight.fish.sd": 0},
    }
    fleet = units(2, measured=5000, aged=5000)
    fish = caa.simulate(model("age ~ 1", LOG), fleet, CELL, parameters=given, seed=2).samples
    assert_binomial(fish["age"].value_counts().sort_index(), [0.4, 0.3, 0.15, 0.1, 0.05])
    residual = np.log(fish["length"]) - 3 - 0.7 * np.log(fish["age"] + (fish["quarter"] - 0.5) / 4)
    assert stats.kstest(residual / 0.1, "norm").pvalue > 1e-3
    np.testing.assert_allclose(fish["weight"], np.exp(-11) * fish["length"] ** 2.9)


@pytest.mark.parametrize(
    "growth", ["log", "schnute_richards", "von_bertalanffy", "gompertz", "richards", "spline"]
)
def test_defaults_are_like_cod_whatever_the_curve(growth):
    catch = caa.simulate(
        model("age ~ gear", f"length ~ {growth}(age)", ages=(0, 14)), units(2), CELL, seed=1
    ).catch
    assert catch["mean_length"].is_monotonic_increasing
    assert 40 < catch["mean_length"][5] < 70
    assert 1 < catch["mean_weight"][5] < 4
    assert 2 <= catch["number"].idxmax() <= 8


def test_a_plugin_term_is_drawn_from_its_precision():
    class Walk(caa.Term):
        def precision(self):
            steps = np.diff(np.eye(len(self.levels)), axis=0)
            return steps.T @ steps

        def constraints(self):
            return np.ones((1, len(self.levels)))

    caa.register("simulated_walk")(Walk)
    walking = model("age ~ 1", "length ~ log(age) + simulated_walk(boat, sd=0.01)")
    fleet, landings = units(600, measured=1, aged=1), CELL.assign(boat=0)
    effects = caa.simulate(walking, fleet, landings, seed=3).parameters
    effects = effects["length.simulated_walk(boat)"]
    assert abs(effects.sum()) < 1e-9
    assert stats.kstest(np.diff(effects) / 0.01, "norm").pvalue > 1e-3


def test_parameters_are_named_as_in_a_fit_and_can_be_given_back():
    both = model("age ~ gear + trend(boat) + haulsize(n)", LOG, stocks=STOCKS)
    simulation = caa.simulate(both, units(12), LANDINGS, seed=4)
    options = {"draws": 2, "warmup": 0, "chains": 1, "cores": 1, "landings": LANDINGS}
    posterior = both.fit(simulation.samples, **options).posterior.isel(chain=0, draw=0, drop=True)
    assert simulation.parameters.coords.to_dataset().equals(posterior.coords.to_dataset())
    assert set(simulation.parameters) == set(posterior)
    shuffled = simulation.parameters.isel({"age.gear.level": [1, 0]})
    again = caa.simulate(both, units(12), LANDINGS, parameters=shuffled, seed=4)
    pd.testing.assert_frame_equal(again.samples, simulation.samples)
    assert not caa.simulate(both, units(12), LANDINGS, seed=5).samples.equals(again.samples)


def test_the_prior_is_drawn_from():
    narrow = [
        "length ~ log(age, sd=0.3) + constant(sd=1)",
        "weight ~ log(length, sd=1) + constant(sd=1)",
    ]
    fleet = units(400, measured=1, aged=1)
    truth = caa.simulate(
        model("age ~ boat", *narrow), fleet, CELL.assign(boat=0), parameters="prior", seed=1
    )
    effects = truth.parameters["age.boat"].to_numpy()
    # Normals with sd 2, less their means over 200 levels and 5 ages.
    assert stats.kstest(effects[:, 0] / (2 * np.sqrt(0.8 * 0.995)), "norm").pvalue > 1e-3
    with pytest.raises(caa.InputError, match=r"narrow those"):
        caa.simulate(model("age ~ 1", LOG), fleet, CELL, parameters="prior", seed=1)


def test_ages_and_stocks_are_misread_at_the_given_rates():
    error = pd.DataFrame([[0.8, 0.3], [0.2, 0.7]], index=[1, 2], columns=[1, 2])
    mixed = model("age ~ 1", LOG, ages=(1, 2), stocks=STOCKS, age_error=error)
    given = {"age.constant": [[0, -50], [-50, 0]], "age.unit.sd": 0, "stocks.certain": [0.7, 0.4]}
    fleet = units(1, measured=20_000, aged=20_000)
    fish = caa.simulate(mixed, fleet, CELL, parameters=given, seed=5).samples
    # The chances of the types 1, 2, 4 and 5, for a coastal and for an Atlantic fish.
    types = np.array([[0.7, 0.3 * 0.6, 0.3 * 0.4, 0], [0.4 * 0.1, 0.6 * 0.2, 0.6 * 0.8, 0.4 * 0.9]])
    expected = 0.5 * error.to_numpy() @ types
    assert_binomial(pd.crosstab(fish["age"], fish["otolith"]).to_numpy().ravel(), expected.ravel())


def test_units_keep_their_own_numbers_and_unrecorded_sizes():
    fleet = units(3, unit=["z", "10", "9"], measured=[5, 7, 9], aged=[5, 0, 2], n=[1, np.nan, 1])
    before = fleet.copy()
    fish = caa.simulate(
        model("age ~ haulsize(n)", LOG), fleet, CELL, seed=1, length_step=0.5
    ).samples
    counts = fish.groupby("unit")[["length", "age", "weight", "n"]].count().loc[fleet["unit"]]
    assert counts.to_numpy().tolist() == [[5, 5, 5, 5], [7, 0, 0, 0], [9, 2, 2, 9]]
    assert (fish["length"] % 0.5 == 0).all()
    pd.testing.assert_frame_equal(fleet, before)


def test_stratified_reading_spreads_the_ages_over_lengths():
    fleet = units(4, measured=300, aged=30)
    fish = caa.simulate(model("age ~ 1", LOG), fleet, CELL, seed=1, stratum_width=10).samples
    for _, unit in fish.groupby("unit"):
        classes = unit.groupby(unit["length"] // 10)["age"].agg(["count", "size"])
        assert classes["count"].sum() == 30
        assert (classes["count"] >= np.minimum(classes["size"], classes["count"].max() - 1)).all()


def test_raising_factors_undo_the_sorting():
    plain, fleet = model("age ~ 1", LOG), units(1, measured=20_000)
    whole, parts = (
        caa.simulate(plain, fleet, CELL, seed=1, parts=x).samples for x in (None, {0: 4, 80: 1})
    )
    assert len(parts) == 20_000
    assert (parts["raising_factor"] == np.where(parts["length"] < 80, 4, 1)).all()
    large = [(fish["length"] >= 80).value_counts().sort_index() for fish in (whole, parts)]
    log_odds = np.log(large[1][True] / large[1][False] * large[0][False] / large[0][True])
    assert log_odds == pytest.approx(np.log(4), abs=4 * np.sqrt((1 / np.array(large)).sum()))


def test_samples_come_in_the_models_own_names_and_units():
    own = {"columns": {"unit": "Haul", "length": "L"}, "units": {"length": "mm", "weight": "g"}}
    read = []
    for each in model("age ~ gear", LOG), model("age ~ gear", LOG, **own):
        samples = caa.simulate(each, units(4), LANDINGS, seed=1).samples
        read.append(read_dataset(each._specification, samples).samples.fish)
    assert {"Haul", "L"} <= set(samples)
    pd.testing.assert_frame_equal(*read)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"aged": 60, "measured": 50}, {}, "from 0 to the number measured"),
        ({"measured": 0}, {}, "at least 1"),
        ({"measured": 10**7}, {}, "Fish to simulate"),
        ({"unit": [1, 2, 1, 2]}, {}, "one row|not unique"),
        ({"age": 3}, {}, "belongs to a fish"),
        ({}, {"parameters": {"age.units.sd": 1}}, "Did you mean 'age.unit.sd'"),
        ({}, {"parameters": {"age.constant": [1, 2]}}, r"needs 5 \(age\) numbers"),
        ({}, {"parameters": {"age.unit.sd": -1}}, "from 0 to inf"),
        ({}, {"parameters": {"length.gear": [1, 1]}}, "sum to zero"),
        ({}, {"parameters": "posterior"}, "Give values by name"),
        ({}, {"length_step": 0}, "positive number"),
        ({}, {"parts": {0: 0}}, "raising factor"),
    ],
)
def test_faults(columns, options, message):
    with pytest.raises(caa.InputError, match=message):
        caa.simulate(model("age ~ gear", f"{LOG} + gear"), units(4, **columns), CELL, **options)


def test_each_group_follows_its_own_curve():
    model = caa.Model("age ~ 1", "length ~ von_bertalanffy(age, by=area)", ages=(1, 4))
    units = pd.DataFrame({"area": ["a", "b"] * 10, "measured": 40, "aged": 40})
    landings = pd.DataFrame({"area": ["a", "b"], "weight": 1e6})
    truth = {"length.constant": np.log(100), "length.area": 0, "length.unit.sd": 1e-9}
    truth |= {"length.fish.sd": 1e-9, "length.growth.t0[a]": -1, "length.growth.t0[b]": -1}
    truth |= {"length.growth.k[a]": 0.1, "length.growth.k[b]": 0.6}
    fish = caa.simulate(model, units, landings, parameters=truth, seed=1).samples
    rate = fish["area"].map({"a": 0.1, "b": 0.6})
    np.testing.assert_allclose(fish["length"], -100 * np.expm1(-rate * (fish["age"] + 1.5)), 1e-6)
