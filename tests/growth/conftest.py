import numpy as np
import pandas as pd
import pytest

import caa


@pytest.fixture(scope="session")
def fish():
    rng = np.random.default_rng(1)
    age = rng.integers(1, 13, 300)
    length = 80 * (1 - np.exp(-0.3 * (age + 0.6))) * rng.lognormal(0, 0.08, 300)
    return pd.DataFrame({"age": age, "length": length.round(), "sex": ["F", "M"] * 150})


@pytest.fixture(scope="session")
def fitted(fish):
    return caa.growth.fit(fish, chains=2, seed=1)
