from copy import copy

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api import sampling
from caa._model import thinning
from caa._predict.totals import Prediction
from caa._sampler import run
from caa._sampler.journal import Journal

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
LANDINGS = pd.DataFrame({"gear": ["a", "b"], "weight": 1e4})
MODEL = caa.Model("age ~ gear", ages=(1, 4))
QUICK = {"warmup": 50, "chains": 2, "cores": 1, "seed": 1, "progress": False}


def simulate(units, aged, measured=20):
    table = pd.DataFrame({"gear": np.resize(["a", "b"], units), "measured": measured})
    table["aged"] = measured * (np.arange(units) < aged)
    return caa.simulate(MODEL, table, LANDINGS, seed=1, length_step=1).samples


@pytest.mark.parametrize("landings", [LANDINGS, None], ids=["landings", "without"])
def test_drawing_goes_on_to_the_target_as_one_longer_run_would(landings):
    samples = simulate(16, 12)
    fit = MODEL.fit(samples, landings=landings, draws=30, target_ess=200, **QUICK)
    draws, table = fit.posterior.sizes["draw"], fit.predict(LANDINGS).at_age()
    assert draws > 30
    assert table["ess"].min() >= (200 if landings is not None else 150)
    assert fit.posterior.equals(MODEL.fit(samples, draws=draws, **QUICK).posterior)


def test_the_cap_is_warned_of(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_DRAWS", 1)
    with pytest.warns(caa.DataWarning, match="stopped at its cap of 50 draws"):
        fit = MODEL.fit(simulate(8, 8), draws=5, target_ess=10_000, **QUICK)
    assert any("target_ess = 10000" in text for text in fit.notes)


@pytest.fixture
def analysis(tmp_path):
    simulate(10, 6).to_csv(tmp_path / "samples.csv", index=False)
    LANDINGS.to_csv(tmp_path / "landings.csv", index=False)
    (tmp_path / "analysis.toml").write_text(
        'data = { samples = "samples.csv", landings = "landings.csv" }\n'
        'model = { formulas = ["age ~ gear"] }\n'
        "sampler = { draws = 150, warmup = 50, chains = 2, cores = 1 }\n"
    )
    return tmp_path


@pytest.mark.parametrize(
    ("changed", "damage"),
    [
        (False, lambda leg: leg[:-50]),
        (False, lambda leg: leg[:-50] + b"?" * 50),
        (False, lambda leg: leg.replace(b'"sweep": 100', b'"sweep": 101')),
        (True, bytes),
    ],
)
def test_a_killed_run_goes_on_unless_its_data_changed(analysis, monkeypatch, changed, damage):
    legs, leg, out = [], run._run_leg, analysis / "out"

    def counted(number, snapshot, seed, *rest):
        legs.append(seed)
        if len(legs) == 4:
            raise KeyboardInterrupt
        return leg(number, snapshot, seed, *rest)

    monkeypatch.setattr(run, "_run_leg", counted)
    monkeypatch.setattr("caa._output.report.page._image", lambda *_: "")
    with pytest.raises(KeyboardInterrupt):
        caa.run(analysis, out, progress=False)
    last = out / ".unfinished" / "1-0.leg"
    last.write_bytes(damage(last.read_bytes()))
    if changed:
        simulate(10, 7).to_csv(analysis / "samples.csv", index=False)
    caa.run(analysis, out, progress=False)
    assert len(legs) == 4 + (4 if changed else 2)
    assert (legs[-1] != legs[0]) == changed
    assert not (out / ".unfinished").exists()
    whole = caa.Model("age ~ gear").fit(
        analysis / "samples.csv", draws=150, **QUICK | {"seed": legs[-1]}
    )
    assert caa.load(out / "fit.nc").posterior.equals(whole.posterior)


def test_workers_run_a_leg_again_if_another_run_has_put_its_own_there(analysis, monkeypatch):
    settings = analysis / "analysis.toml"
    settings.write_text(settings.read_text().replace("cores = 1", "cores = 2, seed = 1"))
    read, replaced = Journal.read, []

    def after_another(journal, chain, start):
        if chain == 1 and (leg := read(journal, chain, start)):
            other = copy(journal)
            other._index = b"another run"
            other.write(chain, start, leg[0], {name: 0 * x for name, x in leg[1].items()})
            replaced.append(leg[0].sweep)
        return read(journal, chain, start)

    monkeypatch.setattr(Journal, "read", after_another)
    monkeypatch.setattr("caa._output.report.page._image", lambda *_: "")
    caa.run(analysis, analysis / "out", progress=False)
    whole = caa.Model("age ~ gear").fit(analysis / "samples.csv", draws=150, **QUICK)
    assert replaced == [100, 200]
    assert caa.load(analysis / "out" / "fit.nc").posterior.equals(whole.posterior)


@pytest.mark.parametrize("step", ["__init__", "at_both"])
def test_the_fit_is_kept_if_prediction_fails(analysis, monkeypatch, step):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Prediction, step, stop)
    with pytest.raises(KeyboardInterrupt):
        caa.run(analysis, analysis / "out", progress=False)
    assert caa.load(analysis / "out" / "new-results" / "fit.nc").posterior.sizes["draw"] == 150


def test_chains_on_some_of_many_unread_units_give_the_catch_of_all(monkeypatch):
    samples, options = simulate(500, 40, measured=8), QUICK | {"chains": 1, "draws": 500}
    whole = MODEL.fit(samples, **options).predict(LANDINGS).at_age("gear")
    monkeypatch.setattr(thinning, "_MANY", 100)
    monkeypatch.setattr(thinning, "_KEPT", 160)
    catch = MODEL.fit(samples, **options).predict(LANDINGS)
    assert any("200 of the 500 units" in text for text in catch.notes)
    some = catch.at_age("gear")
    # Each run has 100 imputations, and the units that were left out have 40 draws of the key.
    error = whole["sd"] * np.sqrt(2 / 100 + 1 / 40)
    assert ((some["number"] - whole["number"]).abs() < 4 * error).all()
    assert np.log(some["sd"] / whole["sd"]).mean() == pytest.approx(0, abs=3 / np.sqrt(100))
