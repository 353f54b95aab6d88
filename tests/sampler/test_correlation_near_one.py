import numpy as np
import pandas as pd
import pytest

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")


@pytest.mark.parametrize("structure", ["ar1", "ar2"])
def test_a_correlation_next_to_one_loses_no_digits(structure):
    """The ages' differences have all but the same prior at both correlations."""
    rng, ages = np.random.default_rng(1), np.arange(1, 6)
    tilts = np.exp(rng.normal(0, 0.4, (40, 1)) * ages)
    age = np.concatenate([rng.choice(ages, 30, p=x / x.sum()) for x in tilts])
    length = 20 * age**0.5 * rng.lognormal(0, 0.1, len(age))
    weight = 1e-5 * length**3 * rng.lognormal(0, 0.1, len(age))
    samples = pd.DataFrame({"unit": np.arange(1200) // 30, "quarter": 1, "age": age})
    samples = samples.assign(length=length, weight=weight)

    def sd(rho):
        model = caa.Model(f'age ~ unit(over_age="{structure}", age_rho={rho})')
        fit = model.fit(samples, draws=400, warmup=100, chains=1, cores=1, seed=1, progress=False)
        return fit.summary().loc["age.unit.sd"]

    near, nearer = sd(0.995), sd(0.999999999)
    assert nearer["ess"] > 20
    error = np.sqrt(sum(x["sd"] ** 2 / x["ess"] for x in (near, nearer)))
    assert abs(near["mean"] - nearer["mean"]) < 4 * error
