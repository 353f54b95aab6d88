from importlib.metadata import entry_points

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import caa

Biphasic = pytest.importorskip("caa_biphasic").Biphasic

TRUTH = {"k": 0.3, "t0": -0.5, "maturity": 4.0}


def length(age):
    return 80 * np.exp(Biphasic().g(np.asarray(age, dtype=float), **TRUTH))


def test_entry_point():
    assert entry_points(group="caa.terms")["biphasic"].load() is Biphasic


def test_a_line_then_von_bertalanffy():
    rate = 80 * 0.3 / (1 + 0.3 * 4.5)
    young, old = np.linspace(0, 4, 9), np.linspace(4, 60, 9)
    assert_allclose(length(young), rate * (young + 0.5))
    assert_allclose(length(old), 80 - (80 - rate * 4.5) * np.exp(-0.3 * (old - 4)))


def test_growth_rate_is_continuous_at_maturity():
    before, after = np.diff(length([4 - 1e-5, 4, 4 + 1e-5]))
    assert after == pytest.approx(before, rel=1e-4)


def test_a_fit_recovers_the_parameters():
    rng = np.random.default_rng(1)
    age = rng.integers(1, 16, 3000)
    fish = pd.DataFrame({"age": age, "length": length(age) * rng.lognormal(0, 0.05, 3000)})
    table = caa.growth.fit(fish, "biphasic(age)", seed=1).parameters().set_index("parameter")
    for name, truth in {**TRUTH, "linf": 80, "sigma": 0.05}.items():
        assert abs(table.loc[name, "mean"] - truth) < 4 * table.loc[name, "sd"]
    assert table.loc["maturity", "sd"] < 0.5
