"""The files of Stock Synthesis, WHAM, FLR and Gadget. test_r.py has their readers."""

import re

import numpy as np
import pandas as pd
import pytest

from caa._output.exports.gadget import length_bounds
from caa._output.exports.sample_size import size_of_ages, size_of_lengths


def block(path, title):
    """The numbers below the comment that has this title."""
    text = re.search(rf"^#.*{re.escape(title)}.*\n((?:[^#].*\n)+)", path.read_text(), re.MULTILINE)
    return np.genfromtxt(text[1].partition("-9999")[0].splitlines(), ndmin=2)


def test_the_sample_size_of_multinomial_draws_is_their_size():
    rng, p, draws = np.random.default_rng(1), [0.5, 0.3, 0.15, 0.05, 0], 20_000
    # Doubt about the total is no doubt about the proportions.
    number = rng.multinomial(80, p, draws) * rng.lognormal(size=(draws, 1))
    # One variance has a relative error of sqrt(2 / draws), and a sum of them has less.
    sizes = size_of_ages(number), size_of_lengths(number, np.arange(20.0, 25))
    assert sizes == pytest.approx([80, 80], rel=4 * np.sqrt(2 / draws))


def test_smoothing_does_not_inflate_the_sample_size_of_lengths():
    rng, lengths, draws = np.random.default_rng(1), np.arange(100.0), 5000
    fish = rng.normal(50, 8, (draws, 200, 1))
    smooth = np.exp(-0.5 * ((lengths - fish.mean(axis=1)) / fish.std(axis=1)) ** 2)
    assert size_of_lengths(smooth, lengths) == pytest.approx(200, rel=4 * np.sqrt(2 / draws))


def test_ss3_compositions_run_over_females_then_males(tmp_path, export, invented):
    catch = invented(sexes=["1", "2"], draws=1000)
    options = {"fleet": "gear", "female": "2", "length_bins": [20, 25, 30], "max_age": 5}
    export(catch, ["ss3"], plus_group=3, ss3=options)
    path = tmp_path / "ss3_data.ss"
    np.testing.assert_allclose(
        block(path, "catch_se"), [[2015, 1, i + 1, t, 0.01] for i, t in enumerate([100, 300, 600])]
    )
    ages, lengths = block(path, "Lbin_hi"), block(path, "part Nsamp")
    assert ages[2, :8].tolist() == [2015, 7, 3, 3, 0, 1, -1, -1]
    trawl = catch.number[:, :, 0, ::-1, 0].mean(axis=(0, 1))
    trawl /= trawl.sum()
    np.testing.assert_allclose(ages[2, 9:], np.add.reduceat(trawl, [0, 1, 2], 1).flat, rtol=1e-6)
    expected = [[row[:2].sum(), 0, row[2:].sum()] for row in trawl]
    np.testing.assert_allclose(lengths[2, 6:], np.ravel(expected), rtol=1e-6)
    # A Dirichlet whose parameters sum to 160 varies as a multinomial of 161, however it is binned.
    np.testing.assert_allclose([ages[:, 8], lengths[:, 5]], 161, rtol=4 * np.sqrt(2 / 2000))
    weights = block(tmp_path / "ss3_wtatage.ss", "birthseas")
    assert weights[:, [2, 5]].tolist() == [[sex, fleet] for fleet in (1, 2, 3) for sex in (1, 2)]
    np.testing.assert_allclose(weights[0, 6:], [1, 1, 2, 3.5, 3.5, 3.5], atol=0.01)


def test_wham_blocks_have_a_row_for_every_year(tmp_path, export, invented):
    catch = invented(year=["2016", "2014", "2014"], draws=1000)
    assert export(catch, ["wham"], year=None, wham={"fleet": "gear"}) == ""
    path = tmp_path / "wham_asap3.dat"
    trawl = [*catch.number[:, :, 0, 0, 0].mean(axis=(0, 1)) / 1000, 600]
    expected = [[0] * 5, [np.nan] * 5, trawl]
    np.testing.assert_allclose(block(path, "tonnes), fleet 3"), expected, rtol=1e-6)
    assert block(path, "(kg), fleet 3")[[0, 2]].tolist() == [[1, 2, 3, 4]] * 2
    sizes = block(path, "sample size for catch")
    np.testing.assert_allclose(sizes, [[81, 81, 0], [0, 0, 0], [0, 0, 81]], 4 * np.sqrt(2 / 2000))
    assert "begins at age 2" in export(invented(ages=(2, 4)), ["wham"])


def test_flr_has_each_draw_as_an_iteration(tmp_path, export, invented):
    catch = invented(sexes=["=F", "M"])
    export(catch, ["flr"])
    table = pd.read_csv(tmp_path / "flr_catch.csv").set_index(["slot", "iter", "unit", "age"])
    data = table["data"].sort_index()
    np.testing.assert_allclose(data["catch.n"], catch.number.sum(axis=2).ravel() / 1000, rtol=1e-6)
    products = (data["catch.n"] * data["catch.wt"]).groupby(["iter", "unit"]).sum()
    np.testing.assert_allclose(products, data["catch"], rtol=1e-6)
    assert set(table.index.unique("unit")) == {"'=F", "M"}


def test_gadget_table_matches_its_aggregation_files(tmp_path, export, invented):
    catch = invented()
    export(catch, ["gadget"], plus_group=3)

    def rows(name):
        lines = (tmp_path / f"gadget_{name}").read_text().splitlines()
        return [line.split() for line in lines if not line.startswith(";")]

    assert rows("age.agg") == [["1", "1"], ["2", "2"], ["3", "3", "4"]]
    assert rows("length.agg")[:2] == [["5", "5", "15"], ["15", "15", "25"]]
    assert rows("area.agg") == [["all", "1"]]
    table = {tuple(row[:5]): float(row[5]) for row in rows("age_length.dat")}
    assert len(table) == 2 * 3 * 4
    assert table["2015", "3", "all", "2", "15"] == pytest.approx(
        catch.number[:, :, 2, ..., 1].mean()
    )
    assert sum(table.values()) == pytest.approx(catch.number.sum() / 100)
    assert length_bounds(np.array([20, 20.5]), 0.5).tolist() == [19.75, 20.25, 20.75]
