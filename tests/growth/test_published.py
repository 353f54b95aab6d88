"""The fits in ../shared/data/growth/README.md, and study D of Spence and Turtle (2017)."""

import numpy as np
import pandas as pd
import pytest

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

COD = pd.Series({"linf": 1148.3, "k": 0.24, "t0": -0.165, "sigma": 0.139})


def published(shared, name, curve, error="normal", **columns):
    path = shared / "data" / "growth" / f"{name}.csv"
    fit = caa.growth.fit(path, curve, error=error, draws=20, chains=1, seed=1, **columns)
    return fit.parameters().set_index("parameter")["mode"], fit.likelihood().iloc[0]


def test_spot(shared):
    mode, _ = published(shared, "spot", "von_bertalanffy(age)", length="tl")
    assert list(mode[["linf", "k", "t0"]]) == pytest.approx([16.798, 0.22493, -2.5574], rel=1e-3)


def test_bonito(shared):
    mode, fit = published(shared, "bonito", 'von_bertalanffy(age, season="somers")', length="fl")
    assert round(mode["linf"], 1) == 71.9
    assert list(mode[["k", "t0", "amplitude", "ts"]].round(2)) == [0.27, -1.92, 1.0, 0.09]
    assert round(fit["aic"], 1) == 1435.9


@pytest.mark.slow
def test_bonito_with_a_wider_amplitude(shared):
    curve = 'von_bertalanffy(age, season="somers", amplitude=(0, 2))'
    mode, fit = published(shared, "bonito", curve, length="fl")
    assert mode["amplitude"] == pytest.approx(1.105, abs=0.002)
    assert round(fit["aic"], 2) == 1435.73


@pytest.mark.parametrize(
    ("curve", "expected"),
    [("richards", -384.36), ("von_bertalanffy", -386.14), ("gompertz", -388.38)],
)
def test_black_drum(shared, curve, expected):
    _, fit = published(shared, "black_drum_males", curve, age="otoage", length="tl")
    assert fit["log_likelihood"] == pytest.approx(expected, abs=0.01)


def test_herring_with_counts(shared):
    columns = {"length": "LngtClass", "count": "CANoAtLngt"}
    mode, _ = published(shared, "herring_swc_ibts", "von_bertalanffy", "lognormal", **columns)
    assert list(mode[["linf", "k", "t0"]]) == pytest.approx([298.55, 0.5145, -0.2594], rel=1e-3)


def cod(size):
    rng = np.random.default_rng(size)
    age = rng.choice(np.arange(1, 8), size, p=2.0 ** np.arange(6, -1, -1) / 127)
    quarter = rng.choice([1, 4], size)
    spawned = rng.vonmises(2 * np.pi * 0.312, 5.473, size) / (2 * np.pi) % 1
    elapsed = age + (quarter - 0.5) / 4 - spawned - COD["t0"]
    length = COD["linf"] * -np.expm1(-COD["k"] * elapsed) * rng.lognormal(0, COD["sigma"], size)
    return pd.DataFrame({"age": age, "quarter": quarter, "length": length.round()})


@pytest.mark.parametrize(
    ("curve", "wrong"),
    [
        ('von_bertalanffy(age, season="none")', ["t0", "sigma"]),
        ("von_bertalanffy(age)", ["linf", "k", "t0", "sigma"]),
        ("von_bertalanffy(age, spawning=(0.312, 5.473))", []),
    ],
    ids=["I", "II", "IV"],
)
def test_only_the_spawning_model_settles_on_the_truth(curve, wrong):
    small, large = (
        caa.growth.fit(cod(size), curve, time="quarter", draws=400, chains=1, seed=1)
        .parameters()
        .set_index("parameter")
        for size in (1000, 100_000)
    )
    assert (large["sd"] < small["sd"] / 5).all()
    distance = abs(large["mean"] - COD) / large["sd"]
    assert (distance[wrong] > 10).all() if wrong else (distance < 4).all()
