"""The default model on fisheries that it did not make."""

import numpy as np
import pytest

import caa
from caa.study._outside import STOCKS, Fishery

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")


@pytest.mark.parametrize("name", STOCKS)
def test_the_landings_weigh_what_the_true_catch_does(name):
    fishery = Fishery(STOCKS[name], np.random.default_rng(1))
    fish = fishery.count[:, None] * fishery.share.sum(axis=(1, 2))
    assert fishery.catch()["number"].sum() == pytest.approx(fish.sum())
    assert fishery.landings()["weight"].sum() == pytest.approx((fish * fishery.kg).sum())


def test_a_trial_runs_by_name_and_resumes(tmp_path):
    first, again = (
        caa.study.run("pelagic", 1, cores=1, checkpoints=tmp_path, progress=False).overall()
        for _ in range(2)
    )
    assert first.equals(again)
    assert first["method"].tolist() == ["model", "bootstrap"]
    assert first["error"].between(0, 0.5).all()
    assert first["total_coverage"][0] in (0, 1)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("name", ["pelagic", "flatfish", "large-hauls"])
def test_intervals_cover_and_the_error_is_no_larger_than_a_keys(name):
    replicates = 60
    model, key = caa.study.run(name, replicates, cores=1, progress=False).overall().itertuples()
    assert model.failed == 0
    assert model.coverage == pytest.approx(0.8, abs=3 * model.coverage_se)
    for held in model.total_coverage, model.mean_age_coverage:
        assert held == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / replicates))
    assert model.error < key.error
