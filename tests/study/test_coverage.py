from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import caa
from caa.study import Coverage, run
from caa.study._population import Population
from caa.study._scenario import NAMES
from caa.study._summary import estimates_table

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")


def test_the_summary_by_hand_counts_failed_and_unconverged_replicates(small):
    def record(number, ess):
        limits = {"lower": [number - 2], "upper": [number + 2]}
        return {"truth": [10], "number": [number], **limits, "ess": [ess], "rhat": [1.0]}

    found = [{"model": x} for x in (record(9, 300), record(13, 5), "It broke.")]
    with pytest.warns(caa.DataWarning, match="in 1 of 3 replicates"):
        result = Coverage(
            small.name,
            small.interval,
            estimates_table(found, pd.Index([4], name="age"), "method"),
            [],
        )
    row = result.summary().iloc[0]
    assert row.tolist()[:8] == ["study", "model", 4, 0.5, 4, 1, np.sqrt(5), 2]
    assert row[["coverage_se", "bias_se", "unconverged", "failed"]].tolist() == [0.5, 2, 1, 1]
    assert result.overall().iloc[0].tolist() == ["model", 0.5, 0.5, 0.4, 2, 1, 1, 0.2]
    assert result.estimates["error"].tolist() == ["", "", "It broke."]


def test_methods_share_a_truth_and_differ_in_their_fish(small):
    estimates = run(replace(small, plus_group=2), 2, cores=1).estimates
    table = estimates.pivot(index=["replicate", "age"], columns="method")
    assert table.shape[0] == 4
    assert (table["truth"].nunique(axis=1) == 1).all()
    assert (table["number"].nunique(axis=1) == 4).all()
    assert table["truth"]["model"].nunique() == 4


@pytest.mark.parametrize("name", NAMES)
def test_the_built_in_scenarios_sample_as_the_report_does(name):
    simulation = Population(name).simulate(1)
    units = simulation.samples.groupby("unit").agg(
        quarter=("quarter", "first"), measured=("length", "count"), aged=("age", "count")
    )
    scale = 10 if name == "all-covariates" else 1
    assert units.value_counts(["measured", "aged"]).to_dict() == {
        (80, 80): 10 * scale,
        (80, 0): 40 * scale,
    }
    assert np.ptp(units[units["aged"] > 0].value_counts("quarter")) <= 1
    shares = simulation.catch.groupby("age")["number"].sum() / simulation.catch["number"].sum()
    np.testing.assert_allclose(shares, [0.31, 0.02] * 3, rtol=0.4)


def test_faults_come_before_any_replicate(small):
    with pytest.raises(caa.InputError, match="Did you mean 'one-covariate'"):
        run("one_covariate")
    with pytest.raises(caa.InputError, match="Did you mean 'bootstrap'"):
        run(small, methods=["boostrap"])
    with pytest.raises(caa.InputError, match="Did you mean 'draws'"):
        run(replace(small, sampler={"draw": 5}))
    with pytest.raises(caa.InputError, match="replicates is 0"):
        run(small, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_intervals_cover(name):
    result = run(name, 400, methods=["model", "model-aged"])
    overall, ages = (
        result.overall().set_index("method"),
        result.summary().query("method == 'model'"),
    )
    assert overall["failed"].sum() == 0
    assert overall.loc["model", "coverage"] == pytest.approx(0.8, abs=0.03)
    assert (abs(ages["coverage"] - 0.8) < 0.02 * stats.norm.isf(0.005 / len(ages))).all()
    assert overall.loc["model", "relative_width"] < overall.loc["model-aged", "relative_width"]
