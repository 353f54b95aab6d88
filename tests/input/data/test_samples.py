import numpy as np
import pandas as pd
import pytest

from caa import InputError
from caa._input.data import Reading, read_samples

HEADER = "unit,age,length"


def read(source, covariates=(), reading=None, **options):
    return read_samples(source, reading or Reading(), covariates=covariates, **options)


def assert_same(a, b):
    pd.testing.assert_frame_equal(a.units, b.units, check_exact=True)
    pd.testing.assert_frame_equal(a.fish, b.fish, check_exact=True)


def simulated(n=300):
    rng = np.random.default_rng(1)
    unit, length = rng.integers(1, 13, n), rng.integers(200, 900, n)
    return pd.DataFrame(
        {
            "unit": unit,
            "gear": np.array(["Trawl", "Line"])[unit % 2],
            "year_fraction": rng.integers(1, 99, n) / 100,
            "age": np.where(rng.random(n) < 0.3, np.nan, rng.integers(1, 9, n)),
            "length": length / 10,
            "weight": length**3 // 100_000 / 1000,
            "count": rng.integers(1, 4, n),
            "otolith": rng.choice([1, 5, np.nan], n),
        }
    )


def test_units_and_fish(file):
    path = file(
        "unit,gear,depth,catch,month,age,length,kind",
        "H10,Line,2.50,,1,3,,5",
        "H2,Trawl,3.0,,7,,40,",
        "H2,Trawl,3,120,7,2,30,1",
    )
    covariates = ["Gear", "depth", "catch", "unit", "year_fraction"]
    samples = read(
        path, covariates, numeric=["depth", "catch"], optional=["catch"], type_column="kind"
    )
    assert samples.units.to_dict("list") == {
        "unit": ["H2", "H10"],
        "year_fraction": [6.5 / 12, 0.5 / 12],
        "Gear": ["Trawl", "Line"],
        "depth": ["3", "2.5"],
        "catch": ["120", ""],
    }
    assert samples.fish.fillna(-1).to_dict("list") == {
        "unit": [0, 0, 1],
        "age": [2, -1, 3],
        "length": [30, 40, -1],
        "weight": [-1, -1, -1],
        "count": [1, 1, 1],
        "raising_factor": [1, 1, 1],
        "type": ["1", "", "5"],
    }
    assert samples.units["Gear"].dtype == samples.fish["type"].dtype == object


def test_the_order_of_rows_and_the_kind_of_source_do_not_matter(tmp_path):
    frame = simulated()
    frame.sample(frac=1, random_state=2).to_csv(tmp_path / "a.csv", index=False)
    frame[::-1].to_excel(tmp_path / "a.xlsx", index=False)
    first, *others = (
        read(source, ["gear"], type_column="otolith")
        for source in (frame, frame.convert_dtypes(), tmp_path / "a.csv", tmp_path / "a.xlsx")
    )
    for other in others:
        assert_same(first, other)


def test_declared_columns_and_units_give_the_very_same_numbers():
    frame = simulated()
    theirs = frame.assign(length=(frame.length * 10).round(), weight=(frame.weight * 1000).round())
    reading = Reading({"unit": "Haul"}, {"length": "mm", "weight": "g"})
    assert_same(read(frame), read(theirs.rename(columns={"unit": "haul"}), reading=reading))


@pytest.mark.parametrize("unread", ["", "NA", "NaN", "-9", "-1", "-9.0"])
def test_unread_ages(file, unread):
    ages = read(file(HEADER, "A,5.0,30", f"A,{unread},31")).fish["age"]
    np.testing.assert_array_equal(ages, [5, np.nan])


def test_a_plus_age_must_be_the_oldest_group(file):
    path = file(HEADER, "A,13+,90", "A,4,40")
    assert read(path).fish["age"].tolist() == [4, 13]
    assert read(path, ages=(1, 13)).fish["age"].tolist() == [4, 13]
    with pytest.raises(InputError, match=r"(?s)line 2: age is 13\+.*oldest modelled group.* 20"):
        read(path, ages=(1, 20))


def test_fish_outside_the_ages_join_the_ends(file, said):
    samples = read(file(HEADER + ",count", "A,0,9,2", "A,15,90,1", "A,17,99,1"), ages=(1, 13))
    assert samples.fish["age"].tolist() == [1, 13, 13]
    assert "2 fish aged 0 join the youngest" in said()
    assert "2 fish aged 15 to 17 join the oldest" in said()


@pytest.mark.parametrize(("rows", "code"), [(["A,99,50,1"], 99), (["A,0,50,9"], 0)])
def test_an_age_that_may_be_a_code_is_warned_of(file, said, rows, code):
    samples = read(file(HEADER + ",count", "A,3,40,2", *rows), ages=(1, 13))
    assert len(samples.fish) == 2
    assert f"If {code} stands for unread" in said()


def test_every_fault_at_once(file):
    path = file(
        "unit,gear,age,length,count,raising_factor",
        *("A,a,3,0,1,1", "A,a,3,-31,1,1", "A,a,3.5,30,1,1", "A,a,3,abc,1,1", "A,a,3,30,2.5,1"),
        *("A,,3,30,1,1", ",a,3,30,1,1", "A,b,3,30,1,0", "A,a,999,30,1e30,1", "A,a,3,30,,1"),
    )
    with pytest.raises(InputError) as caught:
        read(path, ["gear", "gaer"])
    for part in (
        *("fish.csv, line 2: length is 0.", "line 3: length is -31.", "line 4: age is 3.5."),
        *("line 5: length is abc.", "line 6: count is 2.5.", "raising itself"),
        *("line 7: gear is empty.", "line 8: unit is empty.", "line 9: raising_factor is 0."),
        *("line 9: unit 'A' has gear 'b', but 'a' in line 2.", "line 10: age is 999."),
        *("line 10: count is 1e30.", "line 11: count is empty.", "Did you mean 'gear'?"),
    ):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("column", "first", "second", "named"),
    [
        ("gear", "Trawl", "Line", "gear"),
        ("year", "2015", "2016", "year"),
        ("date", "2015-03-01", "2016-03-01", "year"),
    ],
)
def test_a_unit_name_that_is_not_unique(file, column, first, second, named):
    with pytest.raises(InputError, match=f"(?s)unit '7' has {named} .*not unique"):
        read(file(f"{HEADER},{column}", f"7,3,30,{first}", f"7,3,30,{second}"))


def test_a_date_that_is_not_needed_may_be_unreadable(file):
    samples = read(file(HEADER + ",year_fraction,date", "A,3,30,0.2,spring"))
    assert samples.units["year_fraction"].tolist() == [0.2]


def test_covariates_from_the_date(file):
    units = read(file(HEADER + ",date", "A,3,30,31.10.2016"), ["year", "quarter", "month"]).units
    assert units.iloc[0, 2:].tolist() == ["2016", "4", "10"]


def test_time_within_a_unit_is_the_mean_over_fish(file, said):
    samples = read(file(HEADER + ",count,year_fraction", "A,3,30,3,0.1", "A,3,30,1,0.5"))
    assert samples.units["year_fraction"].tolist() == [pytest.approx(0.2)]
    assert "varies within unit 'A'" in said()


def test_rows_that_carry_nothing(file, said):
    samples = read(file(HEADER + ",count", "A,3,30,1", "B,,,1", "C,3,30,0"))
    assert samples.units["unit"].tolist() == ["A"]
    assert "no age and no length are left out (line 3)" in said()
    assert "count of 0 are left out (line 4)" in said()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER], "no rows"),
        ([HEADER, "A,,"], "no fish"),
        (["age,length", "3,30"], "column 'unit'"),
    ],
)
def test_tables_without_fish(file, lines, message):
    with pytest.raises(InputError, match=message):
        read(file(*lines))


def test_weights_are_matched_to_the_samples(file, said):
    path = file("unit,area,length,weight", "W,8,30,0.3", "W,8,31,")
    weights = read(path, ["area"], known={"area": ["08"]}, needs=("length", "weight"))
    assert weights.units["area"].tolist() == ["08"]
    assert len(weights.fish) == 1
    assert "left out (line 3)" in said()


def test_a_slip_in_the_name_of_an_optional_column(file, said):
    read(file(HEADER + ",Antall", "A,3,30,5"), reading=Reading({"count": "Antal"}))
    assert "Did you mean 'Antall'?" in said()


@pytest.mark.parametrize(
    ("length", "weight", "advice"),
    [(1, 1000, 'weight = "g"'), (10, 1, 'length = "mm"'), (10, 1000, 'length = "mm"')],
)
def test_undeclared_units(said, length, weight, advice):
    frame = simulated()
    read(frame)
    assert "Warning" not in said()
    read(frame.assign(length=frame.length * length, weight=frame.weight * weight))
    assert advice in said()
    assert "[units]" in said()


@pytest.mark.parametrize(("factor", "side"), [(10, "heavier"), (0.1, "lighter")])
def test_a_weight_far_off_the_curve_is_kept_with_a_warning(tmp_path, said, factor, side):
    frame = simulated()
    frame.loc[40, "weight"] *= factor
    frame.to_csv(tmp_path / "fish.csv", index=False)
    assert len(read(tmp_path / "fish.csv").fish) == len(frame)
    assert "Warning: fish.csv, line 42: weight is" in said()
    assert f"10 times {side}" in said()


@pytest.mark.parametrize(
    ("folder", "fish", "units"),
    [("cod", 16_074, 707), ("herring", 3600, 101), ("blue_whiting", 2093, 45)],
)
def test_real_samples(shared, said, folder, fish, units):
    samples = read(shared / "data" / folder / "samples.csv")
    assert (len(samples.fish), len(samples.units), said()) == (fish, units, "")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"units": {"lenght": "mm"}}, "Did you mean 'length'"),
        ({"units": {"landings": "tons"}}, "Did you mean 'tonnes'"),
        ({"columns": {"unit": 3}}, "text in quotes"),
        ({"columns": ["unit"]}, "pairs of names"),
    ],
)
def test_faulty_settings(setting, message):
    with pytest.raises(InputError, match=message):
        Reading(**setting)
