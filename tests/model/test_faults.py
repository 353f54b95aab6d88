"""Inputs that break models, each with its right result."""

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api import sampling

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")

SHORT = {"draws": 40, "warmup": 30, "chains": 1, "cores": 1, "seed": 1}
MAP = {"1": ["2"], "2": ["1", "10"], "10": ["2", "11"], "11": ["10"], "island": []}
LANDINGS = pd.DataFrame(
    {"gear": ["net", "trawl", "net"], "area": ["1", "2", "10"], "weight": [5e4, 2.5e4, 2.5e4]}
)
ESTIMATES = ["number", "sd", "cv", "lower", "upper", "mean_length", "mean_weight"]


@pytest.fixture(scope="module")
def samples():
    units = pd.DataFrame(
        {"gear": ["net", "trawl"] * 9, "area": ["1", "2", "10"] * 6, "measured": 25, "aged": 15}
    )
    units["month"] = np.repeat([1, 2, 4, 5, 7, 8], 3)
    units["quarter"] = (units["month"] + 2) // 3
    model = caa.Model("age ~ iid(gear) + iid(area)", ages=(7, 11))
    truth = {"age.iid(area).sd": 0.7, "age.constant": 0.0}
    return caa.simulate(model, units, LANDINGS, parameters=truth, seed=1, length_step=1).samples


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(sampling, "run_chains", lambda *_, **__: pytest.fail("It sampled."))


def catch(formula, samples, landings=LANDINGS, **options):
    return caa.Model(formula, **options).fit(samples, **SHORT).predict(landings)


def is_finite(table):
    return np.isfinite(table[[name for name in ESTIMATES if name in table]].to_numpy()).all()


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(
    ("formula", "landings", "message"),
    [
        ("age ~ gear", {"gear": ["net", "pot", "net"]}, r"gear 'pot': 25\.0% of .*iid\(gear\)"),
        ("age ~ quarter", {}, r"no column 'quarter'.*iid\(quarter\)"),
        ("age ~ month + quarter", {"month": 1, "quarter": 1}, "quarter is aliased with month"),
        ("age ~ car(area)", {"area": ["1", "2", "99"]}, "neighbours table lacks the area '99'"),
        ("age ~ 1", {"weight": [1, -1, 1]}, "row 1: weight is '?-1"),
    ],
)
def test_faults_are_found_before_sampling(samples, formula, landings, message):
    with pytest.raises(caa.InputError, match=message):
        caa.Model(formula, neighbours=MAP).fit(samples, landings=LANDINGS.assign(**landings))


@pytest.mark.usefixtures("no_sampling")
def test_a_fixed_level_with_lengths_but_no_ages_counts_as_unsampled(samples):
    unread = samples.assign(age=samples["age"].where(samples["gear"] == "net"))
    with pytest.raises(caa.InputError, match="No aged fish have gear 'trawl'"):
        caa.Model("age ~ gear", length_only="cut").fit(unread, landings=LANDINGS)


@pytest.mark.parametrize(("term", "area"), [("iid", "11"), ("car", "11"), ("car", "island")])
def test_an_unsampled_random_level_is_predicted_with_more_uncertainty(samples, term, area):
    landings = LANDINGS.assign(area=["1", "2", area])
    found = catch(f"age ~ {term}(area)", samples, landings, neighbours=MAP)
    assert any(f"area '{area}': 25.0% of the weight" in note for note in found.notes)
    cv = found.at_age("area").groupby("area")["cv"].mean()
    assert cv[area] > cv.drop(area).max()


def test_a_random_covariate_that_landings_lack_is_averaged_over(samples):
    fit = caa.Model("age ~ iid(area)").fit(samples, **SHORT)
    found = fit.predict(LANDINGS.drop(columns="area"))
    table = found.at_age("gear").set_index(["gear", "age"])
    np.testing.assert_allclose(table["number"]["net"], 3 * table["number"]["trawl"])
    assert "landings has no column 'area', so its effects are averaged over." in found.notes


def test_fish_with_no_length_count_toward_the_ages_only(samples):
    aged = samples.dropna(subset="age")
    more = pd.concat([aged, aged.assign(age=7, length=np.nan, weight=np.nan)])
    before, after = (catch("age ~ 1", fish).at_age().iloc[0] for fish in (aged, more))
    # Half of the fish are now of age 7 for certain, where about a fifth were.
    assert after["number"] > 2 * before["number"]
    assert after["mean_length"] == pytest.approx(before["mean_length"], rel=0.03)


@pytest.mark.parametrize(
    ("term", "misread", "advised"),
    [
        ("gear", 0.1, True),
        ("gear", 0, False),
        ("iid(gear)", 0.1, False),
        ("fixed(gear, sd=0.3)", 0.1, False),
    ],
)
def test_a_fixed_factor_with_age_error(samples, term, misread, advised):
    ages = range(7, 12)
    errors = pd.DataFrame((1 - misread) * np.eye(5) + misread / 5, ages, ages)
    notes = catch(f"age ~ {term}", samples, age_error=errors).notes
    assert any("rare ages too few. Write iid(gear)" in text for text in notes) == advised


def test_ages_never_seen_age_zero_and_an_empty_plus_group(samples):
    with pytest.warns(caa.DataWarning, match="No fish was read as age 0, .* 12, 13"):
        found = catch("age ~ gear", samples, ages=(0, 13))
    for table in found.at_age(), found.at_age(plus_group=12), found.at_length(plus_group=12):
        assert is_finite(table)
    assert found.at_age()["age"].tolist() == list(range(14))


def test_fish_of_age_zero_at_the_start_of_the_year(samples):
    young = samples.assign(age=samples["age"] - 7, year_fraction=0.0)
    assert is_finite(catch("age ~ gear", young, LANDINGS.assign(year_fraction=0.0)).at_age())


def test_one_unit_only(samples):
    with pytest.warns(caa.DataWarning, match="Only 1 of the units"):
        found = catch("age ~ 1", samples[samples["unit"] == samples["unit"][0]])
    assert is_finite(found.at_age())


def test_units_with_one_fish(samples):
    found = catch("age ~ gear", samples.dropna(subset="age").drop_duplicates("unit"))
    assert is_finite(found.at_age())


def test_one_age_only(samples):
    table = catch("age ~ gear", samples[samples["age"] == 8]).at_age()
    assert table["age"].tolist() == [8]
    assert is_finite(table)


def test_landings_of_weight_zero(samples):
    # Even a fixed level without samples does no harm if nothing was landed.
    empty = pd.DataFrame({"gear": ["pot"], "area": ["1"], "weight": [0.0]})
    table = catch("age ~ gear", samples, pd.concat([LANDINGS, empty])).at_age("gear")
    assert is_finite(table)
    assert (table["number"] == 0).equals(table["gear"] == "pot")


def test_levels_and_ages_come_in_numeric_order(samples):
    fit = caa.Model("age ~ iid(area)").fit(samples, **SHORT)
    table = fit.predict(LANDINGS[::-1]).at_age("area")
    assert table["area"].unique().tolist() == ["1", "2", "10"]
    assert table["age"].unique().tolist() == [7, 8, 9, 10, 11]
    assert fit.posterior["age.iid(area).level"].to_numpy().tolist() == ["1", "2", "10"]


def test_unseeded_runs_differ_and_record_their_seeds(samples):
    model, unseeded = caa.Model("age ~ 1"), SHORT | {"seed": None, "draws": 2, "warmup": 2}
    first, second = model.fit(samples, **unseeded), model.fit(samples, **unseeded)
    assert first.seed != second.seed
    assert not first.posterior.equals(second.posterior)
    assert model.fit(samples, **unseeded | {"seed": first.seed}).posterior.equals(first.posterior)


def test_rows_in_another_order_give_the_same_draws_and_no_table_is_modified(samples):
    formula, tables = "age ~ gear + car(area) + iid(month)", (samples, LANDINGS)
    copies = [table.copy(deep=True) for table in tables]
    shuffled = [table.sample(frac=1, random_state=1).iloc[:, ::-1] for table in tables]
    first = catch(formula, *tables, neighbours=MAP)
    second = catch(formula, *shuffled, neighbours=dict(reversed(MAP.items())))
    assert first.draws().equals(second.draws())
    assert all(table.equals(copy) for table, copy in zip(tables, copies, strict=True))


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: caa.Model(["age ~ 1"]), r"Model\(\*formulas\)"),
        (lambda s: caa.Model("age ~ 1", ages=20), r"such as \(1, 20\)"),
        (lambda s: caa.Model("age ~ 1").fit(s.to_numpy()), "path or a pandas DataFrame"),
        (lambda s: caa.Model("age ~ 1").fit(s, draws=0), "draws is 0"),
        (lambda s: caa.Model("age ~ 1").fit(s, draws=10**9), "Keep fewer draws"),
        (lambda s: caa.Model("age ~ 1").fit(s, seed="1"), "seed is '1'"),
    ],
)
def test_careless_calls(samples, mistake, message):
    with pytest.raises(caa.InputError, match=message):
        mistake(samples)
