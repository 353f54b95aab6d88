"""Model IV of Spence and Turtle (2017) on 15,000 fish, from the table to the diagnostics."""

import numpy as np
import pandas as pd
import pytest

import caa


@pytest.mark.parametrize("decimals", [0, 6], ids=["whole-mm", "all-distinct"])
def test_spawning_model(benchmark, decimals):
    rng, size = np.random.default_rng(1), 15_000
    age = rng.choice(np.arange(1, 8), size, p=2.0 ** np.arange(6, -1, -1) / 127)
    time = rng.choice([0.125, 0.875], size)
    true_age = age + time - rng.vonmises(2 * np.pi * 0.312, 5.473, size) / (2 * np.pi) % 1
    length = 1148.3 * -np.expm1(-0.24 * (true_age + 0.165)) * rng.lognormal(0, 0.139, size)
    fish = pd.DataFrame({"age": age, "time": time, "length": length.round(decimals)})

    def run():
        curve = "von_bertalanffy(age, spawning=(0.312, 5.473))"
        return caa.growth.fit(fish, curve, time="time", seed=1).diagnostics()["ess"].min()

    ess = benchmark.pedantic(run, rounds=3)
    benchmark.extra_info["least_ess"] = float(ess)
    assert ess > 1000
