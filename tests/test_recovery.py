"""Each part of the model finds the parameters and the catch behind simulated data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

# In posterior standard deviations. A case has up to 100 of them.
LIMIT = 4
AGES = np.arange(2, 8)
NEIGHBOURS = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]}
UNITS = pd.DataFrame(
    {
        "gear": np.resize(["net", "line"], 120),
        "year": np.repeat([2001, 2002, 2003], 40),
        "area": np.resize(list("aabbccdd"), 120),
        "quarter": np.resize([1, 2, 3], 120),
        "size": np.resize([1.0, 1, 1, 1, 1, 1, np.nan], 120),
        "measured": 40,
        "aged": np.resize([20, 20, 20, 20, 0], 120),
    }
)
LANDINGS = UNITS[["gear", "year", "area"]].drop_duplicates().assign(quarter=2, weight=1e5)
STOCKS = {
    "column": "type",
    "coastal": {"certain": "1", "uncertain": "2", "correct": [1.0, 0.7]},
    "atlantic": {"certain": "5", "uncertain": "4", "correct": [1.0, 0.7]},
}
# Large hauls have young fish.
HAUL_SIZE = {"age.haulsize(size)": np.linspace(1, -1, 6)}


def misreading(chance):
    """A fish is read a year too young or too old, each with this chance."""
    matrix = chance * (np.eye(6, k=1) + np.eye(6, k=-1))
    return pd.DataFrame(matrix + np.diag(1 - matrix.sum(axis=0)), AGES, AGES)


def model(age="gear", length="log(age)", weight="log(length)", **settings):
    formulas = {"age": age, "length": length, "weight": weight}
    texts = [f"{response} ~ {terms}" for response, terms in formulas.items() if terms]
    return caa.Model(*texts, ages=(2, 7), neighbours=NEIGHBOURS, **settings)


def fit(model, samples, seed=1, draws=300):
    return model.fit(
        samples, landings=LANDINGS, draws=draws, warmup=150, chains=1, cores=1, seed=seed
    )


def scores(draws, truth):
    """The error of the posterior mean, in posterior standard deviations."""
    return (draws.mean(("chain", "draw")) - truth) / draws.std(("chain", "draw"))


def catch_scores(found, simulation, quantity="number"):
    truth = simulation.catch.set_index([c for c in ("stock", "age") if c in simulation.catch])
    return scores(found.predict(LANDINGS).draws()[quantity], truth[quantity].to_xarray())


def assert_recovers(found, simulation, parameters=True):
    table, truth = found.predict(LANDINGS).at_age(), simulation.catch
    table = table.merge(truth, on=[c for c in ("stock", "age") if c in truth], suffixes=("", "_"))
    assert len(table) == len(truth)
    assert ((table["number"] - table["number_"]).abs() < LIMIT * table["sd"]).all(), table
    # Intervals that are wide enough hold anything.
    assert table["cv"].median() < 0.2
    for name, x in scores(found.posterior, simulation.parameters).items() if parameters else ():
        assert (abs(x) < LIMIT).all(), (name, x.to_numpy())


def assert_learnt(found, simulation, name):
    """The posterior of a part's own parameter is narrow beside its true size."""
    sd = found.posterior[name].std(("chain", "draw"))
    assert sd.max() < abs(simulation.parameters[name]).max() / 4


PARTS = {
    "haul size": (
        model("gear + haulsize(size)", "log(age) + haulsize(size)", "log(length) + haulsize(size)"),
        HAUL_SIZE | {"length.haulsize(size)": -0.05, "weight.haulsize(size)": 0.05},
        ["age.haulsize(size)", "length.haulsize(size)", "weight.haulsize(size)"],
    ),
    "age error": (model(age_error=misreading(0.15)), {}, ["length.fish.sd"]),
    "stocks": (model(stocks=STOCKS), {"stocks.certain": [0.5, 0.8]}, ["stocks.certain"]),
    "schnute_richards": (
        model(length="schnute_richards(age)"),
        {"length.growth.gamma": 0.4},
        ["length.growth.gamma"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS)
def test_each_part(part):
    chosen, parameters, own = PARTS[part]
    simulation = caa.simulate(chosen, UNITS, LANDINGS, parameters=parameters, seed=1)
    found = fit(chosen, simulation.samples)
    assert_recovers(found, simulation)
    for name in own:
        assert_learnt(found, simulation, name)


@pytest.mark.slow
def test_delta_age():
    simulation = caa.simulate(model(), UNITS.assign(aged=40), LANDINGS, seed=1)
    # It changes what the age effects mean, but not the catch.
    assert_recovers(fit(model(delta_age=0.005), simulation.samples), simulation, parameters=False)


@pytest.mark.slow
def test_hauls_sorted_into_parts():
    simulation = caa.simulate(model(), UNITS, LANDINGS, parts={0: 4, 80: 1}, seed=1)
    assert_recovers(fit(model(), simulation.samples), simulation)
    unraised = fit(model(), simulation.samples.drop(columns="raising_factor"))
    assert abs(catch_scores(unraised, simulation)).max() > LIMIT


@pytest.mark.slow
def test_the_2001_model():
    chosen = model(
        "year + gear + icar(area) + trend(unit)",
        None,
        "log(age) + year + icar(area) + trend(gear) + trend(unit)",
    )
    parameters = {"age.trend(unit).sd": 0.6, "weight.trend(unit).sd": 0.15}
    units = UNITS.assign(aged=40)
    simulation = caa.simulate(chosen, units, LANDINGS, parameters=parameters, seed=1)
    found = fit(chosen, simulation.samples)
    assert_recovers(found, simulation)
    for name in parameters:
        assert_learnt(found, simulation, name)
    years = found.predict(LANDINGS).at_age(by="year").groupby("year")
    for (year, landed), (label, table) in zip(LANDINGS.groupby("year"), years, strict=True):
        truth = caa.simulate(chosen, units, landed, parameters=simulation.parameters, seed=1).catch
        assert label == str(year)
        assert (abs(table["number"] - truth["number"].to_numpy()) < LIMIT * table["sd"]).all()


def test_all_parts_together_and_saved(tmp_path):
    chosen = model(
        "gear + icar(area) + trend(unit) + haulsize(size)",
        "schnute_richards(age) + haulsize(size)",
        stocks=STOCKS,
        age_error=misreading(0.1),
    )
    simulation = caa.simulate(
        *(chosen, UNITS, LANDINGS),
        parameters={"age.haulsize(size)": np.tile(HAUL_SIZE["age.haulsize(size)"], 2)},
        seed=1,
        stratum_width=10,
        parts={0: 2, 80: 1},
    )
    # The sd between units gets an effective draw in 40 here, and its own sd must be known.
    found = fit(chosen, simulation.samples, draws=1500)
    assert_recovers(found, simulation)
    found.save(tmp_path / "fit.nc")
    loaded = caa.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(*(x.predict(LANDINGS[:1]).draws() for x in (loaded, found)))


def test_an_identity_error_matrix_gives_the_plain_posterior():
    samples = caa.simulate(model(), UNITS[:20], LANDINGS[:2], seed=1).samples
    plain, identity = (
        model(age_error=x).fit(samples, draws=20, warmup=20, chains=1, cores=1, seed=1).posterior
        for x in (None, misreading(0))
    )
    xr.testing.assert_equal(identity, plain)


def test_a_weak_year_class_is_recovered():
    chosen = model(age_error=misreading(0.15))
    parameters = {"age.constant": np.log([10, 35, 4, 35, 10, 6])}
    simulation = caa.simulate(chosen, UNITS, LANDINGS, parameters=parameters, seed=1)
    found, blurred = (fit(x, simulation.samples) for x in (chosen, model()))
    assert_recovers(found, simulation)
    truth = simulation.catch["number"][2]
    assert found.predict(LANDINGS).at_age()["upper"][2] < 2 * truth
    assert blurred.predict(LANDINGS).at_age()["lower"][2] > 2 * truth


@pytest.mark.slow
@pytest.mark.parametrize("length_only", ["key", "cut", "full"])
def test_length_stratified_reading_is_unbiased(length_only):
    chosen, units, errors = model(length_only=length_only), UNITS[:40].assign(measured=80), []
    units["aged"] //= 2
    for seed in range(12):
        simulation = caa.simulate(
            chosen, units, LANDINGS, seed=seed, stratum_width=5, length_step=1
        )
        tables = simulation.samples, simulation.samples.dropna(subset="age")
        errors.append([catch_scores(fit(chosen, x, seed, 150), simulation) for x in tables])
    right, naive = np.abs(np.mean(errors, axis=0)) * np.sqrt(len(errors))
    assert right.max() < LIMIT < naive.max()
