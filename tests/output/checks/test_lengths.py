import numpy as np
import pandas as pd
import pytest

import caa

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

# A shift of half the units widens their sd too, so only their number gives that check its power.
UNITS = pd.DataFrame({"gear": ["net", "trawl"] * 40, "measured": 20, "aged": 20})
LANDINGS = pd.DataFrame({"gear": ["net", "trawl"], "weight": 1e5})
AGES = range(3, 7)
MISREAD = pd.DataFrame(
    [[0.8, 0.15, 0, 0], [0.2, 0.7, 0.15, 0], [0, 0.15, 0.7, 0.2], [0, 0, 0.15, 0.8]], AGES, AGES
)
STOCKS = {
    "column": "otolith",
    "coastal": {"certain": "1", "uncertain": "2", "correct": [1.0, 0.7]},
    "atlantic": {"certain": "5", "uncertain": "4", "correct": [1.0, 0.7]},
}
PLAIN = caa.Model("age ~ gear", "length ~ log(age)", ages=(3, 6))


def fit(model, samples):
    return model.fit(samples, draws=50, warmup=50, chains=1, cores=1, seed=1)


@pytest.fixture(scope="module")
def samples():
    return caa.simulate(PLAIN, UNITS, LANDINGS, seed=2).samples


@pytest.fixture(scope="module")
def plain(samples):
    return fit(PLAIN, samples)


@pytest.mark.parametrize(
    ("length", "options"),
    [
        ("log(age) + gear", {}),
        ("von_bertalanffy(age) + trend(gear) + haulsize(catch)", {}),
        ("von_bertalanffy(age, spawning=(0.3, 5))", {}),
        ("log(age)", {"age_error": MISREAD}),
        ("log(age)", {"stocks": STOCKS}),
    ],
    ids=["plain", "trend and haul size", "nodes", "misread", "stocks"],
)
def test_a_true_model_passes(length, options):
    model = caa.Model("age ~ 1", f"length ~ {length}", ages=(3, 6), **options)
    found = fit(model, caa.simulate(model, UNITS, LANDINGS, seed=3).samples)
    table = pd.concat([found.check_lengths(by) for by in (None, "age", "unit")])
    # Predictive p-values are less extreme than uniform ones, so this fails once in 100 at most.
    assert table["p"].between(0.005 / len(table), 1 - 0.005 / len(table)).all()
    spread = found.check_lengths("unit").query("check == 'spread'")
    assert abs(spread["observed"].mean() - 1) < 4 / np.sqrt(2 * spread["fish"].sum())


def spoil(samples, change):
    """The samples, with the log lengths' errors around each unit and age changed."""
    log = np.log(samples["length"])
    centre = log.groupby([samples["unit"], samples["age"]]).transform("mean")
    return samples.assign(length=np.exp(centre + change(samples, log - centre)))


@pytest.mark.parametrize(
    ("change", "by", "level", "check"),
    [
        (lambda s, e: e + 0.08 * (s["age"] == 4), "age", 4, "mean"),
        (lambda s, e: e * np.where(s["age"] == 5, 1.6, 1), "age", 5, "spread"),
        (lambda s, e: e * np.where(s["gear"] == "net", 1.5, 1), "gear", "net", "spread"),
        (lambda s, e: e + 0.15 * (s["gear"] == "net"), "gear", "net", "unit_effect"),
        (lambda s, e: e - 0.4 * (s.index % 12 == 0), "gear", "net", "short_tail"),
        (lambda s, e: e + 0.4 * (s.index % 12 == 0), "gear", "net", "long_tail"),
    ],
)
def test_a_planted_fault_is_found_where_it_lies(samples, change, by, level, check):
    table = fit(PLAIN, spoil(samples, change)).check_lengths(by).set_index([by, "check"])
    row = table.loc[level, check]
    assert row["p"] < 0.001
    assert row["observed"] > row["upper"]


def test_unit_effects_follow_their_conditional(samples, plain):
    """Against Gaussian conditioning with dense matrices, draw by draw."""
    draws, fish = plain._posterior.few(), samples[samples["unit"] == samples["unit"][0]]
    position = plain._layout.age.units["unit"].tolist().index(str(fish["unit"].iloc[0]))
    scores = []
    for d, drawn in enumerate(plain._residuals.units[:, 0, position]):
        tau, sigma = draws["length.unit.sd"][d], draws["length.fish.sd"][d]
        mean = draws["length.constant"][d] + draws["length.slope"][d] * np.log(fish["age"] + 0.5)
        gain = np.linalg.solve(tau**2 + sigma**2 * np.eye(len(fish)), np.full(len(fish), tau))
        centre, variance = gain @ (np.log(fish["length"]) - mean), 1 - tau * gain.sum()
        scores.append((drawn - centre) / np.sqrt(variance))
    assert abs(np.mean(scores)) < 4 / np.sqrt(len(scores))
    assert abs(np.std(scores) - 1) < 4 / np.sqrt(2 * len(scores))


def test_counts_are_the_same_as_repeated_rows(samples):
    rounded = samples.assign(length=samples["length"].round(-1))[["unit", "gear", "age", "length"]]
    counted = rounded.value_counts().reset_index()
    first, second = (
        PLAIN.fit(x, samples, draws=10, warmup=5, chains=1, cores=1, seed=1).check_lengths()
        for x in (rounded, counted)
    )
    pd.testing.assert_frame_equal(first, second)


def test_the_table(samples, plain):
    table = plain.check_lengths(["gear", "age"], interval=0.5)
    assert list(table)[:5] == ["gear", "age", "check", "fish", "units"]
    assert list(table)[5:] == ["observed", "expected", "lower", "upper", "p"]
    means = table[table["check"] == "mean"].set_index(["gear", "age"])
    assert means["fish"].tolist() == samples.groupby(["gear", "age"]).size().tolist()
    np.testing.assert_allclose(means["upper"], 0.67449 / np.sqrt(means["fish"]), rtol=1e-5)


def test_faults(samples, plain):
    with pytest.raises(caa.InputError, match="Did you mean 'gear'"):
        plain.check_lengths("geer")
    with pytest.raises(caa.InputError, match="no length formula"):
        fit(caa.Model("age ~ 1", "weight ~ log(age)"), samples).check_lengths()


def test_the_share_in_the_tails_is_judged_by_the_binomial_distribution():
    from scipy.stats import binom

    from caa._output.checks.lengths import _share

    n, limits = np.array([1, 7, 300, 90_000]), np.array([[0.05], [0.95]])
    beyond = np.array([[0, 7, 12, 2000], [1, 0, 3, 2100]])
    _, chance, lower, upper, p = _share(beyond, n, limits)
    np.testing.assert_allclose([lower, upper], binom.ppf(limits, n, chance) / n)
    expected = binom.sf(beyond, n, chance) + binom.pmf(beyond, n, chance) / 2
    np.testing.assert_allclose(p, expected.mean(axis=0), atol=1e-9)
