"""What a field on 300 positions costs on the cod, against car(area)."""

import time

import numpy as np
import pandas as pd
import pytest

import caa


def with_positions(table, centres, rng, count):
    """Each area gets `count` positions around its centre."""
    places = centres.loc[table["area"]].to_numpy()
    offsets = np.random.default_rng(2).normal(0, 0.6, (len(centres), count, 2))
    moved = (
        places
        + offsets[centres.index.get_indexer(table["area"]), rng.integers(count, size=len(table))]
    )
    return table.assign(lon=2.5 * moved[:, 0], lat=66 + moved[:, 1])


@pytest.mark.filterwarnings("ignore::caa.DataWarning")
@pytest.mark.parametrize("defaults", ["report", "flexible"])
def test_a_field_against_car(benchmark, shared, defaults):
    folder, rng = shared / "data" / "cod", np.random.default_rng(1)
    fish, weights, landings = (
        pd.read_csv(folder / f"{name}.csv", dtype={"area": str})
        for name in ("samples", "weights", "landings")
    )
    areas = sorted({*fish["area"], *weights["area"], *landings["area"]})
    centres = pd.DataFrame(rng.uniform(0, 10, (len(areas), 2)), areas)
    units = with_positions(
        pd.concat([fish, weights])[["unit", "area"]].drop_duplicates(), centres, rng, 50
    )
    fish, weights = (table.merge(units) for table in (fish, weights))
    landings = with_positions(landings, centres, rng, 1)
    positions, seconds = len(fish[["lon", "lat"]].drop_duplicates()), {}
    assert positions >= 300

    def both():
        for term in "car(area)", "s(lon, lat)":
            began = time.process_time()
            formula = f"age ~ quarter + iid(gear) + {term} + iid(boat)"
            model = caa.Model(formula, neighbours=folder / "neighbours.csv", defaults=defaults)
            fit = model.fit(fish, weights, draws=400, warmup=200, chains=1, cores=1, seed=1)
            table = fit.predict(landings).at_age()
            seconds[term] = time.process_time() - began
            print(f"\n{term}: {seconds[term]:.1f} s, median ESS {table['ess'].median():.0f}")

    benchmark.pedantic(both, rounds=1)
    ratio = benchmark.extra_info["field_over_car"] = seconds["s(lon, lat)"] / seconds["car(area)"]
    print(f"A field on {positions} positions takes {ratio:.2f} times the CPU time of car(area).")
