import numpy as np
import pandas as pd
import pytest

import caa
from caa._predict import summaries


@pytest.mark.filterwarnings("ignore::caa.DataWarning")
def test_groups_in_one_cell_get_the_table_that_they_would_get_apart(monkeypatch):
    model, rng = caa.Model("age ~ iid(gear)", ages=(1, 3)), np.random.default_rng(1)
    landings = pd.DataFrame({"gear": list("abc") * 60, "port": rng.integers(0, 400, 180)})
    landings["weight"] = rng.integers(0, 9, 180) * 1e3
    landings["cv"] = 0.3 * (np.arange(180) % 17 == 0)
    units = pd.DataFrame({"gear": list("ab") * 4})
    samples = caa.simulate(model, units, landings[:2].assign(weight=1e3), seed=1).samples
    fit = model.fit(samples, draws=12, warmup=10, chains=2, cores=1, seed=1, progress=False)
    catch = fit.predict(landings)
    kinds = catch._alike(catch._groups("port")[1])
    assert kinds.max() < len(kinds) / 2
    joined = catch.at_age("port")
    monkeypatch.setattr(summaries, "_MANY_GROUPS", 1000)
    apart = fit.predict(landings).at_age("port")
    # Rounding breaks the tie at the median that the R-hat of the tails has.
    pd.testing.assert_frame_equal(joined.drop(columns="rhat"), apart.drop(columns="rhat"))
