import pandas as pd
import pytest

import caa
from caa.study import Scenario


@pytest.fixture(scope="session")
def small():
    """A scenario that takes a moment."""
    model = caa.Model("age ~ gear", "length ~ log(age)", ages=(1, 3), length_only="full")
    landings = pd.DataFrame({"gear": ["a", "b"], "quarter": 2, "weight": [2e5, 1e5]})
    units = pd.DataFrame({"gear": ["a", "b"] * 6, "quarter": 2, "measured": 20})
    units["aged"] = [20] * 8 + [0] * 4
    return Scenario(model, units, landings, length_step=1, sampler={"draws": 20, "warmup": 10})
