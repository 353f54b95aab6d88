from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import caa
from caa.testing import TERM_CHECKS, check_term

pytest.importorskip("caa_temporal")

HERRING = Path(__file__).resolve().parents[4] / "shared" / "data" / "herring"


@pytest.mark.parametrize("term", ["ar1(year)", "rw1(year)"])
def test_checks(term):
    check_term(term, checks=TERM_CHECKS[:-1])


@pytest.mark.slow
@pytest.mark.parametrize("term", ["ar1(year)", "rw1(year)"])
def test_recovery(term):
    check_term(term, checks="recovery")


@pytest.mark.parametrize("rho", [0.7, pytest.param(-0.5, marks=pytest.mark.slow)])
def test_ar1_gives_back_its_correlation_and_sd(rho):
    """The series is simulated step by step, without the plugin, and a fifth of it is unsampled."""
    rng, sd, weeks, ages = np.random.default_rng(1), 0.6, 150, 5
    effects = rng.normal(0, sd, (weeks, ages))
    for week in range(1, weeks):
        effects[week] = rho * effects[week - 1] + (1 - rho**2) ** 0.5 * effects[week]
    week = rng.choice(weeks, 120, replace=False).repeat(2)
    shares = np.exp(effects[week] + rng.normal(0, 0.2, (len(week), ages)))
    counts = rng.multinomial(60, shares / shares.sum(axis=1, keepdims=True))
    unit, age = np.nonzero(counts)
    fish = pd.DataFrame({"unit": unit, "week": week[unit], "age": age + 1})
    fish["count"], fish["weight"] = counts[unit, age], fish["age"] * rng.lognormal(0, 0.1, len(age))

    model = caa.Model("age ~ ar1(week)", "weight ~ log(age)")
    summary = model.fit(fish, draws=400, warmup=150, chains=1, seed=1).summary()
    for name, truth in {"rho": rho, "sd": sd}.items():
        found = summary.loc[f"age.ar1(week).{name}"]
        print(f"{name}: {truth} gives {found['mean']:.3f} ± {found['sd']:.3f}")
        assert found["sd"] < 0.07
        assert abs(found["mean"] - truth) < 3.5 * found["sd"]


@pytest.mark.slow
@pytest.mark.skipif(not HERRING.is_dir(), reason="the real data in ../shared are not here")
@pytest.mark.filterwarnings("ignore:No fish was read")
def test_a_random_walk_over_quarters_converges_on_the_herring():
    model = caa.Model("age ~ rw1(quarter) + iid(gear)", ages=(1, 20))
    fit = model.fit(HERRING / "samples.csv", HERRING / "weights.csv", seed=1)
    catch = fit.predict(HERRING / "landings.csv").at_age()["rhat"].max()
    parameters = fit.summary()["rhat"].max()
    print(f"R-hat: catch {catch:.4f}, parameters {parameters:.4f}")
    assert catch <= 1.01
    assert parameters <= 1.01
