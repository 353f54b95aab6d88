import warnings

import pandas as pd
import pytest

import caa

GEARS = ["<script>alert(1)</script>", "=1+1", '$x^$ & "Ål" 鱈', "_net\x01"]
STOCKS = {"column": "otolith", "<b>coast": {"certain": "1"}, "_sea": {"certain": "5"}}


@pytest.fixture(scope="session")
def catch_of():
    """A function that simulates from a model, and gives the catch from a short fit."""

    def catch(model, units, landings, **sampler):
        sampler = {"draws": 12, "warmup": 12, "chains": 2, "cores": 1, "seed": 4711} | sampler
        samples = caa.simulate(model, units, landings, seed=1).samples.round({"length": 0})
        with warnings.catch_warnings(action="ignore", category=caa.DataWarning):
            return model.fit(samples, **sampler).predict(landings)

    return catch


@pytest.fixture(scope="session")
def catch(catch_of):
    """Two stocks, haul size, an averaged term, and labels that look like markup."""
    units = pd.DataFrame(
        {"gear": GEARS * 6, "area": [10, 2, 1] * 8, "boat": list("abcdefgh") * 3, "aged": 30}
    )
    landings = pd.DataFrame({"gear": GEARS, "area": [1, 2, 10, 30], "weight": [5e5, 1e5, 2e5, 2e5]})
    model = caa.Model(
        "age ~ gear + iid(area) + iid(boat) + haulsize(size)",
        "length ~ log(age) + gear + iid(boat)",
        ages=(8, 12),
        stocks=STOCKS,
    )
    return catch_of(model, units, landings)


@pytest.fixture(scope="session")
def report(catch, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    catch.report(path, by="gear", plus_group=11, interval=0.8)
    return path
