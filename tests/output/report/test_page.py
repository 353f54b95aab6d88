import re
import warnings
from base64 import b64decode
from html import unescape
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from scipy import sparse

import caa
from caa._terms import registry


class Page(HTMLParser):
    """The tags of a report, and the text in each of its figures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.figures, self.source = [], {}, path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(unescape(re.sub("<[^>]*>", " ", self.source)).split())

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append((tag, attrs))
        if tag == "img":
            svg = ElementTree.fromstring(b64decode(attrs["src"].split(",")[1]))
            self.figures[attrs["alt"]] = [x.text for x in svg.iterfind(".//{*}text")]

    @property
    def sections(self):
        return [attrs["id"] for tag, attrs in self.tags if tag == "h2"]


def test_contents(catch, report):
    page = Page(report)
    assert " ".join(page.sections) == (
        "verdict age design size length correlation coverage effects fit convergence notes model"
    )
    assert next(iter(page.figures)) == "Catch at age"
    assert {attrs["href"][1:] for tag, attrs in page.tags if tag == "a"} >= set(page.sections[1:])
    row = catch.at_age(plus_group=11, interval=0.8).iloc[-1]
    assert f"total 11+ {row['number']:,.0f} {row['lower']:,.0f} {row['upper']:,.0f}" in page.text
    for text in (
        "80% interval",
        "seed 4711",
        f"caa {caa.__version__}",
        "length ~ log(age) + gear + iid(boat)",
        "age iid(boat) sd ~ Exponential(mean 1)",
        "Convergence. Catch at age",
        "Run longer chains",
        "No aged fish have area '30': 20.0% of the weight",
    ):
        assert text in page.text


def test_labels_stay_text(report):
    page = Page(report)
    assert "script" not in {tag for tag, _ in page.tags}
    assert "<script>alert(1)</script>" in page.text
    assert "<b>coast" in page.text
    assert {'$x^$ & "Ål" 鱈', "=1+1", " _sea"} <= set(page.figures["The effect of each level"])


def test_no_lengths_no_covariates_and_one_draw(catch_of, tmp_path):
    model = caa.Model("age ~ 1", "weight ~ log(age)", ages=(0, 3))
    units, landings = pd.DataFrame({"aged": [20] * 4}), pd.DataFrame({"weight": [50.0]})
    catch_of(model, units, landings, draws=1, chains=1).report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "length" not in page.sections
    assert "too short to judge" in page.text
    assert "0.05 tonnes" in page.text
    assert not re.search(r"\bnan\b", page.text)


def test_a_plugin_a_slope_and_a_curve_with_nodes(catch_of, tmp_path):
    @caa.register("report_chain")
    class Chain(caa.Term):
        def precision(self):
            size = len(self.levels)
            return sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(size, size))

    model = caa.Model(
        "age ~ report_chain(area) + linear(depth) + trend(area)",
        "length ~ von_bertalanffy(age, spawning=(0.3, 5)) + trend(area)",
        ages=(3, 5),
    )
    units = pd.DataFrame({"area": range(45), "depth": range(45), "measured": 8, "aged": 5})
    catch = catch_of(model, units, units[["area", "depth"]].assign(weight=1e3), chains=1)
    catch.report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert f"report_chain comes from {registry.find('report_chain').source}" in page.text
    assert "report_chain(area), 40 of 45" in page.figures["The effect of each level"]


def test_a_separate_key_with_sexes_parts_and_counted_landings(tmp_path):
    rng = np.random.default_rng(1)
    age, sex = rng.integers(1, 5, 900), rng.choice(["F", "M"], 900)
    length = (20 * age**0.5 * np.where(sex == "F", 1.1, 1) * rng.lognormal(0, 0.07, 900)).round()
    fish = pd.DataFrame({"sex": sex, "length": length, "unit": np.arange(900) % 9, "quarter": 1})
    key = fish[:200].assign(
        age=age[:200], weight=1e-5 * length[:200] ** 3 * rng.uniform(1, 1.2, 200)
    )
    samples = fish[200:].assign(size=np.where(length[200:] > 30, "large", "small"))
    landings = pd.DataFrame({"size": ["large", "small"], "quarter": 1, "weight": [5e3, None]})
    landings = landings.assign(number=[None, 3000], cv=[None, 0.3])
    model = caa.Model("age ~ size", sex="sex", parts="size")
    with warnings.catch_warnings(action="ignore", category=caa.DataWarning):
        fit = model.fit(samples, key=key, draws=10, warmup=10, chains=1, seed=1, progress=False)
        catch = fit.predict(landings)
    catch.report(tmp_path / "report.html", by="size")
    page = Page(tmp_path / "report.html")
    assert "5 tonnes and 3,000 fish landed" in page.text
    assert "200 fish aged for the key in 9 units" in page.text
    assert "size small, All sexes" in page.figures["Catch at age by size"]
    assert not re.search(r"\bnan\b", page.text)
    assert catch.design_based("size").columns[:3].tolist() == ["sex", "size", "age"]
