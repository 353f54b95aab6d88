import numpy as np
import pandas as pd
import pytest

import caa
from caa._output.checks import replicates

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")


@pytest.fixture(scope="module")
def arguments():
    model = caa.Model("age ~ gear", "length ~ von_bertalanffy(age) + gear", ages=(3, 6))
    units = pd.DataFrame({"gear": ["net", "trawl"] * 50, "measured": 30, "aged": 30})
    landings = pd.DataFrame({"gear": ["net"], "weight": 1e5})
    samples = caa.simulate(model, units, landings, seed=1).samples
    fit = model.fit(samples, draws=100, warmup=50, chains=1, cores=1, seed=1)
    return samples, fit._layout, fit._posterior.few(), np.random.default_rng(1)


def test_age_shares_of_a_true_model_lie_among_its_replicates(arguments):
    samples, layout, draws, rng = arguments
    table = replicates.age_shares(layout, draws, rng, 0.99)
    shares = pd.crosstab(samples["unit"], samples["age"], normalize="index").mean()
    np.testing.assert_allclose(table["observed"], shares)
    assert table["observed"].between(table["lower"], table["upper"]).all()


@pytest.mark.parametrize("response", ["length", "weight"])
def test_bands_of_a_true_model_hold_their_share_of_the_fish(arguments, response):
    samples, layout, draws, rng = arguments
    (table,) = replicates.sizes(layout, response, draws, rng, 0.8)
    x = samples["age" if response == "length" else "length"]
    limits = (
        np.interp(np.log(x), np.log(table["x"]), np.log(table[n])) for n in ("lower", "upper")
    )
    inside = np.log(samples[response]).between(*limits).groupby(samples["unit"]).mean()
    # The bands of weight are wider by the spread of length within a class, which is left out here.
    assert inside.mean() > 0.8 - 4 * inside.sem()
    assert response == "weight" or inside.mean() < 0.8 + 4 * inside.sem()
