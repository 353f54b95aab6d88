"""Effects correlated over ages, a spread that changes with age, and curves by group."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import caa
from caa._terms import registry
from caa._util.messages import InputError
from caa.priors import Uniform

AGES, UNITS, FISH = np.arange(1, 9), 120, 40
RATES = {"north": 0.2, "south": 0.4}
LANDINGS = pd.DataFrame({"area": list(RATES), "year_fraction": 0.5, "weight": 1000.0})
QUICK = {"chains": 1, "cores": 1, "seed": 1, "progress": False}


def mean_length(age, area):
    return 80 * -np.expm1(-pd.Series(area).map(RATES).to_numpy() * (age + 0.5 + 0.3))


def spread(age):
    return 0.2 * (age + 1.0) ** -0.6


@pytest.fixture(scope="module")
def samples():
    """Written from the documents' equations: stationary AR(1) units, with sd 0.5 and ρ = 0.7."""
    rng, own = np.random.default_rng(1), np.zeros((UNITS, 30))
    for a in range(1, own.shape[1]):
        own[:, a] = 0.7 * own[:, a - 1] + 0.5 * rng.standard_normal(UNITS)
    counts = rng.multinomial(FISH, softmax(own[:, -len(AGES) :] - 0.1 * AGES, axis=1))
    age, unit = np.tile(AGES, UNITS).repeat(counts.ravel()), np.arange(UNITS).repeat(FISH)
    area = np.array(list(RATES))[unit % 2]
    noise = 0.02 * rng.standard_normal(UNITS)[unit] + spread(age) * rng.standard_normal(len(age))
    length = mean_length(age, area) * np.exp(noise)
    weight = 1e-5 * length**3 * rng.lognormal(0, 0.05, len(age))
    columns = {"unit": unit, "area": area, "boat": unit % 7, "year_fraction": 0.5, "age": age}
    return pd.DataFrame(columns | {"length": length, "weight": weight})


@pytest.fixture(scope="module")
def fit(samples):
    model = caa.Model(
        'age ~ unit(over_age="ar1")',
        "length ~ von_bertalanffy(age, by=area, vary=k) + fish(by=age)",
    )
    return model.fit(samples, warmup=200, draws=450, **QUICK)


def assert_covers(draws, truth):
    assert abs(float(draws.mean()) - truth) < 4 * float(draws.std()) < 0.5 * abs(truth)


def test_known_parameters_are_recovered(fit):
    posterior = fit.posterior
    assert_covers(posterior["age.unit.sd"], 0.5)
    assert_covers(posterior["age.unit.age_rho"], 0.7)
    assert_covers(posterior["length.fish.age_slope"], -0.6 * np.log(9 / 2) / 2)
    assert_covers(posterior["length.fish.sd"], 0.2 * 18**-0.3)
    for area, k in RATES.items():
        assert_covers(posterior[f"length.growth.k[{area}]"], k)


def test_each_group_gets_its_own_lengths_and_a_saved_fit_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    draws, again = (f.predict(LANDINGS).draws("area") for f in (fit, caa.load(tmp_path / "fit.nc")))
    assert draws.equals(again)
    for i, area in enumerate(RATES):
        expected = mean_length(AGES, [area] * len(AGES)) * np.exp(spread(AGES) ** 2 / 2)
        found = draws["mean_length"].isel(group=i)
        assert (
            abs(found.mean(["chain", "draw"]) - expected) < 4 * found.std(["chain", "draw"])
        ).all()


def test_the_check_of_lengths_knows_the_spread_at_each_age(fit):
    table = fit.check_lengths(by=["area", "age"]).query("check == 'spread'")
    assert (abs(table["observed"] - 1) < 4 / np.sqrt(2 * table["fish"])).all()


def test_a_landed_group_without_a_curve_is_refused(samples):
    model = caa.Model("age ~ 1", "length ~ gompertz(age, by=area) + iid(area)")
    fit = model.fit(samples, warmup=2, draws=4, **QUICK)
    with pytest.raises(InputError, match="No aged fish have area 'east'"):
        fit.predict(LANDINGS.assign(area=["north", "east"]))


def test_a_spectrum_of_a_terms_own_gives_what_the_built_in_one_does(samples):
    class Own(caa.Term):
        exchangeable, age_parameters = True, {"r": Uniform(0, 1)}

        def age_spectrum(self, frequency, r):
            return 1 / (1 - 2 * r * np.cos(frequency) + r**2)

    with registry.lending("own", Own):
        fits = [
            caa.Model(f"age ~ {term}", defaults="report").fit(samples, warmup=10, draws=8, **QUICK)
            for term in ("own(boat, r=(0.1, 0.6))", 'iid(boat, over_age="ar1", age_rho=(0.1, 0.6))')
        ]
        own, built_in = (fit.predict(LANDINGS).draws()["number"] for fit in fits)
    np.testing.assert_allclose(own, built_in, rtol=1e-5)


def test_new_levels_and_simulated_effects_are_correlated(samples):
    model = caa.Model(
        'age ~ iid(boat, over_age="ar1", sd=0.3, age_rho=0.8) + unit(sd=1e-3)', "length ~ log(age)"
    )
    fit = model.fit(samples, warmup=5, draws=4, **QUICK)
    landings = pd.DataFrame({"boat": range(6, 506), "weight": 1.0})
    number = fit.predict(landings).draws("boat")["number"].to_numpy()[0, 0]
    units = landings.assign(unit=range(500), measured=1, aged=1).drop(columns="weight")
    model = caa.Model(*model.formulas, ages=(1, 8))
    simulated = caa.simulate(model, units, landings, seed=1).parameters["age.iid(boat)"]
    steps = np.diff(np.eye(8), axis=0)
    covariance = (
        0.3**2 * steps @ np.linalg.inv(0.2**2 * np.eye(8) + 0.8 * steps.T @ steps) @ steps.T
    )
    for effects in np.log(number), np.asarray(simulated):
        white = np.diff(effects) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
        assert np.abs(np.cov(white.T) - np.eye(7)).max() < 4 * np.sqrt(2 / 500)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ('age ~ iid(boat, over_age="ar")', "over_age is 'ar'. Did you mean"),
        ("age ~ iid(boat, age_rho=0.5)", 'correlation of over_age="ar1"'),
        ('age ~ unit(over_age="ar1", age_rho=1)', "between -1 and 1"),
        ('age ~ trend(boat, over_age="ar1")', "shape over ages already"),
        ('age ~ fixed(gear, over_age="ar1")', "for random terms"),
        ('age ~ constant(over_age="ar1")', "for random terms"),
        ("age ~ fish(by=age)", "This formula has only"),
        ('length ~ iid(boat, over_age="ar1")', "belongs in the age formula"),
        ('weight ~ unit(over_age="independent")', "belongs in the age formula"),
        ("length ~ fish(by=gear)", "only with age"),
        ("weight ~ log(length) + fish(by=age)", "needs a curve of age"),
        ("length ~ cohort(year)", "only the age formula"),
        ("length ~ log(age, by=area)", r"add trend\(area\)"),
        ("length ~ gompertz(age, vary=k)", "by=area"),
        ("length ~ gompertz(age, by=area, vary=linf)", "final size always varies"),
    ],
)
def test_a_wrong_formula_says_what_to_write(formula, message):
    with pytest.raises(InputError, match=message):
        caa.Model(*([] if formula.startswith("age") else ["age ~ 1"]), formula)


def test_filled_in_formulas_leave_the_ages_out():
    model = caa.Model(
        'age ~ iid(boat, over_age="ar1", age_rho=0.5) + cohort(year)', defaults="report"
    )
    assert model.formulas[1] == "length ~ log(age) + iid(boat)"
