import pandas as pd
import pytest

import caa
from caa._cli import main
from caa.study._settings import read_scenario

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
COLUMNS = ["scenario", "method", "age", "coverage", "width", "bias", "rmse", "replicates"]
SAMPLER = "[sampler]\ndraws = 20\nwarmup = 5\n"
MODEL = f"""{SAMPLER}
[model]
formulas = [
    "age ~ gear",
    "length ~ log(age, sd=0.5) + constant(sd=1)",
    "weight ~ log(length, sd=1) + constant(sd=1)",
]
ages = [1, 3]
"""
STUDY = f"""{MODEL}
[cells]
gear = ["trawl", "seine"]

[[samples]]
count = 6
measured = 20
aged = 10

[parameters]
age.unit.sd = 0.2
"length.slope" = 0.8
"""


@pytest.fixture
def study(tmp_path):
    def run(text, *words):
        (tmp_path / "mine.toml").write_text(text)
        out = ["-o", str(tmp_path / "out"), "--replicates", "2", *(words or ["--cores", "1"])]
        return main(["study", str(tmp_path / "mine.toml"), *out])

    return run


def test_a_built_in_scenario(tmp_path):
    words = ["--replicates", "2", "--method", "bootstrap", "--cores", "1", "-o", str(tmp_path)]
    assert main(["study", "two-stocks", *words]) == 0
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert list(summary)[:9] == [*COLUMNS, "stock"]
    assert summary["age"].tolist() == [1, 2, 3, 4, 5, 6] * 2
    assert (tmp_path / "study.png").stat().st_size


def test_a_users_scenario_and_its_calibration(study, tmp_path):
    assert study(STUDY) == 0
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert summary.groupby(["scenario", "method"]).size()["mine"].tolist() == [3] * 4
    assert read_scenario(tmp_path / "mine.toml").parameters == {
        "age.unit.sd": 0.2,
        "length.slope": 0.8,
    }
    assert study(STUDY, "--calibrate", "--cores", "1") == 0
    assert "catch[1]" in set(pd.read_csv(tmp_path / "out/calibration.csv")["quantity"])
    assert not (tmp_path / "out/summary.csv").exists()


def test_a_scheduler_gives_the_local_result(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    assert study(STUDY, "--method", "bootstrap", "--cores", "1") == 0
    local = (tmp_path / "out").rename(tmp_path / "local")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        assert study(STUDY, "--method", "bootstrap", "--scheduler", cluster.scheduler_address) == 0
    assert (tmp_path / "out/summary.csv").read_text() == (local / "summary.csv").read_text()


def test_tables_of_units_and_landings_and_a_design(study, tmp_path, capsys):
    rows = "trawl;0,25;30;10\nseine;0,5;20;20\n" * 3
    (tmp_path / "units.csv").write_text(f"Gear;year_fraction;measured;aged\n{rows}")
    (tmp_path / "landings.csv").write_text("gear;weight\ntrawl;1000,5\nseine;2000\n")
    (tmp_path / "a.toml").write_text(
        f'{MODEL}[data]\nunits = "units.csv"\nlandings = "landings.csv"'
    )
    scenario = read_scenario(tmp_path / "a.toml")
    simulation = caa.simulate(scenario.model, scenario.units, scenario.landings, seed=1)
    assert simulation.samples.groupby("year_fraction").size().to_dict() == {0.25: 90, 0.5: 60}
    assert simulation.landings["weight"].sum() == 3000.5
    fit = scenario.model.fit(simulation.samples, draws=5, warmup=20, chains=1, cores=1, seed=1)
    fit.save(tmp_path / "fit.nc")
    plan = '[design]\nfit = "fit.nc"\nlandings = "landings.csv"\nmeasured = 20\naged = 10\n'
    assert study(f"{SAMPLER}{plan}units = [6, 12]\nbudget = 100") == 0
    assert "The best design for 100: 6 units" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "out/summary.csv"))[:8] == COLUMNS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY.replace("[cells]", "[cell]"), "Did you mean 'cells'"),
        (STUDY.replace("count", "cuont"), "Did you mean 'count'"),
        (STUDY + "[[samples]]\ncount = 1\nmeasured = 5\naged = 6", "line 27, [samples]: aged is 6"),
        (STUDY.replace("length.slope", "length.slop"), "Did you mean 'length.slope'"),
        (STUDY.replace('gear = ["', 'gears = ["'), "gear"),
        (MODEL, "no units"),
        ("[design]\nunits = 3", "fit is missing"),
    ],
    ids=range(7),
)
def test_faults(study, tmp_path, capsys, text, message):
    assert study(text) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
