"""Every format from a real run with sexes, parts, a separate key and some landings in numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api import run
from caa._cli import main
from caa._output.exports import FORMATS

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
ANALYSIS = f"""
data = {{ samples = "samples.csv", key = "key.csv", landings = "landings.csv" }}
model = {{ formulas = ["age ~ size"], sex = "sex", parts = "size" }}
sampler = {{ draws = 30, warmup = 20, chains = 1, seed = 1 }}
[output]
year = 2015
formats = {json.dumps(FORMATS)}
sam.add_to = "assessment"
intercatch.fleet.column = "size"
"""


@pytest.fixture
def analysis(tmp_path, assessment):
    rng = np.random.default_rng(1)
    age, sex = rng.integers(1, 4, 600), rng.choice(["F", "M"], 600)
    length = np.round((20 + 8 * age + 3 * (sex == "F")) * rng.lognormal(0, 0.08, 600))
    fish = pd.DataFrame({"unit": np.arange(600) % 8, "sex": sex, "age": age, "length": length})
    fish["weight"] = 1e-5 * length**3 * rng.lognormal(0, 0.1, 600)
    fish["size"] = np.where(np.arange(600) < 250, "large", "small")
    samples = fish[:400].drop(columns="weight").assign(age=fish["age"][:48])
    samples.to_csv(tmp_path / "samples.csv", index=False)
    key = fish[400:].drop(columns="size").assign(unit=np.repeat(["k1", "k2"], 100))
    key.to_csv(tmp_path / "key.csv", index=False)
    (tmp_path / "landings.csv").write_text("size,weight,number,cv\nlarge,9e4,,0\nsmall,,1e5,0.2\n")
    (tmp_path / "analysis.toml").write_text(ANALYSIS)
    return ["run", str(tmp_path), "-o", str(tmp_path / "out")]


def test_every_format_has_the_catch_of_the_table(tmp_path, analysis):
    assert main(analysis) == 0
    out = tmp_path / "out"
    table = pd.read_csv(out / "catch_at_age.csv").set_index(["sex", "age"])["number"] / 1000
    row = (out / "cn.dat").read_text("utf-8").splitlines()[-1].split()[:3]
    np.testing.assert_allclose(np.array(row, float), table["total"], rtol=1e-6)
    flr = pd.read_csv(out / "flr_catch.csv").query("slot == 'catch.n'")
    np.testing.assert_allclose(flr.groupby(["unit", "age"])["data"].mean(), table[:6], rtol=1e-5)
    gadget = pd.read_csv(out / "gadget_age_length_m.dat", sep="\t", comment=";", header=None)
    np.testing.assert_allclose(gadget.groupby(3)[5].sum() / 1000, table["M"], rtol=1e-4)

    records = pd.read_csv(out / "intercatch.csv", names=range(33), dtype=str)
    ages, weights = records[records[0] == "SD"], records[records[0] == "SI"].set_index(5)
    number = ages[27].astype(float)
    np.testing.assert_allclose(number.groupby([ages[13], ages[15]]).sum(), table[:6], rtol=1e-5)
    tonnes = (number * ages[28].astype(float)).groupby(ages[5]).sum()
    np.testing.assert_allclose(weights[18].astype(float), tonnes, rtol=1e-5)
    assert weights.loc["large", [18, 20]].tolist() == ["90", "-9"]
    assert float(weights.loc["small", 20]) > 0
    # A trip counts once however many parts it has, and the key serves both sizes.
    counts = ages[[18, 19, 20, 21]].drop_duplicates().astype(int).to_numpy().tolist()
    assert counts == [[8, 250, 10, 248], [8, 150, 2, 200]]
    cef = pd.read_csv(out / "cef.csv", names=range(27), dtype=str)
    assert float(cef.loc[0, 21]) == pytest.approx(tonnes.sum(), abs=0.001)
    assert set(cef.loc[1:, 20]) == {"10"}

    catch = next(x for x in (out / "ss3_data.ss").read_text().splitlines() if x[:9] == "2015 1 1 ")
    total, sd = map(float, catch.split()[3:])
    assert total == pytest.approx(tonnes.sum(), rel=1e-5) and sd > 0.01


def test_a_locked_result_is_found_before_sampling(tmp_path, analysis, monkeypatch, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "catch_at_age.csv").touch()

    def locked(*_):
        raise PermissionError(13, "in use by another process")

    monkeypatch.setattr(Path, "replace", locked)
    monkeypatch.setattr(run, "sample", lambda *_, **__: pytest.fail("sampling began"))
    assert main(analysis) == 2
    assert "catch_at_age.csv cannot be replaced" in capsys.readouterr().err


def test_a_fit_outlives_an_export_that_fails(tmp_path, analysis, capsys, monkeypatch):
    def refuse(*_, **__):
        raise caa.InputError("This cannot be exported.")

    monkeypatch.setattr(run, "write_exports", refuse)
    assert main(analysis) == 2
    assert "new-results" in capsys.readouterr().err
    assert caa.load(tmp_path / "out" / "new-results" / "fit.nc").seed == 1
