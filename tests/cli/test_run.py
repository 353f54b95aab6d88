import os
import select
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api import run as run_module
from caa._cli import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a terminal")

FORMULA = "age ~ iid(gear)"
SHORT = "draws = 10\nwarmup = 10\nchains = 2\ncores = 1\nseed = 3"
OUTPUT = 'by = ["gear"]\nplus_group = 4\ninterval = 0.8\nyear = 2001\nformats = ["sam", "gadget"]'
ALWAYS = {"catch_at_age.csv", "catch_at_length.csv", "catch.nc", "fit.nc", "report.html"}
ALWAYS |= {"design_based.csv", "checks.csv"}


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    """A function that writes an analysis of one small data set, and gives its path."""
    folder = tmp_path_factory.mktemp("data")
    units = pd.DataFrame({"gear": ["=1+1", "net"] * 4})
    landings = pd.DataFrame({"gear": ["=1+1", "NET", "pot"], "year": 2015, "weight": 1e5})
    model = caa.Model(FORMULA, ages=(2, 5))
    samples = caa.simulate(model, units, landings[:1], seed=1, length_step=2).samples
    samples.to_csv(folder / "samples.csv", index=False)
    landings.to_csv(folder / "landings.csv", index=False)

    def write(sampler=SHORT, output="", formulas=(FORMULA,)):
        (folder / "analysis.toml").write_text(
            '[data]\nsamples = "samples.csv"\nlandings = "landings.csv"\n'
            f"[model]\nformulas = {list(formulas)}\n[sampler]\n{sampler}\n[output]\n{output}\n"
        )
        return str(folder / "analysis.toml")

    return write


@pytest.fixture(scope="module")
def finished(analysis, tmp_path_factory):
    out = tmp_path_factory.mktemp("results") / "new" / "folder"
    command = [sys.executable, "-m", "caa", "run", analysis(output=OUTPUT), "-o", out]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return out, done


@pytest.fixture
def earlier(finished, tmp_path):
    """A folder with the results of an earlier run, and their contents."""
    for path in finished[0].iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    return tmp_path, contents(tmp_path)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_outputs(finished):
    out, _ = finished
    assert ALWAYS | {"catch_at_age_by.csv", "cn.dat", "gadget_age_length.dat"} <= set(contents(out))
    table = pd.read_csv(out / "catch_at_age.csv")
    assert " ".join(table) == "age number sd cv lower upper mean_length mean_weight ess rhat"
    pd.testing.assert_frame_equal(
        table, caa.load(out / "catch.nc").at_age(plus_group=4, interval=0.8)
    )
    for name in "catch_at_length.csv", "catch_at_age_by.csv":
        sums = pd.read_csv(out / name).groupby("age")["number"].sum()
        np.testing.assert_allclose(sums, table["number"], rtol=1e-5)
    assert caa.load(out / "fit.nc").seed == 3


def test_the_second_opinion_and_the_verdict(finished):
    out, done = finished
    catch, second = caa.load(out / "catch.nc"), pd.read_csv(out / "design_based.csv")
    assert " ".join(second) == "age number sd cv lower upper"
    pd.testing.assert_frame_equal(second, catch.design_based(plus_group=4, interval=0.8))
    sums = pd.read_csv(out / "design_based_by.csv").groupby("age")["number"].sum()
    np.testing.assert_allclose(sums, second["number"])
    checks = pd.read_csv(out / "checks.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(checks, catch.checks(plus_group=4))
    assert " ".join(checks) == "check status value advice"
    assert done.stdout.split("\n\n")[-1].startswith("Verdict: ")
    assert "Convergence" in done.stdout.split("Verdict: ")[1]


@pytest.mark.filterwarnings("ignore::caa.DataWarning")
def test_python_runs_and_exports_as_the_command_does(analysis, finished, tmp_path):
    before = contents(finished[0])
    path = analysis(SHORT.replace("cores = 1", "cores = 2"), OUTPUT)
    caa.run(path, tmp_path / "run", progress=False)
    after = contents(tmp_path / "run")
    assert set(after) == set(before)
    assert all(after[name] == before[name] for name in after if not name.endswith(".nc"))
    assert caa.load(tmp_path / "run" / "fit.nc").seed == 3
    catch = caa.run(analysis(), progress=False)
    (tmp_path / "cn.dat").write_text("mine")
    catch.export(tmp_path, "sam", plus_group=4)
    assert (tmp_path / "cn.dat").read_bytes() == before["cn.dat"]
    assert (tmp_path / "cn.dat.bak").read_text() == "mine"


@pytest.mark.filterwarnings("ignore::caa.DataWarning")
@pytest.mark.parametrize("polygons", ["", 'polygons = "areas.wkt"'])
def test_polygons_or_rectangles_give_neighbours_and_maps(tmp_path, polygons):
    areas = ["west", "mid", "east"] if polygons else ["37F0", "37F1", "37F2"]
    landings = pd.DataFrame({"area": areas, "quarter": 1, "weight": 1e5})
    units = pd.DataFrame({"area": areas[:2] * 3, "quarter": 1})
    model = caa.Model("age ~ iid(area)", ages=(2, 4))
    caa.simulate(model, units, landings[:1], seed=1).samples.to_csv(tmp_path / "s.csv", index=False)
    landings.to_csv(tmp_path / "l.csv", index=False)
    square = "{0}\tPOLYGON(({1} 0, {2} 0, {2} 1, {1} 1, {1} 0))\n"
    (tmp_path / "areas.wkt").write_text("".join(map(square.format, areas, (0, 1, 2), (1, 2, 3))))
    (tmp_path / "analysis.toml").write_text(
        f'[data]\nsamples = "s.csv"\nlandings = "l.csv"\n{polygons}\n'
        f'[model]\nformulas = ["age ~ car(area)"]\n[sampler]\n{SHORT}'
    )
    catch = caa.run(tmp_path, progress=False)
    assert areas[1] in catch._layout.dataset.neighbours[areas[2]]
    assert len(catch.plot(kind="area_effects").axes[0].collections[0].get_paths()) == 3


def test_a_label_stays_text_in_a_spreadsheet(finished):
    assert "'=1+1" in set(pd.read_csv(finished[0] / "catch_at_age_by.csv")["gear"])


def test_the_table_goes_to_output_and_each_note_once_to_error(finished):
    _, done = finished
    assert done.stdout.startswith("Catch at age from 300 tonnes landed, with 80% intervals")
    assert "Note" not in done.stdout
    lines = done.stderr.splitlines()
    assert len(lines) == len(set(lines))
    assert all(line.startswith(("Note: ", "Warning: ")) for line in lines)
    for text in "'NET'", "No aged fish have gear 'pot'", "year = 2001 is not used":
        assert done.stderr.count(text) == 1


def test_a_second_run_leaves_no_result_of_the_first(analysis, earlier):
    out, before = earlier
    (out / "notes.txt").write_text("mine")
    assert main(["run", analysis(formulas=[FORMULA, "weight ~ log(age)"]), "-o", str(out)]) == 0
    after = contents(out)
    assert set(after) == ALWAYS - {"catch_at_length.csv"} | {"notes.txt"}
    assert all(after[name] != before.get(name) for name in after)


@pytest.mark.parametrize(
    ("output", "folder", "message"),
    [
        ('by = ["port"]', "", "no column 'port'"),
        ("plus_group = 13", "", "Give an age from 2 to 5"),
        ("interval = 90", "", "such as 0.9"),
        ('formats = ["intercatch"]\nintercatch.contry = "NO"', "", "'country'"),
        ("", "cn.dat", "is a file"),
        ("", "cn.dat/results", "cn.dat"),
    ],
)
def test_faults_come_before_sampling(
    analysis, earlier, monkeypatch, capsys, output, folder, message
):
    monkeypatch.setattr(run_module, "sample", lambda *_, **__: pytest.fail("It sampled."))
    out, before = earlier
    assert main(["run", analysis(output=output), "-o", str(out / folder)]) == 2
    assert message in capsys.readouterr().err
    assert contents(out) == before


@posix
def test_a_run_killed_while_it_writes_leaves_the_earlier_results(analysis, earlier):
    out, before = earlier
    script = (
        "import os, sys, caa, caa._cli\n"
        "caa.Catch.at_length = lambda *_, **__: os.kill(os.getpid(), 9)\n"
        "caa._cli.main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, "run", analysis(), "-o", out]
    assert subprocess.run(command, capture_output=True).returncode == -9
    assert list(out.glob(".*/new/catch_at_age.csv")), "It should have begun to write."
    assert contents(out) == before


def read(terminal):
    """More of a terminal's text, or nothing once it has closed."""
    assert select.select([terminal], [], [], 50)[0], "A silent process is still there."
    with suppress(OSError):
        return os.read(terminal, 4096)


@posix
def test_a_terminal_shows_progress_and_ctrl_c_leaves_no_worker(analysis, earlier):
    import pty

    out, before = earlier
    ours, theirs = pty.openpty()
    # This would take hours, so to end at all is to end promptly.
    endless = analysis("draws = 10\nthin = 1000000\nchains = 2\ncores = 2")
    process = subprocess.Popen(
        [sys.executable, "-m", "caa", "run", endless, "-o", out],
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        start_new_session=True,
        # A test run in the background passes on an order to ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    shown = b""
    try:
        while shown.count(b"Sampling") < 3:
            shown += read(ours) or pytest.fail(shown.decode())
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(30) == 130
        # The terminal closes once every process that has it open has ended, the workers too.
        while text := read(ours):
            shown += text
    finally:
        os.close(ours)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert b"Stopped." in shown
    assert b"Traceback" not in shown
    assert contents(out) == before
    assert not list(out.glob(".caa-writing*"))
