import numpy as np
import pandas as pd
import pytest

import caa
from caa._cli import main
from caa.study import split_halves

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
MODEL = caa.Model("age ~ 1", "weight ~ log(age)", ages=(1, 3))
LANDINGS = pd.DataFrame({"quarter": [1], "weight": [1e4]})
QUICK = {"sampler": {"draws": 60, "warmup": 30}, "cores": 1, "progress": False}


def hauls(boats, copies):
    """Each boat reports one haul `copies` times, so that the units overstate what is known."""
    rng = np.random.default_rng(1)
    logits = rng.normal(0, 0.6, (boats, 3))
    rows = [
        (f"{boat}-{copy}", boat, 1, age, n)
        for boat, x in enumerate(np.exp(logits))
        for counts in [rng.multinomial(50, x / x.sum())]
        for copy in range(copies)
        for age, n in enumerate(counts, start=1)
        if n
    ]
    table = pd.DataFrame(rows, columns=["unit", "boat", "quarter", "age", "count"])
    return table.assign(weight=table["age"] * rng.lognormal(0, 0.01, len(table)))


def test_z_is_one_for_honest_intervals_and_grows_with_hidden_clustering():
    honest = split_halves(MODEL, hauls(60, 1), LANDINGS, replicates=25, **QUICK)
    with pytest.warns(caa.DataWarning, match="times what their intervals claim"):
        copied = split_halves(MODEL, hauls(20, 9), LANDINGS, by="boat", replicates=25, **QUICK)
    assert honest["measure"].tolist() == ["ages", "total", "mean age", "age 1", "age 2", "age 3"]
    # The root mean square of 25 normals has a relative error of 1 / √50.
    for table, expected in (honest, 1), (copied, 3):
        assert abs(np.log(table["rms_z"][0] / expected)) < 3 / np.sqrt(50)


def test_a_fixed_level_with_one_unit_cannot_be_halved():
    samples = hauls(8, 1).assign(quarter=lambda x: 1 + (x["boat"] == 0))
    model = caa.Model("age ~ quarter", "weight ~ log(age)")
    landings = pd.DataFrame({"quarter": [1, 2], "weight": 1e4})
    with pytest.raises(caa.InputError, match="one half could never be fitted"):
        split_halves(model, samples, landings, replicates=2, **QUICK)
    with pytest.raises(caa.InputError, match="halving needs 4"):
        split_halves(model, samples, landings, by="quarter", **QUICK)


def test_the_command_halves_an_analysis(tmp_path, capsys):
    hauls(8, 2).to_csv(tmp_path / "samples.csv", index=False)
    LANDINGS.to_csv(tmp_path / "landings.csv", index=False)
    (tmp_path / "analysis.toml").write_text(
        'data = { samples = "samples.csv", landings = "landings.csv" }\n'
        f"model = {{ formulas = {MODEL.formulas} }}\noutput.plus_group = 2"
    )
    options = ["--halves", "boat", "--replicates", "2", "--cores", "1"]
    assert main(["study", str(tmp_path), *options, "-o", str(tmp_path / "out")]) == 0
    table = pd.read_csv(tmp_path / "out" / "halves.csv")
    assert table["measure"].tolist()[-1] == "age 2+"
    assert (table["splits"] == 2).all()
    assert "mean age" in capsys.readouterr().out
