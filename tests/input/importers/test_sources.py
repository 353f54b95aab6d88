import gzip
import sys

import numpy as np
import pandas as pd
import pytest
import rdata

from caa import InputError
from caa._cli import main
from caa._input.importers import rtext
from caa._input.importers.rfiles import read_r
from caa._util import limits

STOX = ["StoxBioticData.rds", "StoxLandingData.rds"]


@pytest.mark.parametrize(
    ("sources", "folder"),
    [
        (["cod_2015.Rdata"], "cod"),
        (["sild_u_pl_cov.Rdata"], "herring"),
        (["cctest_torsk.Rdata"], "two_stock_cod"),
        (["r43bugRstoxFDA.Rdata"], "blue_whiting"),
        (STOX, "blue_whiting"),
    ],
)
def test_real_files_hold_the_same_as_their_csv_folders(convert, shared, sources, folder):
    result = convert(*(shared / "data/native" / name for name in sources))

    def fish(table, columns):
        return table[columns].sort_values(columns).to_numpy(float)

    for path in (shared / "data" / folder).glob("[sw]*.csv"):
        theirs, ours = pd.read_csv(path), getattr(result, path.stem)
        columns = list(theirs.columns.intersection(["age", "length", "weight", "quarter", "area"]))
        ours = ours.astype(dict.fromkeys(columns, float))
        np.testing.assert_allclose(fish(ours, columns), fish(theirs, columns))
        assert sorted(ours["unit"].value_counts()) == sorted(theirs["unit"].value_counts())
    landings = pd.read_csv(shared / "data" / folder / "landings.csv")
    assert result.landings["weight"].sum() == pytest.approx(landings["weight"].sum(), abs=1)
    if "quarter" in landings:
        middles = (result.landings["quarter"].astype(int) - 0.5) / 4
        # Quarters are 90 to 92 days long, so their middles lie within 3 days of the eighths.
        np.testing.assert_allclose(result.landings["year_fraction"], middles, atol=3 / 365)


def test_the_real_haul_in_parts_is_one_unit(convert, shared):
    native = shared / "data/native"
    result = convert(native / "StoxBioticDelpr.rds", native / STOX[1], *native.glob("*.txt"))
    assert result.samples["unit"].value_counts().tolist() == [42, 37]
    factors = result.samples["raising_factor"].unique()
    np.testing.assert_allclose(factors, [19861702 / 33, 7000 / 0.4, 1])


@pytest.mark.parametrize(
    ("write", "compression"),
    [(rdata.write_rds, None), (rdata.write_rds, "xz"), (rdata.write_rda, "bzip2")],
)
def test_the_command_reads_any_r_file_whatever_its_name(tmp_path, capsys, reca, write, compression):
    write(tmp_path / "my data", {"run": reca, "notes": "x"}, compression=compression)
    assert main(["import", str(tmp_path / "my data"), "-o", str(tmp_path)]) == 0
    assert "24 fish from 6 units (24 aged), 24 weights and 10.0 tonnes" in capsys.readouterr().out
    assert "'my data$notes'" in (tmp_path / "analysis.toml").read_text(encoding="utf-8")


def test_recas_lists_are_known_by_their_members_and_may_have_a_file_each(convert, reca, tmp_path):
    expected, paths = convert(reca), [tmp_path / f"{i}.rds" for i in range(len(reca))]
    for path, part in zip(paths, reca.values(), strict=True):
        rdata.write_rds(path, part)
    assert convert(*paths).toml == expected.toml
    assert convert(dict(zip("abcd", reca.values(), strict=True))).toml == expected.toml
    with pytest.raises(InputError, match="lacks 'AgeLength'"):
        convert(*paths[1:])


@pytest.mark.parametrize("file_format", ["xdr", "ascii"])
def test_repeated_texts_are_read_as_written(tmp_path, file_format):
    texts = ["Trål", None, "", "NA", "Trål", "x", None, "", "NA"]
    given = {"x": np.array(texts, object), "Trål": np.array([9, 9])}
    rdata.write_rda(tmp_path / "a", given, file_format=file_format)
    found = read_r((tmp_path / "a").read_bytes(), "a")
    assert {name: x.tolist() for name, x in found.items()} == {"x": texts, "Trål": [9, 9]}


def test_each_distinct_text_is_parsed_once(tmp_path):
    rdata.write_rds(tmp_path / "a", np.array(["a", "b"] * 50), compression=None)
    cells = rtext.parse((tmp_path / "a").read_bytes()).object.value
    assert (len(cells), len(set(map(id, cells)))) == (100, 2)


@pytest.mark.parametrize("change", ["version", "module", "parser", "converter"])
def test_a_changed_rdata_is_used_through_its_public_interface(convert, reca, monkeypatch, change):
    expected = convert(reca)
    if change == "version":
        # Private code that still runs, and gives something else.
        monkeypatch.setattr(rdata, "__version__", "1.9.0")
        monkeypatch.setattr(rtext.Converter, "convert", lambda *_: "wrong")
    elif change == "module":
        monkeypatch.setitem(sys.modules, rtext.__name__, None)
    elif change == "parser":
        monkeypatch.setattr(rtext._Parser, "parse_R_object", lambda self, renamed: None)
    else:
        monkeypatch.setattr(rtext.Converter, "_convert_next", lambda self: None)
    found = convert(reca)
    assert found.samples.equals(expected.samples) and found.toml == expected.toml


def test_an_object_that_cannot_be_converted_spoils_no_other(convert, reca, monkeypatch):
    original = rdata.conversion.SimpleConverter.convert

    def failing(self, item):
        assert item.info.type.name != "CPLX"
        return original(self, item)

    monkeypatch.setattr(rdata.conversion.SimpleConverter, "convert", failing)
    result = convert({"helper": 1j} | reca)
    assert len(result.samples) == 24 and "'source0$helper'" in result.notes


def test_a_second_import_leaves_no_table_of_the_first(convert, reca, stox):
    folder = convert(reca).folder
    convert(stox)
    assert {path.name for path in folder.glob("*.csv")} == {"samples.csv", "landings.csv"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0"), "is damaged"),
        (gzip.compress(b"RDX3\n" + bytes(500))[:-12], "is damaged"),
        (gzip.compress(b"a,b\n1,2\n"), "is not R data"),
        (gzip.compress(bytes(20_000)), "Bytes unpacked"),
        (b"a,b\n1,2\n", "nothing that can be imported"),
    ],
    ids=["short", "cut", "text", "large", "other"],
)
def test_other_files_are_refused_clearly(convert, tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    (tmp_path / "x.Rdata").write_bytes(content)
    with pytest.raises(InputError, match=message):
        convert(tmp_path / "x.Rdata")


def test_two_analyses_at_once_are_refused(convert, reca):
    with pytest.raises(InputError, match="one analysis at a time"):
        convert(reca, reca)


def test_a_source_is_never_overwritten(convert, reca):
    folder = convert(reca).folder
    with pytest.raises(InputError, match=r"would overwrite neighbours\.csv"):
        convert(reca, folder / "neighbours.csv")
