"""Each code of the DATRAS fields that decide what counts."""

import pytest

from caa import InputError
from caa._cli import main
from caa._util.messages import recording
from caa.survey import Survey, read_exchange

HERRING, WHITING, PLAICE, DAB = 126417, 126438, 127143, 127139


def cpue(cruise, species=1, **options):
    """The index over all lengths, and the advice given."""
    with recording(mute=True) as advice:
        survey = Survey(cruise.write(), species, **options)
    return survey.cpue_at_length()["cpue"].sum(), advice


def levels(advice, place):
    return [found.level for found in advice if found.place == place]


@pytest.mark.parametrize(
    ("code", "expected", "told"),
    [
        *[("V", 70, []), ("N", 70, ["note"])],
        *[(code, 100, ["note"]) for code in "AIMP"],
        *[(code, 100, ["warning"]) for code in ("S", "C", "X", -9)],
    ],
)
def test_haul_validity(cruise, code, expected, told):
    cruise.haul(catch={20: 100}).haul(catch={20: 40}, HaulVal=code)
    found, advice = cpue(cruise)
    assert (found, levels(advice, "HaulVal")) == (expected, told)


def test_unfished_stations_without_oxygen_are_zeros_unless_left_out(cruise, tmp_path):
    cruise.haul(catch={20: 100}).haul(HaulVal="N", HaulDur=0, DataType=-9)
    assert cpue(cruise)[0] == 50
    assert cpue(cruise, haul_validity="v")[0] == 100
    with pytest.raises(InputError, match="haul_validity is 'Z'"):
        cpue(cruise, haul_validity=["V", "Z"])
    out = tmp_path / "out"
    options = ["--species", "1", "--haul-validity", "V", "--gear", "GOV", "-o", str(out)]
    assert main(["survey", str(cruise.write()), *options]) == 0
    assert (out / "cpue_at_length.csv").read_text().strip().endswith(",200,100.0")


@pytest.mark.parametrize("code", [*range(11), "01", "10.0", -9])
def test_species_validity(cruise, code):
    cruise.haul(catch={20: 100}).haul().length(20, 100, SpecVal=code)
    found, advice = cpue(cruise)
    counts = float(code) in (1, 2, 10)
    assert found == (100 if counts else 50)
    assert ("warning" in levels(advice, "SpecVal")) != counts


@pytest.mark.parametrize(
    ("species", "standard", "bycatch", "zero"),
    [
        *[(HERRING, code, 1, code in (1, 2, -9)) for code in (0, 1, 2, 3, 4, -9)],
        *[(WHITING, code, 0, code in (1, 3)) for code in range(5)],
        *[(PLAICE, code, 1, code == 1) for code in (1, 3)],
        *[(DAB, 1, code, code in (1, 2, 6, -9)) for code in (*range(7), -9)],
    ],
)
def test_a_haul_is_a_zero_only_if_the_species_was_looked_for(
    cruise, species, standard, bycatch, zero
):
    cruise.haul(StdSpecRecCode=1, BycSpecRecCode=1).length(20, 100, ValidAphiaID=species)
    cruise.haul(StdSpecRecCode=standard, BycSpecRecCode=bycatch)
    found, advice = cpue(cruise, species)
    assert (found, levels(advice, "StdSpecRecCode")) == ((50, []) if zero else (100, ["warning"]))


def test_a_ship_that_has_the_species_looked_for_it(cruise):
    codes = {"StdSpecRecCode": 1, "BycSpecRecCode": 0}
    cruise.haul(catch={20: 100}, **codes).haul(**codes).haul(Ship="other", **codes)
    found, advice = cpue(cruise)
    assert (found, levels(advice, "StdSpecRecCode")) == (50, ["warning", "note"])


@pytest.mark.parametrize("column", ["ValidAphiaID", "aphia", "Valid_Aphia", None])
def test_mixed_systems_of_species_codes(cruise, column):
    for system, code in (("W", WHITING), ("T", 164758)):
        cruise.haul().length(20, 100, SpecCodeType=system, SpecCode=code, ValidAphiaID=WHITING)
    for record in cruise.records["HL"]:
        record[column or "Other"] = record.pop("ValidAphiaID")
    found, advice = cpue(cruise, WHITING)
    assert (found, levels(advice, "SpecCodeType")) == ((100, []) if column else (50, ["warning"]))


def test_a_missing_aphia_id_comes_from_other_records_of_the_code(cruise):
    cruise.haul(catch={20: 100}).haul().length(20, 100, ValidAphiaID=-9)
    assert cpue(cruise) == (100, [])


@pytest.mark.parametrize("length", [60, 600])
def test_a_plus_group_of_lengths_is_read_in_either_unit(cruise, length):
    survey = cruise.haul(catch={55: 1}).length(length, 1, LngtCode=9).survey()
    assert survey.cpue_at_length()["length"].tolist() == [550, 600]


@pytest.mark.parametrize("fault", [{"LngtCode": 7}, {"LngtClass": 9999}, {"HLNoAtLngt": "x"}])
def test_a_fault_stops_only_the_species_that_has_it(cruise, fault):
    cruise.haul(catch={20: 100}).length(20, 1, ValidAphiaID=2, SpecCode=2, **fault)
    assert cpue(cruise)[0] == 100
    with pytest.raises(InputError, match=f"line 5: {next(iter(fault))} is"):
        Survey(read_exchange(cruise.write()), 2)


def test_gears_are_named_and_can_be_chosen(cruise):
    cruise.haul(catch={20: 100}).haul(Gear="DHT")
    found, (advice,) = cpue(cruise)
    assert found == 50 and "DHT (1 hauls), GOV (1 hauls)" in advice
    assert cpue(cruise, gear="gov") == (100, [])
    with pytest.raises(InputError, match="Choose from DHT, GOV"):
        cpue(cruise, gear=["TVL"])


def test_hauls_of_unknown_daylight_are_not_dropped_in_silence(cruise):
    cruise.haul(catch={20: 100}).haul(DayNight=-9)
    found, advice = cpue(cruise, day_only=True)
    assert (found, levels(advice, "DayNight")) == (100, ["warning"])


def test_sexes(cruise):
    cruise.haul(catch={20: 1})
    for age, sex in enumerate(["F", "B", "M", "N", "T", "U", -9]):
        cruise.age(20, age, Sex=sex)
    assert "".join(cruise.survey().fish()["sex"]) == "FFMUUUU"
