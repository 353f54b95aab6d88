import warnings

import numpy as np
import pandas as pd
import pytest

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
LANDINGS = pd.DataFrame({"quarter": [2], "gear": "a", "weight": [1e5]})
FLEXIBLE = 'defaults = "flexible"'


def hauls(units=30, growth=lambda x: 20 * x**0.5, oldest=6, aged=40, seed=1):
    """Fish from no model of ours, but with the default `growth` much as log(age) has them."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(oldest, 4), units)
    age = np.array([rng.choice(oldest, 40, p=p) + 1 for p in shares])
    length = (growth(age + 0.375) * rng.lognormal(0, 0.06, age.shape)).round().ravel()
    return pd.DataFrame(
        {
            "unit": np.repeat(np.arange(units), 40),
            "quarter": 2,
            "gear": "a",
            "age": np.where(np.arange(40) < aged, age, np.nan).ravel(),
            "length": length,
            "weight": 1e-5 * length**3 * rng.lognormal(0, 0.08, len(length)),
        }
    )


def judged(samples, *formulas, landings=LANDINGS, draws=60, **options):
    """The checks by name, and the warnings that they gave."""
    model = caa.Model(*(formulas or ["age ~ 1", "length ~ log(age)"]), **options)
    fit = model.fit(samples, draws=draws, warmup=80, chains=2, cores=1, seed=1, progress=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        catch = fit.predict(landings)
    said = [str(x.message) for x in caught if " the check" in str(x.message)]
    return catch.checks().set_index("check"), said


def flagged(checks):
    return checks["status"].drop("convergence")[lambda x: x != "pass"].to_dict()


def test_a_good_fit_passes_quietly():
    checks, said = judged(hauls(), draws=500)
    assert (checks["status"] == "pass").all()
    assert (checks["advice"] == "").all()
    assert said == []


def test_chains_that_are_too_short_fail():
    assert judged(hauls(5), draws=4)[0]["status"]["convergence"] == "fail"


def test_a_wrong_growth_curve_fails_on_sizes_and_names_the_setting():
    checks, said = judged(hauls(growth=lambda x: 45 * (1 - np.exp(-0.35 * x)) ** 2, oldest=20))
    assert checks["status"].filter(like="fit_").tolist() == ["pass", "fail", "fail"]
    assert len(said) == 1
    assert FLEXIBLE in said[0]
    assert "`log(age)`" in checks["advice"]["fit_weights"]


def test_a_length_formula_that_bends_the_ages_fails():
    samples = hauls(growth=lambda x: 45 * (1 - np.exp(-0.6 * x)) ** 3, oldest=8, aged=5)
    checks, said = judged(samples)
    assert checks["status"]["design_based"] == checks["status"]["fit_ages"] == "fail"
    assert any(FLEXIBLE in text and "from a key" in text for text in said)


def test_a_large_unsampled_gear_is_named():
    landings = pd.DataFrame({"quarter": 2, "gear": ["a", "b", "pot"], "weight": [1e5, 1e5, 3e5]})
    samples = hauls().assign(gear=lambda x: np.where(x["unit"] % 2, "a", "b"))
    checks, _ = judged(samples, "age ~ iid(gear)", "length ~ log(age)", landings=landings)
    assert checks["status"]["unsampled_landings"] != "pass"
    assert "gear pot, with 60%" in checks["advice"]["unsampled_landings"]


def test_small_fish_that_were_never_aged_fail():
    samples = hauls()
    small = samples["length"] < 28
    checks, said = judged(samples.assign(age=samples["age"].mask(small)), ages=(1, 6))
    assert checks["value"]["lengths_outside_key"] == pytest.approx(small.mean())
    assert any("shorter than 28 cm" in text for text in said)


def test_a_unit_in_another_measure_is_named():
    samples = hauls(80)
    samples.loc[samples["unit"] == 77, ["length", "weight"]] *= [3, 27]
    checks, _ = judged(samples)
    assert checks["status"]["influential_unit"] == "fail"
    assert "unit '77'" in checks["advice"]["influential_unit"]


def test_misread_ages_are_compared_as_read():
    samples, rng = hauls(60), np.random.default_rng(2)
    # Half of the fish of age 2 are read as 3, which the model knows and the raised samples do not.
    samples["age"] += (samples["age"] == 2) & (rng.random(len(samples)) < 0.5)
    error = pd.DataFrame(np.eye(6), range(1, 7), range(1, 7))
    error.loc[[2, 3], 2] = 0.5
    assert flagged(judged(samples, age_error=error)[0]) == {}


def test_nothing_landed_gives_no_finding():
    assert flagged(judged(hauls(5), landings=LANDINGS.assign(weight=0.0), draws=10)[0]) == {}


@pytest.mark.parametrize("chains", [1, 2])
def test_only_a_failed_convergence_check_says_not_to_use_the_result(chains):
    seen = set()
    for units, seed in (3, 1), (3, 2), (3, 3), (150, 1), (150, 2), (150, 3):
        options = {"draws": 10, "warmup": 20, "cores": 1, "progress": False}
        fit = caa.Model("age ~ 1", defaults="report").fit(
            hauls(units), chains=chains, seed=seed, **options
        )
        catch = fit.predict(LANDINGS)
        _, status, _, advice = catch.checks().iloc[0]
        assert ("do not use" in advice) == (status == "fail")
        assert any("do not use" in text for text in catch.notes) == (status == "fail")
        assert chains > 1 or "chains disagree" not in advice
        if catch.at_age()["rhat"].max() > 1.1:
            seen.add(status)
    assert seen == {"warn", "fail"}
