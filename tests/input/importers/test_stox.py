import numpy as np
import pandas as pd
import pytest

from caa import InputError


def test_fish_are_joined_to_their_hauls_in_cm_and_kg(convert, stox):
    result = convert(stox)
    samples = result.samples
    assert samples["unit"].tolist() == ["c-1-11"] * 4 + ["c-2-12"] * 2
    np.testing.assert_allclose(samples["weight"], [0.85, 0.95, 1.45, 1.55, np.nan, 1])
    np.testing.assert_allclose(samples["year_fraction"][3:5], [0.5 / 366, 365.5 / 366], atol=1e-6)
    assert result.model["ages"] == (3, 7) and result.toml["output"] == {"year": 2020}
    assert "'IndividualSex' of the fish" in result.notes and "'Usage' of the land" in result.notes


def test_a_part_with_no_count_is_raised_by_weight(convert, stox):
    samples = convert(stox).samples
    assert samples["raising_factor"].tolist() == [500, 500, 10, 10, 1, 1]
    assert samples["catch_count"].tolist() == [1020] * 4 + [50] * 2


def test_landings_are_summed_by_cell_and_local_month(convert, stox):
    landings = convert(stox).landings
    assert landings[["area", "quarter", "weight"]].to_numpy().tolist() == [
        ["05", "2", 300],
        ["07", "4", 400],
    ]
    np.testing.assert_allclose(landings["year_fraction"], [3.5 / 12, 10.5 / 12], atol=1e-6)


def test_only_covariates_that_are_coded_alike_enter_the_model(convert, stox):
    result = convert(stox)
    assert result.formulas[0] == "age ~ iid(area)" and "code Gear differently" in result.notes
    stox["landed"]["Landing"]["Gear"] = ["3530", "3530", "3700"]
    assert convert(stox).formulas[0] == "age ~ iid(area) + iid(gear)"


def test_several_years_are_kept_apart(convert, stox):
    stox["biotic"]["Station"].loc[1, "DateTime"] = "2021-02-01 12:00:00"
    stox["landed"]["Landing"].loc[2, "Year"] = 2021.0
    result = convert(stox)
    assert result.formulas[0] == "age ~ iid(area) + year" and "output" not in result.toml
    assert result.landings["year"].tolist() == [2020, 2021]


def test_gaps_are_filled_or_reported(convert, stox):
    stox["biotic"]["Station"].loc[1, ["DateTime", "Stratum"]] = None
    stox["biotic"]["Individual"].loc[1, "IndividualTotalLength"] = np.nan
    stox["landed"]["Landing"].loc[0, "RoundWeight"] = np.nan
    result = convert(stox)
    assert result.samples["area"].tolist() == ["05"] * 3 + ["unknown"] * 2
    for said in ("no date: 2", "nor a length (1 of 6)", "no weight (1 of 3)", "no area: 2"):
        assert said in result.notes


def test_a_size_of_zero_was_not_measured(convert, stox):
    stox["biotic"]["Individual"].loc[0, ["IndividualTotalLength", "IndividualRoundWeight"]] = 0.0
    result = convert(stox)
    assert result.samples.loc[0, ["length", "weight"]].isna().all()
    assert "a weight of 0 or less: 1" in result.notes


def test_text_tables_give_the_same_as_r_files(convert, stox):
    expected = convert(stox)
    tables = (stox["biotic"] | stox["landed"]).values()
    result = convert(*(table.to_csv(sep="\t", index=False, na_rep="NA") for table in tables))
    pd.testing.assert_frame_equal(result.samples, expected.samples)
    pd.testing.assert_frame_equal(result.landings, expected.landings)


def test_several_species_are_refused(convert, stox):
    stox["biotic"]["Individual"].loc[5, "SpeciesCategoryKey"] = "torsk/2/126436/NA"
    with pytest.raises(InputError, match="several species"):
        convert(stox)


def test_samples_need_their_landings(convert, stox):
    with pytest.raises(InputError, match="No StoxLandingData"):
        convert(stox["biotic"])
