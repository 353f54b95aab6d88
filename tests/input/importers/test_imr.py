import tracemalloc
import zipfile

import numpy as np
import pytest

from caa import InputError
from caa._input.importers.folders import files_in
from caa._input.importers.imr import xml
from caa._input.importers.imr.landings import read_landings

COD = 126436


def element(tag, *children, attributes="", **texts):
    inside = "".join(f"<{name}>{text}</{name}>" for name, text in texts.items())
    return f"<{tag} {attributes}>{inside}{''.join(children)}</{tag}>\n"


def fish(age, *more, **texts):
    reading = element("agedetermination", attributes='agedeterminationid="1"', age=age)
    usual = {"length": round(0.25 * age**0.5, 2), "individualweight": age / 2, "sex": 1 + age % 2}
    return element("individual", *more, reading, **usual | texts)


def sample(*individuals, **texts):
    usual = {"aphia": COD, "commonname": "torsk", "lengthmeasurement": "E", "catchproducttype": 1}
    individuals = individuals or [fish(age) for age in (3, 4, 5, 6)]
    return element("catchsample", *individuals, **usual | texts)


def biotic(*first, missiontype=2):
    """Eight stations. The first has the given catch samples."""
    stations = [
        element(
            "fishstation",
            *(first if first and not i else [sample(catchweight=100 * (i + 1), catchcount=40)]),
            attributes=f'serialnumber="{i}"',
            stationstartdate=f"2020-0{i + 1}-10Z",
            gear=(3120, 4114)[i % 2],
            system=2,
            area=5,
        )
        for i in range(8)
    ]
    keys = f'missiontype="{missiontype}" startyear="2020" platform="1" missionnumber="1"'
    mission = element("mission", *stations, attributes=keys)
    return element(
        "missions", mission, attributes='xmlns="http://www.imr.no/formats/nmdbiotic/v3.1"'
    )


def line(number, gear=51, kg=1000, code="COD"):
    keys = f'Dokumentnummer="{number}" Fangstår="2020" SisteFangstdato="03.04.2020" '
    keys += f'Redskap_kode="{gear}" Hovedområde_kode="05"'
    parts = element("Produkt", Produktvekt=1, Rundvekt=kg), element("Art", ArtFAO_kode=code)
    return element("Seddellinje", *parts, attributes=keys)


def landings(*lines):
    lines = lines or (line(1), line(2, 22, 500), line(3, code="HAD"), line(4, 52))
    return element(
        "Landingsdata", *lines, attributes='xmlns="http://www.imr.no/formats/landinger/v2"'
    )


def test_fish_and_landings_get_the_same_labels(convert):
    result = convert(landings(), biotic(), species=COD)
    first = result.samples.iloc[0]
    assert first[["date", "area", "gear", "sex"]].tolist() == ["2020-01-10", "05", "Trawl", "M"]
    assert first[["age", "length", "weight", "catch_kg"]].tolist() == [3, 43, 1.5, 100]
    assert (len(result.samples), result.samples["unit"].nunique()) == (32, 8)
    assert result.landings[["quarter", "area", "gear", "weight"]].to_numpy().tolist() == [
        ["2", "05", "Gillnet", 500],
        ["2", "05", "Trawl", 2000],
    ]
    assert result.formulas == ['age ~ quarter + iid(gear) + haulsize(catch_kg, measure="weight")']
    assert "Warning" not in result.notes


def test_readings_prey_products_and_parts(convert):
    second = element("agedetermination", attributes='agedeterminationid="2"', age=9)
    prey = element("prey", length=0.01, sex=1)
    large = sample(
        fish(7, second, preferredagereading=2), fish(4, individualproducttype=4), catchcount=10
    )
    small = sample(element("individual", prey, length=0.2), catchweight=30, lengthsampleweight=0.1)
    other = sample(fish(1, length="unread"), aphia=126437)
    result = convert(biotic(large, other, small), landings(), species=COD)
    found = result.samples[["age", "length", "weight", "raising_factor"]][:3].to_numpy()
    np.testing.assert_equal(found, [[9, 66, 3.5, 5], [4, 50, np.nan, 5], [np.nan, 20, np.nan, 300]])
    assert "weights of 1 fish that were not round" in result.notes
    with pytest.raises(InputError, match="The species must be named"):
        convert(biotic(large, other), landings())


def test_the_catch_lottery_is_not_weighted_by_size(convert):
    assert "haulsize" not in convert(biotic(missiontype=19), landings()).formulas[0]


def test_zipped_repeated_and_reencoded_files_give_the_same(convert, tmp_path):
    expected = convert(biotic(), landings())
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("b.xml", biotic().encode("utf-16"))
        declared = '<?xml version="1.0" encoding="ISO-8859-1"?>' + landings()
        archive.writestr("l.xml", declared.encode("latin-1"))
    result = convert(tmp_path / "all.zip", biotic(), landings())
    assert result.samples.equals(expected.samples) and result.landings.equals(expected.landings)


@pytest.mark.parametrize("entity", ['SYSTEM "{}"', '"3"'])
def test_no_entity_is_resolved(convert, tmp_path, entity):
    (tmp_path / "age.txt").write_text("3")
    doctype = f"<!DOCTYPE missions [<!ENTITY x {entity.format((tmp_path / 'age.txt').as_uri())}>]>"
    with pytest.raises(InputError, match="DOCTYPE or entities"):
        convert(doctype + biotic().replace("<age>3", "<age>&x;"), landings())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (biotic()[:-200], "is not well-formed XML"),
        (biotic().replace("0.43", "long", 1), "source0, line 1: length is long"),
        (biotic().replace("v3.1", "v1.4"), "Export it as biotic version 3"),
        (biotic("<a>" * 100), "Depth of elements"),
        (biotic(" " * 6_000_000), "Bytes without a tag"),
    ],
    ids=range(5),
)
def test_faulty_files_are_refused(convert, text, message):
    with pytest.raises(InputError, match=message):
        convert(text, landings())


def test_landings_of_another_species_are_refused(convert):
    with pytest.raises(InputError, match=r"no lines of species 126436\. They have 'HAD'"):
        convert(biotic(), landings(line(1, code="HAD")))


def test_landings_are_streamed(tmp_path, monkeypatch):
    path = tmp_path / "landings.xml"
    path.write_text(landings(line(0), *[line(1, code="HAD")] * 10_000), encoding="utf-8")
    monkeypatch.setattr(xml, "_PIECE", 1 << 14)
    files = files_in(path, tmp_path, [])
    read_landings(files, str(COD), ())
    tracemalloc.start()
    found = read_landings(files, str(COD), ())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found["weight"].tolist() == [1000] and peak < path.stat().st_size / 4
