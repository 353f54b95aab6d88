import numpy as np
import pandas as pd
import pytest

import caa
from caa._api.simulation.demo import simulate_demo, write_demo
from caa._cli import main


def test_the_inputs_pass_the_check_without_a_warning(tmp_path, capsys):
    analysis = write_demo(tmp_path / "demo")
    samples = pd.read_csv(analysis.with_name("samples.csv"))
    assert {"quarter", "gear", "area", "boat", "catch_count"} <= set(samples)
    assert 0 < (samples.groupby("unit")["age"].count() == 0).mean() < 0.5
    assert main(["check", str(analysis)]) == 0
    assert "Warning" not in capsys.readouterr().err


def test_a_users_file_is_never_replaced(tmp_path):
    analysis = write_demo(tmp_path)
    assert write_demo(tmp_path) == analysis
    analysis.write_text("mine")
    (tmp_path / "samples.csv").unlink()
    with pytest.raises(caa.InputError, match="Name another folder"):
        write_demo(tmp_path)
    assert main(["demo", str(tmp_path)]) == 2
    assert analysis.read_text() == "mine"
    assert not (tmp_path / "samples.csv").exists()


@pytest.mark.slow
def test_the_demo_converges_on_its_true_catch(tmp_path):
    assert main(["demo", str(tmp_path)]) == 0
    found = pd.read_csv(tmp_path / "results" / "catch_at_age.csv", index_col="age")
    catch = simulate_demo().catch
    truth = catch.groupby(np.minimum(catch["age"], found.index[-1]))["number"].sum()
    assert (found["rhat"] <= 1.01).all()
    assert (found["ess"] >= 400).all()
    assert (abs(found["number"] - truth) < 3.5 * found["sd"]).all()
