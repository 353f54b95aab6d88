"""Each spelling finds an effect that was simulated from its definition, not from its class."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

BY_GEAR = {"a": 1.0, "b": -1.0, "c": 0.4, "d": -0.4}
TRUTHS = {
    "log(depth)": lambda t: 1.5 * np.log(t.depth),
    "sqrt(depth)": lambda t: 0.2 * np.sqrt(t.depth),
    "s(depth)": lambda t: np.sin(t.depth / 60),
    "s(log(depth))": lambda t: np.sin(3 * np.log(t.depth)),
    "s(year_fraction, period=1)": lambda t: np.cos(2 * np.pi * t.year_fraction),
    "s(lon, lat)": lambda t: 1.4 * np.sin(t.lon / 5) * np.cos(t.lat / 2),
    "(0 + depth|gear)": lambda t: t.gear.map(BY_GEAR) * t.depth / 200,
    "(1 + depth|gear)": lambda t: t.gear.map(BY_GEAR) * (t.depth - 180) / 100,
    "gear*quarter": lambda t: t.gear.map(BY_GEAR) * (2 * t.quarter - 3),
    "gear*linear(depth)": lambda t: t.gear.map(BY_GEAR) * (t.depth - 225) / 100,
}
QUICK = {"draws": 100, "warmup": 80, "chains": 1, "cores": 1, "seed": 1, "progress": False}


def places(count, seed):
    rng = np.random.default_rng(seed)
    ranges = {"depth": (50, 400), "year_fraction": (0, 1), "lon": (0, 20), "lat": (64, 72)}
    table = pd.DataFrame({name: rng.uniform(*ends, count) for name, ends in ranges.items()})
    return table.assign(gear=np.resize(list(BY_GEAR), count), quarter=1 + np.arange(count) // 4 % 2)


def fish_of(truth, units=120, each=20):
    """The effect is on the odds of age 3 against age 1, and a tenth of it on either size."""
    rng, table = np.random.default_rng(2), places(units, 1)
    effect, unit = (truth(table) - truth(table).mean()).to_numpy(), np.arange(units).repeat(each)
    logits = np.outer(effect, [-0.5, 0, 0.5]) + rng.normal(0, 0.15, (units, 3))
    age = np.tile([1, 2, 3], units).repeat(rng.multinomial(each, softmax(logits, 1)).ravel())

    def noise():
        own = 0.1 * effect + rng.normal(0, 0.02, units)
        return np.exp(own[unit] + rng.normal(0, 0.05, len(unit)))

    length = 15 * (age + table.year_fraction.to_numpy()[unit]) * noise()
    sizes = {"length": length, "weight": 1e-5 * length**3 * noise()}
    # A quarter of the fish are unread.
    return table.iloc[unit].assign(
        unit=unit, age=np.where(rng.random(len(age)) < 0.25, np.nan, age), **sizes
    )


@pytest.mark.parametrize("term", TRUTHS)
def test_a_term_is_recovered_at_new_values_in_each_formula_and_after_loading(term, tmp_path):
    fit = caa.Model(f"age ~ {term}").fit(fish_of(TRUTHS[term]), **QUICK)
    at = places(40, 3)
    truth = (TRUTHS[term](at) - TRUTHS[term](places(120, 1)).mean()).to_numpy()
    for response in "age", "length", "weight":
        draws = fit.effect(f"{response}.{term}", at, centre=True).to_numpy()[0]
        draws = draws[..., 2] - draws[..., 0] if response == "age" else 10 * draws
        squares = np.mean((draws.mean(axis=0) - truth) ** 2)
        assert squares < 3.5**2 * draws.var(axis=0).mean()
        assert squares < 0.3 * truth.var()
    fit.save(tmp_path / "fit.nc")
    landings = at.head(8).assign(weight=1e4, lon=lambda t: t.lon + 10)
    before, after = (x.predict(landings).at_age() for x in (fit, caa.load(tmp_path / "fit.nc")))
    assert_allclose(after["number"], before["number"], rtol=1e-3)


@pytest.fixture(scope="module")
def fit():
    model = caa.Model("age ~ gear + s(depth) + s(lon, lat) + s(year_fraction, period=1)")
    return model.fit(fish_of(TRUTHS["s(lon, lat)"], 80, 10), **QUICK)


def test_an_effect_at_the_levels_is_the_posterior(fit):
    found = fit.effect("gear")
    assert list(found["gear"]) == list(BY_GEAR)
    assert_allclose(found, fit.posterior["age.gear"])
    assert_allclose(
        fit.effect("weight.gear", {"gear": "b"})[..., 0], fit.posterior["weight.gear"][..., 1]
    )


def test_a_cycle_closes(fit):
    found = fit.effect("length.s(year_fraction, period=1)", {"year_fraction": [0, 1, 0.3, 2.3]})
    assert_allclose(found[..., ::2], found[..., 1::2], atol=1e-12)


def test_far_from_the_samples_a_field_has_its_prior(fit):
    sd = fit.posterior["length.s(lon, lat).sd"]
    z = (fit.effect("length.s(lon, lat)", {"lon": [-170, -100], "lat": [-60, 0]}) / sd).to_numpy()
    assert z.std() == pytest.approx(1, abs=4 / np.sqrt(2 * z.size))


def test_landings_far_beyond_a_smooth_are_warned_of(fit):
    landings = places(4, 3).assign(weight=1e4)
    assert not any("straight on" in note for note in fit.predict(landings).notes)
    notes = fit.predict(landings.assign(depth=900)).notes
    assert any(note.startswith("Warning") and "straight on" in note for note in notes)


def test_the_figure_has_curves_and_maps(fit):
    figure = fit.predict(places(4, 3).assign(weight=1e4)).plot(kind="effects")
    curves = [ax for ax in figure.axes if ax.get_xlabel() == "depth"]
    assert len(curves) == 3
    assert sum((ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat") for ax in figure.axes) == 3
    depth, shown = curves[1].lines[1].get_data()
    draws = 100 * np.expm1(fit.effect("length.s(depth)", {"depth": depth}, centre=True))
    assert_allclose(shown, draws.mean(["chain", "draw"]), atol=1e-6)
    assert not any("spline" in text.get_text() for ax in figure.axes for text in ax.texts)


@pytest.mark.parametrize(
    ("term", "at", "message"),
    [
        ("s(dept)", None, r"Did you mean 'age.s\(depth\)'"),
        ("s(depth)", {"deep": [1]}, "depth"),
        ("s(depth)", {"depth": ["x"]}, "depth"),
        ("s(lon, lat)", {"lon": [1, 2], "lat": [1]}, "differ in length"),
        ("gear", {"gear": "pot"}, "'pot'"),
    ],
)
def test_faults(fit, term, at, message):
    with pytest.raises(caa.InputError, match=message):
        fit.effect(term, at)


def test_a_logarithm_needs_positive_numbers():
    fish = fish_of(TRUTHS["log(depth)"], 8).assign(depth=lambda t: t.unit)
    with pytest.raises(caa.InputError, match=r"'depth' is 0 in some rows, which has no log"):
        caa.Model("age ~ log(depth)").fit(fish, **QUICK)


def test_year_classes_are_recovered_and_a_new_one_is_drawn(tmp_path):
    rng, year, ages = np.random.default_rng(1), 2001 + np.arange(80) % 8, np.arange(1, 6)
    strength = pd.Series(rng.normal(0, 0.8, 12), range(1996, 2008))
    logits = strength.to_numpy()[year[:, None] - ages - 1996] + rng.normal(0, 0.2, (80, 5))
    age = np.tile(ages, 80).repeat(rng.multinomial(20, softmax(logits, axis=1)).ravel())
    unit, length = np.arange(80).repeat(20), 15 * age * rng.lognormal(0, 0.05, len(age))
    fish = pd.DataFrame({"unit": unit, "year": year[unit], "length": length})
    fish["weight"] = 1e-5 * length**3 * rng.lognormal(0, 0.05, len(age))
    fish["age"] = np.where(rng.random(len(age)) < 0.25, np.nan, age)
    fit = caa.Model("age ~ cohort(year)").fit(fish, **QUICK)
    draws = fit.posterior["age.cohort(year)"].to_numpy()[0]
    draws = draws - draws.mean(axis=1, keepdims=True)
    squares = np.mean((draws.mean(axis=0) - (strength - strength.mean())) ** 2)
    assert squares < min(3.5**2 * draws.var(axis=0).mean(), 0.3 * strength.var())
    effect = fit.effect("cohort(year)", {"year": [2008, 2009]})
    assert_allclose(effect[:, :, 0, :-1], effect[:, :, 1, 1:])
    fit.save(tmp_path / "fit.nc")
    landings = pd.DataFrame({"year": [2008, 2009], "weight": 1e4})
    catch = caa.load(tmp_path / "fit.nc").predict(landings)
    youngest = catch.at_age("year").query("age == 1")["cv"].to_numpy()
    assert youngest[1] > 1.5 * youngest[0]
    shown = catch.plot(kind="effects").axes[0].images[0].get_array()
    assert shown.count() == 8 * 5
