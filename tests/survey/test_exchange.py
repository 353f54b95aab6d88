import zipfile

import pandas as pd
import pytest

from caa import DataWarning, InputError
from caa.survey import Survey, read_exchange

NEW_NAMES = {
    "RecordType": "RecordHeader",
    "Ship": "Platform",
    "StNo": "StationName",
    "HaulNo": "HaulNumber",
    "HaulDur": "HaulDuration",
    "HaulVal": "HaulValidity",
    "StatRec": "StatisticalRectangle",
    "ShootLat": "ShootLatitude",
    "ShootLong": "ShootLongitude",
    "ValidAphiaID": "Valid_Aphia",
    "SpecCode": "SpeciesCode",
    "SpecVal": "SpeciesValidity",
    "Sex": "SpeciesSex",
    "CatIdentifier": "SpeciesCategory",
    "NoMeas": "SubsampledNumber",
    "SubFactor": "SubsamplingFactor",
    "LngtCode": "LengthCode",
    "LngtClass": "LengthClass",
    "HLNoAtLngt": "NumberAtLength",
    "CANoAtLngt": "NumberAtLength",
    "AgeRings": "IndividualAge",
    "PlusGr": "AgePlusGroup",
}


@pytest.fixture
def small(cruise):
    cruise.haul("44E3", {20: 2.5, 21: 4}, [(20, 1), (21, 2, 3)], ShootLat=57.6, ShootLong=-6.5)
    return cruise.haul("44E4", {30: 1}, [(30, 3)], HaulDur=30)


def assert_same(one, other):
    for records in ("hauls", "_lengths", "_ages"):
        pd.testing.assert_frame_equal(getattr(one, records), getattr(other, records))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (lambda f: f.iloc[:, ::-1].assign(Added="x").to_csv(index=False), "utf-8"),
        (lambda f: f.to_csv(index=False).replace("\n", "\n\n", 1), "utf-8"),
        (lambda f: f.rename(columns=NEW_NAMES).to_csv(index=False), "utf-8"),
        (lambda f: f.rename(columns=str.upper).to_csv(index=False, quoting=1), "utf-8-sig"),
        (lambda f: f.to_csv(index=False, sep=";").replace(".", ","), "latin-1"),
        (lambda f: f.to_csv(index=False, sep="\t", lineterminator="\r\n"), "utf-16"),
        (lambda f: f.replace({-9: "NA"}).to_csv(index=False), "utf-8"),
    ],
    ids=["reordered", "blank", "new names", "quoted", "semicolons", "tabs", "from R"],
)
def test_layouts_give_the_same_records(small, tmp_path, text, encoding):
    path = tmp_path / "other.csv"
    path.write_bytes("".join(map(text, small.frames())).encode(encoding))
    assert_same(read_exchange(path), read_exchange(small.write()))


def test_the_data_are_found_in_a_zip_as_downloaded(small, tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("Disclaimer.txt", "Every record of each quarter is given as it is.")
        archive.writestr("Readme.pdf", b"%PDF-1.4\n\xff\x00 RecordType Quarter")
        archive.write(small.write(), "folder/Exchange Data_2020.csv")
    assert_same(read_exchange(tmp_path / "download.zip"), read_exchange(small.write()))


def test_record_types_may_be_in_files_of_their_own(small, tmp_path):
    paths = [tmp_path / f"{i}.csv" for i in range(3)]
    for frame, path in zip(small.frames(), paths, strict=True):
        frame.to_csv(path, index=False)
    assert_same(read_exchange(*paths[::-1]), read_exchange(small.write()))


def test_labels_stay_text_and_lengths_become_mm(cruise):
    cruise.haul("44E3", ShootLat=53.0, ShootLong=-9)
    for code, length in ((".", 213), ("0", 215), ("1", 21), ("2", 22), ("5", 65)):
        cruise.length(length, 1, LngtCode=code)
    exchange = read_exchange(cruise.write())
    assert exchange._lengths["length"].tolist() == [213, 215, 210, 220, 650]
    haul = exchange.hauls.iloc[0]
    assert (haul["haul"], haul["rectangle"], haul["longitude"]) == (
        "2020:1:NA:S:GOV::1",
        "44E3",
        -9,
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"HLNoAtLngt": "abc"}, "exchange.csv, line 4: HLNoAtLngt is abc"),
        ({"HLNoAtLngt": -2}, "line 4: HLNoAtLngt is -2"),
        ({"LngtCode": "7"}, "line 4: LngtCode is 7"),
        ({"LngtClass": 99999}, "No fish is so long"),
        ({"Quarter": 5}, "line 4: Quarter is 5"),
    ],
)
def test_a_bad_cell_is_named(cruise, fields, message):
    with pytest.raises(InputError, match=message):
        read_exchange(cruise.haul().length(20, 1, **fields).write())


def test_faulty_files(small, tmp_path):
    with pytest.raises(InputError, match="both describe the haul"):
        read_exchange(small.write(), small.write())
    path = tmp_path / "other"
    for content, message in [
        (b"a,b\n1,2\n", "no header with RecordType"),
        (b"", "no header with RecordType"),
        (b"PK\x03\x04 cut short", "cannot be unpacked"),
        (small.frames()[0].to_csv(index=False).encode(), "no HL records"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_exchange(path)


def test_lengths_without_a_haul_are_reported(small):
    with pytest.warns(DataWarning, match="1 length records were left out"):
        assert len(read_exchange(small.length(20, 1, HaulNo=99).write())._lengths) == 3


def test_an_absent_species_lists_the_commonest(small):
    small.length(10, 1, ValidAphiaID=7, SpecCode=8)
    with pytest.raises(InputError, match=r"1 \(2 hauls\)\s+7 \(1 hauls\)"):
        Survey(small.write(), 5)
    assert Survey(small.write(), 8).species == "7"


def test_records_of_an_unknown_type_are_not_dropped_in_silence(cruise, caplog):
    path = cruise.haul(catch={20: 1}, ages=[(20, 1)]).write()
    path.write_text(path.read_text().replace("\nCA,", "\nAC,"))
    read_exchange(path)
    assert "1 records of the type 'AC' are not used" in caplog.text
