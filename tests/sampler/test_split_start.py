import numpy as np
import pandas as pd
import pytest

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")


def test_a_split_start_does_not_spoil_the_tuning():
    """Unread units have no fish at first. Only a well-tuned scale move can stir so small an sd."""
    rng = np.random.default_rng(1)
    unit, age = np.arange(320) // 20, rng.integers(1, 4, 320)
    length = 20 * age**0.5 * rng.lognormal(0, 0.05, len(age))
    weight = 1e-5 * length**3 * rng.lognormal(0, 0.1, len(age))
    samples = pd.DataFrame({"unit": unit, "quarter": 1, "age": np.where(unit < 4, age, np.nan)})
    samples = samples.assign(length=length, weight=weight)
    model = caa.Model("age ~ 1", "length ~ log(age)", defaults="report", length_only="full")

    def effective_draws(split_start):
        options = {"draws": 2000, "warmup": 100, "chains": 2, "cores": 1, "progress": False}
        fit = model.fit(samples, split_start=split_start, seed=1, **options)
        return fit.summary().loc["age.unit.sd", "ess"]

    assert effective_draws(True) > effective_draws(False) / 3
