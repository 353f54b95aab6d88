import numpy as np
import pandas as pd
import pytest

import caa
from caa._api.model import prepare
from caa._util.messages import recording


@pytest.fixture
def fish():
    """Forty hauls of thirty fish, all aged and weighed, made without the model."""
    rng = np.random.default_rng(1)
    unit = np.arange(40).repeat(30)
    age = 1 + rng.binomial(5, rng.beta(4, 6, 40)[unit])
    length = np.rint(70 * -np.expm1(-0.25 * (age + 0.5)) * rng.lognormal(0, 0.08, len(unit)))
    return pd.DataFrame(
        {
            "unit": [f"u{u}" for u in unit],
            "quarter": 1 + unit % 4,
            "age": age.astype(float),
            "length": length,
            "weight": 1e-5 * length**3 * rng.lognormal(0, 0.1, len(unit)),
        }
    )


@pytest.fixture
def landings():
    return pd.DataFrame({"quarter": [1, 2, 3, 4], "weight": 1e6})


@pytest.fixture
def check():
    """Read and check an analysis; give what was prepared, and the warnings and the notes."""

    def run(formulas, samples, landings=None, weights=None, key=None, **options):
        model = caa.Model(*([formulas] if isinstance(formulas, str) else formulas), **options)
        with recording(mute=True) as said:
            prepared = prepare(model, samples, weights, landings, key=key)
        warnings, notes = ("\n".join(x for x in said if x.level == y) for y in ("warning", "note"))
        return prepared, warnings, notes

    return run
