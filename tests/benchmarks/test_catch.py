"""The main path: the cod run, start-up, a second core, and how the cost grows with the data."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api.model import prepare
from caa._sampler.sweep import Sampler, Schedule
from caa._settings import read_analysis

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
FORMULAS = "age ~ quarter + iid(gear) + iid(area) + iid(boat)", "length ~ log(age) + iid(area)"
COMMAND = [sys.executable, "-m", "caa"]
# The peak of Python's allocations, NumPy's included, is free of the constant cost of imports.
SCALED = f"""
import json, sys, time, tracemalloc, caa
def run(draws):
    model = caa.Model(*{FORMULAS}, ages=(1, 12))
    fit = model.fit(sys.argv[1], draws=draws, warmup=draws // 2, chains=1, cores=1, seed=1)
    fit.predict(sys.argv[2])
run(10)
began = time.process_time()
run(200)
seconds = time.process_time() - began
tracemalloc.start()
run(100)
print(json.dumps([seconds, tracemalloc.get_traced_memory()[1]]))
"""


def seconds(function, *args, **options):
    began = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - began


def report(benchmark, **figures):
    benchmark.extra_info.update(figures)
    print("\n" + ", ".join(f"{name} {value:.3g}" for name, value in figures.items()))


def resident_mb(pid):
    """Of a process and its descendants, with shared pages counted once. Linux only."""
    try:
        with open(f"/proc/{pid}/smaps_rollup") as memory:  # noqa: PTH123
            own = next(int(line.split()[1]) for line in memory if line.startswith("Pss:"))
        children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True).stdout.split()
    except (OSError, StopIteration):
        return 0.0
    return own / 1000 + sum(resident_mb(int(child)) for child in children)


@pytest.mark.skipif(sys.platform != "linux", reason="reads memory from /proc")
def test_cod(benchmark, shared, tmp_path):
    path = shared / "data" / "cod" / "analysis.toml"
    analysis, peak = read_analysis(path), 0.0

    def run():
        nonlocal peak
        process = subprocess.Popen([*COMMAND, "run", path, "-o", tmp_path])
        while process.poll() is None:
            peak = max(peak, resident_mb(process.pid))
            time.sleep(0.25)
        assert process.returncode == 0

    def estimate(**options):
        model = caa.Model(*analysis.formulas, **analysis.model)
        model.fit(analysis.samples, analysis.weights, seed=1, **options).predict(analysis.landings)

    whole = seconds(benchmark.pedantic, run, rounds=1)
    estimate(draws=10, warmup=10, cores=2)
    two, one = seconds(estimate, cores=2), seconds(estimate, cores=1)
    ess = caa.load(tmp_path / "fit.nc").summary()["ess"]
    report(
        benchmark,
        least_sd_or_phi_ess=ess[ess.index.str.endswith((".sd", ".phi"))].min(),
        run_seconds=whole,
        run_peak_mb=peak,
        two_core_seconds=two,
        one_core_over_two=one / two,
    )


def test_help(benchmark, tmp_path):
    def best(*command):
        # Installed packages have their bytecode.
        environment = {k: x for k, x in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
        options = {"capture_output": True, "check": True, "cwd": tmp_path, "env": environment}
        return min(seconds(subprocess.run, command, **options) for _ in range(7))

    ours = benchmark.pedantic(best, (*COMMAND, "--help"), rounds=1)
    report(benchmark, help_over_import_numpy=ours / best(sys.executable, "-c", "import numpy"))


def fishery(units, measured=50, aged=20):
    rng = np.random.default_rng(1)

    def cells(count):
        sizes = {"quarter": 4, "gear": 5, "area": 30}
        table = pd.DataFrame({name: 1 + rng.integers(n, size=count) for name, n in sizes.items()})
        # With its own day of the year, nearly every landing is a cell of its own.
        return table.assign(year_fraction=(table["quarter"] - rng.integers(1, 91, count) / 91) / 4)

    table = cells(units).assign(boat=rng.integers(units // 2, size=units))
    model = caa.Model(*FORMULAS, ages=(1, 12))
    table = table.assign(measured=measured, aged=aged)
    return model, caa.simulate(model, table, cells(units).assign(weight=1e4), seed=1, length_step=1)


def test_ten_times_the_data(benchmark, tmp_path):
    def cost(units):
        _, data = fishery(units)
        paths = tmp_path / "samples.csv", tmp_path / "landings.csv"
        data.samples.to_csv(paths[0], index=False)
        data.landings.to_csv(paths[1], index=False)
        done = subprocess.run(
            [sys.executable, "-c", SCALED, *paths], capture_output=True, check=True
        )
        return np.array(json.loads(done.stdout))

    ratios = benchmark.pedantic(cost, (3000,), rounds=1) / cost(300)
    report(benchmark, time_ratio=ratios[0], memory_ratio=ratios[1])


@pytest.mark.parametrize("aged", [50, 10], ids=["all read", "a fifth read"])
@pytest.mark.parametrize("defaults", ["report", "flexible"])
def test_ten_times_the_hauls_per_effective_draw(benchmark, defaults, aged):
    """The boats grow with the hauls. The landings stay, so that prediction hides nothing."""
    formulas = FORMULAS if defaults == "report" else FORMULAS[:1]
    model = caa.Model(*formulas, ages=(1, 12), defaults=defaults)

    def cost(units, seed, draws=1000):
        samples = fishery(units, aged=aged)[1].samples
        landings = samples[["quarter", "gear", "area"]].drop_duplicates().head(100)
        options = {"draws": draws, "warmup": draws // 2, "chains": 2, "cores": 1, "seed": seed}
        began = time.process_time()
        fit = model.fit(samples, progress=False, **options)
        table = fit.predict(landings.assign(weight=1e4)).at_age()
        ess = table["ess"][table["number"] >= 0.01 * table["number"].sum()]
        return np.array([time.process_time() - began, ess.min(), ess.median()])

    def in_turn():
        # The machine's speed drifts, so short runs lie on both sides of the long ones.
        sizes = np.array([300, 300, 3000, 300, 300, 3000, 300, 300])
        found = np.array([cost(units, seed) for seed, units in enumerate(sizes.tolist(), start=1)])
        return found[sizes == 300].mean(axis=0), found[sizes == 3000].mean(axis=0)

    cost(300, 1, draws=10)
    small, large = benchmark.pedantic(in_turn, rounds=1)
    time_ratio, least, median = large / small
    report(
        benchmark,
        seconds=large[0],
        least_ess=large[1],
        time_ratio=time_ratio,
        per_effective_draw=time_ratio / least,
        at_the_median_age=time_ratio / median,
    )


def test_ten_times_the_unread_fish(benchmark):
    def sweeps(unread):
        model, data = fishery(300, measured=20 + unread)
        sampler = Sampler(prepare(model, data.samples, None, None).layout, Schedule(100, 1, True))
        start, _ = sampler.advance(sampler.start(1, 0), 100)
        return seconds(sampler.advance, start, 300)

    report(benchmark, sweep_ratio=benchmark.pedantic(sweeps, (800,), rounds=1) / sweeps(80))
