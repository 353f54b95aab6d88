"""Coverage of the bootstrap's intervals on simulated surveys. Run with -s to see the table."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from caa._util.messages import recording
from caa.survey import Survey
from caa.survey._bootstrap import DEFAULT_HAULS, DEFAULT_KEY
from caa.survey._design import PROCEDURES
from caa.survey._simulate import SPECIES, Sea, write_survey

SEAS = {
    "even": Sea(12, 8, spatial_sd=0.4, haul_sd=0.7, growth_sd=0.0),
    "patterned": Sea(12, 8, spatial_sd=1.2, haul_sd=0.5, growth_sd=0.02),
    "patchy": Sea(12, 8, spatial_sd=1.0, haul_sd=1.2, growth_sd=0.02),
}
SURVEYS = 80


def study(folder):
    rows = []
    for seed, (name, sea) in enumerate(SEAS.items()):
        periods = [(1900 + i, 1) for i in range(SURVEYS)]
        truth = write_survey(folder, sea, periods, np.random.default_rng(seed))
        survey = Survey(folder / "exchange.csv", SPECIES, folder / "areas.csv")
        for hauls, key in product(PROCEDURES, PROCEDURES):
            index = survey.index(resample_hauls=hauls, resample_key=key, replicates=250, seed=seed)
            for corrected in (False, True):
                found = index.at_age(bias_corrected=corrected).query("area == 'all'")
                found = found.merge(truth.rename(columns={"cpue": "truth"}))
                rows.append(found.assign(sea=name, hauls=hauls, key=key, corrected=corrected))
    table = pd.concat(rows, ignore_index=True)
    lower, upper, truth = table["lower"], table["upper"], table["truth"]
    miss = (lower - truth).clip(lower=0) + (truth - upper).clip(lower=0)
    return table.assign(
        covered=miss == 0, width=(upper - lower) / truth, score=(upper - lower + 20 * miss) / truth
    )


@pytest.mark.slow
def test_the_default_pairing_covers_best(tmp_path):
    with recording(mute=True):
        table = study(tmp_path)
    methods = ["corrected", "hauls", "key"]
    coverage = table.pivot_table("covered", methods, "sea")
    summary = coverage.join(table.groupby(methods)[["covered", "width", "score"]].mean())
    print(summary.round(3).to_string())
    by_survey = table.groupby([*methods, "sea", "year"])["covered"].mean()
    error = by_survey.groupby(methods).sem().max()
    distance = (coverage - 0.9).abs().mean(axis=1).loc[False]
    print(f"Standard error of the overall coverage: {error:.3f}")
    assert distance[DEFAULT_HAULS, DEFAULT_KEY] <= distance.min() + error
