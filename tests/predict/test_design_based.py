import numpy as np
import pandas as pd
import pytest

import caa
from caa._api.model import prepare
from caa._predict.design_based import SecondOpinion
from caa._settings import read_analysis
from caa.study import age_length_key

pytestmark = pytest.mark.filterwarnings("ignore::caa.DataWarning")
KG = pd.DataFrame({"weight": [100.0]})


def fish(columns, *rows):
    """Fish of 40 cm weigh 1 kg, and those of 80 cm 8 kg."""
    table = pd.DataFrame(rows, columns=[*columns.split(), "length", "age", "count"])
    return table.assign(weight=(table["length"] / 40) ** 3)


def opinion(model, samples, landings, weights=None, key=None):
    prepared = prepare(model, samples, weights, landings, key=key)
    return SecondOpinion(prepared.layout, prepared.landings, 1)


def test_an_unsampled_cell_borrows_from_the_nearest_wider_one():
    samples = fish(
        "unit gear area", (1, "a", 1, 40, 1, 4), (2, "a", 2, 40, 2, 1), (3, "b", 1, 80, 3, 5)
    )
    landings = pd.DataFrame(
        {"gear": list("aabb"), "area": [1, 3, 1, 2], "weight": [10.0, 50, 80, 160]}
    )
    found = opinion(caa.Model("age ~ iid(area) + iid(gear)"), samples, landings)
    np.testing.assert_allclose(found.whole[0, 0], [10 + 40, 10, 10 + 20], rtol=2e-3)
    assert sorted(found.cells["source"]) == ["", "", "gear a", "gear b"]
    assert "70% of the weight have no samples" in found.borrowed()[0]
    assert "those of the same gear (70%)" in found.borrowed()[0]
    np.testing.assert_allclose(
        found.whole[0, 1:] / found.whole[0, 0], [[40, 40, 80], [1, 1, 8]], 2e-3
    )


def test_a_key_gives_ages_by_sex_but_no_catch():
    rows = (1, "F", 40, None, 6), (1, "M", 40, None, 2), (2, "", 40, None, 4), (2, "F", 80, None, 1)
    samples = fish("unit sex", *rows).drop(columns="weight")
    key = fish("sex", ("F", 40, 1, 30), ("M", 40, 1, 10), ("M", 40, 2, 20), ("F", 80, 3, 500))
    model = caa.Model("age ~ 1", sex="sex")
    # The sample weighs 20 kg, and its unsexed fish are three females and a male.
    expected = 5 * np.array([9, 0, 1, 1, 2, 0])
    found = opinion(model, samples, KG, key=key).whole[0, 0]
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-4)
    table = age_length_key(model, samples, KG, key=key, replicates=2)
    assert table["sex"].unique().tolist() == ["F", "M", "total"]
    np.testing.assert_allclose(table["number"][:6], found)


def test_the_parts_of_a_unit_are_resampled_together():
    # Each trip's two parts mirror one another, so every resample of trips has the same catch.
    rows = [
        (trip, part, 40, age, n if (age == 1) == (part == "x") else 10 - n)
        for trip, n in enumerate([1, 3, 8, 9])
        for part in "xy"
        for age in (1, 2)
    ]
    landings = pd.DataFrame({"part": ["x", "y"], "weight": 50.0})
    found = opinion(caa.Model("age ~ part", parts="part"), fish("unit part", *rows), landings)
    np.testing.assert_allclose(found.whole[:, 0], 50, rtol=2e-3)
    assert found.numbers(np.arange(2)).std(axis=0).min() > 5


def test_landings_in_numbers_and_their_cv():
    samples = fish("unit", *((u, length, length // 40, 1) for u in range(3) for length in (40, 80)))
    landings = pd.DataFrame({"weight": [90, None], "number": [None, 200], "cv": [None, 0.2]})
    found = opinion(caa.Model("age ~ 1"), samples, landings).whole[:, 0]
    np.testing.assert_allclose(found[0], 10 + 100, rtol=2e-3)
    assert found[1:, 0].std() == pytest.approx(20, rel=4 / np.sqrt(2 * 400))


def test_cells_with_one_unit_have_the_variance_between_units():
    # Each is a tenth of the catch, so this is a plain mean of the units' shares.
    young = np.array([2, 9, 4, 7, 5, 1, 8, 3, 6, 5])
    rows = [(u, u, 40, a, n) for u, y in enumerate(young) for a, n in ((1, y), (2, 10 - y))]
    landings = pd.DataFrame({"area": range(10), "weight": 10.0})
    found = opinion(caa.Model("age ~ iid(area)"), fish("unit area", *rows), landings).whole[:, 0, 0]
    error = 10 * young.std(ddof=1) / np.sqrt(10)
    assert found[1:].std() == pytest.approx(error, rel=4 / np.sqrt(400))


def test_without_lengths_the_aged_fish_are_raised():
    samples = fish("unit", (1, 40, 1, 12), (2, 80, 2, 1)).drop(columns="length")
    found = opinion(caa.Model("age ~ 1", "weight ~ log(age)"), samples, KG)
    np.testing.assert_allclose(found.whole[0, 0], [60, 5])


@pytest.mark.parametrize(
    ("analysis", "name"),
    [
        ("sprat/analysis.toml", "design_based.csv"),
        ("sole/analysis.toml", "design_based.csv"),
        ("sole/by_category.toml", "design_based_by_category.csv"),
        ("ocean_perch/analysis.toml", "design_based.csv"),
        ("rock_sole/analysis.toml", "design_based.csv"),
        pytest.param("pollock/analysis.toml", "design_based.csv", marks=pytest.mark.slow),
    ],
)
def test_it_agrees_with_an_independent_estimate(shared, analysis, name):
    path = shared / "data" / analysis
    given, reference = read_analysis(path), pd.read_csv(path.parent / name)
    model = caa.Model(*given.formulas, **given.model)
    found = opinion(model, given.samples, given.landings, key=given.key)
    ages, whole = found.tallies.ages, np.zeros(len(found.pools.cell_of), int)
    number = found.estimator.estimate(whole)[0, 0].reshape(-1, len(ages)).sum(axis=0)
    ours = pd.Series(number).groupby(ages.clip(max=given.output.plus_group)).sum()
    reference = reference[reference["sex"] == "total"] if "sex" in reference else reference
    theirs = reference.groupby("age")["number"].sum()
    assert ours.sub(theirs, fill_value=0).abs().sum() < 0.05 * theirs.sum()
