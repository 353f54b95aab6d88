"""A flexible fit and catch of format 2 still open, and give what they gave."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
FOLDER = Path(__file__).parent / "v2" / "flexible"
WRITER = runpy.run_path(str(Path(__file__).parent / "write.py"))


@pytest.mark.parametrize("kind", ["fit", "catch"])
def test_the_tables_are_as_before(kind):
    found = caa.load(FOLDER / f"{kind}.nc")
    catch = found.predict(WRITER["COUNTED"]) if kind == "fit" else found
    for name, table in WRITER["tables_of_catch"](catch).items():
        before = pd.read_csv(FOLDER / f"{name}.csv").drop(columns=["ess", "rhat"], errors="ignore")
        # The means over units are taken in single precision.
        rounding = {"rtol": 1e-4, "atol": 1e-5 * before["number"].max(), "check_dtype": False}
        pd.testing.assert_frame_equal(table[list(before)], before, **rounding)


def test_the_fit_can_be_continued():
    fit = caa.load(FOLDER / "fit.nc")
    assert "defaults 'flexible'" in repr(fit)
    assert fit.extend(5, cores=1).posterior.isel(draw=slice(25)).equals(fit.posterior)
