"""Faults of real files, which must give the right index or a warning."""

import pytest

from caa import DataWarning, InputError
from caa.survey import Survey, read_exchange

pytestmark = pytest.mark.filterwarnings("error::caa.DataWarning")


def at_age(survey):
    return survey.index(replicates=2, seed=1).at_age().query("area == 'all'")["cpue"].tolist()


@pytest.fixture
def clean(cruise):
    return cruise.haul("44E3", {20: 60, 21: 40}, [(20, 1, 9)]).haul("44E4", {20: 100})


def with_lengths_again(cruise, change):
    again = cruise.folder / "again.csv"
    change(cruise.frames()[1]).to_csv(again, index=False)
    return Survey(read_exchange(cruise.write(), again), 1)


@pytest.mark.parametrize("rows", [3, 2], ids=["every haul", "one haul"])
def test_lengths_in_two_files_count_once(clean, rows):
    with pytest.warns(DataWarning, match="more than once"):
        assert at_age(with_lengths_again(clean, lambda frame: frame[:rows])) == [100]


def test_two_versions_of_a_catch_are_refused(clean):
    with pytest.raises(InputError, match="not the same catch"):
        with_lengths_again(clean, lambda frame: frame.assign(HLNoAtLngt=7))


def test_records_pasted_twice_count_once(clean):
    for length in range(21, 26):
        clean.age(length, 1)
    for kind in ("HL", "CA"):
        clean.records[kind] *= 2
    with pytest.warns(DataWarning, match="more than once"):
        survey = clean.survey()
    assert (at_age(survey), survey.fish()["count"].sum()) == ([100], 14)


def test_one_repeated_length_record_is_named_and_alike_fish_are_kept(clean):
    clean.length(21, 10).length(21, 10).age(20, 1).age(20, 1)
    with pytest.warns(DataWarning, match="repeat another exactly.*GOV::2"):
        survey = clean.survey()
    assert (at_age(survey), survey.fish()["count"].sum()) == ([110], 11)


@pytest.mark.parametrize("minutes", [0.5, 1800])
def test_an_impossible_duration(clean, minutes):
    with pytest.warns(DataWarning, match=f"GOV::3 .{minutes} minutes"):
        clean.haul(catch={20: 1}, HaulDur=minutes).survey()


@pytest.mark.parametrize(("length", "word"), [(200, "long"), (2, "short")])
def test_a_haul_in_another_unit(clean, length, word):
    for _ in range(10):
        clean.haul(catch={18: 5, 25: 5})
    with pytest.warns(DataWarning, match=f"1 hauls .* {word} .*GOV::13"):
        clean.haul(catch={length: 1}).survey()


def test_a_whole_file_of_impossible_whiting(cruise):
    with pytest.warns(DataWarning, match="up to 200 cm"):
        Survey(cruise.haul().length(200, 1, ValidAphiaID=126438).write(), 126438)


def test_a_code_for_an_age_and_a_share_for_a_factor(clean):
    with pytest.warns(DataWarning) as caught:
        clean.age(20, 99).length(22, 1, SubFactor=0.25).survey()
    assert [str(w.message)[:16] for w in caught] == ["SubFactor is und", "Fish aged 99 or "]


@pytest.mark.parametrize(("in_hh", "in_hl"), [("0002", "2"), ("2", "002"), ("2.0", "2")])
def test_a_station_is_matched_as_a_number(cruise, in_hh, in_hl):
    cruise.haul(catch={20: 100}, ages=[(20, 1)], StNo="A").haul(StNo=in_hh)
    assert at_age(cruise.length(20, 100, StNo=in_hl).survey()) == [100]


def test_a_station_that_could_be_two_is_not_guessed(clean):
    clean.haul(StNo="02", HaulNo=9).haul(StNo="002", HaulNo=9).length(20, 1, StNo="2", HaulNo=9)
    with pytest.warns(DataWarning, match="no HH record"):
        clean.survey()


def test_hauls_outside_the_grid_fall_in_cells_of_the_same_size(cruise):
    for latitude, number in ((44.1, 10), (44.2, 30), (-33.1, 100)):
        cruise.haul(-9, {20: number}, [(20, 1)], ShootLat=latitude, ShootLong=-62.5)
    assert cruise.survey().hauls["rectangle"].tolist() == ["44.0N63W", "44.0N63W", "33.5S63W"]
    assert at_age(cruise.survey()) == [60]


def test_hauls_without_any_place_count_alone(cruise):
    cruise.haul(-9, {20: 10}, [(20, 1)]).haul(-9, {20: 30})
    with pytest.warns(DataWarning, match="a rectangle of its own"):
        survey = cruise.survey()
    assert at_age(survey) == [20]
    assert survey.plot_map().axes


@pytest.mark.parametrize(("count", "ship"), [(1, "S"), (9, "S"), (1, "other")])
def test_a_stray_plus_does_not_shrink_the_index(cruise, count, ship):
    cruise.haul(catch={20: 1, 30: 2, 40: 4}, ages=[(20, 1), (30, 2), (40, 4)])
    survey = cruise.age(30, 2, count, PlusGr="+", Ship=ship).survey()
    with pytest.warns(DataWarning, match="marked as a plus group"):
        assert at_age(survey) == [1, 2, 0, 4]


@pytest.mark.parametrize(
    ("code", "length", "aged"),
    [("1", 20, (202, 207)), (".", 200, (202, 207)), ("2", 20, (201, 205)), ("5", 20, (203, 231))],
)
def test_the_key_is_never_finer_than_the_catch(cruise, code, length, aged):
    cruise.haul().length(length, 100, LngtCode=code)
    cruise.age(aged[0], 1, 30, LngtCode=".").age(aged[1], 2, 10, LngtCode=".")
    assert at_age(cruise.survey()) == [75, 25]
    with pytest.warns(DataWarning, match="key_step is 5"):
        assert at_age(cruise.survey(key_step=5)) == [75, 25]


def test_a_rare_wide_class_is_spread_over_the_key(cruise):
    cruise.haul(catch=dict.fromkeys(range(30, 60), 1), ages=[(30, 1), (59, 1), (60, 1), (61, 2)])
    assert at_age(cruise.length(60, 10, LngtCode=5).survey()) == [32, 8]


def test_each_survey_has_its_own_classes(cruise):
    for year, code, length in ((2019, "1", 10), (2020, "0", 105)):
        cruise.haul(Year=year).length(length, 8, LngtCode=code)
        cruise.age(100, 1, LngtCode="0").age(105, 2, LngtCode="0")
    assert at_age(cruise.survey()) == [4, 4, 0, 8]


def test_classes_finer_than_the_records_are_warned_of(clean):
    with pytest.warns(DataWarning, match="length_step is 5"):
        clean.survey().index_at_length(length_step=5, replicates=2, seed=1)
