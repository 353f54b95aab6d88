"""Coverage of the intervals at age on simulated surveys. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from caa._util.messages import recording
from caa.survey import Survey
from caa.survey._bootstrap import DEFAULT_HAULS, HAUL_PROCEDURES
from caa.survey._simulate import SPECIES, Sea, write_survey

pytestmark = pytest.mark.slow
UNEVEN = {"hauls": (1, 2, 8), "chances": (0.6, 0.25, 0.15)}
SEAS = {
    "usual": Sea(),
    "uneven": Sea(**UNEVEN),
    "targeted": Sea(**UNEVEN, targeted=True),
    "patchy": Sea(12, 8, haul_sd=1.2),
}


def simulated(folder, name, years, seed):
    periods = [(1900 + i, 1) for i in range(years)]
    truth = write_survey(folder, SEAS[name], periods, np.random.default_rng(seed))
    return Survey(folder / "exchange.csv", SPECIES, folder / "areas.csv"), truth


def judged(index, truth):
    table = index.at_age().query("area == 'all'").merge(truth.rename(columns={"cpue": "truth"}))
    covered = table["truth"].between(table["lower"], table["upper"])
    return table.assign(covered=covered, error=np.log(table["cpue"] / table["truth"]) ** 2)


def coverage(label, table):
    by_survey = table.groupby("year")["covered"].mean()
    error = np.sqrt(table["error"].mean())
    print(f"\n{label}: {by_survey.mean():.3f} ± {stats.sem(by_survey):.3f}, RMS error {error:.3f}")
    print(f"The truth was above {(table['truth'] > table['upper']).mean():.3f} of the intervals")
    return by_survey.mean()


@pytest.mark.parametrize("name", SEAS)
def test_the_default_bootstrap_covers(tmp_path, name):
    with recording(mute=True):
        survey, truth = simulated(tmp_path, name, 120, seed=1)
        found = {
            hauls: coverage(
                f"{name}, {hauls}",
                judged(survey.index(resample_hauls=hauls, replicates=150, seed=1), truth),
            )
            for hauls in HAUL_PROCEDURES
        }
    assert 0.85 <= found[DEFAULT_HAULS] <= 0.95


@pytest.mark.parametrize("name", SEAS)
def test_the_model_covers(tmp_path, name):
    tables, converged = [], []
    with recording(mute=True):
        for seed in range(2000, 2080):
            survey, truth = simulated(tmp_path, name, 1, seed)
            fit = survey.fit(length_step=100, draws=240, seed=seed)
            tables.append(judged(fit.index(), truth).assign(year=seed))
            converged.append(fit.converged)
    print(f"\n{name}: {sum(converged)} of {len(converged)} fits ended at a peak")
    assert 0.85 <= coverage(f"{name}, model", pd.concat(tables)) <= 0.95
    assert np.mean(converged) >= 0.95
