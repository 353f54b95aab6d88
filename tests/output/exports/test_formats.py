"""The layouts here are those of SAM's read.ices, Gadget's catchdistribution and InterCatch 1.0."""

from fnmatch import fnmatch

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from caa import InputError
from caa._output.exports import FILES, check_exports, write_exports
from caa._output.exports.gadget import distribution, length_bounds
from caa._output.exports.intercatch import Submission
from caa._output.exports.sam import log_covariance, lowestoft
from caa._util.messages import recording

ALL = ["sam", "gadget", "intercatch"]
AGES = np.arange(1, 5)
LANDINGS = pd.DataFrame(
    {"quarter": ["1", "1", "Q3"], "gear": ["Trawl", "Seine", "Net"], "weight": [6e5, 3e5, 1e5]}
)


class Catch:
    """A catch whose fish of age a weigh a kg and measure 10 a cm."""

    length_step = 10.0

    def __init__(self, landings=LANDINGS, stocks=()):
        self.landings, self.stocks = landings, list(stocks)
        shape = (2, 50, len(landings), len(stocks) or 1, len(AGES))
        share = np.random.default_rng(1).gamma(20, size=shape)
        share /= (share * AGES).sum(axis=(3, 4), keepdims=True)
        self.number = share * landings["weight"].to_numpy()[:, None, None]

    def draws(self, by=None, plus_group=None):
        groups = self.landings.groupby(by).indices if by else {(): self.landings.index}
        starts = np.arange(plus_group or AGES[-1])
        number, weight = (
            np.add.reduceat(np.stack([x[:, :, r].sum(2) for r in groups.values()], 2), starts, 4)
            for x in (self.number, self.number * AGES)
        )
        weight = np.divide(weight, number, out=np.ones_like(number), where=number > 0)
        dims = ("chain", "draw", "group", "stock", "age")
        values = {"number": number, "mean_weight": weight, "mean_length": 10 * weight}
        data = xr.Dataset({name: (dims, v) for name, v in values.items()}, {"age": starts + 1})
        first = self.landings.iloc[[rows[0] for rows in groups.values()]]
        data = data.assign_coords({c: ("group", first[c].to_numpy(str)) for c in by or []})
        data = data.assign_coords(stock=self.stocks) if self.stocks else data.squeeze("stock")
        return data if by else data.squeeze("group")

    def at_age(self, by=None, plus_group=None):
        data = self.draws(by, plus_group)
        data["kg"] = data.number * data.mean_weight
        table = data[["number", "kg"]].mean(["chain", "draw"]).to_dataframe().reset_index()
        if self.stocks:
            total = table.groupby([*(by or []), "age"], as_index=False)[["number", "kg"]].sum()
            table = pd.concat([table, total.assign(stock="total")])
        return table.assign(mean_weight=table["kg"] / table["number"])

    def at_length(self, by=None, plus_group=None):
        table = self.at_age(by, plus_group)
        return table.assign(length=10.0 * table["age"])


def export(folder, catch, formats=ALL, year=2015, **options):
    with recording(mute=True) as notes:
        write_exports(catch, folder, formats=formats, year=year, **options)
    assert all(any(fnmatch(path.name, pattern) for pattern in FILES) for path in folder.iterdir())
    return "\n".join(notes)


def values(path):
    return np.genfromtxt(path, skip_header=5, ndmin=2)


def records(path, kind):
    lines = path.read_text().splitlines()
    return pd.DataFrame([line.split(",") for line in lines if line.startswith(kind)])


def test_lowestoft_layout():
    table = pd.DataFrame([[1.5, 2e-7], [12345678.9, 0]], [2014, 2016], [3, 4])
    expected = "Title\n1 2\n2014 2016\n3 4\n1\n1.5 0.0000002\nNA NA\n12345680 0\n"
    assert lowestoft("Title", 2, table) == expected


def test_sam_numbers_times_weights_are_the_landed_tonnes(tmp_path):
    catch = Catch()
    assert "hold one year" in export(tmp_path, catch, ["sam"], plus_group=3)
    assert (tmp_path / "cn.dat").read_text().splitlines()[2:5] == ["2015 2015", "1 3", "1"]
    assert (values(tmp_path / "cn.dat") * values(tmp_path / "cw.dat")).sum() == pytest.approx(1000)
    number = catch.draws(plus_group=3).number.to_numpy().reshape(100, 3)
    table = pd.read_csv(tmp_path / "log_cn_covariance.csv")
    assert list(table) == ["year", "age", "1", "2", "3"]
    np.testing.assert_allclose(table.iloc[:, 2:], np.cov(np.log(number).T))


def test_covariance_is_finite_where_a_draw_is_zero():
    assert np.isfinite(log_covariance(np.array([[1.0, 0], [2, 1e-9], [3, 1e-3]]))).all()


def test_years_and_stocks_are_written_apart(tmp_path):
    catch = Catch(LANDINGS.assign(Year=["2016", "2014", "2014"]), ["Coastal cod", "../sea"])
    export(tmp_path, catch, year=None)
    total, coastal, sea = (values(tmp_path / f"cn{x}.dat") for x in ("", "_coastal_cod", "_sea"))
    np.testing.assert_allclose(total, coastal + sea, rtol=2e-6)
    np.testing.assert_allclose(total @ AGES, [400, np.nan, 600], rtol=1e-6)
    np.testing.assert_allclose(sea[2], catch.number[:, :, 0, 1].mean((0, 1)) / 1000, rtol=1e-6)
    covariance = pd.read_csv(tmp_path / "log_cn_covariance_sea.csv").set_index(["year", "age"])
    expected = np.cov(np.log(catch.number[:, :, 0, 1].reshape(100, 4)).T)
    np.testing.assert_allclose(covariance.loc[2016], expected)
    assert covariance.loc[2015].isna().all(axis=None)
    tonnes = [
        records(tmp_path / f"intercatch{x}.csv", "SI").set_index([2, 4])[18].astype(float)
        for x in ("", "_coastal_cod", "_sea")
    ]
    assert tonnes[0].to_dict() == {("2014", "1"): 300, ("2014", "3"): 100, ("2016", "1"): 600}
    np.testing.assert_allclose(tonnes[1] + tonnes[2], tonnes[0])
    assert (tmp_path / "gadget_age_length_sea.dat").exists()


def test_gadget_table_matches_its_aggregation_files(tmp_path):
    catch = Catch()
    export(tmp_path, catch, ["gadget"], plus_group=3)

    def rows(name):
        lines = (tmp_path / f"gadget_{name}").read_text().splitlines()
        return [line.split() for line in lines if not line.startswith(";")]

    assert rows("age.agg") == [["1", "1"], ["2", "2"], ["3", "3", "4"]]
    assert rows("length.agg") == [["5", "5", "15"], ["15", "15", "25"], ["25", "25", "35"]]
    assert rows("area.agg") == [["all", "1"]]
    table = {tuple(row[:5]): float(row[5]) for row in rows("age_length.dat")}
    assert len(table) == 2 * 3 * 3
    assert table["2015", "3", "all", "2", "15"] == pytest.approx(catch.number[:, :, 2, 0, 1].mean())
    assert sum(table.values()) == pytest.approx(catch.number.sum() / 100)


def test_gadget_length_classes_leave_no_gap():
    table = pd.DataFrame(
        {"length": [20.0, 21.5], "number": [1.0, 2], "year": 1, "step": 1, "age": 2}
    )
    lines = distribution(table, [2], length_bounds(table["length"], 0.5)).splitlines()[2:]
    found = [line.split()[4:] for line in lines]
    assert found == [["19.75", "1"], ["20.25", "0"], ["20.75", "0"], ["21.25", "2"]]


def test_intercatch_records(tmp_path):
    fleet = {"column": "Gear", "codes": {"trawl": "OTB", "Seine": "OTB", "Net": "GNS"}}
    codes = {"country": "NO", "species": "COD", "area": "27.2.a", "fleet": fleet}
    assert export(tmp_path, Catch(), ["intercatch"], plus_group=3, intercatch=codes) == ""
    path = tmp_path / "intercatch.csv"
    cell = "NO,2015,Quarter,1,OTB,Div,27.2.a,NA"
    lines = path.read_text().splitlines()
    assert lines[0] == f"HI,{cell},NA,-9,NA"
    assert lines[1] == f"SI,{cell},COD,NA,L,R,NA,NA,U,NA,t,900,-9,-9,,,"
    assert lines[3].startswith(f"SD,{cell},COD,NA,L,R,N,Age,2,3,-9,-9,-9,-9,-9,kg,k,year,cm,NA,")
    assert lines[3].endswith(",2,20,-9,-9,-9")
    assert [records(path, kind).shape for kind in ("HI", "SI", "SD")] == [(2, 12), (2, 24), (6, 33)]
    ages = records(path, "SD")
    products = (ages[27].astype(float) * ages[28].astype(float)).groupby(ages[5]).sum()
    assert products.to_dict() == pytest.approx({"OTB": 900, "GNS": 100})


def test_intercatch_says_what_to_fill_in_and_skips_ages_with_no_catch(tmp_path):
    notes = export(tmp_path, Catch(LANDINGS.assign(weight=[1.0, 1, 0])), ["intercatch"])
    assert "FILL_IN" in notes and "country, species, fleet, area" in notes
    assert set(records(tmp_path / "intercatch.csv", "SD")[4]) == {"1"}


def test_a_model_with_no_lengths_serves_intercatch_but_not_gadget():
    totals = pd.DataFrame({"number": [2000.0], "length": np.nan, "weight": 500.0})
    lines = Submission.read({}, []).records((2015, 2015, "OTB", "27.4"), totals, None)
    assert lines[2].endswith(",2,0.25,-9,-9,-9,-9")
    with pytest.raises(InputError, match="length formula"):
        check_exports(ALL, 2015, [], lengths=False)


def test_landings_with_no_quarter_are_one_season(tmp_path):
    export(tmp_path, Catch(LANDINGS[["weight"]]))
    assert records(tmp_path / "intercatch.csv", "HI").iloc[0, 2:5].tolist() == [
        "2015",
        "Year",
        "2015",
    ]
    assert (tmp_path / "gadget_age_length.dat").read_text().count("\n2015\t1\t") == 16


@pytest.mark.parametrize(
    ("year", "landings", "codes", "message"),
    [
        (None, list(LANDINGS), {}, "Set `year`"),
        (None, LANDINGS.assign(year="2014/15"), {}, "the year '2014/15'"),
        (2015, list(LANDINGS), {"contry": "NO"}, "Did you mean 'country'"),
        (2015, list(LANDINGS), {"species": "=1+1"}, "does not begin with"),
        (2015, list(LANDINGS), {"area": 27}, "in quotes"),
        (2015, list(LANDINGS), {"season": "month"}, "needs the column 'month'"),
        (2015, list(LANDINGS), {"fleet": {"column": "gears"}}, "Did you mean 'gear'"),
        (2015, list(LANDINGS), {"fleet": {"Trawl": "OTB"}}, "a table such as"),
        (2015, LANDINGS, {"fleet": {"column": "gear", "codes": {"Net": "GNS"}}}, "lack 'Seine'"),
        (2015, LANDINGS.assign(gear="a,b"), {"fleet": {"column": "gear"}}, "no comma"),
        (2015, LANDINGS.assign(quarter="5"), {"season": "quarter"}, "the quarter '5'"),
    ],
)
def test_what_is_missing_is_said_before_sampling(year, landings, codes, message):
    with pytest.raises(InputError, match=message):
        check_exports(ALL, year, landings, codes)
    check_exports([], year, landings, codes)
