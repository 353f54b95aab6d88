"""The layouts here are those of SAM's read.ices."""

import numpy as np
import pandas as pd
import pytest

from caa import InputError
from caa._output.exports import check_exports
from caa._output.exports.lowestoft import add_survey, new_table
from caa._output.exports.sam import log_covariance
from caa._util.messages import recording

SURVEY = "Ours\n101\n{}_Q1\n2016 2016\n1 1 0.1 0.2\n0 3\n1 99 11.5 6 2\n"


def values(path):
    return np.genfromtxt(path, skip_header=5, ndmin=2, encoding="utf-8")


def covariance(path):
    return pd.read_csv(path).set_index(["year", "age"])


def test_lowestoft_layout():
    rows = {2014: np.array([1.5, 2e-7]), 2016: np.array([12345678.9, 0])}
    expected = "Title\n1 2\n2014 2016\n3 4\n1\n1.5 0.0000002\nNA NA\n12345680 0\n"
    assert new_table("Title", 2, [3, 4], rows) == expected


def test_numbers_times_weights_are_the_landed_tonnes(tmp_path, export, invented):
    catch = invented()
    assert "hold one year" in export(catch, ["sam"])
    assert (values(tmp_path / "cn.dat") * values(tmp_path / "cw.dat")).sum() == pytest.approx(1000)
    export(catch, "sam", plus_group=3.0)
    assert (tmp_path / "cn.dat").read_text().splitlines()[2:5] == ["2015 2015", "1 3", "1"]
    number = catch.draws(plus_group=3).number.to_numpy().reshape(100, 3)
    table = pd.read_csv(tmp_path / "log_cn_covariance.csv")
    assert list(table) == ["year", "age", "1", "2", "3"]
    np.testing.assert_allclose(table.iloc[:, 2:], np.cov(np.log(number).T))


def test_covariance_is_finite_where_a_draw_is_zero():
    assert np.isfinite(log_covariance(np.array([[1.0, 0], [2, 1e-9], [3, 1e-3]]))).all()


def test_years_stocks_and_sexes_are_written_apart(tmp_path, export, invented):
    catch = invented(["Coastal cod", "../sea"], ["F", "M"], Year=["2016", "2014", "2014"])
    export(catch, ["sam"], year=None)
    total, coastal, sea, males, sea_males = (
        values(tmp_path / f"cn{x}.dat") for x in ("", "_coastal_cod", "_sea", "_m", "_m_sea")
    )
    np.testing.assert_allclose(total, coastal + sea, rtol=2e-6)
    np.testing.assert_allclose(total @ catch.ages, [400, np.nan, 600], rtol=1e-6)
    latest = catch.number[:, :, 0].reshape(100, 2, 2, 4) / 1000
    np.testing.assert_allclose(sea_males[2], latest[:, 1, 1].mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(males[2], latest[:, 1].sum(axis=1).mean(axis=0), rtol=1e-6)
    found = covariance(tmp_path / "log_cn_covariance_sea.csv")
    np.testing.assert_allclose(found.loc[2016], np.cov(np.log(latest[:, :, 1].sum(axis=1)).T))
    assert found.loc[2015].isna().all(axis=None)


def test_a_year_joins_an_assessment_under_its_ages(tmp_path, export, invented, assessment):
    catch, before = invented(), (assessment / "cn.dat").read_bytes()
    notes = export(catch, ["sam"], plus_group=4, sam={"add_to": assessment})
    assert "own plus group of 3" in notes and "'lw.dat'" in notes and "Warning" not in notes
    lines = (tmp_path / "cn.dat").read_text("utf-8").splitlines()
    assert lines[:6] == ["Tørsk", "1  2", "2012 2015", "1 3", "1", "90.125 80 70 0"]
    ours = catch.draws(plus_group=3).mean(["chain", "draw"])
    np.testing.assert_allclose(values(tmp_path / "cn.dat")[3], [*ours.number / 1000, 0], rtol=1e-6)
    weights = [*[[0.9, 2.1, 3.4]] * 3, ours.mean_weight]
    np.testing.assert_allclose(values(tmp_path / "cw.dat"), weights, rtol=1e-6)
    first = covariance(tmp_path / "log_cn_covariance.csv")
    assert first.notna().all(axis=1).tolist() == [False] * 9 + [True] * 3
    assert (assessment / "cn.dat").read_bytes() == before

    # Next year, the assessment has taken these files over.
    for name in "cn.dat", "cw.dat", "log_cn_covariance.csv":
        (tmp_path / name).replace(assessment / name)
    notes = export(invented(year=["2013", "2017", "2017"]), "sam", None, sam={"add_to": assessment})
    assert "has the year '2013' already" in notes and "no row for '2016'" in notes
    tonnes = (values(tmp_path / "cn.dat")[:, :3] * values(tmp_path / "cw.dat")).sum(axis=1)
    # The plus group's mean weight is a mean of ratios.
    np.testing.assert_allclose(tonnes[[1, 3, 4, 5]], [600, 1000, np.nan, 400], rtol=1e-3)
    np.testing.assert_allclose(covariance(tmp_path / "log_cn_covariance.csv").loc[2015], first[9:])


def test_ages_and_units_that_differ_are_reported(tmp_path, export, invented, assessment):
    catch, options = invented(ages=(2, 4)), {"add_to": assessment}
    assert "younger ages get a catch of 0" in export(catch, "sam", sam=options)
    expected = [0, catch.number[..., 0].sum() / 100 / 1000]
    np.testing.assert_allclose(values(tmp_path / "cn.dat")[3, :2], expected, rtol=1e-6)
    assert values(tmp_path / "cw.dat")[3, :2].tolist() == [0.9, 2]
    matrix = covariance(tmp_path / "log_cn_covariance.csv").loc[2015].to_numpy()
    assert np.isnan(matrix[0]).all() and np.isfinite(matrix[1:, 1:]).all()
    assert "Warning: cn.dat begins at age 1" in export(invented(ages=(0, 4)), "sam", sam=options)
    assert values(tmp_path / "cw.dat")[3, :2].tolist() == [1, 2]
    assert "same units" in export(invented(), "sam", sam=options | {"unit": 1})
    with pytest.raises(InputError, match="ends at age 3"):
        check_exports("sam", 2015, [], ages=(1, 2), sam=options)


def test_an_assessment_may_be_of_one_stock(tmp_path, export, invented, assessment):
    catch = invented(["coastal", "sea"])
    export(catch, "sam", sam={"add_to": assessment, "stock": "Sea"})
    expected = catch.number[..., 1, 0].sum() / 100 / 1000
    assert values(tmp_path / "cn.dat")[3, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"2014", b"2015", "3 rows where its years call for 4"),
        (b"2014", b"1e99", "line 3: expected the first and the last year"),
        (b"90.125", b"90,125", "line 6: expected 3 numbers"),
        (b"\n1\r\n9", b"\n4\r\n9", "line 5: expected the type"),
    ],
)
def test_a_faulty_assessment_is_refused_with_its_line(assessment, old, new, message):
    path = assessment / "cn.dat"
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        check_exports("sam", 2015, [], sam={"add_to": assessment})


def test_a_survey_year_joins_its_own_fleet(assessment):
    path = assessment / "survey.dat"
    with recording(mute=True) as notes:
        text = add_survey(path, SURVEY.format("ibts"))
    expected = path.read_text().replace("2013 2014", "2013 2016", 1)
    assert text == expected.replace("24 12\n", "24 12\n1 -1 -1\n1 11.5 6\n")
    assert "age 2 alone" in notes[0]
    with pytest.raises(InputError, match="Its fleets are 'IBTS_Q1_gam', 'Acoustic'"):
        add_survey(path, SURVEY.format("Survey"))
    with pytest.raises(InputError, match="has ages 1 to 2"):
        add_survey(path, SURVEY.format("Acoustic").replace("0 3", "2 5"))
