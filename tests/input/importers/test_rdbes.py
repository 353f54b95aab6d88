import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata

from caa import InputError
from caa._cli import main
from caa._input.importers import folders
from caa._input.importers.rdbes.fields import layout, spellings
from caa._util import limits

COD = "126436"
UNITS = 12
# The order of the records in ICES's XSD files. A table in brackets is beside the chain of keys.
HIERARCHIES = {
    1: "VS FT FO SS SA",
    2: "FT FO SS SA",
    3: "TE VS FT FO SS SA",
    4: "OS FT LE SS SA",
    5: "OS LE (FT) SS SA",
    6: "OS FT (LE) FO SS SA",
    7: "OS SS (LE) SA",
    8: "TE VS LE (FT) SS SA",
    9: "LO TE SS SA (LE)",
    10: "VS TE FT FO SS SA",
    11: "LO TE FT LE SS SA",
    12: "LO TE LE (FT) SS SA",
    13: "FO (FT) SS SA",
}


class Programme:
    """Simulated records in the order of an upload. `truth` has every measured fish."""

    def __init__(self, hierarchy=1, lower="A"):
        self.records, self.rng, self.truth = [], np.random.default_rng(1), []
        design = self.add("DE", None, year=2022, hierarchy=hierarchy)
        details = self.add("SD", design, country="ZW")
        for unit in range(UNITS):
            date = f"2022-{unit + 1:02}-15"
            fishing = {
                "area": "27.4.a",
                "metier6": ("OTB_DEF_>=120_0_0", "GNS_DEF_0_0_0")[unit % 2],
            }
            own = {
                "FO": {"endDate": date, **fishing},
                "LE": {"date": date, **fishing},
                "FT": {"arrivalDate": "2022-12-30"},
                "OS": {"samplingDate": "2022-12-31"},
                "SA": self.sample_fields(total=100_000 * (unit + 1)),
            }
            above = details
            for kind in HIERARCHIES[hierarchy].split():
                record = self.add(kind.strip("()"), above, **own.get(kind.strip("()"), {}))
                above = above if "(" in kind else record
            self.truth += self.measure(above, lower)
        for quarter in range(1, 5):
            for metier in ("OTB_DEF_>=120_0_0", "GNS_DEF_0_0_0"):
                self.land(quarter=quarter, metier6=metier, scientificWeight=1000 * quarter)

    def add(self, kind, above, **fields):
        keys = {f"{kind}id": len(self.records) + 1}
        if above:
            keys[f"{above['kind']}id"] = above[f"{above['kind']}id"]
        self.records.append({"kind": kind, **keys, **fields})
        return self.records[-1]

    def sample_fields(self, total, **fields):
        weights = {"totalWeightLive": total, "sampleWeightLive": 20_000}
        usual = {"speciesCode": COD, "catchCategory": "Lan", "sequenceNumber": len(self.records)}
        return usual | weights | fields

    def another_sample(self, beside, lower="B", total=40_000, **fields):
        sample = self.add("SA", None, SSid=beside["SSid"], **self.sample_fields(total, **fields))
        self.measure(sample, lower)
        return sample

    def land(self, **fields):
        usual = {"year": 2022, "quarter": 1, "area": "27.4.a", "metier6": "OTB_DEF_>=120_0_0"}
        usual |= {"speciesCode": COD, "catchCategory": "Lan", "vesselFlagCountry": "ZW"}
        return self.add("CL", None, **usual | fields)

    def measure(self, sample, lower):
        """Twenty fish. Under A the first of each cm class is aged, and under C all are."""
        age = self.rng.integers(2, 7, 20)
        mm = np.sort(np.round(250 * age**0.5 + self.rng.normal(0, 15, 20)))
        fish = list(zip(np.sort(age), mm, strict=True))
        for bound in np.unique(mm // 10 * 10) if lower in "AB" else [None]:
            inside = [one for one in fish if bound is None or 0 <= one[1] - bound < 10]
            above = sample
            if bound is not None:
                fields = {"typeMeasured": "LengthTotal", "accuracy": "cm"}
                above = self.add(
                    "FM", sample, classMeasured=bound, numberAtUnit=len(inside), **fields
                )
            for age, length in {"A": inside[:1], "B": [], "C": inside}[lower]:
                values = {"Age": age, "LengthTotal": length, "WeightLive": round(length**3 / 1e5)}
                name = f"fish{len(self.records)}"
                for kind, value in values.items():
                    self.add(
                        "BV",
                        above,
                        nationalUniqueFishId=name,
                        typeMeasured=kind,
                        valueMeasured=value,
                    )
        return fish

    def of(self, kind, **fields):
        return [r for r in self.records if r["kind"] == kind and fields.items() <= r.items()]

    def tables(self, short=False):
        found = {}
        for kind in dict.fromkeys(record["kind"] for record in self.records):
            table = pd.DataFrame(self.of(kind)).rename(columns={"kind": "recordType"})
            names = {
                name: spellings(kind, name)[:2][-1 if short else 0]
                for name in table
                if not (len(name) == 4 and name.endswith("id"))
            }
            found[kind] = table.rename(columns=names)
        return found

    def download(self, folder, short=False):
        folder.mkdir(exist_ok=True)
        for number, table in enumerate(self.tables(short).values()):
            table.to_csv(folder / f"table{number}.csv", index=False)
        return folder

    def upload(self, version=0, separator=",", pad=False):
        files = {}
        for record in self.records:
            width, places = layout(record["kind"], version)
            cells = [record["kind"]] + [""] * (width - 1)
            for field in places.keys() & record.keys():
                cells[places[field]] = str(record[field])
            files.setdefault(record["kind"] == "CL", []).append(cells)
        return [
            "\n".join(
                separator.join(cells + [""] * pad * (max(map(len, rows)) - len(cells)))
                for cells in rows
            )
            for rows in files.values()
        ]


@pytest.fixture
def read(convert, tmp_path):
    return lambda programme: convert(programme.download(tmp_path / "rdbes"), species=COD)


def lengths(samples):
    return np.sort(np.repeat(samples["length"], samples.get("count", 1))).tolist()


def without_names(table):
    return table.drop(columns=["unit", "trip", "visit"], errors="ignore")


def test_the_real_sprat_are_those_of_their_csv_folder(convert, shared):
    result = convert(shared / "data/native/rdbes_sprat", species="126425")
    theirs = pd.read_csv(shared / "data/sprat/samples.csv")
    columns = ["date", "catch_kg", "age", "length", "weight", "sex"]
    ours, expected = (
        t[columns].sort_values(columns, ignore_index=True) for t in (result.samples, theirs)
    )
    pd.testing.assert_frame_equal(ours, expected, check_dtype=False)
    assert sorted(result.samples["unit"].value_counts()) == sorted(theirs["unit"].value_counts())
    landed = pd.read_csv(shared / "data/sprat/landings.csv")["weight"].tolist()
    assert result.landings.groupby("quarter")["weight"].sum().tolist() == landed
    assert "Warning" not in result.notes


@pytest.mark.parametrize("hierarchy", HIERARCHIES)
def test_every_hierarchy_gives_its_fish_as_a_download_and_as_an_upload(convert, read, hierarchy):
    programme = Programme(hierarchy)
    result, uploaded = read(programme), convert(*programme.upload())
    assert lengths(result.samples) == sorted(mm // 10 + 0.5 for _, mm in programme.truth)
    assert result.samples["age"].count() == len(programme.of("BV", typeMeasured="Age"))
    units = result.samples.drop_duplicates("unit").sort_values("date")
    assert units["date"].tolist() == [f"2022-{month:02}-15" for month in range(1, 13)]
    assert units["gear"].tolist() == ["OTB", "GNS"] * 6
    assert units["catch_kg"].tolist() == list(range(100, 1300, 100))
    assert result.landings["weight"].sum() == 20_000
    assert result.formulas == ['age ~ quarter + iid(gear) + haulsize(catch_kg, measure="weight")']
    assert "Warning" not in result.notes and f"design (hierarchy '{hierarchy}')" in result.notes
    pd.testing.assert_frame_equal(without_names(uploaded.samples), without_names(result.samples))
    assert uploaded.toml == result.toml and uploaded.landings.equals(result.landings)


@pytest.mark.parametrize("form", ["short", "zip", "twice", "rds", "2023", "2021", "excel"])
def test_other_forms_give_the_same(convert, read, tmp_path, form):
    programme = Programme(5)
    expected = read(programme)
    folder = programme.download(tmp_path / "other", short=form == "short")
    sources = [folder]
    if form in ("zip", "twice"):
        with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("Disclaimer.txt", "These are CONFIDENTIAL DATA")
            for path in folder.iterdir():
                archive.writestr(f"H5/{path.name}", path.read_text().replace("\n", "\r\n"))
        sources = [tmp_path / "all.zip", folder][: 1 + (form == "twice")]
    elif form == "rds":
        tables = {kind: table.fillna(np.nan) for kind, table in programme.tables(True).items()}
        rdata.write_rds(sources[0] / "x.rds", tables)
        sources = [sources[0] / "x.rds"]
    elif form != "short":
        sources = programme.upload(*{"2023": [1], "2021": [3], "excel": [0, ";", True]}[form])
    result = convert(*sources)
    pd.testing.assert_frame_equal(without_names(result.samples), without_names(expected.samples))
    assert result.landings.equals(expected.landings)
    assert ("confidential" in result.notes) == (form in ("zip", "twice"))


def test_marks_between_thousands_are_told_by_the_codes(convert):
    files = Programme().upload(separator=";")
    marked = [
        re.sub(r"(?<=;)(\d{1,3})(\d{3})(?=;)", r"\1.\2", text).replace(".0;", ";") for text in files
    ]
    expected, result = convert(*files), convert(*marked)
    assert ";1.000;" in marked[1] and result.landings.equals(expected.landings)
    assert result.samples.equals(expected.samples)


def test_single_fish_keep_their_own_lengths_and_are_converted_for_assessment(read):
    programme = Programme(lower="C")
    first = programme.of("BV", typeMeasured="WeightLive")[:2]
    first[0] |= {"typeMeasured": "WeightGutted", "valueMeasured": 1000}
    first[0] |= {"typeAssessment": "WeightLive", "conversionFactorAssessment": 1.2}
    first[1] |= {"typeMeasured": "WeightMeasured", "presentation": "GUT"}
    result = read(programme)
    assert result.samples[["age", "length"]].to_numpy().tolist() == [
        [age, mm / 10] for age, mm in programme.truth
    ]
    np.testing.assert_equal(result.samples["weight"][:2].tolist(), [1.2, np.nan])
    assert "weights of 1 fish that were not whole" in result.notes


def test_aged_fish_that_name_only_their_sample_are_not_counted_twice(read):
    programme = Programme()
    expected = read(programme)
    for record in programme.of("BV"):
        record["SAid"] = programme.records[record.pop("FMid") - 1]["SAid"]
    assert read(programme).samples.equals(expected.samples)


def test_fish_chosen_by_length_are_a_key_unless_their_strata_are_known(read):
    programme = Programme(lower="C")
    chosen = programme.of("BV", SAid=programme.of("SA")[0]["SAid"])
    for record in chosen:
        record |= {"stratification": "Y", "numberTotal": 5, "numberSampled": 5}
    result = read(programme)
    assert (len(result.samples), len(result.key)) == (220, 20) and "key" in result.toml["data"]
    for record in chosen[:15]:
        record["numberTotal"] = 40
    factors = read(programme).samples["raising_factor"]
    assert factors[:20].tolist() == [40] * 5 + [5] * 15


def test_subsamples_and_boxes_are_raised_to_their_haul(read):
    programme = Programme()
    whole = programme.of("SA")[0]
    whole |= {"stratumName": "large"}
    small = programme.add("SA", None, SSid=whole["SSid"], **programme.sample_fields(60_000))
    programme.another_sample(
        whole, total=20_000, sampleWeightLive=2000, parentSequenceNumber=small["sequenceNumber"]
    )
    # A second box from the second haul's 200 kg.
    programme.another_sample(programme.of("SA")[1], total=200_000)
    units = read(programme).samples.groupby("unit", sort=False)
    assert units["catch_kg"].first()[:3].tolist() == [160, 200, 300]
    assert [sorted(set(x)) for _, x in units["raising_factor"]][:3] == [[5, 30], [5], [15]]


def test_size_categories_are_parts_if_the_landings_have_them(read):
    programme = Programme(5)
    for sample in programme.of("SA"):
        sample["commSizeCat"] = 1
        programme.another_sample(sample, "A", commSizeCat=2)
    result = read(programme)
    assert "parts" not in result.model and "raising_factor" in result.samples
    for row in programme.of("CL"):
        row["commercialSizeCategory"] = 1
    programme.land(commercialSizeCategory=2, scientificWeight=500)
    result = read(programme)
    assert result.model["parts"] == "category" and "+ category" in result.formulas[0]
    assert result.landings.groupby("category")["weight"].sum().to_dict() == {"1": 20000, "2": 500}
    assert result.samples.groupby("unit")["category"].nunique().tolist() == [2] * UNITS


def test_discards_and_other_species_stay_out_of_the_landed_catch(read):
    programme = Programme()
    expected = read(programme)
    for sample in programme.of("SA")[:4]:
        programme.another_sample(sample, catchCategory="Dis")
    programme.another_sample(sample, speciesCode=126437, totalWeightLive="unread")
    programme.land(speciesCode=126437, scientificWeight=1e6)
    programme.land(catchCategory="BMS", scientificWeight=10)
    result = read(programme)
    assert result.samples.equals(expected.samples) and result.landings.equals(expected.landings)
    assert "Warning: Not carried over: 4 samples of discards" in result.notes
    assert "10 kg of fish below the minimum size" in result.notes
    error = {"scientificWeightErrorMeasureValueType": "RSE"}
    programme.land(
        catchCategory="RegDis",
        scientificWeight=700,
        scientificWeightErrorMeasureValueFirst=30,
        **error,
    )
    result = read(programme)
    discarded = result.landings[result.landings["category"] == "Dis"]
    assert discarded[["weight", "cv"]].to_numpy().tolist() == [[700, 0.3]]
    assert result.model["parts"] == "category"


@pytest.mark.parametrize(("power", "weighted"), [(1, False), (None, False), (-1, True)])
def test_units_drawn_in_proportion_to_size_are_not_weighted_again(read, power, weighted):
    programme = Programme(13)
    for size, haul in enumerate(programme.of("FO"), 1):
        haul |= {"selectionMethod": "UPSWOR", "inclusionProb": power and size**power / 100}
    result = read(programme)
    assert ("haulsize" in result.formulas[0]) == ("catch_kg" in result.samples) == weighted
    assert "raising_factor" not in result.samples


def test_counted_boxes_give_the_size_where_weights_do_not(read):
    programme = Programme()
    for boxes, sample in enumerate(programme.of("SA"), 1):
        sample |= {"totalWeightLive": None, "numberTotal": 2 * boxes, "numberSampled": 2}
        sample["sampleWeightLive"] = None
    result = read(programme)
    assert "haulsize(raising_factor)" in result.formulas[0]
    assert sorted(set(result.samples["raising_factor"])) == list(range(1, 13))


def test_trips_sexes_years_and_areas_reach_the_model(read):
    programme = Programme(2)
    trips = programme.of("FT")
    for i, (haul, sample) in enumerate(zip(programme.of("FO"), programme.of("SA"), strict=True)):
        haul |= {"FTid": trips[i // 3]["FTid"], "area": "27.4.a.1"}
        sample["sex"] = "FM"[i % 2]
    programme.land(year=2021, scientificWeight=5)
    programme.land(area="27.7.d", scientificWeight=5000)
    result = read(programme)
    assert "iid(trip)" in result.formulas[0] and result.model["sex"] == "sex"
    assert set(result.samples["area"]) == {"27.4.a"} and result.toml["output"] == {"year": 2022}
    assert "No sample has the area '27.7.d' (20% of the landed weight)" in result.notes


def test_without_weighed_fish_or_landings_the_gaps_are_named(read):
    programme = Programme()
    programme.records = [
        r for r in programme.records if r.get("typeMeasured") != "WeightLive" and r["kind"] != "CL"
    ]
    result = read(programme)
    assert result.weights["weight"].tolist() == [1] * UNITS
    assert result.landings["weight"].isna().all()
    assert "No fish was weighed" in result.notes and "No landings were given" in result.notes


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("FM", {"numberAtUnit": 2.5}, r"table\d.csv, line 2: FMnumberAtUnit is 2.5"),
        ("BV", {"valueMeasured": "old"}, "line 2: BVvalueMeasured is old"),
        ("SA", {"SSid": 9999}, "line 2: no SS record has the SSid 9999"),
        ("SA", {"sequenceNumber": 1, "parentSequenceNumber": 1}, "subsample of itself"),
        ("CL", {"scientificWeight": -1}, "line 2: CLscientificWeight is -1"),
        ("FO", {"endDate": "2022-13-45"}, "line 2: FOendDate is 2022-13-45"),
    ],
)
def test_a_fault_is_named_with_its_place(read, kind, change, message):
    programme = Programme()
    programme.of(kind)[0].update(change)
    with pytest.raises(InputError, match=message):
        read(programme)


def test_the_wrong_species_and_a_cut_line_are_refused(convert):
    samples, landings = Programme().upload()
    with pytest.raises(InputError, match=r"No sample is of species 1\. The samples have '126436'"):
        convert(samples, landings, species=1)
    with pytest.raises(InputError, match="line 2: the SD record has 2 cells, where 3"):
        convert(samples.replace("SD,ZW,", "SD,ZW"), landings)


def test_limits_hold_inside_an_archive_and_a_folder(convert, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Sample.csv", "SAid,SArecordType\n" + "1,SA\n" * 50_000)
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with pytest.raises(InputError, match=r"Bytes in big.zip/Sample.csv: 250,018"):
        convert(tmp_path / "big.zip")
    monkeypatch.setattr(folders, "MOST_FILES", 3)
    with pytest.raises(InputError, match="Files in rdbes"):
        convert(Programme().download(tmp_path / "rdbes"))


def test_the_command_writes_an_analysis_that_passes_its_check(tmp_path, capsys):
    folder = Programme(8).download(tmp_path / "rdbes")
    assert main(["import", str(folder), "--species", COD, "-o", str(folder / "cod")]) == 0
    assert "Imported 240 fish from 12 units" in capsys.readouterr().out
    assert main(["check", str(folder / "cod/analysis.toml")]) == 0
