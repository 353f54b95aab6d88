from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import caa
from caa.study import Calibration, calibrate

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
SIZES = (
    "length ~ log(age, sd=0.5) + constant(sd=1)",
    "weight ~ log(length, sd=1) + constant(sd=1)",
)


def test_the_summary_tells_uniform_ranks_from_others():
    rng = np.random.default_rng(1)
    truths = {"right": (0, 1), "shifted": (0.5, 1), "too sure": (0, 1.5)}
    tables = []
    for name, truth in truths.items():
        rank = (rng.standard_normal((19, 400)) < rng.normal(*truth, 400)).sum(axis=0)
        tables.append(pd.DataFrame({"replicate": range(400), "quantity": name, "rank": rank}))
    result = Calibration(pd.concat(tables).assign(converged=True, error=""), [])
    assert result.summary()["uniform"].tolist() == [True, False, False]
    assert "uniform for 1 of 3" in repr(result)
    assert result.plot().axes[2].get_title(loc="left") == "right"


def test_a_plugin_term_is_ranked_with_the_catch(small):
    class Tight(caa.Term):
        parameters = {"scale": caa.priors.Uniform(1, 2)}  # noqa: RUF012

        def precision(self, scale):
            return scale * np.eye(len(self.levels))

    caa.register("calibrated_tight")(Tight)
    model = caa.Model("age ~ calibrated_tight(gear)", *SIZES, ages=(1, 3), length_only="full")
    ranks = calibrate(replace(small, model=model), 2, cores=2).ranks
    term = "age.calibrated_tight(gear)"
    assert {"catch[1]", f"{term}.scale", f"{term}[b, 3]", "length.slope"} <= set(ranks["quantity"])
    assert ranks["rank"].between(0, 19).all()


def test_wide_priors_get_advice(small):
    with pytest.raises(caa.InputError, match=r"(?s)Every replicate failed.*constant\(sd=1\)"):
        calibrate(small, 2, cores=1)


@pytest.mark.slow
def test_ranks_are_uniform_under_full(small):
    age = "age ~ gear + constant(sd=1)"
    model = caa.Model(age, *SIZES, ages=(1, 3), length_only="full")
    summary = calibrate(replace(small, model=model, sampler=None), 400).summary()
    assert summary["uniform"].all()
    assert summary["failed"].max() == 0
