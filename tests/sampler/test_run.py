"""One seed fixes the draws, however they are computed."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import caa
from caa._numerics import cholesky
from caa._numerics.diagnostics import convergence
from caa._util import parallel

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

UNITS = pd.DataFrame(
    {
        "gear": ["net", "line"] * 6,
        "area": list("abc") * 4,
        "boat": list("wwwxxxyyyzzz"),
        "size": [1.0, 1, np.nan] * 4,
        "measured": 30,
        "aged": [15, 15, 15, 0] * 3,
    }
)
LANDINGS = pd.DataFrame({"gear": ["net", "line"], "area": ["a", "d"], "weight": [1e5, 2e5]})
NEIGHBOURS = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]}
MODELS = {
    "plain": caa.Model("age ~ 1", ages=(2, 5)),
    "spatial": caa.Model(
        "age ~ gear + car(area) + iid(boat)",
        "length ~ log(age) + icar(area)",
        "weight ~ log(length)",
        ages=(2, 5),
        neighbours=NEIGHBOURS,
    ),
    "everything": caa.Model(
        "age ~ gear + car(area) + trend(boat) + haulsize(size)",
        "length ~ schnute_richards(age) + iid(boat) + haulsize(size)",
        "weight ~ log(length) + haulsize(size)",
        "haulsize ~ gear",
        ages=(2, 5),
        neighbours=NEIGHBOURS,
        age_error=pd.DataFrame(0.8 * np.eye(4) + 0.05, range(2, 6), range(2, 6)),
        stocks={
            "column": "type",
            "coastal": {"certain": "1", "uncertain": "2", "correct": [1.0, 0.7]},
            "atlantic": {"certain": "5", "uncertain": "4", "correct": [1.0, 0.7]},
        },
    ),
}


def fitter(name, **usual):
    model = MODELS[name]
    samples = caa.simulate(model, UNITS, LANDINGS, seed=1, length_step=1).samples
    usual = {"seed": 7, "warmup": 32, "chains": 1, "cores": 1} | usual
    return lambda **settings: model.fit(samples, **usual | settings)


@pytest.mark.parametrize(("name", "draws", "thin"), [("plain", 500, 1), ("everything", 15, 2)])
def test_a_continued_fit_equals_a_longer_one(name, draws, thin, tmp_path):
    fit = fitter(name, thin=thin)
    whole, half = fit(draws=2 * draws), fit(draws=draws)
    half.save(tmp_path / "half.nc")
    for start in half, caa.load(tmp_path / "half.nc"):
        continued = start.extend(draws, cores=1)
        xr.testing.assert_equal(continued.posterior, whole.posterior)
    xr.testing.assert_equal(continued.predict(LANDINGS).draws(), whole.predict(LANDINGS).draws())
    assert half.posterior.sizes["draw"] == draws


def test_thinning_keeps_every_nth_sweep():
    fit = fitter("plain")
    kept = fit(draws=120).posterior.isel(draw=slice(2, None, 3))
    xr.testing.assert_equal(fit(draws=40, thin=3).posterior, kept.assign_coords(draw=range(40)))


def test_chains_and_seeds_differ():
    fit = fitter("plain", draws=5, chains=2)
    draws = np.array([fit(seed=seed).posterior["age.unit.sd"] for seed in (1, 2)])
    assert len(np.unique(draws[..., -1])) == 4


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("plain", "fork"),
        pytest.param("everything", "fork", marks=pytest.mark.slow),
        pytest.param("everything", "loky", marks=pytest.mark.slow),
    ],
)
def test_workers_do_not_change_the_draws(name, method, monkeypatch):
    if method == "fork" and sys.platform != "linux":
        pytest.skip("workers are forked on Linux only")
    monkeypatch.setattr(parallel, "_start_method", lambda: method)
    # More chains than workers, and a warm-up of two legs, so that chains change hands.
    fit = fitter(name, warmup=105, draws=5, chains=3)
    xr.testing.assert_equal(fit(cores=2).posterior, fit(cores=1).posterior)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["cholmod", "scipy"])
def test_cholesky_backends_give_one_posterior(backend, monkeypatch):
    if backend == "cholmod":
        pytest.importorskip("sksparse")
    fit = fitter("spatial", warmup=150, draws=1000)

    def summary():
        found = fit()
        arrays = [*found.posterior.values(), found.predict(LANDINGS).draws()["number"]]
        return np.concatenate([x.to_numpy().reshape(1, 1000, -1) for x in arrays], axis=2)

    dense = summary()
    monkeypatch.setattr(cholesky, "DENSE_LIMIT", -1)
    monkeypatch.setattr(cholesky, "has_cholmod", lambda: backend == "cholmod")
    both = np.stack([dense, summary()])
    assert not np.array_equal(*both)
    ranks = both.reshape(2000, -1).argsort(axis=0).argsort(axis=0).reshape(both.shape) / 2000
    for x in ranks, np.abs(2 * ranks - 1):
        error = np.sqrt(sum(1 / convergence(one)[0] for one in x) / 12)
        assert np.abs(np.diff(x.mean(axis=(1, 2)), axis=0) / error).max() < 4.5
