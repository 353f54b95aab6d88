import numpy as np
import pandas as pd
import pytest

from caa._cli import main


@pytest.fixture
def command(tmp_path):
    rng = np.random.default_rng(1)
    age, quarter = rng.integers(1, 11, 400), rng.integers(1, 5, 400)
    length = 800 * (1 - np.exp(-0.3 * (age + (quarter - 0.5) / 4 + 1))) + rng.normal(0, 20, 400)
    table = {"years": age, "mm": length.round(), "quarter": quarter, "stock": ["=1+1", "b"] * 200}
    pd.DataFrame(table).to_csv(tmp_path / "fish.csv", index=False)
    options = "--age years --length mm --time quarter --error normal --chains 1 --seed 1"
    return ["growth", str(tmp_path / "fish.csv"), "-o", str(tmp_path / "out"), *options.split()]


def test_parameters(command, tmp_path, capsys):
    assert main([*command, "--curve", "von_bertalanffy(age)"]) == 0
    table = pd.read_csv(tmp_path / "out" / "parameters.csv")
    assert list(table) == ["parameter", "mean", "sd", "lower", "upper", "mode"]
    assert list(table["parameter"]) == ["linf", "k", "t0", "sigma"]
    assert (abs(table["mean"] - [800, 0.3, -1, 20]) < 4 * table["sd"]).all()
    assert (tmp_path / "out" / "growth.png").read_bytes().startswith(b"\x89PNG")
    assert "400 fish" in capsys.readouterr().out


def test_groups_and_yield(command, tmp_path):
    assert main([*command, "--by", "stock", "--mortality", "0.2", "--weight", "1e-8", "3"]) == 0
    points = pd.read_csv(tmp_path / "out" / "reference_points.csv")
    assert list(points["stock"]) == ["'=1+1", "'=1+1", "b", "b"]
    assert points["median"][0] > points["median"][1] > 0


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--interval", "90"], "such as 0.9"),
        (["--mortality", "0.2"], "--weight"),
        (["--count", "n"], "no column 'n'"),
    ],
)
def test_a_fault_writes_nothing(command, tmp_path, capsys, extra, message):
    assert main([*command, *extra]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
