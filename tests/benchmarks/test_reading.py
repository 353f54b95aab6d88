"""Reading and checking: the cod files, and a million fish against `pandas.read_csv`."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from caa._input.data import Reading, read_samples

COVARIATES = ["quarter", "gear", "area", "boat"]
# Linux keeps a parent's peak in a child's ru_maxrss, but not in its VmHWM.
PEAK = f"""
import pathlib, sys
from caa._input.data import Reading, read_samples
read_samples(sys.argv[1], Reading(), covariates={COVARIATES})
print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


@pytest.fixture(scope="module", params=[",", ";"], ids=["clean", "decimal-commas"])
def million(request, tmp_path_factory):
    rng, n = np.random.default_rng(1), 1_000_000
    unit = rng.integers(20_000, size=n)
    length = rng.integers(60, 240, n) / 2
    frame = pd.DataFrame(
        {
            "unit": np.char.add("H", unit.astype(str)),
            "quarter": unit % 4 + 1,
            "gear": np.array(["Trawl", "Gillnet", "Longline"])[unit % 3],
            "area": unit % 37,
            "boat": unit % 900,
            "year_fraction": (unit % 365 / 365).round(4),
            "age": np.where(rng.random(n) < 0.5, np.nan, rng.integers(1, 20, n)),
            "length": length,
            "weight": (1e-5 * length**3 * rng.lognormal(0, 0.1, n)).round(3),
        }
    )
    path = tmp_path_factory.mktemp("million") / "samples.csv"
    dialect = {"sep": request.param, "decimal": "." if request.param == "," else ","}
    frame.to_csv(path, index=False, **dialect)
    return path, dialect


def cpu_seconds(function, *args, **options):
    start = time.process_time()
    function(*args, **options)
    return time.process_time() - start


def test_a_million_fish(benchmark, million):
    path, dialect = million
    samples = benchmark.pedantic(
        read_samples, (path, Reading()), {"covariates": COVARIATES}, rounds=1
    )
    assert len(samples.fish) == 1_000_000
    ours = cpu_seconds(read_samples, path, Reading(), covariates=COVARIATES)
    benchmark.extra_info["cpu_seconds"] = ours
    benchmark.extra_info["times_read_csv"] = ours / cpu_seconds(pd.read_csv, path, **dialect)
    if sys.platform == "linux":
        peak = subprocess.run([sys.executable, "-c", PEAK, path], capture_output=True, check=True)
        benchmark.extra_info["peak_mb"] = int(peak.stdout) / 1000
    print(benchmark.extra_info)


@pytest.mark.parametrize(("name", "first"), [("samples", "age"), ("weights", "weight")])
def test_cod(benchmark, shared, name, first):
    path = shared / "data" / "cod" / f"{name}.csv"
    samples = benchmark(
        read_samples, path, Reading(), covariates=COVARIATES, needs=(first, "length")
    )
    assert len(samples.fish) > 16_000
