"""Comparisons of age, length and weight formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

import caa
from caa._api.comparison.predictions import Ages
from caa._cli import main
from caa._model.age import AgeSubmodel
from caa._terms.registry import lending
from caa.priors import Uniform

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

QUICK = {"draws": 60, "warmup": 60, "chains": 1, "cores": 1, "seed": 1, "folds": 3}
QUICK["progress"] = False
AGE = ["age ~ 1", "age ~ (1|area)", "age ~ (1|noise)"]


def fishery(units=48, each=25, seed=1):
    """Areas differ in their ages, lengths at age and weights at length. Noise does nothing."""
    rng, unit = np.random.default_rng(seed), np.arange(units).repeat(each)
    area, boat = np.arange(units) % 4, np.arange(units) // 3
    logits = np.outer(area - 1.5, [-0.8, -0.3, 0.3, 0.8]) + rng.normal(0, 0.3, (units, 4))
    age = np.tile(np.arange(1, 5), units).repeat(rng.multinomial(each, softmax(logits, 1)).ravel())

    def noise(sd):
        return (0.06 * area + rng.normal(0, 0.02, units))[unit] + rng.normal(0, sd, len(unit))

    length = np.round(20 * (age + 0.5) ** 0.7 * np.exp(noise(0.06)))
    labels = {"area": area, "boat": boat, "noise": rng.permutation(area)}
    fish = {"unit": unit, **{name: x[unit] for name, x in labels.items()}, "age": age}
    return pd.DataFrame(
        {**fish, "length": length, "weight": 1e-5 * length**3 * np.exp(noise(0.05))}
    )


def assert_area_wins(comparison):
    table = comparison.ranking()
    assert "area" in table["model"][0]
    assert (table["difference"] < -3 * table["difference_se"])[1:].all()


@pytest.fixture(scope="module")
def ages():
    landings = pd.DataFrame({"area": range(4), "weight": 1e4})
    return caa.compare(caa.Model("age ~ 1"), fishery(), formulas=AGE, landings=landings, **QUICK)


def test_a_real_term_wins_and_one_of_noise_does_not(ages):
    assert_area_wins(ages)
    table = ages.ranking().set_index("model")
    assert list(table) == ["elpd", "se", "difference", "difference_se", "seconds"]
    assert table["elpd"]["age ~ (1|noise)"] < table["elpd"]["age ~ 1"] + 4
    assert len(ages.plot().axes) == 3


def test_scores_by_unit_sum_to_the_ranking(ages):
    table = ages.by_unit()
    assert list(table) == ["model", "unit", "fold", "fish", "elpd", "difference"]
    sums = table.groupby("model", sort=False)[["elpd", "difference", "fish"]].sum()
    assert_allclose(sums[["elpd", "difference"]], ages.ranking()[["elpd", "difference"]])
    assert (sums["fish"] == 1200).all()
    assert (table.groupby("unit")["fold"].nunique() == 1).all()
    residuals = ages.residuals()
    assert_allclose(residuals.groupby("model")["residual"].sum(), 0, atol=1e-9)
    assert (residuals["residual"].abs() < 4 * residuals["se"]).all()


def test_the_score_of_ages_is_the_exact_one():
    """With two ages and known variances, the logit's posterior is an integral in one dimension."""
    rng, unit = np.random.default_rng(1), np.arange(12).repeat(10)
    old = rng.binomial(10, softmax(rng.normal(0, 0.6, (12, 2)), axis=1)[:, 1])
    fish = fishery(12, 10).assign(age=1 + (np.tile(np.arange(10), 12) < old[unit]))
    formula = "age ~ constant(sd=1) + unit(sd=0.6)"
    model = caa.Model(formula, defaults="report")
    found = caa.compare(model, fish, formulas=formula, **QUICK | {"folds": 12, "draws": 500})
    mean, own = np.linspace(-5, 5, 201), np.linspace(-5, 5, 101)
    share = 1 / (1 + np.exp(-(mean[:, None, None] + 2**0.5 * 0.6 * own[:, None])))
    logs = old * np.log(share) + (10 - old) * np.log1p(-share)
    logs = logsumexp(logs, axis=1, b=0.1 * stats.norm.pdf(own)[:, None])
    joint = logs.sum(axis=1) + stats.norm.logpdf(mean, 0, 2**0.5)
    exact = logsumexp(joint) - logsumexp(joint[:, None] - logs, axis=0)
    error = found.diagnostics()["elpd_mcse"][0]
    assert error < 0.2
    assert found.ranking()["elpd"][0] == pytest.approx(exact.sum(), abs=4 * error)


@pytest.mark.parametrize("start", ["length ~ log(age)", "weight ~ log(length)"])
def test_size_formulas_keep_the_other_settings(start):
    model = caa.Model("age ~ 1", ages=(1, 5))
    # The size submodels step in one sweep of three, and a model that has not converged is unranked.
    longer = QUICK | {"draws": 200, "warmup": 200}
    found = caa.compare(model, fishery(), formulas=[start, f"{start} + area"], **longer)
    assert_area_wins(found)
    for fit in found.fits.values():
        assert fit._layout.specification.defaults == "flexible"
        assert fit._layout.specification.length_only == "key"
    assert found.residuals().columns[1] == start[start.index("(") + 1 : -1]


def test_the_score_ignores_the_variance_that_all_ages_share(monkeypatch):
    def score():
        return caa.compare(caa.Model("age ~ 1"), fishery(), formulas=AGE[:2], **QUICK).ranking()

    def inflated(self, draws, rng):
        with monkeypatch.context() as patch:
            patch.setattr(AgeSubmodel, "variances", lambda *x: variances(*x) * [1e15, 1, 1, 1])
            return scores(self, draws, rng)

    usual, scores, variances = score(), Ages.scores, AgeSubmodel.variances
    monkeypatch.setattr(Ages, "scores", inflated)
    np.testing.assert_allclose(score()["elpd"], usual["elpd"])


def test_groups_are_held_out_whole():
    """A boat's effect helps to predict its other units, and not those of a new boat."""
    fish, model = (
        fishery().assign(boat=lambda x: x["unit"] // 16 * 4 + x["area"]),
        caa.Model("age ~ 1"),
    )
    formulas = ["age ~ 1", "age ~ (1|area)"]
    found = caa.compare(model, fish, formulas=formulas, hold_out="boat", **QUICK)
    assert (found.by_unit().groupby("boat")["fold"].nunique() == 1).all()
    assert_area_wins(found)
    new = caa.compare(model, fish, formulas=formulas, hold_out="area", **QUICK | {"folds": 4})
    assert (
        new.by_unit().query("model == @formulas[1]")["elpd"].sum() < found.ranking()["elpd"][0] - 30
    )
    assert any("Only 4 values of area" in note for note in new.notes)


def test_models_that_cannot_be_told_apart_are_said_to_be():
    formulas = ["weight ~ area", "weight ~ area + (1|noise)"]
    found = caa.compare(caa.Model("age ~ 1"), fishery(24), formulas=formulas, **QUICK)
    assert "cannot be told apart" in repr(found)
    assert any("cannot be told apart" in note for note in found.notes)


def test_a_curve_whose_chains_sit_in_two_modes_is_not_ranked():
    class Mirrored(caa.Growth):
        """Only the size of its exponent counts, and the chains start on either side."""

        parameters, starts = {"power": Uniform(-20, 20)}, iter([0.7, -0.7])

        def g(self, age, power):
            return abs(power) * np.log(age)

        def start(self, age, length):
            return {"power": next(self.starts)}

    with lending("mirrored", Mirrored):
        growth, model = ["mirrored", "gompertz(age, k=2)"], caa.Model("age ~ 1", "length ~ area")
        found = caa.compare(
            model, fishery(24), growth=growth, **QUICK | {"chains": 2, "draws": 100}
        )
    table = found.ranking()
    assert list(table["growth"]) == growth[::-1]
    assert table["elpd"][1] > table["elpd"][0]
    assert np.isnan(table["difference"][1])
    assert any("mirrored: " in note and "not ranked" in note for note in found.notes)


@pytest.mark.parametrize("start", ["age ~ 1", "length ~ log(age)", "weight ~ log(length)"])
def test_with_a_key_sexes_and_parts(start):
    fish = fishery(36, 30).assign(sex=["F", "M"] * 540, category=["a", "a", "b"] * 360)
    key = fishery(12, 30, seed=2).assign(sex=["F", "M"] * 180).drop(columns="unit")
    model = caa.Model("age ~ area", sex="sex", parts="category")
    samples, formulas = fish.drop(columns=["age", "weight"]), [start, f"{start} + area"]
    found = caa.compare(model, samples, key=key, formulas=formulas, **QUICK)
    assert_area_wins(found)
    assert (found.by_unit().groupby("unit")["fold"].nunique() == 1).all()


def test_the_folds_hold_the_units_that_the_chains_run_on(monkeypatch):
    monkeypatch.setattr("caa._model.thinning._MANY", 20)
    monkeypatch.setattr("caa._model.thinning._KEPT", 40)
    samples, key = fishery(80).drop(columns=["age", "weight"]), fishery(12, seed=2)
    found = caa.compare(caa.Model("age ~ 1"), samples, key=key, formulas=AGE[:2], **QUICK)
    assert_area_wins(found)
    assert 40 <= found.by_unit()["unit"].nunique() < 80


def test_ages_that_were_read_by_length_class_are_completed():
    fish = fishery()
    fish["age"] = fish["age"].where(fish.groupby(["unit", fish["length"] // 10]).cumcount() < 2)
    fish.loc[fish["unit"] < 4, "age"] = np.nan
    found = caa.compare(caa.Model("age ~ 1"), fish, formulas=AGE[:2], **QUICK)
    assert_area_wins(found)
    assert found.by_unit()["fish"].sum() == 2 * 44 * 25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either `formulas` or `growth`"),
        ({"formulas": AGE, "growth": "log"}, "either `formulas` or `growth`"),
        ({"formulas": []}, "formulas is empty"),
        ({"formulas": ["age ~ iid(area)", "age ~ (1|area)"]}, "given twice"),
        ({"formulas": ["age ~ 1", "length ~ 1"]}, "different responses"),
        ({"formulas": ["haulsize ~ 1"]}, "age, length or weight"),
        ({"formulas": ["weight ~ log(age)"]}, r"Write log\(length\)"),
        ({"formulas": AGE, "hold_out": "baot"}, "baot"),
    ],
)
def test_faults_show_before_any_sampling(arguments, message, monkeypatch):
    monkeypatch.setattr("caa._api.comparison.compare.sample", None)
    with pytest.raises(caa.InputError, match=message):
        caa.compare(caa.Model("age ~ 1"), fishery(8), **arguments)


def test_the_command(tmp_path):
    fishery(24).to_csv(tmp_path / "samples.csv", index=False)
    pd.DataFrame({"area": range(4), "weight": 1e4}).to_csv(tmp_path / "landings.csv", index=False)
    (tmp_path / "analysis.toml").write_text(
        '[data]\nsamples = "samples.csv"\nlandings = "landings.csv"\n[model]\n'
        'formulas = ["age ~ 1"]\n[sampler]\ndraws = 40\nwarmup = 40\nchains = 1\ncores = 1\n'
        "seed = 1"
    )
    words = ["compare", str(tmp_path), "--formula", AGE[0], "--formula", AGE[1], "--folds", "2"]
    assert main([*words, "--hold-out", "boat", "-o", str(out := tmp_path / "out")]) == 0
    assert list(pd.read_csv(out / "comparison.csv")["model"]) == [AGE[1], AGE[0]]
    assert pd.read_csv(out / "scores_by_unit.csv")["boat"].nunique() == 8
    assert (out / "catch_by_model.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula", ["age ~ (1|area) + (1|boat)", "length ~ spline(age) + (1|boat)"]
)
def test_the_spread_over_seeds_is_the_stated_error(formula):
    runs = [
        caa.compare(caa.Model("age ~ 1"), fishery(), formulas=formula, **QUICK | {"seed": seed})
        for seed in range(16)
    ]
    spread = np.var([run.ranking()["elpd"][0] for run in runs], ddof=1)
    stated = np.mean([run.diagnostics()["elpd_mcse"][0] ** 2 for run in runs])
    print(spread**0.5, stated**0.5)
    low, high = stats.f.ppf([0.001, 0.999], 15, 16 * 9)
    assert low < spread / stated < high
