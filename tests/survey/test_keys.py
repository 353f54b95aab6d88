import pandas as pd
import pytest

from caa import InputError


def shares(key, **where):
    rows = key.loc[(key[list(where)] == pd.Series(where)).all(axis=1)]
    return dict(zip(rows["age"], rows["share"], strict=True))


def test_an_empty_class_takes_the_nearest_and_a_tie_pools_counts(cruise):
    survey = cruise.haul(catch={19: 1, 21: 1, 22: 1, 30: 1}, ages=[(20, 1, 3), (24, 2)]).survey()
    key = survey.key()
    assert shares(key, length=190) == shares(key, length=210) == {1: 1}
    assert shares(key, length=220) == {1: 0.75, 2: 0.25}
    assert shares(key, length=300) == {2: 1}
    assert survey.index(replicates=2).borrowings[["length", "source"]].to_numpy().tolist() == [
        [190, "the readings at 200 mm"],
        [210, "the readings at 200 mm"],
        [220, "the readings at 200 mm and 240 mm"],
        [300, "the readings at 240 mm"],
    ]


@pytest.mark.parametrize(("quarter", "youngest"), [(1, 1), (3, 0)])
def test_length_limits_decide_only_empty_classes(cruise, quarter, youngest):
    cruise.haul(catch={15: 1, 16: 1, 89: 1, 90: 1}, ages=[(14, 2), (80, 3)], Quarter=quarter)
    key = cruise.survey(length_limits=(150, 900), plus_group=6).key()
    assert key["age"].tolist() == [2, youngest, 2, 3, 3, 6]


def test_half_centimetres_get_classes_of_their_own(cruise):
    cruise.haul().length(105, 1, LngtCode="0").age(100, 1, LngtCode="0").age(105, 2, LngtCode="0")
    assert shares(cruise.survey().key(), length=105) == {2: 1}
    assert shares(cruise.survey(key_step=10).key(), length=100) == {1: 0.5, 2: 0.5}


def test_readings_without_a_haul_are_placed_by_their_area_code(cruise):
    cruise.haul("44E3", {20: 1}).haul("44E4", {20: 1}, [(20, 3)])
    cruise.age(20, 1, HaulNo=-9, AreaCode="44E3").age(20, 2, HaulNo=-9, AreaType=2, AreaCode=1)
    assert shares(cruise.survey({"44E3": "01", "44E4": "02"}).key(), area="01") == {1: 0.5, 2: 0.5}


def test_an_area_without_readings_sums_its_neighbours(cruise):
    cruise.haul("44E3", ages=[(20, 1)]).haul("44E4", {20: 1}).haul("44E5", ages=[(20, 2, 3)])
    cruise.haul("44E6", ages=[(20, 3, 4)]).haul("50F0", {20: 1})
    survey = cruise.survey({"44E3": "a", "44E4": "b", "44E5": "c", "44E6": "d", "50F0": "far"})
    assert shares(survey.key(), area="b") == {1: 0.25, 2: 0.75}
    assert shares(survey.key(), area="far") == {1: 0.125, 2: 0.375, 3: 0.5}
    borrowed = survey.index(replicates=20).borrowings.query("area == 'b'")
    assert borrowed[["age", "source"]].to_numpy().tolist() == [[1, "area a"], [2, "area c"]]


def test_an_age_with_few_readings_is_supplemented_in_order(cruise):
    cruise.haul("44E3", {20: 1}, [(20, 1, 25), (20, 2, 5)])
    cruise.haul("44E4", ages=[(20, 1, 9), (20, 2, 9)]).haul("44E5", ages=[(20, 1, 9), (20, 2, 20)])
    order = pd.DataFrame({"Area": [1], "sub1": [3], "sub2": [2]})
    key = cruise.survey({"44E3": 1, "44E4": 2, "44E5": 3}, borrow=order).key()
    assert shares(key, area="1") == {1: 0.5, 2: 0.5}


def test_a_borrowing_table_may_have_na_but_names_each_area_once(cruise, tmp_path):
    cruise.haul("44E3", {20: 1}, [(20, 1)]).haul("44E4", ages=[(20, 2)])
    path, areas = tmp_path / "borrow.csv", {"44E3": 1, "44E4": 2}
    path.write_text("Area,First,Second\n1,2,NA\n2,NA,1\n")
    assert shares(cruise.survey(areas, borrow=path).key(), area="1") == {1: 0.5, 2: 0.5}
    for row in ",2", "1,2":
        path.write_text(f"Area,First\n1,2\n{row}\n")
        with pytest.raises(InputError, match="line 3"):
            cruise.survey(areas, borrow=path)


def test_a_haul_key_uses_the_first_source_that_has_data(cruise):
    def at(latitude):
        return {"ShootLat": latitude, "ShootLong": -6.5}

    cruise.haul(
        "44E3", {20: 1, 30: 1, 40: 1, 50: 1}, [(20, 1), (31, 9), (39, 4), (41, 5)], **at(57.9)
    )
    cruise.haul("44E3", ages=[(20, 9), (30, 2)], **at(57.6))
    cruise.haul("43E3", ages=[(30, 9)], **at(57.2))
    cruise.haul("42E3", ages=[(40, 9), (50, 6)], **at(56.8))  # 66 miles away
    cruise.haul("45E3", ages=[(30, 9), (50, 9)], **at(58.01))  # near, but in another area
    survey = cruise.survey({"44E3": 1, "43E3": 1, "42E3": 1, "45E3": 2})
    key = survey.key("haul")
    assert [shares(key, length=length) for length in (200, 300, 400, 500)] == [
        {1: 1},
        {2: 1},
        {4: 0.5, 5: 0.5},
        {6: 1},
    ]
    assert survey.index(key="haul", replicates=20).borrowings["source"].tolist() == [
        "haul 2020:1:NA:S:GOV::2",
        "its own classes on either side",
        "the area's key",
    ]
