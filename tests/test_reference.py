"""`caa run` on the real data, against posteriors from an independent sampler."""

import numpy as np
import pandas as pd
import pytest

import caa
from caa._cli import main
from caa._settings import read_analysis


@pytest.mark.parametrize("name", ["cod", "herring", "blue_whiting"])
def test_default_run_converges_to_the_reference(shared, tmp_path, name):
    assert main(["run", str(shared / "data" / name / "analysis.toml"), "-o", str(tmp_path)]) == 0
    ours = pd.read_csv(tmp_path / "catch_at_age.csv")
    theirs = pd.read_csv(shared / "reference" / f"{name}.csv")
    assert ours["age"].tolist() == theirs["age"].tolist()
    assert ours["rhat"].max() <= 1.01
    assert ours["ess"].min() >= 400

    # The rule for agreement, from the reference's README.
    firm = theirs["sd"] < 0.4 * theirs["number"]
    assert ((ours["number"] - theirs["number"]).abs() < 0.25 * theirs["sd"])[firm].all()
    for column, tolerance in ("sd", 0.2), ("mean_length", 0.01), ("mean_weight", 0.02):
        np.testing.assert_allclose(ours[column][firm], theirs[column][firm], rtol=tolerance)
    draws = caa.load(tmp_path / "catch.nc").draws()
    median = draws["number"].median(["chain", "draw"]).to_numpy()
    assert (np.abs(np.log(median / theirs["median"])) < np.log(1.5))[~firm].all()

    landed = pd.read_csv(shared / "data" / name / "landings.csv")["weight"].sum()
    np.testing.assert_allclose((draws["number"] * draws["mean_weight"]).sum("age"), landed)
    if name == "cod":
        summary = caa.load(tmp_path / "fit.nc").summary()
        assert summary["ess"][summary.index.str.endswith((".sd", ".phi"))].min() >= 200


@pytest.mark.slow
def test_two_stock_totals_are_near_recas(shared):
    folder = shared / "data" / "two_stock_cod"
    analysis = read_analysis(folder)
    model = caa.Model(*analysis.formulas, **analysis.model)
    catch = model.fit(analysis.samples, analysis.weights, seed=1).predict(analysis.landings)
    table = catch.at_age().query("stock != 'total'")
    assert table["rhat"][table["number"] > 0.01 * table["number"].sum()].max() <= 1.01
    totals = table.groupby("stock")["number"].sum() / 1e6
    assert totals["atlantic"] == pytest.approx(39.5, abs=2 * 0.74)
    assert totals["coastal"] == pytest.approx(10.9, abs=2 * 0.54)
