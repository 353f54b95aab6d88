import numpy as np
import pandas as pd
import pytest

import caa
from caa import DataWarning, InputError
from caa.survey import Survey, index_from_hauls


def whole(index):
    return index.at_age().query("area == 'all'")["cpue"].tolist()


def test_data_types_in_one_file(cruise):
    for data_type, factor in (("R", 1), ("C", 1), ("S", 3), ("P", 2)):
        cruise.haul(HaulDur=30, DataType=data_type).length(20, 10, SubFactor=factor)
    assert cruise.survey().cpue_at_length("haul")["cpue"].tolist() == [20, 10, 60, 40]


def test_means_go_from_hauls_to_rectangles_to_areas(cruise):
    cruise.haul("44E3", {20: 4}, [(20, 1)]).length(20, 2, Sex="F", CatIdentifier=2)
    cruise.haul("44E3").haul("44E3", {20: 99}, HaulVal="I")
    cruise.haul("44E4", {20: 9}, DayNight="N").haul("44E5", {20: 30})
    areas = {"44E3": ("1", 1), "44E4": ("1", 0.5), "44E5": ("2", 0.25), "44E6": ("2", 1)}
    survey = cruise.survey(areas)
    assert survey.cpue_at_length("rectangle")["cpue"].tolist() == [3, 9, 30]
    assert survey.cpue_at_length().to_numpy().tolist() == [
        [2020, 1, "1", 200, 6],
        [2020, 1, "2", 200, 30],
    ]
    for options, expected in [
        ({}, 15 / 1.75),
        ({"weighted": False}, 14),
        ({"day_only": True}, 10.5 / 1.25),
        ({"index_areas": [1]}, 5),
        ({"max_age": {2: 0}}, 7.5 / 1.75),
    ]:
        survey = cruise.survey(areas, **options)
        assert whole(survey.index(replicates=2)) == pytest.approx([expected])
    assert cruise.survey(areas).index_at_length(replicates=2)["index"].item() == pytest.approx(
        15 / 1.75
    )


def test_a_rectangle_spoilt_by_a_spreadsheet_comes_from_the_position(cruise):
    cruise.haul("4.40E+04", {20: 1}, ShootLat=57.6, ShootLong=-6.5)
    assert cruise.survey({"44E3": "1"}).hauls["rectangle"].item() == "44E3"


def test_whatever_is_left_out_is_reported(cruise):
    cruise.haul("44E3", {20: 1}, [(20, 1)]).length(-9, 5, SpecVal=4).length(21, 1, SubFactor=-9)
    cruise.haul("50F0", {20: 1}, [(20, 1)]).haul(HaulDur=-9).haul(Quarter=3)
    with pytest.warns(DataWarning) as caught:
        cruise.survey({"44E3": "1"}).index(replicates=2)
    text = " ".join(str(warning.message) for warning in caught)
    for part in ("SpecVal 4", "SubFactor", "'50F0'", "HaulDur", "1 of 2 aged", "quarter 3"):
        assert part in text


def test_the_plus_group(cruise):
    cruise.haul(catch={20: 1, 30: 2, 40: 4}, ages=[(20, 1), (30, 3), (40, 5)])
    assert whole(cruise.survey().index(replicates=2)) == [1, 0, 2, 0, 4]
    assert whole(cruise.survey(plus_group=3).index(replicates=2)) == [1, 0, 6]
    cruise.age(40, 4, 3, PlusGr="+", Ship="other")
    assert cruise.survey().index(replicates=2).ages == [1, 2, 3, 4]
    with pytest.warns(DataWarning, match="4 or older"):
        cruise.survey(plus_group=5).index(replicates=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quarter": 2}, "No haul is from quarter 2. Choose from 1"),
        ({"index_areas": ["9"]}, "no area '9'"),
        ({"plus_group": -1}, "whole number"),
        ({"length_limits": (900, 150)}, "the lower first"),
        ({"areas": {"30F0": "1"}}, "No haul lies in a rectangle"),
    ],
)
def test_faulty_options(cruise, options, message):
    with pytest.raises(InputError, match=message):
        cruise.haul(catch={20: 1}).survey(**options)


def test_without_ages_there_is_no_index_at_age(cruise):
    with pytest.raises(InputError, match="No fish of the species 1 was aged"):
        cruise.haul(catch={20: 1}).survey().index()


def test_fish_have_a_time_of_capture(cruise):
    cruise.haul("44E3", {20: 1}, [(20, 1, 3), (21, -9)], Day=1).haul("44E4", Month=3, Day=1)
    cruise.age(30, 2, HaulNo=-9, AreaCode="44E4", Sex="F").age(40, 3, HaulNo=-9, AreaType=2)
    fish = cruise.age(50, 6, PlusGr="+").survey().fish().sort_values("age")
    assert fish[["age", "length", "count", "sex"]].to_numpy().tolist() == [
        [1, 20.5, 3, "U"],
        [2, 30.5, 1, "F"],
        [3, 40.5, 1, "U"],
    ]
    np.testing.assert_allclose(fish["year_fraction"] * 366, [31.5, 60.5, 46])


def test_fish_go_into_growth_fitting(survey):
    fit = caa.growth.fit(survey.fish(), time="year_fraction", draws=100, chains=2, seed=1)
    mean = fit.parameters().set_index("parameter")["mean"]
    # The simulated curve at age 3. Sampling by length class bends it by a few percent.
    length = mean["linf"] * (1 - np.exp(-mean["k"] * (3 - mean["t0"])))
    assert length == pytest.approx(110 * (1 - np.exp(-0.6)), rel=0.03)


def test_a_table_of_hauls_gives_the_same_index(survey, simulated):
    lengths = survey.cpue_at_length("haul").merge(survey.key())
    at_age = lengths.assign(cpue=lengths["cpue"] * lengths["share"])
    at_age = at_age.pivot_table("cpue", "haul", "age", "sum").add_prefix("Age_")
    names = {"rectangle": "SubArea", "latitude": "ShootLat", "longitude": "ShootLon"}
    table = survey.hauls.join(at_age, on="haul").fillna(0).rename(columns=names)
    found = index_from_hauls(table, simulated[0] / "areas.csv", replicates=2).at_age()
    expected = survey.index(replicates=2).at_age()
    pd.testing.assert_frame_equal(found.iloc[:, :5], expected.iloc[:, :5])


def test_the_order_of_rows_does_not_matter(survey, simulated, tmp_path):
    rng = np.random.default_rng(0)
    with (tmp_path / "mixed.csv").open("w") as file:
        for block in (simulated[0] / "exchange.csv").read_text().split("RecordType")[1:]:
            header, *rows = block.splitlines()
            print(f"RecordType{header}", *rng.permutation(rows), sep="\n", file=file)
    mixed = Survey(tmp_path / "mixed.csv", 126436, simulated[0] / "areas.csv", quarter=3)
    expected = survey.index(replicates=20, seed=1).at_age().query("quarter == 3")
    found = mixed.index(replicates=20, seed=1).at_age()
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True))


def test_whole_numbers_may_come_as_floats_as_they_do_from_r(cruise):
    path = cruise.haul(catch={20: 3}, ages=[(20, 2)]).write()
    survey = Survey(path, 1.0, year=2020.0, plus_group=1.0, key_step=10.0)
    assert whole(survey.index(replicates=2.0, seed=1)) == [3]
