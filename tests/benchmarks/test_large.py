"""Whole analyses as their settings give them, the largest included; and an earlier release."""

import json
import os
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
# Each runs in a process of its own, so that memory is its own and another caa can stand in.
SCRIPT = """
import json, sys, time, warnings, caa
from caa._settings import read_analysis
warnings.simplefilter("ignore")
analysis, (formulas, options) = read_analysis(sys.argv[1]), json.loads(sys.argv[2])
model = caa.Model(*analysis.formulas[:formulas], **analysis.model)
options = analysis.sampler | options | {"landings": analysis.landings, "progress": False}
if getattr(analysis, "key", None):
    options["key"] = analysis.key
caa.Fit, caa.Catch
if options.pop("warm", False):
    # Late imports take a second, which would count against the short fits.
    brief = options | {"draws": 10, "warmup": 10}
    model.fit(analysis.samples, analysis.weights, **brief).predict(analysis.landings).at_age()
began, cpu = time.perf_counter(), time.process_time()
catch = model.fit(analysis.samples, analysis.weights, **options).predict(analysis.landings)
table = catch.at_age(plus_group=analysis.output.plus_group)
found = {"seconds": time.perf_counter() - began, "cpu": time.process_time() - cpu}
total = table["number"].sum() / (2 if "sex" in table else 1)
main = table[table["number"] >= 0.01 * total]
found |= {"ess": main["ess"].min(), "rhat": main["rhat"].max()}
print(json.dumps(found | {"all_ess": table["ess"].min(), "all_rhat": table["rhat"].max()}))
"""


def estimate(path, folder, formulas=None, package=None, **options):
    environment = os.environ | ({"PYTHONPATH": package} if package else {})
    command = [sys.executable, "-c", SCRIPT, path, json.dumps([formulas, options])]
    done = subprocess.run(command, capture_output=True, check=True, cwd=folder, env=environment)
    return json.loads(done.stdout)


def test_convergence_as_given(benchmark, shared, tmp_path):
    names = "cod", "pollock", "rock_sole", "sole", "sprat", "ocean_perch"
    found = benchmark.pedantic(
        lambda: {name: estimate(shared / "data" / name, tmp_path) for name in names}, rounds=1
    )
    for name, figures in found.items():
        print(name, figures, "over cod:", figures["seconds"] / found["cod"]["seconds"])
    print("largest process, MB:", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000)
    assert all(x["ess"] >= 400 and x["rhat"] <= 1.01 for x in found.values())


@pytest.mark.parametrize("formulas", [None, 1], ids=["report", "default"])
@pytest.mark.parametrize("name", ["cod", "herring", "blue_whiting"])
def test_against_an_earlier_release(shared, tmp_path, name, formulas):
    """Effective draws per CPU second. CAA_RELEASE names a built checkout of the other release."""
    if not (release := os.environ.get("CAA_RELEASE")):
        pytest.skip("CAA_RELEASE is not set")
    options = {"cores": 1, "chains": 4, "formulas": formulas, "warm": True}
    path = shared / "data" / name
    if formulas and name == "blue_whiting":
        pytest.skip("its length_only makes it the report's model")
    runs = []
    # The least of many effective sample sizes varies much from seed to seed.
    for seed in range(1, 9):
        for package in None, release:
            found = estimate(path, tmp_path, package=package, seed=seed, **options)
            runs.append(found | {"who": "theirs" if package else "ours"})
    means = pd.DataFrame(runs).groupby("who").mean()
    rates = means[["ess", "all_ess"]].div(means["cpu"], axis=0)
    print(f"\n{name}, {formulas}: {(rates.loc['ours'] / rates.loc['theirs']).to_dict()}\n{means}")
    each = np.array([x["ess"] / x["cpu"] for x in runs])
    print("Main ages, by seed:", (each[::2] / each[1::2]).round(2))
    assert means["rhat"]["ours"] <= 1.01
