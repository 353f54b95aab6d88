"""On data from the model itself, a check should seldom fail."""

import itertools

import numpy as np
import pandas as pd
import pytest

import caa
from caa.study._fitting import fit_and_predict
from caa.study._population import Population

RUNS = 15
SAMPLER = {"draws": 250, "warmup": 120, "chains": 1}


def fishery(formula, ages, units, cells, sampled=1.0, **fish):
    """Landings of unequal weight in all the cells, and units dealt out over some of them."""
    table = pd.DataFrame(itertools.product(*cells.values()), columns=list(cells))
    model, rng = caa.Model(formula, ages=ages), np.random.default_rng(0)
    landings = table.assign(weight=1e5 * rng.uniform(1, 8, len(table)))
    order = rng.permutation(len(table))[: round(sampled * len(table))]
    chosen = table.iloc[np.resize(order, units)].assign(**fish)
    options = {"stratum_width": 5} if fish["aged"] < fish["measured"] / 2 else {}
    return model, lambda seed: caa.simulate(
        model, chosen, landings, seed=seed, length_step=1, **options
    )


def scenario(name):
    population = Population(name)
    return population.model, population.simulate


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::caa.DataWarning")
def test_under_five_percent_of_runs_fail_a_check():
    eight = {"quarter": [1, 2, 3, 4], "gear": ["a", "b"]}
    forty = eight | {"area": list("vwxyz")}
    kinds = [
        scenario("one-covariate"),
        scenario("age-error"),
        fishery("age ~ quarter + iid(gear)", (1, 10), 40, eight, measured=30, aged=30),
        fishery("age ~ quarter + gear", (1, 8), 48, eight, measured=60, aged=12),
        fishery("age ~ 1", (2, 8), 12, {"quarter": [2]}, measured=40, aged=20),
        fishery("age ~ iid(quarter) + iid(gear)", (1, 6), 16, eight, measured=50, aged=25),
        fishery("age ~ quarter + gear + iid(area)", (1, 8), 50, forty, 0.6, measured=30, aged=30),
    ]
    tables = {}
    for (kind, (model, simulate)), run in itertools.product(enumerate(kinds), range(RUNS)):
        seed = 1000 * (kind + 1) + run
        data = simulate(seed)
        catch = fit_and_predict(model, data.samples, data.landings, SAMPLER, seed)[1]
        tables[kind, run] = catch.checks().set_index("check")["status"]
    statuses = pd.DataFrame(tables).T
    print(*((statuses == x).groupby(level=0).sum().T for x in ("warn", "fail")), sep="\n")
    assert (statuses == "fail").any(axis=1).mean() < 0.05
