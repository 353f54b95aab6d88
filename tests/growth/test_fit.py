import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import caa
from caa import priors
from caa._terms import registry

QUICK = {"draws": 7, "chains": 1, "seed": 1}  # too few draws for diagnostics


def column(fit, name):
    return fit.parameters().set_index("parameter")[name]


def assert_recovers(fit, truth):
    distance = (column(fit, "mean") - pd.Series(truth)) / column(fit, "sd")
    assert (distance[list(truth)].abs() < 4).all(), distance


def test_recovers_and_converges(fitted):
    assert_recovers(fitted, {"linf": 80, "k": 0.3, "t0": -0.6, "sigma": 0.08})
    assert (fitted.diagnostics()["rhat"] < 1.01).all()
    assert fitted.notes == []
    assert "von_bertalanffy(age), lognormal error, 300 fish" in repr(fitted)
    assert repr(pickle.loads(pickle.dumps(fitted))) == repr(fitted)


def test_order_and_counts_leave_the_draws_alone(fish, fitted):
    counted = fish.value_counts(["age", "length"]).reset_index().sample(frac=1, random_state=1)
    assert caa.growth.fit(counted, chains=2, seed=1).draws().equals(fitted.draws())


def test_an_unseeded_fit_records_its_seed(fish):
    first, second = (caa.growth.fit(fish, "log", draws=7) for _ in range(2))
    assert not first.draws().equals(second.draws())
    assert caa.growth.fit(fish, "log", draws=7, seed=first.seed).draws().equals(first.draws())


@pytest.mark.parametrize("error", ["lognormal", "normal"])
def test_any_unit_of_length(fish, error):
    metres, microns = (
        column(caa.growth.fit(fish.assign(length=fish["length"] * x), error=error, **QUICK), "mode")
        for x in (0.01, 1e4)
    )
    assert_allclose(microns / metres, [1e6, 1, 1, 1e6 if error == "normal" else 1], rtol=1e-3)


def test_groups_are_fitted_apart(fish):
    both = caa.growth.fit(fish, by="sex", **QUICK)
    males = caa.growth.fit(fish[fish["sex"] == "M"], **QUICK)
    assert_allclose(both.parameters().query("sex == 'M'")["mode"], column(males, "mode"), rtol=1e-3)
    assert [text.get_text() for text in both.plot().axes[0].get_legend().texts] == ["F", "M"]


def test_expected_length_and_residuals(fish, fitted):
    linf, k, t0, sigma = (fitted.draws()[name] for name in ("linf", "k", "t0", "sigma"))
    expected = linf * (1 - np.exp(-k * (2.5 - t0))) * np.exp(sigma**2 / 2)
    found = fitted.length_at_age([2.5], interval=0.5).iloc[0]
    assert_allclose(found, [2.5, expected.mean(), *expected.quantile([0.25, 0.75])])
    residuals = fitted.residuals()
    assert residuals["count"].sum() == len(fish)
    assert residuals["count"] @ residuals["residual"] ** 2 == pytest.approx(len(fish), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ('von_bertalanffy(age, season="somers")', {"amplitude": 0.7, "ts": 0.5}),
        ('von_bertalanffy(age, season="linear")', {"c2": 0.5}),
        ('von_bertalanffy(age, season="linear", spawning=(0.312, 5.473))', {"c2": 0.5}),
    ],
)
def test_seasonal_forms(text, truth):
    rng = np.random.default_rng(1)
    age = rng.integers(12, 84, 2000) / 12
    truth = {"k": 0.4, "t0": -0.5, **truth}
    growth, _ = registry.make_growth(text)
    g = growth.g(age, **truth)
    if growth.weights is not None:
        g = g[np.arange(2000), rng.choice(len(growth.weights), 2000, p=growth.weights)]
    fish = pd.DataFrame({"age": age, "length": np.round(100 * rng.lognormal(g, 0.07))})
    assert_recovers(caa.growth.fit(fish, text, chains=2, seed=1), {"linf": 100, **truth})


def test_a_season_that_peaks_at_new_year_has_one_peak():
    rng = np.random.default_rng(1)
    age = rng.uniform(0.5, 6, 500)
    text = 'von_bertalanffy(age, season="somers")'
    g = registry.make_growth(text)[0].g(age, k=0.5, t0=-0.5, amplitude=0.7, ts=0.0)
    fish = pd.DataFrame({"age": age, "length": rng.lognormal(g, 0.07)})
    ts = caa.growth.fit(fish, text, chains=2, seed=1).draws()["ts"]
    assert ts.std() < 0.05
    assert abs(ts.mean() - round(ts.mean())) < 4 * ts.std()


def test_a_registered_curve_with_no_start_and_an_improper_prior(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {e.name: e for e in registry.entries()})

    @caa.register("saturating")
    class Saturating(caa.Growth):
        def __init__(self):
            self.parameters = {"half": priors.Flat(0.0), "power": 1.0}

        def g(self, age, half, power):
            return -np.log1p((half / age) ** power)

    rng = np.random.default_rng(1)
    age = rng.integers(1, 15, 400)
    fish = pd.DataFrame({"age": age, "length": 50 * age / (age + 3) * rng.lognormal(0, 0.1, 400)})
    fit = caa.growth.fit(fish, "saturating(age)", chains=2, seed=1)
    assert_recovers(fit, {"linf": 50, "half": 3, "sigma": 0.1})
    assert list(fit.parameters().iloc[2]) == ["power", 1, 0, 1, 1, 1]


def test_a_prior_that_binds_is_reported(fish):
    with pytest.warns(caa.DataWarning, match="mode of k is at the end of its prior, 0.2"):
        fit = caa.growth.fit(fish, "von_bertalanffy(age, k=(0.1, 0.2))", **QUICK)
    assert fit.draws()["k"].between(0.1, 0.2).all()


@pytest.mark.filterwarnings("ignore::caa.DataWarning")
def test_growth_that_does_not_level_off(fish):
    straight = fish.assign(length=(5 + 3 * fish["age"]) * np.resize([0.95, 1, 1.05], len(fish)))
    fit = caa.growth.fit(straight, **QUICK)
    assert any("does not level off" in message for message in fit.notes)
    assert fit.draws()["linf"].max() < 10 * straight["length"].max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": "additive"}, "'lognormal', 'normal'"),
        ({"draws": 0}, "draws is 0"),
        ({"curve": "gompretz(age)"}, "Did you mean 'gompertz'"),
        ({"curve": "iid(age)"}, "not a growth function"),
        ({"curve": caa.Growth}, "a name with caa.register"),
        ({"curve": "von_bertalanffy(age, t0=3)"}, "not finite at all the ages from 1 to 12"),
        ({"length": "lenght"}, "Did you mean 'length'"),
        ({"by": "age"}, "for age '1' needs at least 6 fish, of two ages"),
    ],
)
def test_bad_options(fish, options, message):
    with pytest.raises(caa.InputError, match=message):
        caa.growth.fit(fish, **options)
