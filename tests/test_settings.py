import pytest

from caa import InputError
from caa._settings import Output, read_analysis
from caa._util.arguments import check_interval

LEAST = """\
[data]
samples = "samples.csv"
landings = 'in\\landings.csv'
[model]
formulas = ["age ~ 1"]
"""
MORE = """\
ages = [1, 20]
priors = "report"
delta_age = 0
[model.stocks]
column = "type"
coastal = { certain = "1", age_error = "a.tsv" }
atlantic = { certain = "5", age_error = ["a.tsv", "b.tsv"] }
[columns]
unit = "Haul"
[units]
length = "mm"
[sampler]
seed = 0
split_start = false
[output]
by = "gear"
formats = ["SAM"]
intercatch = { country = "NO" }
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "analysis.toml").write_text(text, encoding=encoding)
        return read_analysis(tmp_path / "analysis.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_only_what_is_given_is_passed_on(read, tmp_path, encoding):
    analysis = read("# Skrei på Røst\n" + LEAST, encoding)
    assert analysis.landings == tmp_path / "in" / "landings.csv"
    assert (analysis.weights, analysis.model, analysis.sampler) == (None, {}, {})
    assert analysis.output == Output(interval=0.9)
    assert read_analysis(tmp_path) == analysis


def test_every_table(read, tmp_path):
    analysis = read(LEAST + MORE)
    assert analysis.model == {
        "ages": (1, 20),
        "priors": "report",
        "delta_age": 0.0,
        "stocks": {
            "column": "type",
            "coastal": {"certain": "1", "age_error": tmp_path / "a.tsv"},
            "atlantic": {"certain": "5", "age_error": [tmp_path / "a.tsv", tmp_path / "b.tsv"]},
        },
        "columns": {"unit": "Haul"},
        "units": {"length": "mm"},
    }
    assert analysis.sampler == {"seed": 0, "split_start": False}
    assert analysis.output == Output(
        by=["gear"], formats=["sam"], options={"intercatch": {"country": "NO"}}
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sampler]\ndrawz = 1", r"line 7, \[sampler\]: unknown key 'drawz'. Did you mean 'draws'"),
        ("[samplers]", "line 6: unknown key 'samplers'. Did you mean 'sampler'"),
        ("seed = 1", r"belongs under \[sampler\]"),
        ("[sampler]\ndraws = '9'", "whole number, 1 or more"),
        ("[sampler]\nchains = true", "whole number"),
        ("ages = [20, 1]", "youngest and the oldest"),
        ("delta_age = nan", "Give a number"),
        ("stocks = 2", "Give a table"),
        ("[model.stocks]\na = { age_error = ['a'] }", "a list of two"),
        ("[output]\ninterval = 90", "such as 0.9 "),
        ("[output]\nformats = ['gadjet']", "Did you mean 'gadget'"),
        ("[units]\nlength = 'furlong'", "Choose from 'mm'"),
        ("priors = weak", "not valid TOML.*line 6"),
        ("priors = “weak”", "straight quotes"),
        ('priors = "C:\\data"', "paths with /"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(InputError, match=message):
        read(LEAST + text)


def test_every_fault_at_once(read):
    with pytest.raises(
        InputError, match=r"(?s)samples is miss.*landings is miss.*formulas is miss"
    ):
        read("")


@pytest.mark.parametrize("interval", [0, 1, True, "0.9", float("nan"), None, 100])
def test_what_is_no_interval(interval):
    with pytest.raises(InputError, match="between 0 and 1"):
        check_interval(interval)
