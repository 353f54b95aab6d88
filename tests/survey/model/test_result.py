import numpy as np
import pandas as pd
import pytest
from scipy import stats

from caa import InputError
from caa._cli import main
from caa.survey import Survey
from caa.survey._model import fields, posterior


@pytest.fixture(scope="module")
def fitted(simulation):
    sim = simulation(4)
    return sim, sim.survey.fit(draws=400, seed=1)


def test_the_index_is_near_the_truth(fitted):
    sim, fit = fitted
    assert fit.converged
    table = fit.at_length(interval=0.999)
    assert table["length"].tolist() == [200, 250, 300, 350] * 2
    assert (table["lower"] < sim.index.ravel()).all() and (sim.index.ravel() < table["upper"]).all()
    # An error that all the classes share shows in their mean, which is known far better.
    errors = np.log(fit._posterior.in_index.sum(axis=2) / sim.index).mean(axis=(1, 2))
    assert abs(errors.mean()) < 3.3 * errors.std() < 0.5
    assert "delta_range_km" in repr(fit)


def test_residuals_are_normal_when_the_model_holds(fitted):
    assert stats.kstest(fitted[1].residuals()["residual"], "norm").pvalue > 0.001


def test_maps_follow_the_catches(fitted):
    sim, fit = fitted
    table = fit.cpue().merge(sim.survey.cpue_at_length("rectangle"), on=list(fit.cpue())[:4])
    assert np.corrcoef(np.log(table[["cpue_x", "cpue_y"]]).T)[0, 1] > 0.8


def test_the_index_of_fish_in_shoals_stays_near_the_area_means(cruise):
    """Most hauls are empty, but the rest are alike, which no lognormal haul effect allows."""
    rng = np.random.default_rng(1)
    for rectangle in [f"4{y}F{x}" for y in range(5) for x in range(4)] * 3:
        mean = 300 * rng.gamma(0.15)
        cruise.haul(rectangle, dict(zip((20, 25, 30), rng.poisson(mean, 3), strict=True)))
    survey = cruise.survey()
    means = survey.index_at_length(replicates=200, seed=1)
    found = survey.fit(draws=200, seed=1).at_length()
    assert (abs(found["index"] - means["index"]) < means["sd"] / 2).all()


def test_long_series_and_many_classes(fitted, monkeypatch):
    sim, fit = fitted
    monkeypatch.setattr(fields, "LENGTH_GROUPS", 3)
    monkeypatch.setattr(posterior, "_BLOCK", 4)
    table, expected = sim.survey.fit(draws=200, seed=1).at_length(), fit.at_length()
    assert table["index"].between(expected["lower"], expected["upper"]).all()


def test_ages_come_through_the_keys(cruise):
    for rectangle in ("44E3", "44E4", "45E3", "45E4") * 3:
        cruise.haul(rectangle, {20: 30, 24: 10, 27: 8}, [(20, 1), (24, 2), (27, 2)])
    areas = {"44E3": 1, "44E4": 1, "45E3": 2, "45E4": 2}
    fit = cruise.survey(areas).fit(draws=50, seed=1)
    short, long = fit._posterior.in_index.sum(axis=2)[:, 0].T
    found = fit.index(resample_key="stratified").at_age().query("area == 'all'")["cpue"]
    np.testing.assert_allclose(found, np.median([0.75 * short, 0.25 * short + long], axis=1))
    np.testing.assert_allclose(found, [30, 18], rtol=0.1)


def test_one_haul_with_one_fish_gives_finite_results(cruise):
    survey = cruise.haul(catch={20: 1}, ages=[(20, 1)]).survey()
    fit = survey.fit(draws=20, seed=1)
    assert np.isfinite(fit.at_length().to_numpy(float)).all()
    assert fit.index().at_age()["cpue"].item() == pytest.approx(fit.at_length()["index"].item())
    assert fit.at_length().equals(survey.fit(draws=20, seed=1).at_length())


def test_faults(cruise):
    with pytest.raises(InputError, match="Length classes: 801"):
        cruise.haul(catch={20: 1, 100: 1}).survey().fit(length_step=1)
    with pytest.raises(InputError, match="length_step is 0"):
        cruise.survey().fit(length_step=0)
    with pytest.warns(match="No valid haul caught"), pytest.raises(InputError, match="nothing to"):
        Survey(cruise.haul(Quarter=2).write(), 1, quarter=2).fit()


def test_the_command(simulated, tmp_path):
    folder, truth = simulated
    files = [
        str(folder / "exchange.csv"),
        "--areas",
        str(folder / "areas.csv"),
        "-o",
        str(tmp_path),
    ]
    options = "--species 126436 --quarter 1 --replicates 100 --seed 1 --model --length-step 200"
    assert main(["survey", *files, *options.split()]) == 0
    table = pd.read_csv(tmp_path / "index_at_length.csv")
    assert list(table) == ["year", "quarter", "length", "index", "lower", "upper"]
    assert set(table["length"].diff().dropna()) == {200}
    ages = pd.read_csv(tmp_path / "index_at_age.csv").query("area == 'all'")
    error = ages["cpue"].to_numpy() - truth.query("quarter == 1")["cpue"].to_numpy()
    assert (abs(error) < 4 * ages["sd"]).all()
    for name in ("model_map.png", "model_residuals.png", "model_survey.dat"):
        assert (tmp_path / name).stat().st_size
