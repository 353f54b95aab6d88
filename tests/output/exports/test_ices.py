"""The layouts here are those of InterCatch 1.0 and of the Catch Estimates Format, version 17."""

import numpy as np
import pandas as pd
import pytest

from caa import InputError
from caa._output.exports import FORMATS, check_exports

LANDINGS = pd.DataFrame({"quarter": ["1", "Q3"], "gear": ["Seine", "Net"], "weight": 1.0})
FLEET = {"column": "Gear", "codes": {"trawl": "OTB", "Seine": "OTB", "Net": "GNS"}}
KEY = "recordType vesselFlagCountry year workingGroup stock speciesCode catchCategory "
FIELDS = {
    "CN": KEY + "seasonType seasonValue areaType areaValue fisheriesManagementUnit metier6 "
    "fleetType fleetValue domainCatchDis domainCatchBMS domainBiology originType variableType "
    "variableUnit total variance PSU numPSUs numTrips comment",
    "DN": KEY + "domainBiology distributionType distributionUnit distributionClass ageGroupPlus "
    "attributeType attributeValue variableType variableUnit valueType value variance PSU numPSUs "
    "numTrips numMeasurements",
}
CEF = {"country": "NO", "working_group": "AFWG", "stock": "cod.27.1-2", "species": 126436.0}
CEF |= {"area": "27.2.a", "fleet": FLEET, "metier": "MIS_MIS_0_0_0"}


def records(path, kind):
    rows = [line.split(",") for line in path.read_text().splitlines() if line.startswith(kind)]
    return pd.DataFrame(rows, columns=FIELDS[kind].split() if kind in FIELDS else None)


def test_intercatch_records(tmp_path, export, invented):
    codes = {"country": "NO", "species": "COD", "area": "27.2.a", "fleet": FLEET}
    catch = invented()
    assert export(catch, ["intercatch"], plus_group=3, intercatch=codes) == ""
    path = tmp_path / "intercatch.csv"
    cell = "NO,2015,Quarter,1,OTB,Div,27.2.a,NA"
    lines = path.read_text().splitlines()
    assert lines[0] == f"HI,{cell},NA,-9,NA"
    assert lines[1] == f"SI,{cell},COD,NA,L,R,NA,NA,U,NA,t,900,-9,-9,,,"
    assert lines[3].startswith(f"SD,{cell},COD,NA,L,R,N,Age,2,3,-9,3,18,2,8,kg,k,year,cm,NA,")
    assert [records(path, kind).shape for kind in ("HI", "SI", "SD")] == [(2, 12), (2, 24), (6, 33)]
    ages = records(path, "SD")
    products = (ages[27].astype(float) * ages[28].astype(float)).groupby(ages[5]).sum()
    assert products.to_dict() == pytest.approx({"OTB": 900, "GNS": 100})
    assert ages.iloc[-1, 18:22].tolist() == ["0"] * 4
    three, four = catch.number[:, :, :2, 0, 0, 2:].sum(axis=2).reshape(-1, 2).T
    weight = (3 * three + 4 * four) / (three + four)
    expected = [np.var((three + four) / 1000), weight.var(), np.var(10 * weight)]
    np.testing.assert_allclose(ages.iloc[2, 30:].astype(float), expected, rtol=1e-6)


def test_intercatch_says_what_to_fill_in_and_skips_ages_with_no_catch(tmp_path, export, invented):
    notes = export(invented(weight=[1.0, 1, 0]), ["intercatch"])
    assert "FILL_IN" in notes and "country, species, fleet, area" in notes
    assert set(records(tmp_path / "intercatch.csv", "SD")[4]) == {"1"}


def test_landings_with_no_quarter_are_one_season(tmp_path, export, invented):
    export(invented(quarter=None), FORMATS)
    first = records(tmp_path / "intercatch.csv", "HI").iloc[0]
    assert first[2:5].tolist() == ["2015", "Year", "2015"]
    assert (tmp_path / "gadget_age_length.dat").read_text().count("\n2015\t1\t") == 16


def test_stocks_share_the_weight_with_a_variance(tmp_path, export, invented):
    catch = invented(["Coastal cod", "../sea"], Year=["2016", "2014", "2014"])
    export(catch, ["intercatch"], year=None)
    total, coastal, sea = (
        records(tmp_path / f"intercatch{x}.csv", "SI").set_index([2, 4])[[18, 20]].astype(float)
        for x in ("", "_coastal_cod", "_sea")
    )
    assert total[18].to_dict() == {("2014", "1"): 300, ("2014", "3"): 100, ("2016", "1"): 600}
    np.testing.assert_allclose(coastal[18] + sea[18], total[18])
    tonnes = catch.number[:, :, 0, 0, 1] @ catch.ages / 1000
    assert sea[20]["2016", "1"] == pytest.approx(tonnes.var())


@pytest.mark.parametrize(
    ("sexes", "options", "female"),
    [(["female", "M"], {}, 0), (["1", "2"], {"female": 2}, 1), (["1", "2"], {}, None)],
)
def test_sexes_are_never_guessed(tmp_path, export, invented, sexes, options, female):
    catch = invented(sexes=sexes)
    notes = export(catch, ["intercatch"], intercatch=options)
    ages = records(tmp_path / "intercatch.csv", "SD")
    found = ages[27].astype(float).groupby(ages[13]).sum().to_dict()
    number = catch.number.mean(axis=(0, 1)).sum(axis=(0, 2, 3)) / 1000
    expected = (
        {"N": number.sum()} if female is None else {"F": number[female], "M": number[1 - female]}
    )
    assert found == pytest.approx(expected)
    assert ("combine the sexes" in notes) == (female is None)


def test_cef_meets_the_checks_of_the_specification(tmp_path, export, invented):
    catch = invented(sexes=["F", "M"])
    assert export(catch, ["cef"], plus_group=3, cef=CEF) == ""
    assert (tmp_path / "cef.csv").read_text().splitlines()[0] == (
        "CN,NO,2015,AFWG,cod.27.1-2,126436,Lan,Quarter,1,ICESArea,27.2.a,,MIS_MIS_0_0_0,Fleet,OTB,"
        ",,Q1_27.2.a_OTB,WGEstimate,WeightLive,t,900.000,,,,,"
    )
    catches, ages = (records(tmp_path / "cef.csv", kind) for kind in FIELDS)
    assert (ages != "").all(axis=None)
    kinds = set(ages["variableType"] + " " + ages["variableUnit"] + " " + ages["valueType"])
    assert kinds == {"Number NE3 Total", "WeightLive g Mean", "LengthTotal mm Mean"}
    assert set(ages["distributionUnit"] + ages["ageGroupPlus"] + ages["attributeType"]) == {"y3Sex"}
    keys = ["variableType", "domainBiology", "attributeValue", "distributionClass"]
    ages = ages.set_index(keys).sort_index()
    assert ages.index.is_unique
    value = ages["value"].astype(float)
    products = (value["Number"] * value["WeightLive"] / 1000).groupby("domainBiology").sum()
    totals = catches.set_index("domainBiology")["total"].astype(float)
    # Each of six numbers is rounded to half a fish of at most 4 kg.
    assert products.to_dict() == pytest.approx(totals.to_dict(), abs=0.012)
    assert value["LengthTotal", "Q1_27.2.a_OTB", "F", "2"] == 200
    males = ages.loc["Number", "Q1_27.2.a_OTB", "M"]
    assert males["numMeasurements"].tolist() == ["0", "0", "1"]
    assert set(ages.loc["WeightLive", "Q1_27.2.a_OTB", "M"]["numMeasurements"]) == {"0"}
    assert set(males["numPSUs"]) == set(males["numTrips"]) == {"2"}
    variance = np.var(catch.number[:, :, :2, 1, 0, 0].sum(axis=2) / 1000)
    assert float(males["variance"].iloc[0]) == pytest.approx(variance, abs=0.0005)


def test_discards_are_linked_to_the_landings_of_their_domain(tmp_path, export, invented):
    catch = invented(fate=["kept", "thrown", "kept"])
    ices = {"column": "fate", "codes": {"kept": "Lan", "thrown": "Dis"}}
    old = {"column": "fate", "codes": {"kept": "L", "thrown": "D"}}
    options = {"cef": CEF | {"catch_category": ices}, "intercatch": {"catch_category": old}}
    assert "without the landings" not in export(catch, list(options), **options)
    catches = records(tmp_path / "cef.csv", "CN")
    assert catches[["catchCategory", "domainCatchDis", "numPSUs"]].to_numpy().tolist() == [
        ["Dis", "Q1_27.2.a_OTB", "1"],
        ["Lan", "Q1_27.2.a_OTB", ""],
        ["Lan", "", ""],
    ]
    assert [len(records(tmp_path / "intercatch.csv", kind)) for kind in ("HI", "SI")] == [2, 3]
    assert "without the landings" in export(catch, ["cef"], cef=CEF | {"catch_category": "Dis"})


@pytest.mark.parametrize(
    ("year", "landings", "options", "message"),
    [
        (None, list(LANDINGS), {}, "Set `year`"),
        (None, LANDINGS.assign(year="2014/15"), {}, "the year '2014/15'"),
        (2015, list(LANDINGS), {"intercatch": {"contry": "NO"}}, "Did you mean 'country'"),
        (2015, list(LANDINGS), {"intercatch": {"species": "=1+1"}}, "does not begin with"),
        (2015, list(LANDINGS), {"intercatch": {"area": 27}}, "in quotes"),
        (2015, list(LANDINGS), {"cef": {"season": "month"}}, "needs the column 'month'"),
        (2015, list(LANDINGS), {"cef": {"fleet": {"column": "gears"}}}, "Did you mean 'gear'"),
        (2015, list(LANDINGS), {"cef": {"fleet": {"Trawl": "OTB"}}}, "a table such as"),
        (2015, LANDINGS.assign(gear="Pot"), {"cef": {"fleet": FLEET}}, "lack 'Pot'"),
        (2015, LANDINGS.assign(gear="a,b"), {"cef": {"fleet": {"column": "gear"}}}, "no comma"),
        (2015, LANDINGS.assign(quarter="5"), {}, "the quarter '5'"),
        (2015, LANDINGS, {"cef": {"species": "COD"}}, "AphiaID"),
        (2015, LANDINGS, {"cef": {"catch_category": "L"}}, "Choose from 'Lan'"),
        (2015, LANDINGS, {"cef": {"fleet": "x" * 100}}, "too long"),
        (2015, LANDINGS, {"ss3": {"length_bins": [3, 2]}}, "rising lower edges"),
        (2015, LANDINGS, {"ss3": {"month": 13}}, "1 to 12"),
        (2015, LANDINGS, {"wham": {"fleet": "weight"}}, "needs the column"),
        (2015, LANDINGS, {"sam": {"add_to": "nowhere"}}, "cn.dat"),
        (2015, LANDINGS, {"lengths": False}, "length formula"),
    ],
)
def test_what_is_missing_is_said_before_sampling(year, landings, options, message):
    with pytest.raises(InputError, match=message):
        check_exports(FORMATS, year, landings, **options)
    check_exports([], year, landings, **options)
