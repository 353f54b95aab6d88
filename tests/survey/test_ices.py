"""ICES's own results, from the real exchange files."""

import csv
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from caa.survey import Survey, index_from_hauls, read_exchange

MAIN_SPECIES = (126436, 126437, 126438, 126441, 126444, 127143, 126417, 126425)


def test_cpue_at_length(north_sea, datras):
    ices = pd.read_csv(datras / "ices_cpue_length_area_1991.csv").query("LngtClas > 0")
    expected = ices[ices["AphiaID"].isin(MAIN_SPECIES)].set_index(["AphiaID", "Area", "LngtClas"])
    found = {
        (species, int(row.area), row.length): row.cpue
        for species in MAIN_SPECIES
        for row in Survey(north_sea, species, datras / "rectangles.csv", quarter=1)
        .cpue_at_length()
        .itertuples()
        if int(row.area) <= 7
    }
    assert len(found) == 1767
    assert found == pytest.approx(expected["CPUE_number_per_hour"].to_dict(), abs=2e-4)


def test_sprat_indices(datras):
    ices = pd.read_csv(datras / "ices_sprat_index_1991_2004.csv").sort_values("Year")
    tables = datras / "sprat_hauls_1991_2004.csv", datras / "rectangles.csv"
    for name, areas in (("NS_SpratIV", range(1, 8)), ("NS_SpratIIIa", (8, 9))):
        found = index_from_hauls(*tables, index_areas=areas, replicates=2).at_age()
        expected = ices.loc[ices["IndexArea"] == name, "Age_1":"Age_6"].to_numpy().ravel()
        assert len(expected) == 84
        np.testing.assert_allclose(
            found.query("area == 'all' and age > 0")["cpue"], expected, 0, 1e-3
        )


def test_herring_index(north_sea, datras):
    options = {"quarter": 1, "day_only": True, "max_age": {8: 1, 9: 1}}
    index = Survey(north_sea, 126417, datras / "rectangles.csv", **options).index(replicates=2)
    expected = pd.read_csv(datras / "ices_herring_index_1991.csv").loc[0, "Age_1":"Age_5"]
    found = index.at_age().query("area == 'all' and age > 0")["cpue"]
    np.testing.assert_allclose(found, expected.astype(float), rtol=0.005)


def test_irish_totals(datras):
    """Against a plain pass over the file, and against its TotalNo, which the reader ignores."""
    with zipfile.ZipFile(datras / "ie_igfs_2018.zip") as archive:
        lines = archive.read(archive.namelist()[0]).decode().splitlines()
    minutes, per_hour, totals, aged, header = {}, Counter(), {}, Counter(), []
    for cells in filter(None, csv.reader(lines)):
        header = cells if cells[0] == "RecordType" else header
        row = dict(zip(header, cells, strict=True))
        haul, species = row["HaulNo"], row.get("ValidAphiaID")
        if cells[0] == "HH":
            minutes[haul] = float(row["HaulDur"])
        elif cells[0] == "HL":
            per_hour[species] += (
                float(row["HLNoAtLngt"]) * float(row["SubFactor"]) * 60 / minutes[haul]
            )
            totals[species, haul, row["Sex"], row["CatIdentifier"]] = (
                float(row["TotalNo"]) * 60 / minutes[haul]
            )
        elif cells[0] == "CA" and row["AgeRings"] != "-9":
            aged[species] += int(row["CANoAtLngt"])
    exchange = read_exchange(datras / "ie_igfs_2018.zip")
    assert len(exchange.hauls) == len(minutes) == 153
    assert len(aged) >= 5
    for species in aged:
        survey = Survey(exchange, species)
        total = survey.cpue_at_length("haul")["cpue"].sum()
        assert total == pytest.approx(per_hour[species], rel=1e-12)
        assert total == pytest.approx(
            sum(n for key, n in totals.items() if key[0] == species), rel=1e-3
        )
        assert survey.fish()["count"].sum() == aged[species]
        at_age = survey.index(replicates=2).at_age()["cpue"].sum()
        assert at_age == pytest.approx(survey.cpue_at_length()["cpue"].sum())
