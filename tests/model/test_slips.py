"""Ordinary files that would give a wrong number, and what is said of each."""

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api.analysis import prepare_analysis
from caa._settings import read_analysis
from caa._util.messages import recording


def scaled(fish, units, **factors):
    chosen = fish["unit"].isin(units)
    return fish.assign(**{c: fish[c] * np.where(chosen, x, 1) for c, x in factors.items()})


def test_clean_files_are_quiet(check, fish, landings):
    rng = np.random.default_rng(2)
    fish["catch_count"] = np.rint(rng.lognormal(6, 1, 40)).repeat(30)
    fish.loc[fish.index >= 600, "age"] = np.nan
    assert check("age ~ quarter", fish, landings)[1] == ""


def test_real_files_are_quiet(shared):
    analyses = sorted(shared.glob("data/*/*.toml"))
    assert analyses
    for path in analyses:
        with recording(mute=True) as said:
            prepare_analysis(read_analysis(path))
        kinds = {x.kind for x in said if x.level == "warning"}
        assert not kinds & {"units", "haul size", "design", "formula", "time", "sex"}, path


@pytest.mark.parametrize(
    ("factors", "unread", "what"),
    [
        ({"length": 10}, False, "lengths"),
        ({"length": 10, "weight": 1000}, True, "lengths"),
        ({"length": 1 / 2.54}, False, "lengths"),
        ({"weight": 2.2046}, False, "weights"),
        ({"weight": 1000}, False, "weights"),
    ],
)
def test_units_in_another_measure_are_named(check, fish, landings, factors, unread, what):
    if unread:
        fish.loc[fish["unit"].isin(["u3", "u17"]), ["age", "weight"]] = np.nan
    warnings = check("age ~ 1", scaled(fish, ["u3", "u17"], **factors), landings)[1]
    assert f"the {what} in units 'u3', 'u17' are" in warnings
    assert warnings.count("as they stand") == 1
    assert "tonnes" not in warnings


def test_the_fewer_units_are_named_when_most_are_in_mm(check, fish):
    fish = scaled(fish, [f"u{i}" for i in range(1, 40)], length=10, weight=1000)
    assert "unit 'u0' are about 0.1" in check("age ~ 1", fish)[1]


def test_a_haul_of_young_fish_is_no_fault(check, fish):
    young = fish[:30].assign(unit="young", age=0.0, length=np.arange(30) % 5 + 7.0, weight=np.nan)
    assert check("age ~ 1", pd.concat([fish, young]))[1] == ""


def test_one_length_in_mm(check, fish):
    fish.loc[7, ["length", "weight"]] = [420, np.nan]
    assert "row 7: length is 420" in check("age ~ 1", fish)[1]


def test_small_fish_in_mm_and_grams(check, fish):
    small = fish.assign(length=np.rint(125 * (fish["length"] / 50) ** 0.4))
    small["weight"] = 7e-6 * small["length"] ** 3
    assert 'length = "mm"' in check("age ~ 1", small)[1]
    assert check("age ~ 1", small, units={"length": "mm", "weight": "g"})[1] == ""


def test_a_key_in_another_measure(check, fish):
    lengths = fish[["unit", "length"]].assign(length=fish["length"] / 10)
    assert "If one table is in mm" in check("age ~ 1", lengths, key=fish)[1]


def test_landings_in_tonnes(check, fish, landings):
    tonnes = landings.assign(weight=100)
    assert "sampled fish alone weigh" in check("age ~ quarter", fish, tonnes)[1]
    assert check("age ~ quarter", fish, tonnes, units={"landings": "tonnes"})[1] == ""
    more = landings.assign(weight=5000)
    assert check("age ~ quarter", fish, more)[1] == ""
    assert "hauls alone held" in check("age ~ quarter", fish.assign(catch_count=2e4), more)[1]


def test_landings_without_a_time_take_that_of_the_samples(check, fish):
    prepared, _, notes = check("age ~ 1", fish.assign(quarter=1), pd.DataFrame({"weight": [1e6]}))
    assert prepared.landings.table["year_fraction"].tolist() == [0.125]
    assert "the samples' times are used" in notes
    fish["half"] = 1 + (fish["quarter"] > 2)
    prepared = check("age ~ half", fish, pd.DataFrame({"half": [1, 2], "weight": 1e6}))[0]
    assert prepared.landings.table["year_fraction"].tolist() == [0.25, 0.75]


def test_samples_without_a_time(check, fish, landings):
    fish = fish.drop(columns="quarter")
    assert "changes the total number by about +" in check("age ~ 1", fish, landings[:1])[1]
    assert check("age ~ 1", fish, landings)[1] == ""


@pytest.mark.parametrize(
    ("column", "ours", "theirs"),
    [
        ("quarter", ["Q1", "Q2", "Q3", "Q4"], [1, 2, 3, 4]),
        ("quarter", ["1", "2", "3", "4"], ["I", "II", "III", "IV"]),
        ("season", ["1", "2", "3", "4"], ["q1", "q2", "q3", "q4"]),
        ("month", ["1", "2", "3", "4"], ["Jan", "Feb", "March", "04"]),
    ],
)
def test_spellings_of_a_period_are_one_level(check, fish, column, ours, theirs):
    fish[column] = np.array(ours)[fish.pop("quarter") - 1]
    landed = pd.DataFrame({column: theirs, "weight": [1e6, 2e6, 3e6, 4e6]})
    table = check(f"age ~ iid({column})", fish, landed)[0].landings.table
    assert table.sort_values("weight")[column].tolist() == ours


def test_a_term_with_no_landed_level_sampled(check, fish):
    fish["area"] = np.array(["4a", "4b"])[fish["quarter"] % 2]
    landed = pd.DataFrame({"area": ["IVa", "IVb"], "weight": 1e6})
    with pytest.raises(caa.InputError, match="No area in landings was sampled"):
        check("age ~ iid(area)", fish, landed)


@pytest.mark.parametrize(
    ("column", "labels", "remedy"),
    [
        ("sex", [1, 2], 'write sex = "sex"'),
        ("s", ["F", "M"], 'write sex = "s"'),
        ("maturity", [1, 2], "belongs to each fish"),
        ("category", [1, 2], 'write parts = "category"'),
        ("colour", [1, 2], "varies within most units"),
    ],
)
def test_a_column_that_varies_within_units(check, fish, column, labels, remedy):
    with pytest.raises(caa.InputError, match=remedy):
        check(["age ~ 1", f"length ~ log(age) + {column}"], fish.assign(**{column: labels * 600}))


def test_a_measurement_taken_as_a_factor(check, fish):
    fish["x"] = 50 + 7 * np.arange(40).repeat(30)
    assert "write linear(x)" in check("age ~ x", fish)[1]
    assert check("age ~ linear(x) + quarter", fish)[1] == ""


@pytest.mark.parametrize(
    ("column", "advice"),
    [
        ("catch_count", "haulsize(catch_count)"),
        ("catch_kg", 'haulsize(catch_kg, measure="weight")'),
        ("raising_factor", "haulsize(raising_factor)"),
    ],
)
def test_an_ignored_haul_size(check, fish, column, advice):
    fish[column] = 500 * fish.groupby("unit")["weight"].transform("mean") ** -2
    assert f"too low. Add {advice}" in check("age ~ quarter", fish)[1]
    assert check(f"age ~ quarter + {advice}", fish)[1] == ""


def test_a_weight_taken_for_a_number(check, fish):
    fish["catch_kg"] = 100.0 + np.arange(40).repeat(30)
    assert 'measure="weight"' in check("age ~ haulsize(catch_kg)", fish)[1]
    assert check('age ~ haulsize(catch_kg, measure="number")', fish)[1] == ""


@pytest.mark.parametrize("width", [1, 5])
def test_a_key_among_the_samples(check, fish, width):
    measured, rest = fish[:600].assign(age=np.nan, weight=np.nan), fish[600:]
    rest = rest.sample(frac=1, random_state=1)
    key = rest[rest.groupby(rest["length"] // width).cumcount() < 5 * width]
    assert "give it as `key`" in check("age ~ 1", pd.concat([measured, key]))[1]
    assert check("age ~ 1", measured, key=key)[1] == ""


@pytest.mark.parametrize("path", [r"data\torsk.csv", r"data\new.csv", r"data\sild.csv"])
def test_a_backslash_in_a_path(tmp_path, path):
    (tmp_path / "analysis.toml").write_text(f'[data]\nsamples = "{path}"\n')
    with pytest.raises(caa.InputError, match="Write paths with / in place of"):
        read_analysis(tmp_path)
