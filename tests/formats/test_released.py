"""The files of every released format still open, and give what they gave."""

import json
import runpy
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import caa
from caa._storage import FORMAT_VERSION
from caa.study import _checkpoints, _replicates

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
HERE = Path(__file__).parent
WRITER = runpy.run_path(str(HERE / "write.py"))
ANEW = "warm up again"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1), ids="v{}".format)
def folder(request, tmp_path):
    return shutil.copytree(HERE / f"v{request.param}", tmp_path / "files")


def assert_as_before(tables, folder):
    for name, table in tables.items():
        before = pd.read_csv(folder / f"{name}.csv")
        # These two are ArviZ's, and may be refined there.
        before = before.drop(columns=["ess", "rhat"], errors="ignore")
        # Draws of age effects, and numbers at length, have single precision.
        rounding = {"rtol": 1e-5, "atol": 1e-6 * before.get("number", pd.Series(0.1)).max()}
        pd.testing.assert_frame_equal(table[list(before)], before, check_dtype=False, **rounding)


def test_a_fit_gives_the_same_parameters_and_catch(folder):
    fit = caa.load(folder / "fit.nc")
    assert (fit.seed, fit.formulas) == (1, WRITER["MODEL"].formulas)
    assert "stocks coastal and atlantic, age-reading error" in repr(fit)
    assert_as_before(WRITER["tables_of_fit"](fit), folder)
    assert fit.check_lengths("gear")["p"].between(0, 1).all()


def test_a_catch_gives_the_same_tables_and_a_report(folder):
    catch = caa.load(folder / "catch.nc")
    assert_as_before(WRITER["tables_of_catch"](catch), folder)
    catch.report(folder / "report.html")
    assert "trend(boat)" in (folder / "report.html").read_text("utf-8")


def continued(path):
    """The fit with more draws, which must follow the old ones and come from their posterior."""
    fit = caa.load(path)
    longer = fit.extend(25, cores=1)
    assert longer.posterior.isel(draw=slice(25)).equals(fit.posterior)
    for name in "weight[coastal].slope", "weight[atlantic].slope":
        old, new = np.split(longer.posterior[name].to_numpy(), 2, axis=1)
        # A Gaussian submodel's draw stands for three sweeps, so the last may come twice more.
        assert not np.isin(new[:, 2:], old).any()
        assert abs(new.mean() - old.mean()) < 2 * old.std()
    return longer


def test_a_fit_can_be_continued(folder):
    continued(folder / "fit.nc").save(folder / "longer.nc")
    assert caa.load(folder / "longer.nc").posterior.sizes["draw"] == 50


@pytest.mark.parametrize("change", ["name", "shape"])
def test_a_fit_from_another_sampler_warms_up_again_once(folder, change):
    with h5py.File(folder / "fit.nc", "r+") as file:
        index = json.loads(file["sampler"].attrs["index"])
        name, shape = index["shapes"].popitem()
        index["shapes"] |= {"other": shape} if change == "name" else {name: [1, *shape]}
        file["sampler"].attrs["index"] = json.dumps(index)
    notes = continued(folder / "fit.nc").extend(1, cores=1).notes
    assert sum(ANEW in text for text in notes) == 1


def test_a_study_resumes_without_computing(folder, monkeypatch):
    monkeypatch.setattr(_replicates, "_run_one", lambda *_: pytest.fail("The checkpoint is lost."))
    assert_as_before({"study": WRITER["run_study"](folder).summary()}, folder)


def test_the_built_in_studies_still_find_their_checkpoints(folder):
    before = json.loads((folder / "built_in.json").read_text("utf-8"))
    assert before.items() <= WRITER["built_in_names"]().items()


@pytest.mark.parametrize("name", ["fit.nc", "catch.nc"])
def test_a_truncated_or_newer_file_is_refused(folder, name):
    whole = (folder / name).read_bytes()
    (folder / "cut.nc").write_bytes(whole[:-100])
    with pytest.raises(caa.InputError, match=r"cut\.nc is cut short"):
        caa.load(folder / "cut.nc")
    with h5py.File(folder / name, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(caa.InputError, match="Upgrade caa"):
        caa.load(folder / name)


def test_a_truncated_checkpoint_is_done_again_and_a_newer_one_refused(folder):
    first, second = sorted(folder.glob("checkpoints/*/*.json"))
    first.write_bytes(first.read_bytes()[:-100])
    assert f"Cut short or damaged, and so done again: {first}." in WRITER["run_study"](folder).notes
    newer = {"format_version": _checkpoints.FORMAT_VERSION + 1}
    second.write_text(json.dumps(json.loads(second.read_bytes()) | newer))
    with pytest.raises(caa.InputError, match="Upgrade caa"):
        WRITER["run_study"](folder)
