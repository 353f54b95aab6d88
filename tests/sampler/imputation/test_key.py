import numpy as np
import pandas as pd
import pytest

import caa
from caa._api.model import prepare
from caa._sampler.imputation.key import Key
from caa.study import hidden_ages

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
LANDINGS = pd.DataFrame({"weight": [1e6]})
STOCKS = {
    "column": "type",
    "north": {"certain": "1", "uncertain": "2", "correct": [1, 0.8]},
    "south": {"certain": "5", "uncertain": "4", "correct": [1, 0.8]},
}
QUICK = {"chains": 1, "warmup": 60, "cores": 1, "seed": 1}


def simulate(model, seed, aged=(30, 0, 0), units=45):
    table = pd.DataFrame({"measured": 30, "aged": np.resize(aged, units)})
    return caa.simulate(model, table, LANDINGS, seed=seed, length_step=1)


def test_the_key_is_the_default_only_without_a_length_formula():
    assert "length_only 'key'" in repr(caa.Model("age ~ 1"))
    assert "length_only 'cut'" in repr(caa.Model("age ~ 1", "length ~ log(age)"))


def test_with_every_age_read_it_is_the_reports_model():
    samples = simulate(caa.Model("age ~ 1", ages=(1, 5)), 1, aged=30, units=8).samples
    key, cut = (
        caa.Model("age ~ 1", length_only=rule).fit(samples, draws=20, **QUICK).posterior
        for rule in ("key", "cut")
    )
    assert key.equals(cut)


@pytest.mark.parametrize("stocks", [None, STOCKS], ids=["one", "two"])
def test_an_imputation_keeps_every_fish_and_all_that_was_read(stocks):
    model = caa.Model("age ~ 1", ages=(1, 5), stocks=stocks)
    samples = simulate(model, 2, aged=(30, 10, 0), units=12).samples
    samples.loc[0, "length"] = np.nan
    samples.loc[1, "age"] = np.nan
    layout = prepare(model, samples, None, None).layout
    before, after = layout.groups, Key(layout).impute(np.random.default_rng(1))

    def fish(groups, *keys):
        table = pd.DataFrame({"unit": groups.unit, "size": np.nan_to_num(groups.size)})
        table = table.assign(**{k: getattr(groups, k)[groups.reading] for k in keys})
        return pd.Series(groups.count).groupby([table[c] for c in table]).sum()

    assert after.aged[after.reading].all()
    assert (np.diff(after.unit) >= 0).all()
    assert fish(before).equals(fish(after))
    for keys in [("age",), ("stock", "certainty")][: 1 + bool(stocks)]:
        read = fish(before, *keys).loc[lambda x, k=keys[-1]: x.index.get_level_values(k) >= 0]
        assert (fish(after, *keys).reindex(read.index) >= read).all()


def test_a_fit_goes_on_from_the_middle_of_an_imputation(tmp_path):
    model = caa.Model("age ~ 1", ages=(1, 5), stocks=STOCKS)
    samples = simulate(model, 3, units=12).samples
    model.fit(samples, draws=7, **QUICK).save(tmp_path / "fit.nc")
    extended = caa.load(tmp_path / "fit.nc").extend(9, cores=1)
    assert extended.posterior.equals(model.fit(samples, draws=16, **QUICK).posterior)


def selective(seed):
    """Each haul keeps a narrow band of lengths, which the report's model cannot describe."""
    rng, hauls = np.random.default_rng(seed), []
    for unit in range(150):
        age = rng.choice(np.arange(2, 9), 600, p=np.array([2, 5, 2, 1, 4, 2, 1]) / 17)
        length = 25 * (age + 0.5) ** 0.55 * rng.lognormal(0, 0.1, len(age))
        chance = np.exp(-0.5 * (np.log(length / rng.uniform(45, 80)) / 0.08) ** 2)
        kept = rng.choice(len(age), 25, replace=False, p=chance / chance.sum())
        hauls.append(pd.DataFrame({"unit": unit, "age": age[kept], "length": length[kept].round()}))
    samples = pd.concat(hauls, ignore_index=True)
    samples["weight"] = 1e-5 * samples["length"] ** 3 * rng.lognormal(0, 0.1, len(samples))
    return samples


def test_lengths_help_when_gear_selects_by_size():
    table = hidden_ages(caa.Model("age ~ 1"), selective(1), LANDINGS, draws=200, **QUICK)
    means = table.groupby("method")[["error", "width"]].mean()
    assert len(table) == 6
    assert (means.loc["lengths"] < means.loc["drop"]).all()


def test_hiding_needs_some_units_kept():
    with pytest.raises(caa.InputError, match="from 1 to 9"):
        hidden_ages(caa.Model("age ~ 1"), selective(1), LANDINGS, kept=0)


@pytest.mark.slow
def test_intervals_cover():
    model, replicates, covered = caa.Model("age ~ 1", ages=(1, 6)), 400, []
    for seed in range(1000, 1000 + replicates):
        truth = simulate(model, seed)
        fit = model.fit(truth.samples, **{**QUICK, "seed": seed}, draws=300)
        table, number = fit.predict(LANDINGS).at_age(interval=0.8), truth.catch["number"]
        covered.append(((table["lower"] < number) & (number < table["upper"])).mean())
    print("coverage", np.mean(covered), "+-", np.std(covered) / replicates**0.5)
    assert np.mean(covered) == pytest.approx(0.8, abs=3 * np.std(covered) / replicates**0.5)
