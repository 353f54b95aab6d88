import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

import caa
from caa._util.messages import recording
from caa.study import _checkpoints, run
from caa.study._population import Population
from caa.study._replicates import Where, run_replicates

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
METHODS = ["model", "bootstrap"]


@pytest.fixture(scope="module")
def serial(small):
    return run(small, 6, methods=METHODS, cores=1).estimates


def test_processes_and_threads_give_the_serial_result(small, serial):
    pd.testing.assert_frame_equal(run(small, 6, methods=METHODS, cores=2).estimates, serial)
    with ThreadPoolExecutor(2) as threads:
        found = run(small, 6, methods=METHODS, executor=threads)
    pd.testing.assert_frame_equal(found.estimates, serial)


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(small, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        pids, executor = client.run(os.getpid), client.get_executor(pure=False)
        study = background.submit(
            run, small, 6, methods=METHODS, executor=executor, checkpoints=tmp_path / "kept"
        )
        while not (study.done() or any(tmp_path.glob("kept/*/*.json"))):
            time.sleep(0.02)
        busy = [worker for worker, tasks in client.processing().items() if tasks]
        os.kill(pids[busy[0]], signal.SIGKILL)
        found = study.result()
        assert busy[0] not in client.nthreads()
    pd.testing.assert_frame_equal(found.estimates, serial)


def test_an_interrupted_study_resumes_to_the_same_table(small, serial, tmp_path, monkeypatch):
    write, written = _checkpoints.Checkpoints.write, []

    def interrupt_once(self, number, records):
        write(self, number, records)
        written.append(number)
        if len(written) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(_checkpoints.Checkpoints, "write", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        run(small, 6, methods=METHODS, cores=2, checkpoints=tmp_path)
    resumed = run(small, 6, methods=METHODS, cores=1, checkpoints=tmp_path)
    pd.testing.assert_frame_equal(resumed.estimates, serial, check_exact=True)
    assert sorted(written) == list(range(6))


def test_other_settings_or_seeds_are_not_mixed_in(small, tmp_path):
    options = {"methods": "bootstrap", "cores": 1, "checkpoints": tmp_path}
    run(small, 1, **options)
    assert "1 of 1 replicates are from" in run(small, 1, **options).notes[0]
    for scenario, seed, difference in [
        (small, 2, "seed = 1"),
        (replace(small, parameters={"age.unit.sd": 0.1}), 1, "parameters = null"),
        (replace(small, units=small.units.assign(measured=21)), 1, "units"),
        (replace(small, sampler=None), 1, "sampler = {chains: 1, draws: 20, thin: 1, warmup: 10}"),
    ]:
        (note,) = run(scenario, 1, seed=seed, **options).notes
        assert f"other settings: {difference}. " in note


def test_stocks_in_another_order_are_another_study(small):
    stocks = [("column", "otolith"), ("a", {"certain": "1"}), ("b", {"certain": "2"})]
    models = (caa.Model("age ~ 1", stocks=dict(x)) for x in (stocks, stocks[::-1]))
    first, second = (Population(replace(small, model=model)).settings() for model in models)
    assert _checkpoints.fingerprint(first) != _checkpoints.fingerprint(second)


def test_a_fingerprint_follows_values_and_not_how_they_are_held():
    table = pd.DataFrame({"gear": ["a", None], "n": [0, 2], "date": pd.to_datetime(["2020"] * 2)})
    same = [
        table.astype({"gear": object, "n": "int32", "date": "datetime64[s]"}),
        table.astype({"gear": "string", "n": "Int64", "date": "datetime64[ns]"}),
        table.astype({"gear": "category"}).assign(n=[-0.0, 2 + 1e-14]),
    ]
    assert set(map(_checkpoints.fingerprint, same)) == {_checkpoints.fingerprint(table)}
    labelled = [xr.DataArray([0.1, -0.1], {"gear": list(order)}) for order in ("ab", "ba")]
    assert len(set(map(_checkpoints.fingerprint, [*labelled, table, table[::-1]]))) == 4


class Echo:
    """Gives a number from each seed; its part "odd" fails on the odd ones."""

    def settings(self):
        return {}

    def replicate(self, seed):
        return lambda part: {"x": [seed % 1000 / (1 - seed % 2 if part == "odd" else 1)]}


def echo(folder, parts=("all",), replicates=8):
    with recording() as notes:
        return run_replicates(Echo(), parts, replicates, 1, Where(None, 1, folder, False)), notes


def test_failures_are_shown_and_tried_again(tmp_path):
    found, notes = echo(tmp_path, ["all", "odd"])
    failed = [x["odd"] for x in found if x["all"]["x"][0] % 2]
    assert set(failed) == {"ZeroDivisionError: division by zero"}
    assert f"odd: {len(failed)} of 8 replicates failed" in notes[0]
    again, notes = echo(tmp_path, ["all", "odd"])
    assert again == found
    assert f"{8 - len(failed)} of 8 replicates are from" in notes[0]


@pytest.mark.parametrize(
    "damage",
    [lambda t: t[:40], lambda t: "", lambda t: "[]", lambda t: t.replace('"x": [', '"x": [1')],
    ids=["cut", "empty", "foreign", "changed"],
)
def test_a_damaged_checkpoint_is_done_again(tmp_path, damage):
    whole, _ = echo(tmp_path)
    (path,) = tmp_path.glob("*/3.json")
    path.write_text(damage(path.read_text()))
    found, notes = echo(tmp_path)
    assert found == whole
    assert "damaged, and so done again" in notes[0]


def test_a_newer_checkpoint_is_refused_and_kept(tmp_path):
    echo(tmp_path)
    (path,) = tmp_path.glob("*/3.json")
    path.write_text(newer := json.dumps({"format_version": 2}))
    with pytest.raises(caa.InputError, match=r"format version 2.*Upgrade caa"):
        echo(tmp_path)
    assert path.read_text() == newer


def test_a_killed_local_worker_is_reported():
    class Killed:
        def replicate(self, seed):
            os._exit(1)

        def settings(self):
            return {}

    with pytest.raises(OSError, match="Run the study again"):
        run_replicates(Killed(), ["all"], 2, 1, Where(None, 2, None, False))
