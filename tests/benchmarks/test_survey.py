"""Survey indices for the North Sea in 1991: reading, the bootstrap and the model."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from caa._numerics.cholesky import analyse
from caa.survey import Survey, read_exchange
from caa.survey._model.counts import count_fish
from caa.survey._model.posterior import Model

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
COD, WHITING = 126436, 126438
# Linux keeps a parent's peak in a child's ru_maxrss, but not in its VmHWM.
COMMAND = """
import pathlib, sys, time
from caa._cli import main
assert main(sys.argv[1:]) == 0
peak = pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
print(time.process_time(), peak)
"""


@pytest.fixture(scope="module")
def files(shared):
    return [shared / "data" / "datras" / name for name in ("ns_ibts_1991.zip", "rectangles.csv")]


@pytest.fixture(scope="module")
def exchange(files):
    return read_exchange(files[0])


def once(benchmark, function):
    start = time.process_time()
    result = benchmark.pedantic(function, rounds=1)
    benchmark.extra_info["cpu_seconds"] = time.process_time() - start
    return result


def test_reading(benchmark, files):
    assert len(once(benchmark, lambda: read_exchange(files[0])).hauls) == 1355


@pytest.mark.parametrize("key", ["area", "haul"])
@pytest.mark.parametrize("species", [COD, WHITING])
def test_a_thousand_replicates(benchmark, exchange, files, species, key):
    survey = Survey(exchange, species, files[1], quarter=1)
    index = once(benchmark, lambda: survey.index(key=key, replicates=1000, seed=1))
    assert (index.at_age().query("area == 'all'")["sd"] > 0).all()


@pytest.mark.parametrize("backend", ["blocks", "cholmod", "scipy"])
def test_one_factor_of_the_model_and_its_inverse(benchmark, exchange, files, backend):
    """Every gradient needs both. The general backends must solve for the inverse."""
    survey = Survey(exchange, COD, files[1], quarter=1)
    model = Model(count_fish(survey.hauls, survey._catches, 50), survey._areas)
    (run,) = model.runs
    values = run._prior(model.values(model.start()))[0]
    if backend == "cholmod":
        pytest.importorskip("sksparse")
    own = backend == "blocks"
    cholesky = run.cholesky if own else analyse(run.rows, run.columns, run.size, backend)

    def work():
        cholesky.factor(values)
        if own:
            return cholesky.inverse()[run.rows == run.columns]
        starts = range(0, run.size, 100)
        return np.concatenate(
            [cholesky.solve(np.eye(run.size, 100, -i)).diagonal(-i) for i in starts]
        )

    with threadpool_limits(1):
        assert (once(benchmark, work) > 0).all()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_model_of_cod(benchmark, exchange, files, tmp_path):
    options = ["--species", str(COD), "--areas", files[1], "--model", "--seed", "1", "-o", tmp_path]
    command = [sys.executable, "-c", COMMAND, "survey", files[0], *options]
    output = benchmark.pedantic(subprocess.check_output, [command], rounds=1)
    seconds, kilobytes = map(float, output.splitlines()[-1].split())
    means = Survey(exchange, COD, files[1]).index_at_length(seed=1)
    model = pd.read_csv(tmp_path / "index_at_length.csv")
    both = means.merge(model, on=["year", "quarter", "length"], suffixes=("", "_model"))
    overlap = (both["lower"] <= both["upper_model"]) & (both["lower_model"] <= both["upper"])
    main = both["index"] >= 0.01 * both.groupby("quarter")["index"].transform("sum")
    benchmark.extra_info |= {
        "cpu_seconds": seconds,
        "peak_megabytes": kilobytes / 1024,
        "overlap": f"{overlap.sum()} of {len(both)}, main {overlap[main].sum()} of {main.sum()}",
        "median_ratio": (both["index_model"] / both["index"])[main].median(),
    }
    print(f"\n{benchmark.extra_info}")
    assert overlap[main].all()
