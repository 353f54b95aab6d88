"""How a separate key, sexes, parts and rough amounts are read and set up."""

import numpy as np
import pandas as pd
import pytest

import caa
from caa._model.design import describe
from caa._model.stocks import class_labels, with_totals

STOCKS = {"column": "type", "a": {"certain": "1", "correct": [0.9, 1]}, "b": {"certain": "2"}}


@pytest.fixture
def lengths(fish):
    return fish[["unit", "quarter", "length"]]


def test_key_fish_are_no_part_of_the_catch(check, fish, lengths, landings):
    key = fish[:300].assign(age=fish["age"][:300].mask(fish.index[:300] < 100))
    layout = check("age ~ quarter", lengths, landings, key=key)[0].layout
    assert layout.groups.count.sum() == 1200
    assert not layout.groups.aged[layout.groups.reading].any()
    assert layout.key_groups.count.sum() == 200
    assert layout.dataset.weights.fish["count"].sum() == 300
    assert layout.age.sampled.all()
    assert "separate key" in describe(layout)[0]


def test_a_key_without_units_has_each_fish_alone(check, fish, lengths):
    key = fish[["age", "length", "weight"]][:50].assign(count=2)
    found = [check("age ~ 1", lengths, key=x)[0].layout.dataset.key for x in (key, key[::-1])]
    assert len(found[0].units) == 100
    assert (found[0].fish["count"] == 1).all()
    assert found[0].units["year_fraction"].isna().all()
    pd.testing.assert_frame_equal(found[0].fish, found[1].fish)


@pytest.mark.parametrize(
    ("change", "term", "note"),
    [
        (lambda key: key, " + quarter", ""),
        (lambda key: key.drop(columns="quarter"), "", "goes without quarter"),
        (lambda key: key[key["quarter"] == 2], "", "only one quarter"),
        (lambda key: key[key["quarter"] > 1], " + iid(quarter)", "no weighed fish of quarter '1'"),
        (
            lambda key: key.assign(quarter=key["quarter"].mask(key["unit"] == "u1")),
            " + quarter",
            "30 weighed fish have no quarter",
        ),
    ],
)
def test_the_weight_formula_follows_the_key(check, fish, lengths, landings, change, term, note):
    prepared, _, notes = check(
        "age ~ quarter", lengths, landings, key=change(fish), defaults="report"
    )
    assert prepared.layout.specification.plans["weight"].text == f"weight ~ log(length){term}"
    assert note in notes


def test_a_key_needs_imputation(check, fish, lengths):
    formulas = ["age ~ 1", "length ~ log(age)"]
    assert check(formulas, lengths, key=fish)[0].layout.specification.length_only == "key"
    with pytest.raises(caa.InputError, match="remove length_only"):
        check(formulas, lengths, key=fish, length_only="cut")
    with pytest.raises(caa.InputError, match="no column 'age'"):
        check(formulas, lengths)


def test_sexes_however_they_are_written(check, fish, lengths):
    samples = lengths.assign(sex=["F", "M", "U", "", "NA", "m"] * 200)
    key = fish.assign(sex=["female", "Male", "juvenile"] * 400)
    layout = check("age ~ 1", samples, key=key, sex="sex")[0].layout
    assert layout.class_axes == {"sex": ["F", "M"]}
    for groups, counts in (layout.groups, [600, 200, 400]), (layout.key_groups, [400] * 3):
        assert np.bincount(groups.stock[groups.reading] + 1, groups.count).tolist() == counts


@pytest.mark.parametrize(
    ("sexes", "message"), [(["F", "U"], "only the sex 'F'"), (["", ""], "no fish with a sex")]
)
def test_sex_needs_two_sexes(check, fish, sexes, message):
    with pytest.raises(caa.InputError, match=message):
        check("age ~ 1", fish.assign(sex=sexes * 600), sex="sex")


@pytest.mark.parametrize(
    ("sex", "kind", "chances"),
    [
        ("M", "2", [0, 0, 0.1, 1]),
        ("F", "", [1, 1, 0, 0]),
        ("", "1", [0.9, 0, 0.9, 0]),
        ("", "", [1, 1, 1, 1]),
    ],
)
def test_sex_and_stock_may_each_be_unknown(check, fish, sex, kind, chances):
    fish = fish.assign(sex=["F", "M"] * 600, type=["1", "1", "2", "2"] * 300)
    fish.loc[0, ["length", "age", "sex", "type"]] = [30.5, np.nan, sex, kind]
    layout = check("age ~ 1", fish, sex="sex", stocks=STOCKS)[0].layout
    assert layout.stocks == ["F, a", "F, b", "M, a", "M, b"]
    (reading,) = layout.groups.reading[layout.groups.size == np.log(30.5)]
    np.testing.assert_allclose(layout.groups.likelihood[reading, :, 0], chances)


def test_totals_over_sex_and_stock():
    axes = {"sex": ["F", "M"], "stock": ["a", "b"]}
    table = class_labels(axes, True).assign(n=with_totals(np.array([[1, 2, 4, 8]]), 1, axes)[0])
    found = table.set_index(["sex", "stock"])["n"]
    assert [found["M", "a"], found["F", "total"], found["total", "b"]] == [4, 3, 10]
    assert found["total", "total"] == 15


def test_parts_share_their_unit(check, fish, landings):
    fish["size"] = np.where(fish["length"] > 40, "large", "small")
    landed = landings.merge(pd.DataFrame({"size": ["large", "small"]}), how="cross")
    prepared, warnings, _ = check("age ~ quarter + size", fish, landed, parts="size")
    layout = prepared.layout
    assert len(layout.age.units) == len(fish[["unit", "size"]].drop_duplicates()) > 40
    for submodel in layout.submodels:
        (shared,) = (b for b in submodel.terms if b.term.columns == ("whole_unit",))
        level = np.array(shared.term.levels)[shared.design.indices]
        assert level.tolist() == submodel.units["unit"].tolist()
    assert warnings == ""
    assert "parts of a unit count alike" in check("age ~ 1", fish, landings, parts="size")[1]


def test_raised_parts_count_by_their_size(check, fish):
    fish["size"] = np.where(fish["length"] > 40, "large", "small")
    fish["raising_factor"] = 2.0 + fish.index // 30
    layout = check("age ~ size", fish, parts="size")[0].layout
    wanted = fish.groupby(["unit", "size"])["raising_factor"].sum()
    found = pd.Series(
        np.exp(layout.log_haul_size), pd.MultiIndex.from_frame(layout.age.units[["unit", "size"]])
    )
    pd.testing.assert_series_equal(
        found.sort_index(), wanted, check_names=False, check_index_type=False
    )
    assert check("age ~ size", fish, parts="size", defaults="report")[0].layout.haul is None


def test_haul_size_is_always_a_number(check, fish):
    fish["raising_factor"] = np.where(fish["length"] > 40, 10.0, 50.0)
    fish["kg"] = (fish["weight"] * fish["raising_factor"]).groupby(fish["unit"]).transform("sum")
    number = fish.groupby("unit")["raising_factor"].sum()
    # The mean of thirty weights, each 10% off the line, is off by about 2%.
    for term, tolerance in ("raising_factor", 1e-12), ('kg, measure="weight"', 0.08):
        layout = check(f"age ~ haulsize({term})", fish)[0].layout
        wanted = number[layout.age.units["unit"]]
        np.testing.assert_allclose(np.exp(layout.log_haul_size), wanted, rtol=tolerance)


def test_landings_in_numbers_and_with_a_cv(check, fish, landings):
    landings = landings.assign(
        weight=[1e6, 1e6, None, None], number=[None, 5, 3e6, 4e6], cv=[0.5, None, 0, 0.1]
    )
    prepared, _, notes = check("age ~ quarter", fish, landings)
    landed = prepared.landings
    np.testing.assert_array_equal(landed.number, [np.nan, np.nan, 3e6, 4e6])
    assert "the weight is used (row 1)" in notes
    assert landed.describe() == "2,000 tonnes and 7,000,000 fish"
    errors = landed.errors(np.random.default_rng(1), 100_000)
    np.testing.assert_allclose(errors.mean(axis=0), 1, atol=4 * 0.5 / 100_000**0.5)
    np.testing.assert_allclose(errors.std(axis=0), [0.5, 0, 0, 0.1], rtol=0.02)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"weight": [1e6], "cv": [25]}, "0.25 for 25%"),
        ({"number": [-1]}, "Enter the number of fish"),
        ({"weight": [None], "number": [None], "quarter": [1]}, "or else the row's weight"),
    ],
)
def test_faulty_amounts(check, fish, columns, message):
    with pytest.raises(caa.InputError, match=message):
        check("age ~ 1", fish, pd.DataFrame(columns))
