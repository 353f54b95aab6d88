"""The manual's R code runs: docs/r.md through reticulate, and each export in its own reader.

A test skips if R or its package is absent.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import caa
from caa._api.simulation.demo import write_demo
from caa._output.exports import write_exports
from caa._output.exports.lowestoft import add_survey

DOCS = Path(__file__).parents[1] / "docs"
ABSENT = 77
pytestmark = [
    pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed"),
    pytest.mark.filterwarnings("ignore::caa.DataWarning"),
]


def blocks(page, having=""):
    found = re.findall(r"^```r\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)
    return "\n".join(block for block in found if having in block)


def run_r(folder, package, *code):
    """Run the code, and return the numbers that it leaves in `found`."""
    needs = f'if (!suppressMessages(require("{package}"))) quit(status = {ABSENT})'
    end = 'writeLines(format(as.numeric(found), digits = 15), "found.txt")'
    (folder / "script.R").write_text("\n".join([needs, *code, end]), "utf-8")
    done = subprocess.run(
        ["Rscript", "script.R"],
        cwd=folder,
        env={**os.environ, "RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode == ABSENT:
        pytest.skip(f"the R package {package} is not installed")
    assert done.returncode == 0, done.stderr
    return np.genfromtxt(folder / "found.txt")


def test_an_analysis_from_r_is_that_from_python(tmp_path):
    write_demo(tmp_path)
    samples = pd.read_csv(tmp_path / "samples.csv", dtype={"age": "Int64"})
    assert samples["age"].isna().any()
    page = blocks("r.md").replace("draws = 500", "draws = 30, warmup = 20")
    found = run_r(
        tmp_path,
        "reticulate",
        page.replace("model <- ", "landings$number <- NA\nmodel <- "),
        "stopifnot(is.integer(samples$age), is.factor(samples$gear), is.character(by_gear$gear))",
        "found <- c(at_age$number, apply(draws, 3, mean))",
    )
    formula = "age ~ quarter + iid(gear) + car(area)"
    model = caa.Model(formula, ages=(2, 11), neighbours=tmp_path / "neighbours.csv")
    fit = model.fit(samples, draws=30, warmup=20, chains=2, cores=1, seed=1, progress=False)
    expected = fit.predict(tmp_path / "landings.csv").at_age(plus_group=10)["number"]
    np.testing.assert_allclose(found, [*expected, *expected], rtol=1e-6)
    assert (tmp_path / "results" / "cn.dat").exists()


@pytest.fixture(scope="module")
def catch():
    """Two sexes in two fleets and two years, aged 1 to 5."""
    rng = np.random.default_rng(1)
    age, sex = rng.integers(1, 6, 600), rng.choice(["F", "M"], 600)
    length = np.round((20 + 6 * age + 3 * (sex == "F")) * rng.lognormal(0, 0.06, 600))
    samples = pd.DataFrame({"unit": np.arange(600) % 12, "sex": sex, "age": age, "length": length})
    samples["weight"] = 1e-5 * length**3 * rng.lognormal(0, 0.1, 600)
    samples["gear"] = np.where(samples["unit"] < 6, "Gill net", "Trawl")
    landings = pd.DataFrame({"year": [2014, 2015, 2015], "gear": ["Trawl", "Gill net", "Trawl"]})
    model = caa.Model("age ~ gear", sex="sex")
    fit = model.fit(samples, draws=20, warmup=20, chains=1, seed=1, progress=False)
    return fit.predict(landings.assign(weight=[1e5, 2e5, 3e5]))


def draws(catch, *by):
    """The fish over (draw, group, sex, age), with a plus group of 4."""
    return catch.draws(list(by), plus_group=4)["number"].to_numpy()[0]


def test_sam_gets_each_covariance_in_its_own_year(tmp_path, catch):
    old = tmp_path / "old"
    old.mkdir()
    for name, row in ("cn", "50 40 30 20"), ("cw", "0.2 0.4 0.6 0.8"):
        (old / f"{name}.dat").write_text(f"{name}\n1 2\n2011 2013\n1 4\n2\n{row}\n")
    (old / "survey.dat").write_text("Old\n101\nIBTS\n2013 2014\n1 1 0 0.2\n1 2\n1 5 4\n1 6 3\n")
    ours = "Ours\n101\nIBTS_Q1\n2015 2015\n1 1 0.1 0.2\n1 3\n1 7 2 1\n"
    (tmp_path / "survey.dat").write_text(add_survey(old / "survey.dat", ours))
    write_exports(catch, tmp_path, formats="sam", sam={"add_to": old})
    # The recipe must also pad a table that has our years only.
    table = pd.read_csv(tmp_path / "log_cn_covariance.csv")
    table.dropna().to_csv(tmp_path / "log_cn_covariance.csv", index=False)
    found = run_r(
        tmp_path,
        "stockassessment",
        blocks("exports.md", "read.ices"),
        'w <- read.ices("cw.dat"); s <- read.ices("survey.dat")',
        "d <- setup.sam.data(surveys = s, residual.fleets = cn, prop.mature = w, prop.m = w,",
        "  stock.mean.weight = w, catch.mean.weight = w, dis.mean.weight = w,",
        "  land.mean.weight = w, natural.mortality = w, land.frac = w, prop.f = w)",
        'ours <- d$aux[, "fleet"] == 1',
        'found <- c(d$weight[ours], d$idxCor[1, ], exp(d$logobs[ours])[17:20], s[[1]]["2015", ])',
    )
    number = draws(catch, "year").sum(axis=2)
    variances = [*[np.nan] * 12, *np.log(number).var(axis=0, ddof=1).flat]
    expected = [*variances, *[np.nan] * 3, 0, 1, *number[:, 1].mean(axis=0) / 1000, 7, 2]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_r4ss_reads_the_compositions(tmp_path, catch):
    write_exports(catch, tmp_path, formats="ss3", plus_group=4, ss3={"fleet": "gear"})
    found = run_r(
        tmp_path,
        "r4ss",
        blocks("exports.md", "SS_readdat"),
        'stopifnot(ours$eof, ours$fleetnames == c("Gill_net", "Trawl"), ours$lencomp$Nsamp > 0)',
        "found <- c(ours$catch$catch, rowSums(ours$lencomp[-(1:6)]), ours$agecomp$m2[1],",
        '  weights[weights$fleet == 1 & weights$sex == 2, "3"])',
    )
    net = draws(catch, "gear")[:, 0].mean(axis=0)
    weight = catch.at_age("gear").query("gear == 'Gill net' and sex == 'M' and age == 3")
    expected = [200, 100, 300, 1, 1, 1, net[1, 1] / net.sum(), *weight["mean_weight"]]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_wham_reads_the_blocks(tmp_path, catch):
    write_exports(catch, tmp_path, formats="wham", plus_group=4, wham={"fleet": "gear"})
    found = run_r(
        tmp_path,
        "wham",
        blocks("exports.md", "read_asap3_dat"),
        'stopifnot(ours$fleet.names == c("Gill_net", "Trawl"), ours$catch_Neff[-1] > 10)',
        "found <- c(ours$testval, blocks$CAA_mats[[1]][2, ], blocks$catch_cv[2, 1],",
        "  blocks$WAA_mats[[ours$WAA_pointers[1]]][2, 1])",
    )
    net = catch.at_age("gear", plus_group=4).query("gear == 'Gill net' and sex == 'total'")
    expected = [-23456, *net["number"] / 1000, 200, 0.01, net["mean_weight"].iloc[0]]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_flcore_reads_the_draws(tmp_path, catch):
    write_exports(catch, tmp_path, formats="flr", plus_group=4)
    found = run_r(
        tmp_path,
        "FLCore",
        blocks("exports.md", "as.FLStock"),
        "stopifnot(validObject(stock))",
        "found <- c(aperm(numbers@.Data, c(1, 3, 2, 4:6)), unitSums(catch(stock)),",
        "  unitSums(quantSums(numbers * catch.wt(stock))))",
    )
    expected = [*draws(catch, "year").ravel() / 1000, *[100, 500] * 40]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_gadget3_compares_the_plus_group_with_all_its_ages(tmp_path, catch):
    write_exports(catch, tmp_path, formats="gadget", plus_group=4)
    found = run_r(
        tmp_path,
        "gadget3",
        'stock <- g3_stock("cod", seq(20, 70, 10)) |> g3s_livesonareas(c(a = 1)) |> g3s_age(1, 7)',
        'fleet <- g3_fleet("boats") |> g3s_livesonareas(c(a = 1))',
        blocks("exports.md", "g3l_catchdistribution"),
        "model <- g3_to_r(list(g3a_time(2014, 2015, project_years = 0), likelihood,",
        "  g3a_initialconditions_normalparam(stock, factor_f = 1, mean_f = 45, stddev_f = 9,",
        "    alpha_f = 1, beta_f = 0),",
        "  g3a_predate_fleet(fleet, list(stock), g3_suitability_constant(1),",
        "    g3a_predate_catchability_totalfleet(10))))",
        'report <- attributes(model(attr(model, "parameter_template")))',
        'total <- function(x) apply(report[[paste0("cdist_sumofsquares_catch_", x)]], "age", sum)',
        'found <- c(total("obs__num"), total("model__num") / total("model__num")[1])',
    )
    # The stock has as many fish at each of the ages 1 to 7.
    expected = [*draws(catch, "year").mean(axis=0).sum(axis=(0, 1)), 1, 1, 1, 4]
    np.testing.assert_allclose(found, expected, rtol=1e-4)
