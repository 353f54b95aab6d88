import csv
import errno
import itertools
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest

from caa import InputError
from caa._util.files import replacing, write_csv, writing
from caa._util.messages import recording

STALE = ["by*.csv"]
OLD = {"a.csv": "old a", "b.nc": "old b", "by.csv": "old by"}
NEW = {"a.csv": "new a", "b.nc": "new b", "c.dat": "new c"}
MINE = {"samples.csv": "my fish", "by_hand.csv": "my sums", "notes/todo.txt": "my notes"}

# Kills itself just before its nth change to the disk.
KILLED = f"""
import os, signal, sys
from caa._util.files import writing

left = int(sys.argv[1])
def count(event, arguments):
    global left
    if event in ("os.rename", "os.link", "os.symlink", "os.remove", "os.rmdir", "os.mkdir"):
        left -= 1
        if left < 0:
            os.kill(os.getpid(), signal.SIGKILL)
sys.dont_write_bytecode = True
sys.addaudithook(count)
with writing(".", {STALE}) as folder:
    for name, text in {NEW}.items():
        (folder / name).write_text(text)
"""


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def run(directory, files):
    with writing(directory, STALE) as folder:
        put(folder, files)


def visible(directory):
    paths = {path.relative_to(directory).as_posix(): path for path in directory.rglob("*")}
    return {n: p.read_text() for n, p in paths.items() if p.is_file() and not n.startswith(".")}


def is_tidy(directory):
    return not any(p.is_symlink() or "writing" in p.name for p in directory.rglob("*"))


@pytest.fixture(params=["links", "no links"])
def disk(request, monkeypatch):
    def refuse(*_, **__):
        raise OSError("not supported")

    if request.param == "no links":
        monkeypatch.setattr(Path, "symlink_to", refuse)


def test_results_are_replaced_and_other_files_kept(tmp_path, monkeypatch, disk):
    put(tmp_path, MINE)
    monkeypatch.chdir(tmp_path)
    run(".", OLD)
    run(".", NEW)
    assert visible(Path()) == NEW | MINE
    assert is_tidy(tmp_path)


def test_an_edited_output_is_not_removed(tmp_path):
    run(tmp_path, OLD)
    put(tmp_path, {"by.csv": "edited"})
    with recording() as notes:
        run(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"by.csv": "edited"}
    assert "by.csv" in notes[0]


def test_a_file_in_the_way_of_an_optional_output_is_kept(tmp_path, disk):
    put(tmp_path, {"by.csv": "mine", "by.csv.bak": "mine too"})
    with recording() as notes:
        run(tmp_path, OLD)
        run(tmp_path, OLD | {"by.csv": "new by"})
    kept = {"by.csv": "new by", "by.csv.bak": "mine too", "by.csv.bak1": "mine"}
    assert visible(tmp_path) == OLD | kept
    assert len(notes) == 1 and "by.csv.bak1" in notes[0]


def test_a_failed_run_changes_nothing(tmp_path):
    run(tmp_path, OLD)
    for directory in (tmp_path, tmp_path / "not" / "yet"):
        with pytest.raises(KeyboardInterrupt), writing(directory, STALE) as folder:
            put(folder, NEW)
            raise KeyboardInterrupt
    assert visible(tmp_path) == OLD
    assert is_tidy(tmp_path) and not (tmp_path / "not").exists()


def test_a_result_that_cannot_be_replaced_keeps_all_the_earlier_ones(tmp_path, monkeypatch, disk):
    run(tmp_path, OLD)
    replace = Path.replace

    def locked(source, target):
        if tmp_path / "b.nc" in (source, target):
            raise PermissionError("open in another program")
        return replace(source, target)

    with pytest.raises(PermissionError) as caught, writing(tmp_path, STALE) as folder:
        put(folder, NEW)
        monkeypatch.setattr(Path, "replace", locked)
    assert visible(tmp_path) == OLD | {f"new-results/{name}": text for name, text in NEW.items()}
    assert str(tmp_path / "new-results") in caught.value.__notes__[0]
    assert is_tidy(tmp_path)


@pytest.mark.parametrize("call", ["replace", "open"])
@pytest.mark.parametrize("name", ["a.csv", "by.csv", "samples.csv", "by_hand.csv"])
def test_a_locked_result_is_found_before_the_work(tmp_path, monkeypatch, call, name):
    run(tmp_path, OLD)
    put(tmp_path, MINE)
    real = getattr(Path, call)

    def locked(path, *args, **options):
        if path == tmp_path / name:
            raise PermissionError(errno.EACCES, "in use by another process")
        return real(path, *args, **options)

    monkeypatch.setattr(Path, call, locked)
    refused = pytest.raises(InputError, match=f"{name} cannot be replaced.*Close the program")
    with refused if name in OLD else nullcontext(), writing(tmp_path, STALE, always=NEW):
        assert name in MINE


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt])
def test_what_is_costly_outlives_a_later_failure(tmp_path, failure):
    run(tmp_path, OLD)
    for text in "first", "second":
        with pytest.raises(failure), writing(tmp_path, STALE, keep=["b.nc"]) as folder:
            put(folder, {"b.nc": text, "a.csv": "half"})
            raise failure
    assert visible(tmp_path) == OLD | {"new-results/b.nc": "first", "new-results1/b.nc": "second"}
    assert is_tidy(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs locks")
def test_what_is_costly_outlives_a_killed_run(tmp_path):
    put(tmp_path, {".caa-writing-0/new/b.nc": "the fit", ".caa-writing-0/new/a.csv": "half"})
    with recording() as notes, writing(tmp_path, keep=["b.nc"]):
        pass
    assert visible(tmp_path) == {"new-results/b.nc": "the fit"} and is_tidy(tmp_path)
    assert "new-results" in notes[0]


def test_results_are_built_with_the_permissions_of_any_new_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with writing(tmp_path) as folder:
        assert folder.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_read_only_folder_is_refused_at_the_first_try(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_):
        if Path(path) == tmp_path:
            raise FileExistsError
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(PermissionError) as caught:
        run(tmp_path, NEW)
    assert len(tries) == 1 and "Name another folder" in caught.value.__notes__[0]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL and links")
def test_a_run_killed_at_any_step_leaves_one_whole_set(tmp_path):
    survivors = []
    for step in itertools.count():
        directory = tmp_path / str(step)
        put(directory, MINE)
        run(directory, OLD)
        status = subprocess.run([sys.executable, "-c", KILLED, str(step)], cwd=directory).returncode
        found = visible(directory)
        assert found in (OLD | MINE, NEW | MINE)
        survivors.append(found["a.csv"])
        with writing(directory):
            pass
        assert visible(directory) == found and is_tidy(directory)
        if status == 0:
            break
        assert status == -signal.SIGKILL
    assert survivors.count("old a") > 5 and survivors.count("new a") > 5


def test_two_runs_at_once_do_not_clear_each_other(tmp_path):
    with writing(tmp_path, STALE) as folder:
        put(folder, NEW)
        run(tmp_path, OLD)
    assert visible(tmp_path) == NEW


def test_a_file_or_folder_in_the_way_is_an_error(tmp_path):
    put(tmp_path, {"file": "", "a.csv/mine": "kept"})
    with pytest.raises(InputError, match="is a file"):
        run(tmp_path / "file", NEW)
    with pytest.raises(InputError, match="is a folder"), writing(tmp_path, always=NEW):
        pass
    with pytest.raises(InputError, match="is a folder"):
        run(tmp_path, {"a.csv": "new a"})
    assert visible(tmp_path) == {"file": "", "a.csv/mine": "kept"}


def test_one_file_is_replaced_whole(tmp_path):
    path = tmp_path / "fit.nc"
    with replacing(path) as scratch:
        scratch.write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(path) as scratch:
        scratch.write_text("half")
        raise ZeroDivisionError
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_labels_stay_text_and_numbers_stay_numbers(tmp_path, dtype):
    labels = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "a\r=1", "-9", "08", "Ål, röd", None]
    frame = pd.DataFrame({"=gear": pd.Series(labels, dtype=dtype), "x": -0.1 - 0.2})
    before = frame.copy()
    write_csv(frame, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        text, numbers = zip(*csv.reader(file), strict=True)
    marked = ("'=gear", "'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "' =1")
    assert text == (*marked, "a =1", "-9", "08", "Ål, röd", "")
    assert {float(number) for number in numbers[1:]} == {-0.1 - 0.2}
    pd.testing.assert_frame_equal(frame, before)
