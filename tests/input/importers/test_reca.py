import numpy as np
import pandas as pd
import pytest

from caa import InputError

BLUR = 0.7 * np.eye(6) + 0.3 * np.eye(6)[[5, 0, 1, 2, 3, 4]]


def flag(reca, covariates, name, value=1.0):
    for part in ("AgeLength", "WeightLength"):
        reca[part]["info"].loc[covariates, name] = value


def test_tables_model_and_settings_are_carried_over(convert, reca):
    result = convert(reca)
    assert result.formulas == ["age ~ quarter + iid(gear) + iid(area)"]
    assert result.model["defaults"] == "flexible" and '# defaults = "report"' in result.text
    assert result.recas == [
        "age ~ quarter + iid(gear) + iid(area)",
        "length ~ log(age) + quarter + iid(gear) + iid(area)",
        "weight ~ log(length) + quarter + iid(gear) + iid(area)",
    ]
    assert result.samples.iloc[4, :4].tolist() == ["A0002", "1", "Garn, rød", "05"]
    assert result.samples["length"].tolist() == reca["AgeLength"]["DataMatrix"]["lengthCM"].tolist()
    assert result.samples["catch_count"].unique().tolist() == [100, 200, 300, 400, 500, 600]
    np.testing.assert_allclose(result.weights["weight"], 1e-5 * result.weights["length"] ** 3)
    assert result.landings.iloc[2].tolist() == ["2", "Other", "44E3", 0.375, 1000]
    assert result.model["neighbours"] == {"00": ["05"], "05": ["00"], "44E3": []}
    assert result.model["ages"] == (1, 6)
    assert result.toml["sampler"] == {"seed": 42, "target_ess": 400}
    assert result.toml["output"] == {"year": 2015}
    assert "Not carried over: thin = 10" in result.notes and "# Not carried over" in result.text


def test_car_cells_haul_size_and_growth_become_terms(convert, reca):
    flag(reca, "spatial", "CAR")
    flag(reca, ["temporal", "spatial"], "interaction")
    flag(reca, "gearfactor", "in.slopeModel")
    for part in ("AgeLength", "WeightLength"):
        reca[part]["CovariateMatrix"]["haulcount"] = 7.0
        info = reca[part]["info"]
        info.loc["haulcount"] = [0.0, 0, 1, 0, 1, 0, 0]
        info.index = info.index.astype(object)
    reca["GlobalParameters"]["lgamodel"] = "non-linear"
    result = convert(reca)
    terms, cell = "quarter + iid(gear) + car(area)", "iid(quarter:area)"
    assert result.formulas == result.recas[:1]
    assert result.recas == [
        f"age ~ {terms} + haulsize(catch_count) + {cell}",
        f"length ~ schnute_richards(age) + {terms} + {cell}",
        f"weight ~ log(length) + {terms} + {cell}",
    ]
    assert set(result.samples["catch_count"]) == {7}
    assert "a slope that varies with gear" in result.notes


def test_a_fixed_level_without_aged_fish_makes_the_term_random(convert, reca):
    flag(reca, "gearfactor", "random", 0.0)
    reca["AgeLength"]["DataMatrix"].loc[12:, "age"] = np.nan
    result = convert(reca)
    assert result.formulas[0] == "age ~ iid(quarter) + iid(gear) + iid(area)"
    assert result.formulas[1] == "weight ~ log(length) + quarter + iid(gear) + iid(area)"
    assert "no fish was aged in 'Other' (10.0% of the landed weight)" in result.notes


def test_a_fixed_level_of_which_nothing_was_landed_needs_no_fish(convert, reca):
    flag(reca, "gearfactor", "random", 0.0)
    reca["Landings"]["LiveWeightKG"][2] = 0
    assert convert(reca).formulas[0] == "age ~ quarter + gear + iid(area)"


@pytest.mark.parametrize("part", ["AgeLength", "WeightLength"])
def test_names_that_one_part_has_serve_both(convert, reca, part):
    expected = convert(reca)
    del reca[part]["resources"]
    result = convert(reca)
    for table in ("samples", "weights", "landings"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(expected, table))
    assert "codes are kept" not in result.notes


def test_members_that_are_null_count_as_absent(convert, reca):
    expected = convert(reca)
    reca["AgeLength"] |= {"StockSplittingParameters": None, "AgeErrorMatrix": None}
    reca["Landings"]["WeightLengthCov"] = None
    assert convert(reca).toml == expected.toml


def test_an_aliased_fixed_term_is_made_random(convert, reca):
    flag(reca, "spatial", "random", 0.0)
    reca["AgeLength"]["CovariateMatrix"]["spatial"] = [1.0, 1, 1, 2, 2, 2]
    reca["Landings"]["AgeLengthCov"]["spatial"] = [1.0, 2, 2]
    result = convert(reca)
    assert "iid(area)" in result.formulas[0] and "iid(area)" not in result.formulas[1]


def test_days_of_the_year_and_real_ages_become_fractions(convert, reca):
    reca["Landings"]["AgeLengthCov"]["midseason"] = [45.0, 182.5, 366]
    fish = reca["AgeLength"]["DataMatrix"]
    fish["realage"] = fish["age"] + fish.pop("part.year")
    fish.loc[0, ["age", "realage"]] = np.nan
    result = convert(reca)
    np.testing.assert_allclose(result.landings["year_fraction"], [45 / 365, 0.5, 1], atol=1e-6)
    np.testing.assert_allclose(result.samples["year_fraction"], fish["samplingID"] / 14, atol=1e-6)


def test_parts_of_a_haul_get_raising_factors(convert, reca):
    reca["AgeLength"]["DataMatrix"].loc[3, ["partnumber", "partcount"]] = [2.0, 5.0]
    reca["AgeLength"]["DataMatrix"].loc[7, ["partnumber", "partcount"]] = [2.0, np.nan]
    result = convert(reca)
    np.testing.assert_allclose(result.samples["raising_factor"], [100 / 3] * 3 + [5] + [1] * 20)
    np.testing.assert_array_equal(result.samples["catch_count"][:12:4], [105, np.nan, 300])
    assert "parts of unknown size: 1" in result.notes


def test_age_error_follows_its_switch_and_starts_at_minage(convert, reca):
    reca["AgeLength"]["AgeErrorMatrix"] = pd.DataFrame(BLUR, columns=list("012345"))
    off = convert(reca)
    assert "age_error" not in off.model and '# age_error = "age_error.csv"' in off.text
    reca["GlobalParameters"]["age.error"] = True
    np.testing.assert_allclose(convert(reca).model["age_error"], BLUR)


def test_stocks_follow_their_switches(convert, reca):
    chances = {"ptype1.CC": 0.9, "ptype2.CC": 0.6, "ptype4.S": 0.7, "ptype5.S": 0.8}
    reca["AgeLength"]["CCerrorList"] = chances
    off = convert(reca)
    assert "stocks" not in off.model and "# [model.stocks]" in off.text
    reca["GlobalParameters"]["CC"] = True
    assert convert(reca).model["stocks"]["atlantic"]["correct"] == [1, 1]
    reca["GlobalParameters"]["CCerror"] = True
    assert convert(reca).model["stocks"] == {
        "column": "otolith_type",
        "coastal": {"certain": "1", "uncertain": "2", "correct": [0.9, 0.6]},
        "atlantic": {"certain": "5", "uncertain": "4", "correct": [0.8, 0.7]},
    }


def test_stox_3_layout_gives_the_same_tables(convert, reca):
    expected = convert(reca)
    maps = {
        f"CovariateMaps_inLandings_{name}": link.set_axis(["names", "values"], axis=1)
        for name, link in reca["AgeLength"]["resources"]["covariateLink"].items()
    }
    for part in (reca["AgeLength"], reca["WeightLength"]):
        del part["resources"]
        part["info"] = part["info"].rename_axis("covariate").reset_index()
        part["CARNeighbours"] = pd.DataFrame(
            {"CarValue": ["00", "05", "44E3"], "Neighbours": ["05", "00", ""]}
        )
    landed = reca["Landings"]
    landed["LiveWeightKG"] = pd.DataFrame({"LiveWeightKG": landed["LiveWeightKG"]})
    reca["GlobalParameters"] = {"GlobalParameters": pd.DataFrame([reca["GlobalParameters"]])}
    result = convert({"RecaData": reca | {"CovariateMaps": maps}})
    assert result.toml == expected.toml
    for table in ("samples", "weights", "landings", "neighbours"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(expected, table))


def test_names_that_do_not_fit_the_codes_are_not_used(convert, reca):
    for part in ("AgeLength", "WeightLength"):
        reca[part]["resources"]["covariateLink"]["spatial"].loc[3] = [4.0, "merged"]
    result = convert(reca)
    assert set(result.landings["area"]) == {"1", "2", "3"} and "codes are kept" in result.notes


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: r.pop("Landings"), "lacks 'Landings'"),
        (lambda r: r["AgeLength"]["DataMatrix"].pop("lengthCM"), r"DataMatrix lacks 'lengthCM'"),
        (lambda r: r["AgeLength"].update(info=1.0), "info is not a table"),
        (lambda r: r["Landings"].update(LiveWeightKG=1.0), "3 rows, and LiveWeightKG has 1"),
        (lambda r: r["GlobalParameters"].update({"age.error": True}), "there is no"),
        (lambda r: r["GlobalParameters"].update(minage="one"), "minage, row 1 is 'one'"),
        (
            lambda r: r["AgeLength"].update(CovariateMatrix=r["AgeLength"]["CovariateMatrix"][:5]),
            "row 21: samplingID is 6",
        ),
    ],
)
def test_faults_are_named_and_nothing_is_written(convert, reca, tmp_path, damage, message):
    damage(reca)
    with pytest.raises(InputError, match=message):
        convert(reca)
    assert not (tmp_path / "out").exists()
