import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import logsumexp

import caa
from caa._cli import main
from caa._terms.registry import lending

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

QUICK = {"draws": 40, "warmup": 40, "chains": 1, "cores": 1, "seed": 1, "folds": 3}
LANDINGS = pd.DataFrame({"gear": ["net", "trawl"], "weight": [1e5, 3e5]})
STOCKS = {"column": "type", "a": {"certain": "1"}, "b": {"certain": "5"}}


def von_bertalanffy(age):
    return np.log(100 * -np.expm1(-0.4 * (age + 0.2)))


def power(age):
    return 3 + 0.6 * np.log(age)


def fish_of(curve, units=24, each=20, ages=8, seed=1):
    """Boats have one or two units, so some are seen in training and some are not."""
    rng, unit = np.random.default_rng(seed), np.arange(units).repeat(each)
    age, boat = rng.integers(1, ages + 1, len(unit)), unit * 2 // 3
    effects = rng.normal(0, 0.03, units)[unit] + rng.normal(0, 0.04, units)[boat]
    length = np.exp(curve(age + 0.5) + effects + rng.normal(0, 0.07, len(unit)))
    fish = {"unit": unit, "boat": boat, "gear": np.where(unit % 2, "net", "trawl"), "age": age}
    weight = 1e-5 * length**3 * rng.lognormal(0, 0.05, len(unit))
    return pd.DataFrame({**fish, "length": length, "weight": weight})


@pytest.fixture(scope="module")
def comparison():
    model = caa.Model("age ~ gear", "length ~ iid(boat)")
    growth = ["log", "von_bertalanffy(age)"]
    return caa.compare(model, fish_of(von_bertalanffy), growth=growth, landings=LANDINGS, **QUICK)


def test_the_generating_curve_wins_clearly(comparison):
    table = comparison.ranking()
    assert list(table) == ["growth", "elpd", "se", "difference", "difference_se", "seconds"]
    assert list(table["growth"]) == list(comparison.fits) == ["von_bertalanffy(age)", "log"]
    assert_allclose(table["difference"], table["elpd"] - table["elpd"][0])
    assert table["difference"][1] < -4 * table["difference_se"][1] < table["difference_se"][0] == 0
    assert comparison.fits["log"].formulas[1] == "length ~ log(age) + iid(boat)"
    assert "predicts best, by more than two" in repr(comparison)


def test_residuals_show_where_a_curve_is_wrong(comparison):
    table = comparison.residuals().set_index(["growth", "age"])
    z = table["residual"] / table["se"]
    assert z["von_bertalanffy(age)"].abs().max() < 4
    # A power of age is too straight.
    assert z["log"][8] < -4 < 4 < z["log"][3]
    assert table["fish"]["log"].sum() == 480


def test_the_catch_is_each_fits_own(comparison):
    table = comparison.catch_at_age(plus_group=6).set_index("growth")
    best, other = (f.predict(LANDINGS).at_age(plus_group=6) for f in comparison.fits.values())
    assert_allclose(table.loc["log", "number"], other["number"])
    assert_allclose(table.loc["log", "change"], other["number"] / best["number"] - 1)


def test_short_chains_are_warned_of_by_curve(comparison):
    assert (comparison.diagnostics()["ess"] < 400).all()
    assert any(note.startswith("Warning: log: effective sample") for note in comparison.notes)


KNOWN = "log(age) + iid(boat, sd=0.04) + unit(sd=0.03) + fish(sd=0.07) + constant(sd=5)"


def exact(fish, y, sd=0.07, extra=0.0):
    """Leave-one-unit-out log densities under KNOWN, in which all the fish are jointly normal."""
    unit, boat, x = fish["unit"].to_numpy(), fish["boat"].to_numpy(), np.log(fish["age"] + 0.5)
    covariance = 25 + 25 * np.outer(x, x) + sd**2 * np.eye(len(y)) + extra
    covariance += 0.03**2 * np.equal.outer(unit, unit) + 0.04**2 * np.equal.outer(boat, boat)

    def density(rows):
        return stats.multivariate_normal.logpdf(y[rows], None, covariance[np.ix_(rows, rows)])

    whole = density(unit >= 0)
    return np.array([whole - density(unit != u) - y[unit == u].sum() for u in np.unique(unit)])


def leave_one_out(model, *tables, draws=1000):
    settings = QUICK | {"folds": 100, "draws": 1, "warmup": 20}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("caa._api.comparison.folds._LEAST_DRAWS", draws // 2)
        return caa.compare(model, *tables, growth="log(age, sd=5)", **settings)


def assert_agrees(comparison, expected):
    error = comparison.diagnostics()["elpd_mcse"][0]
    assert error < 0.25
    assert comparison.ranking()["elpd"][0] == pytest.approx(expected.sum(), abs=4 * error)
    se = (len(expected) * expected.var(ddof=1)) ** 0.5
    assert comparison.ranking()["se"][0] == pytest.approx(se, abs=4 * error)


def test_the_score_is_the_closed_form():
    fish = fish_of(power, units=6, each=10)
    found = leave_one_out(caa.Model("age ~ 1", f"length ~ {KNOWN}"), fish)
    assert_agrees(found, exact(fish, np.log(fish["length"].to_numpy())))


def test_slopes_that_vary_by_level_are_integrated_out():
    fish = fish_of(power, units=6, each=10)
    model = caa.Model("age ~ 1", f"length ~ {KNOWN} + trend(boat, sd=0.02)", ages=(1, 8))
    x = np.log(fish["age"].to_numpy() + 0.5) - np.log(np.arange(1, 9) + 0.5).mean()
    extra = 0.02**2 * np.outer(x, x) * np.equal.outer(*[fish["boat"].to_numpy()] * 2)
    expected = exact(fish, np.log(fish["length"].to_numpy()), extra=extra)
    assert_agrees(leave_one_out(model, fish), expected)


@pytest.mark.parametrize("apart", [False, True], ids=["in samples", "in a table of weights"])
def test_a_model_without_lengths_is_scored_on_weights(apart):
    fish = fish_of(power, units=6, each=10)
    fish = fish.assign(weight=fish.pop("length") / 20)
    tables = (fish_of(power, seed=2)[["unit", "age"]], fish) if apart else (fish,)
    found = leave_one_out(caa.Model("age ~ 1", f"weight ~ {KNOWN}"), *tables)
    assert_agrees(found, exact(fish, np.log(fish["weight"].to_numpy())))


def test_each_stock_has_its_own_curve():
    fish = fish_of(power, units=6, each=12).assign(type=[1, 5] * 36)
    fish["length"] *= np.where(fish["type"] == 1, 1, 1.1)
    found = leave_one_out(caa.Model("age ~ 1", f"length ~ {KNOWN}", stocks=STOCKS), fish)
    parts = [exact(part, np.log(part["length"].to_numpy())) for _, part in fish.groupby("type")]
    assert_agrees(found, sum(parts))
    assert found.residuals().groupby("stock")["fish"].sum().to_dict() == {"a": 36, "b": 36}


def test_misread_ages_and_nodes_are_summed_out():
    """With all else fixed and the ages equally common, each fish is a known mixture."""

    class Cohorts(caa.Growth):
        weights = np.array([0.3, 0.7])

        def g(self, age):
            return power(age)[:, None] + (-0.1, 0.05)

    fish, error = fish_of(power, units=4, each=15, ages=3), 0.1 + 0.7 * np.eye(3)
    tight = "constant(sd=1e-6) + unit(sd=1e-6)"
    with lending("cohorts", Cohorts):
        model = caa.Model(
            *(f"age ~ {tight}", f"length ~ {tight} + fish(sd=0.1)"),
            age_error=pd.DataFrame(error, index=[1, 2, 3], columns=[1, 2, 3]),
        )
        found = caa.compare(model, fish, growth="cohorts", **QUICK).ranking()["elpd"][0]
    y = np.log(fish["length"].to_numpy())
    logs = stats.norm.logpdf(y[:, None, None], Cohorts().g(np.arange(1.5, 4)), 0.1)
    chances = error[fish["age"] - 1][..., None] * Cohorts.weights
    assert found == pytest.approx((logsumexp(logs, (1, 2), chances) - y).sum(), abs=0.01)


@pytest.mark.parametrize("length_only", [None, "cut", "full"])
def test_unread_fish_are_not_scored(length_only):
    fish = fish_of(power, units=8)
    fish["age"] = fish["age"].where((fish["unit"] > 1) & (fish.index % 4 > 0))
    model = caa.Model("age ~ 1", length_only=length_only)
    found = caa.compare(model, fish, growth="log", **QUICK)
    assert found.residuals()["fish"].sum() == 90
    assert any(note.startswith("70 fish have no read age") for note in found.notes)
    # The true density of a fish, had the units no effects.
    aged = fish.dropna()
    y = np.log(aged["length"])
    rough = (stats.norm.logpdf(y, power(aged["age"] + 0.5), 0.086) - y).sum()
    assert found.ranking()["elpd"][0] == pytest.approx(rough, abs=20)


def test_everything_at_once():
    fish = fish_of(von_bertalanffy, units=9, each=24, ages=4).assign(type=[1, 5, 2, ""] * 54)
    fish["size"] = (100 + 50 * fish["unit"]).where(fish["unit"] > 0)
    stocks = STOCKS | {"a": {"certain": "1", "uncertain": "2", "correct": [1.0, 0.7]}}
    model = caa.Model("age ~ gear + haulsize(size)", "length ~ haulsize(size)", stocks=stocks)
    growth = "von_bertalanffy(age, spawning=(0.3, 5))"
    found = caa.compare(model, fish, growth=growth, landings=LANDINGS, **QUICK | {"folds": 2})
    assert np.isfinite(found.ranking()["elpd"][0])
    assert set(found.residuals()["stock"]) == {"a", "b", "unclassified"}
    assert len(found.plot().axes) == 4


def test_workers_do_not_change_the_result():
    fish, model = fish_of(power, units=6), caa.Model("age ~ 1")
    one, two = (caa.compare(model, fish, growth="log", **QUICK | {"cores": n}) for n in (1, 2))
    assert_frame_equal(one.residuals(), two.residuals())
    assert one.ranking()["elpd"][0] == two.ranking()["elpd"][0]
    with pytest.raises(caa.InputError, match="no landings"):
        one.catch_at_age()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"growth": []}, "growth is empty"),
        ({"growth": ["log", "log(age)"]}, "given twice"),
        ({"growth": ["log", "gomperts"]}, "Did you mean 'gompertz'"),
        ({"growth": ["iid(gear)"]}, "not a growth function"),
        ({"growth": ["log(length)"]}, r"Write log\(age\)"),
        ({"growth": ["log", "gompertz(age, kk=1)"]}, "no argument 'kk'"),
        ({"growth": "log", "folds": 1}, "folds is 1"),
        ({"growth": "log", "samples": fish_of(power, units=2)}, "only 2 of its units"),
    ],
)
def test_faults_show_before_any_sampling(arguments, message, monkeypatch):
    monkeypatch.setattr("caa._api.comparison.compare.sample", None)
    with pytest.raises(caa.InputError, match=message):
        caa.compare(caa.Model("age ~ 1"), **{"samples": fish_of(power, units=4), **arguments})


def test_the_command(tmp_path, capsys):
    fish_of(von_bertalanffy, units=8).to_csv(tmp_path / "samples.csv", index=False)
    LANDINGS.to_csv(tmp_path / "landings.csv", index=False)
    analysis = tmp_path / "analysis.toml"
    text = (
        '[data]\nsamples = "samples.csv"\nlandings = "landings.csv"\n[model]\n'
        'formulas = ["age ~ gear"]\n[sampler]\ndraws = 20\nwarmup = 20\nchains = 1\ncores = 1\n'
        "seed = 1\n[output]\nplus_group = "
    )
    words = ["compare", str(analysis), "--growth", "log", "--growth", "gompertz(age)"]
    words += ["--folds", "2", "-o", str(out := tmp_path / "out")]
    analysis.write_text(f"{text}30")
    assert main(words) == 2
    assert "plus_group is 30" in capsys.readouterr().err
    assert not out.exists()

    analysis.write_text(f"{text}6")
    assert main(words) == 0
    assert "gompertz(age) predicts best" in capsys.readouterr().out
    assert list(pd.read_csv(out / "comparison.csv")["growth"]) == ["gompertz(age)", "log"]
    assert pd.read_csv(out / "catch_by_growth.csv")["age"].max() == 6
    for name in "residuals.csv", "diagnostics.csv", "comparison.png":
        assert (out / name).stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("truth", "wrong"), [("von_bertalanffy", "log"), ("gompertz", "log"), ("log", "gompertz")]
)
def test_the_generating_curve_is_first_or_close_and_a_wrong_one_is_rejected(truth, wrong, seed):
    curves = {"von_bertalanffy": von_bertalanffy, "log": power}
    curves["gompertz"] = lambda age: np.log(100) - np.exp(-0.5 * (age - 2))
    fish = fish_of(curves[truth], units=80, each=30, ages=12, seed=seed)
    settings = QUICK | {"draws": 200, "warmup": 100, "folds": 5, "seed": seed}
    model = caa.Model("age ~ gear", "length ~ gear + iid(boat)")
    table = caa.compare(model, fish, growth=list(curves), **settings).ranking().set_index("growth")
    print(table)
    assert -table["difference"][truth] <= 2 * table["difference_se"][truth]
    assert -table["difference"][wrong] > 3 * table["difference_se"][wrong]
