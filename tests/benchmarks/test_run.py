"""What a run spends beside its fit and prediction."""

import os
import shutil
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api import run as run_module
from caa._api.catch import Catch
from caa._api.fit import Fit
from caa._output.checks.agreement import Agreement
from caa._output.report import page
from caa._predict.design_based import SecondOpinion
from caa._settings import read_analysis

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")


ESTIMATE = """
import sys, time, caa
from caa._settings import read_analysis
analysis = read_analysis(sys.argv[1])
model, began = caa.Model(*analysis.formulas, **analysis.model), time.perf_counter()
model.fit(analysis.samples, analysis.weights, **analysis.sampler).predict(analysis.landings)
print(time.perf_counter() - began)
"""


@pytest.mark.parametrize(("defaults", "turns"), [("report", 50), ("flexible", 5)])
def test_a_cod_run_over_its_fit_and_prediction(shared, tmp_path, defaults, turns):
    """In wall time, so the cores must be idle. The two take turns, and the figures are medians."""
    # Installed packages have their bytecode.
    environment = {k: x for k, x in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    options = {"capture_output": True, "check": True, "cwd": tmp_path, "env": environment}

    def timed(*words):
        began = time.perf_counter()
        done = subprocess.run([sys.executable, *words], **options)
        return time.perf_counter() - began, done.stdout

    path, found = shutil.copytree(shared / "data" / "cod", tmp_path / "cod") / "analysis.toml", []
    if defaults == "flexible":
        lines = path.read_text().splitlines()
        path.chmod(0o644)
        path.write_text("\n".join(x for x in lines if "~ log(" not in x))
    for turn in range(turns):
        script, calls = timed("-c", ESTIMATE, path)
        found.append([timed("-m", "caa", "run", path, "-o", str(turn))[0], script, float(calls)])
    run, script, calls = np.transpose(found)
    low, middle, high = np.quantile(run / calls, [0.25, 0.5, 0.75])
    print(f"\n{defaults}, caa run: {np.median(run):.1f} s")
    print(f"Over fit() and predict(): {middle:.2f}, with quartiles {low:.2f} and {high:.2f}")
    error = (run / calls).std(ddof=1) / np.sqrt(turns)
    print(f"The mean of that: {(run / calls).mean():.3f}, with a standard error of {error:.3f}")
    print(f"Over a script that starts Python and calls only those: {np.median(run / script):.2f}")
    megabytes = sum(file.stat().st_size for file in (tmp_path / "0").glob("*.nc")) / 1e6
    print(f"The saved files: {megabytes:.1f} MB")
    assert 0 < megabytes < 40


def test_the_parts_of_a_cod_run(shared, tmp_path, monkeypatch):
    """In CPU seconds of one process."""
    spent = Counter()

    def clock(owner, name, label):
        function = getattr(owner, name)

        def timed(*args, **keywords):
            start = time.process_time()
            found = function(*args, **keywords)
            spent[label(*args) if callable(label) else label] += time.process_time() - start
            return found

        monkeypatch.setattr(owner, name, timed)

    clock(run_module, "prepare_analysis", "fit")
    clock(run_module, "sample", "fit")
    clock(Catch, "_predict_with_lengths", "prediction")
    clock(SecondOpinion.whole, "func", "verdict")
    clock(Catch, "_warn_of_checks", "verdict")
    clock(Agreement.cells, "func", "verdict")
    clock(page, "_image", lambda _, kind, *by: "verdict" if kind == "design_based" else "figures")
    clock(Fit, "save", "saving")
    clock(Catch, "save", "saving")
    clock(run_module, "run_analysis", "run")
    analysis = read_analysis(shared / "data" / "cod")
    run_module.run_analysis(replace(analysis, sampler={"seed": 1, "cores": 1}), tmp_path, False)
    print({name: round(seconds, 2) for name, seconds in spent.items()})
    print(f"Run over fit and prediction: {spent['run'] / (spent['fit'] + spent['prediction']):.2f}")
    print(f"The verdict's share of the run: {spent['verdict'] / spent['run']:.1%}")
    assert pd.read_csv(tmp_path / "checks.csv")["status"].isin(["pass", "warn", "fail"]).all()


def test_a_breakdown_by_5000_levels():
    model = caa.Model("age ~ iid(gear)", ages=(1, 10))
    units = pd.DataFrame({"gear": list("abcd") * 5, "quarter": 1})
    landings = pd.DataFrame({"gear": list("abcd") * 1250, "quarter": 1, "port": np.arange(5000)})
    landings = landings.assign(weight=1e3)
    samples = caa.simulate(model, units, landings[:4], seed=1).samples
    fit = model.fit(samples, draws=500, warmup=50, chains=2, cores=1, seed=1, progress=False)
    catch, start = fit.predict(landings), time.process_time()
    assert len(catch.at_age("port")) == 50_000
    print(f"50,000 rows from 1,000 draws: {time.process_time() - start:.1f} CPU seconds")
