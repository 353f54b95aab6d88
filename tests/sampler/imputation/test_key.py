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
        caa.Model("age ~ 1", length_only=rule, defaults="report")
        .fit(samples, draws=20, **QUICK)
        .posterior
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
    before, after = layout.groups, Key(layout).impute(1)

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


def plain(rng, fish, shares=(0.2, 0.4, 0.25, 0.1, 0.05)):
    """Fish of ages 1 to 5 from one well-mixed population."""
    age = rng.choice(np.arange(1, 6), fish, p=shares)
    length = (45 * -np.expm1(-0.4 * (age + 0.5)) * rng.normal(1, 0.09, fish)).round()
    weight = 1e-5 * length**3 * rng.lognormal(0, 0.1, fish)
    return pd.DataFrame({"age": age.astype(float), "length": length, "weight": weight})


def drawn_shares(samples, key, formula="age ~ 1", draws=200, rows=None):
    """The share of each age among the unread fish, for each draw of the key."""
    layout = prepare(caa.Model(formula, ages=(1, 5)), samples, None, None, key=key).layout
    fitted, groups, rng = Key(layout), layout.groups, np.random.default_rng(1)
    count = groups.count * (1 if rows is None else rows(layout))
    count = count[~groups.aged[groups.reading]]
    chances = (fitted.chances(fitted.model.deviation(rng)) for _ in range(draws))
    return np.array([count @ x for x in chances]) / count.sum()


def test_the_keys_doubt_is_its_error_over_repeated_otoliths():
    rng = np.random.default_rng(1)
    catch = plain(rng, 20_000)
    truth = catch["age"].value_counts(normalize=True).sort_index().to_numpy()
    samples = catch[["length"]].assign(unit=np.arange(len(catch)) % 20)
    squares = []
    for _ in range(30):
        key = plain(rng, 3000)
        shares = drawn_shares(samples, key.groupby(key["length"] // 3).head(15), draws=60)
        squares.append(np.mean((shares.mean(axis=0) - truth) ** 2 / shares.var(axis=0)))
    # A mean of 30 mean squares, each with about 3 degrees of freedom.
    assert np.log(np.mean(squares)) == pytest.approx(0, abs=3.5 * np.sqrt(2 / 90))


def test_fish_beyond_the_aged_lengths_are_young_or_old_and_are_warned_of():
    rng = np.random.default_rng(2)
    aged = plain(rng, 900).query("22 <= length <= 42").assign(unit=lambda x: x.index % 12)
    beyond = pd.DataFrame({"unit": np.repeat([90, 91], 40), "length": np.repeat([14.0, 52.0], 40)})
    samples = pd.concat([aged, beyond])
    with pytest.warns(caa.DataWarning) as caught:
        short = drawn_shares(samples, None, rows=lambda x: x.groups.size < np.log(20))
    assert sum("than any aged fish" in str(x.message) for x in caught) == 2
    assert short[:, 0].mean() > 0.98
    long = drawn_shares(samples, None, rows=lambda x: x.groups.size > np.log(50))
    assert long[:, 3:].sum(axis=1).mean() > 0.95


def test_a_term_with_many_levels_stays_in_the_key():
    """Age 3 lives in the north, lengths say nothing, and the unread fish are in the south."""
    rng, hauls = np.random.default_rng(3), []
    for unit in range(240):
        lat = unit % 120
        shares = np.array([0.05, 0.45, 0.9 if lat > 60 else 0.03, 0.4, 0.1])
        haul = plain(rng, 25, shares / shares.sum()).assign(unit=unit, lat=lat)
        hauls.append(haul.assign(length=rng.normal(30, 3, 25).round()))
    samples = pd.concat(hauls, ignore_index=True)
    hidden = (samples["unit"] >= 120) & (samples["lat"] < 50)
    truth = (samples["age"][hidden] == 3).mean()
    samples.loc[hidden, "age"] = np.nan
    shares = drawn_shares(samples, None, "age ~ exponential(lat)")[:, 2]
    assert shares.mean() == pytest.approx(truth, abs=4 * shares.std())
    assert shares.mean() < 0.3 * drawn_shares(samples, None)[:, 2].mean()


def test_one_misrecorded_fish_does_not_move_the_key():
    rng = np.random.default_rng(4)
    samples, key = plain(rng, 2000)[["length"]].assign(unit=1), plain(rng, 400)
    slip = pd.concat([key, key.nsmallest(1, "length").assign(length=120.0, weight=np.nan)])
    before, after = drawn_shares(samples, key), drawn_shares(samples, slip)
    assert (np.abs(after.mean(axis=0) - before.mean(axis=0)) < 0.5 * before.std(axis=0)).all()
