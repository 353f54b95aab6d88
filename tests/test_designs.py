"""Each sampling design from the tables to the results, and on fisheries made without the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import caa
from caa._model.stocks import without_totals
from caa.study._outside import Fishery, Stock
from caa.study._programmes import PROGRAMMES, _fish

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

SHORT = {"draws": 40, "warmup": 40, "chains": 1, "cores": 1, "seed": 1, "progress": False}
STOCKS = {"column": "type", "a": {"certain": "1"}, "b": {"certain": "2"}}


def estimate(programme, **sampler):
    model = caa.Model(programme.formula, **programme.options)
    fit = model.fit(programme.samples, key=programme.key, landings=programme.landings, **sampler)
    return fit.predict(programme.landings)


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """A key, sexes, stocks, parts, raising factors, numbers and a cv in one analysis."""
    folder, parts = tmp_path_factory.mktemp("everything"), pd.DataFrame({"fate": ["kept", "lost"]})
    formula = "age ~ fate + haulsize(raising_factor)"
    model = caa.Model(formula, ages=(2, 5), sex="Sex", parts="fate", stocks=STOCKS)
    units = pd.DataFrame({"unit": range(12), "measured": 30}).merge(parts, how="cross")
    landings = parts.assign(weight=[1e6, None], number=[None, 2e5], cv=[0, 0.3])
    year = caa.simulate(model, units, landings, key=True, length_step=1, seed=1)
    key = year.key.drop(columns=["unit", "fate"])
    for name, table in {"samples": year.samples, "key": key, "landings": landings}.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "analysis.toml").write_text(f"""
        data = {{ samples = "samples.csv", key = "key.csv", landings = "landings.csv" }}
        sampler = {{ draws = 100, warmup = 40, chains = 1, cores = 1, seed = 1 }}
        output = {{ by = ["fate"], formats = ["sam"], year = 2020 }}
        [model]
        formulas = ["{formula}"]
        sex = "Sex"
        parts = "fate"
        stocks = {{ column = "type", a = {{ certain = "1" }}, b = {{ certain = "2" }} }}
    """)
    return caa.run(folder, folder / "out", progress=False), folder


def test_tables_have_each_sex_and_the_total(everything):
    table = pd.read_csv(everything[1] / "out" / "catch_at_age.csv")
    assert list(table)[:3] == ["sex", "stock", "age"]
    number = table.set_index(["sex", "stock", "age"])["number"].sort_index()
    np.testing.assert_allclose(number["F"] + number["M"], number["total"], rtol=1e-5)


def test_a_counted_row_keeps_its_number_and_its_cv(everything):
    number = everything[0].draws("fate")["number"].sum(["sex", "stock", "age"])
    lost = number.isel(group=1).to_numpy().ravel()
    error = 0.3 / np.sqrt(len(lost))
    assert lost.mean() == pytest.approx(2e5, rel=4 * error)
    assert lost.std() / 2e5 == pytest.approx(0.3, abs=4 * error)


def test_saved_files_keep_the_design(everything):
    catch, folder = everything
    fit = caa.load(folder / "out" / "fit.nc")
    for loaded in fit.predict(folder / "landings.csv"), caa.load(folder / "out" / "catch.nc"):
        pd.testing.assert_frame_equal(loaded.at_age("fate"), catch.at_age("fate"))
    assert fit.extend(2, cores=1, progress=False).posterior.sizes["draw"] == 102


def test_the_lengths_in_a_key_do_not_count_as_catch():
    programme = PROGRAMMES["separate-key"](np.random.default_rng(1))
    key, samples = programme.key, programme.samples
    more = pd.concat([key, *[key[key["length"] > 36]] * 5])
    found = []
    for each in key, more:
        table = estimate(replace(programme, key=each), **SHORT).at_age()
        found.append(np.average(table["mean_length"], weights=table["number"]))
    # Among the samples, the added fish would have lengthened the catch by this much.
    pooled = [pd.concat([samples, each])["length"].mean() for each in (key, more)]
    assert abs(found[1] - found[0]) < (pooled[1] - pooled[0]) / 3


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMMES)
def test_intervals_cover_the_true_catch(name):
    """At the ages that hold 1% of the catch, 74 to 87% are wanted, give or take chance."""
    covered = []
    for seed in range(40):
        programme = PROGRAMMES[name](np.random.default_rng(seed))
        catch = estimate(programme, **SHORT | {"draws": 300, "warmup": 100, "seed": seed})
        table = without_totals(catch.at_age(interval=0.8))
        table = table.merge(programme.catch.rename(columns={"number": "truth"}))
        table = table[table["truth"] > 0.01 * table["truth"].sum()]
        covered.append(table["truth"].between(table["lower"], table["upper"]).mean())
    error = np.std(covered) / np.sqrt(len(covered))
    assert 0.74 - error < np.mean(covered) < 0.87 + error


@pytest.mark.slow
def test_by_sex_the_model_is_nearer_the_truth_than_a_plain_key():
    """A long-lived flatfish with many lengths and 544 otoliths, as observers sample rock sole."""
    stock, errors = Stock((2, 24), 0.12, 0.9, (41.0, 33.0), 0.2, (0.12, 0.07), (24.0, 32.0)), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        fishery = Fishery(stock, rng)
        chance = fishery.count / fishery.count.sum()
        samples = _fish(fishery, np.unique(rng.choice(len(chance), 300, p=chance)), 30)
        samples = samples[["unit", "sex", "length"]]
        key = _fish(fishery, rng.choice(len(chance), 544, p=chance), 1)
        key = key.drop(columns=["gear", "quarter"])
        landings = pd.DataFrame({"weight": [fishery.landings()["weight"].sum()]})
        truth = np.tensordot(fishery.count, fishery.share.sum(axis=3), 1)
        truth = np.add.reduceat(truth, np.arange(19), axis=1)
        line = np.polyfit(np.log(key["length"]), np.log(key["weight"]), 1)
        raising = landings["weight"][0] / np.exp(np.polyval(line, np.log(samples["length"]))).sum()
        plain = []
        for sex, aged in key.groupby("sex"):
            measured = samples[samples["sex"] == sex].groupby("length").size()
            shares = pd.crosstab(aged["length"], aged["age"].clip(upper=20), normalize="index")
            shares = shares.reindex(columns=range(2, 21), fill_value=0)
            plain.append(raising * measured @ shares.reindex(measured.index, method="nearest"))
        model = caa.Model("age ~ 1", sex="sex", ages=stock.ages)
        fit = model.fit(samples, key=key, **SHORT | {"draws": 120, "warmup": 60, "seed": seed})
        ours = without_totals(fit.predict(landings).at_age(plus_group=20))["number"]
        both = np.reshape([ours, np.ravel(plain)], (2, 2, -1))
        errors.append((np.abs(both - truth).sum(axis=2) / truth.sum(axis=1)).mean(axis=1))
    print("Mean error of the model and of the plain key:", np.mean(errors, axis=0))
    gain = np.diff(errors, axis=1)
    assert gain.mean() > 2 * gain.std() / np.sqrt(len(gain))
