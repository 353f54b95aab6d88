"""The report's extensions on real data with default settings: time and convergence."""

import time

import pandas as pd
import pytest

import caa
from caa._settings import read_analysis
from caa.study import hidden_ages

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")


def haul_size(analysis):
    return [analysis.formulas[0] + " + haulsize(catch_count)", *analysis.formulas[1:]], {}


def schnute_richards(analysis):
    return [f.replace("log(age)", "schnute_richards(age)") for f in analysis.formulas], {}


def age_error(analysis):
    errors = analysis.samples.with_name("age_error.tsv")
    return analysis.formulas, {"ages": (1, 19), "age_error": errors}


def unchanged(analysis):
    return analysis.formulas, {}


def mostly_unread(analysis):
    samples = pd.read_csv(analysis.samples, dtype=str)
    samples.loc[samples["unit"].str[-1] > "2", "age"] = None
    return analysis.formulas[:1], {"samples": samples}


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("cod", haul_size),
        ("cod", schnute_richards),
        ("herring", age_error),
        ("two_stock_cod", unchanged),
        ("cod", mostly_unread),
    ],
)
def test_convergence(benchmark, shared, name, change):
    analysis = read_analysis(shared / "data" / name)
    formulas, settings = change(analysis)
    samples = settings.pop("samples", analysis.samples)
    model, began = caa.Model(*formulas, **analysis.model | settings), time.perf_counter()

    def estimate():
        fit = model.fit(samples, analysis.weights, landings=analysis.landings, seed=1, cores=2)
        return fit.predict(analysis.landings).at_age()

    table = benchmark.pedantic(estimate, rounds=1)
    if "stock" in table:
        print(table.groupby("stock")["number"].sum())
        table = table[table["stock"] != "total"]
    main = table[table["number"] >= 0.01 * table["number"].sum()]
    figures = {"rhat": main["rhat"].max(), "ess": main["ess"].min()}
    benchmark.extra_info.update(figures, seconds=time.perf_counter() - began)
    print(f"\n{name}, {change.__name__}: {benchmark.extra_info}")
    assert figures["rhat"] <= 1.01


@pytest.mark.parametrize("name", ["cod", "herring", "two_stock_cod"])
def test_hidden_ages(benchmark, shared, name):
    analysis = read_analysis(shared / "data" / name)
    # Some splits leave a quarter or a gear without ages, which a fixed term cannot bear.
    formula = analysis.formulas[0].replace("+ gear", "+ iid(gear)")
    formula = formula.replace("quarter", "iid(quarter)") if name == "herring" else formula
    tables = analysis.samples, analysis.landings, analysis.weights
    options = {"splits": range(10) if name == "herring" else (0, 3, 6), "seed": 1}
    options |= {"chains": 2, "warmup": 150, "draws": 500}
    model = caa.Model(formula, **analysis.model)
    table = benchmark.pedantic(hidden_ages, (model, *tables), options, rounds=1)
    means = table.groupby("method")[["error", "width"]].mean()
    print(f"\n{name}\n{table.round(3)}\n{means.round(3)}")
    assert (means.loc["lengths"] <= means.loc["drop"]).all()
