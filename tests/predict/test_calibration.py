"""With many units, a flexible model's catch is the survey estimate, whatever the hauls are like."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
DRAWS, FISH, AGES = 600, 40, np.arange(1, 5)
SAMPLER = {"draws": DRAWS, "warmup": 80, "chains": 1, "cores": 1, "seed": 1, "progress": False}
LANDINGS = pd.DataFrame({"gear": ["a", "b"], "weight": [9e5, 1e5]})


def hauls(units, boats=None):
    """A fifth of the boats take nearly only young fish, which are small for their age too."""
    rng = np.random.default_rng(1)
    boat = np.arange(units) % (boats or units)
    nursery = (rng.random(boat.max() + 1) < 0.2)[boat]
    chances = np.where(nursery[:, None], [0.9, 0.08, 0.01, 0.01], [0.05, 0.35, 0.35, 0.25])
    unit = np.arange(units).repeat(FISH)
    age = np.concatenate([rng.choice(AGES, FISH, p=p) for p in chances])
    length = 20 * (age + 0.5) ** 0.6 * rng.lognormal(-0.1 * nursery[unit], 0.08)
    count = np.where(nursery, 3000, 1000) * rng.uniform(0.5, 1.5, units)
    fish = {"unit": unit, "boat": boat[unit], "gear": np.where(boat % 2, "a", "b")[unit]}
    fish |= {
        "age": age,
        "length": length,
        "weight": 1e-5 * length**3 * rng.lognormal(0, 0.01, len(age)),
    }
    return pd.DataFrame(fish | {"catch_count": count[unit].round()})


def ratio_estimate(samples, cluster, sized):
    """The numbers at age and in all, and their standard errors, as in Cochran's chapter 6."""
    number, variance = 0, 0
    for gear, landed in LANDINGS.itertuples(index=False):
        fish = samples[samples["gear"] == gear]
        weight = fish["catch_count"] if sized else np.ones(len(fish))
        counts = pd.get_dummies(fish["age"]).assign(total=1).mul(weight, axis=0)
        y = counts.groupby(fish[cluster]).sum().to_numpy(float)
        x = (fish["weight"] * weight).groupby(fish[cluster]).sum().to_numpy()[:, None]
        ratio = y.sum(axis=0) / x.sum()
        number += landed * ratio
        variance += landed**2 * ((y - ratio * x) ** 2).sum(axis=0) / x.sum() ** 2
    return number, np.sqrt(variance)


def agrees(formula, samples, cluster, **options):
    fit = caa.Model(formula, **options).fit(samples, landings=LANDINGS, **SAMPLER)
    draws = fit.predict(LANDINGS).draws()["number"].to_numpy()[0]
    draws = np.column_stack([draws, draws.sum(axis=1)])
    number, error = ratio_estimate(samples, cluster, "haulsize" in formula)
    # Four Monte Carlo errors, and as much again for the part that the model keeps.
    centred = np.abs(draws.mean(axis=0) - number) < 8 * error / np.sqrt(DRAWS)
    spread = np.abs(np.log(draws.std(axis=0) / error)) < 8 / np.sqrt(2 * DRAWS)
    return centred.all(), spread.all()


@pytest.mark.parametrize(
    ("formula", "boats"),
    [
        ("age ~ gear", None),
        ("age ~ gear + haulsize(catch_count)", None),
        ("age ~ gear + iid(boat)", 150),
    ],
)
def test_mean_and_error_are_those_of_the_ratio_estimator(formula, boats):
    assert agrees(formula, hauls(450 if boats else 240, boats), "boat") == (True, True)


def test_the_reports_model_is_not_calibrated_and_misses_both():
    assert agrees("age ~ gear", hauls(240), "unit", defaults="report") == (False, False)


@pytest.fixture(scope="module")
def fit():
    samples = hauls(40)
    samples.loc[samples["unit"] >= 25, "age"] = np.nan
    return caa.Model("age ~ gear").fit(samples, **SAMPLER | {"draws": 60})


def test_groups_add_up_and_every_draw_weighs_what_was_landed(fit):
    catch = fit.predict(LANDINGS)
    whole, groups = catch.draws(lengths=True), catch.draws("gear")
    np.testing.assert_allclose(groups["number"].sum("group"), whole["number"])
    np.testing.assert_allclose(whole["number_at_length"].sum("length"), whole["number"], 1e-4)
    weight = (groups["number"] * groups["mean_weight"]).sum("age")
    np.testing.assert_allclose(weight[0], np.tile(LANDINGS["weight"], (60, 1)))


def test_a_cells_catch_does_not_depend_on_the_other_landings(fit):
    alone = fit.predict(LANDINGS[:1]).at_age()
    together = fit.predict(LANDINGS).at_age("gear").query("gear == 'a'")
    np.testing.assert_allclose(alone["number"], together["number"], rtol=0.01)


def test_saved_files_keep_the_calibration(fit, tmp_path):
    catch = fit.predict(LANDINGS)
    fit.save(tmp_path / "fit.nc")
    catch.save(tmp_path / "catch.nc")
    for found in caa.load(tmp_path / "fit.nc").predict(LANDINGS), caa.load(tmp_path / "catch.nc"):
        pd.testing.assert_frame_equal(found.at_age("gear"), catch.at_age("gear"))


def test_numbers_are_kept_and_a_cv_reaches_the_total(fit):
    counted = pd.DataFrame({"gear": ["a"] * 2, "number": [1000.0, 3000.0]})
    total = fit.predict(counted).draws()["number"].sum("age")
    np.testing.assert_allclose(total, 4000)
    total = fit.predict(counted.assign(cv=[0.0, 0.2])).draws()["number"].sum("age")
    assert np.log(float(total.std()) / 600) == pytest.approx(0, abs=4 / np.sqrt(2 * 60))


def test_fish_whose_age_may_be_misread_all_count_and_a_fit_goes_on_exactly():
    samples = hauls(16)
    samples.loc[samples["unit"] >= 8, "age"] = np.nan
    chances = linalg.block_diag(np.eye(2), [[0.8, 0.2], [0.2, 0.8]])
    model = caa.Model("age ~ 1", ages=(1, 4), age_error=pd.DataFrame(chances, AGES, AGES))
    whole, half = (model.fit(samples, **SAMPLER | {"draws": draws}) for draws in (30, 15))
    assert whole._posterior.sampled[1].sum() == pytest.approx(len(samples))
    np.testing.assert_allclose(half.extend(15)._posterior.sampled, whole._posterior.sampled, 1e-5)


def test_columns_of_the_weights_alone_leave_the_resampling_of_units_as_it_is():
    samples = hauls(40)
    weights = samples.assign(lab=samples["unit"] % 2, kind=samples["unit"] // 20)

    def spread(formula):
        model = caa.Model("age ~ 1", formula, defaults="flexible")
        fit = model.fit(samples, weights, **SAMPLER | {"draws": 200})
        return fit.predict(LANDINGS.assign(kind=[0, 1])).at_age()["cv"]

    ratio = spread("weight ~ iid(lab, sd=0.01) + kind") / spread("weight ~ 1")
    assert (np.abs(np.log(ratio)) < 4 / np.sqrt(200)).all()


def test_few_units_get_the_jackknifes_correction_of_a_ratio():
    """The plain ratio has too many young fish on average."""
    samples = hauls(12).drop(columns="gear")
    units = pd.get_dummies(samples["age"]).assign(kg=samples["weight"]).groupby(samples["unit"])
    sums = units.sum().to_numpy(float)
    rest = sums.sum(axis=0) - sums
    plain = sums[:, 0].sum() / sums[:, -1].sum()
    bias = (len(sums) - 1) * ((rest[:, 0] / rest[:, -1]).mean() - plain)
    fit = caa.Model("age ~ 1").fit(samples, **SAMPLER | {"draws": 8000})
    young = fit.predict(pd.DataFrame({"weight": [1.0]})).at_age().iloc[0]
    tolerance = 4 * young["sd"] / np.sqrt(young["ess"])
    assert abs(young["number"] - (plain - bias)) < tolerance < bias
    # A landed number is multiplied by a plain share, even beside a weight in the same cell.
    mixed = pd.DataFrame({"port": ["a", "b"], "weight": [1.0, None], "number": [None, 1.0]})
    counted = fit.predict(mixed).at_age("port").query("port == 'b'").iloc[0]
    # The model keeps a part, but the ratio's correction would take off twice the bias.
    assert abs(counted["number"] / (samples["age"] == 1).mean() - 1) < bias / plain
