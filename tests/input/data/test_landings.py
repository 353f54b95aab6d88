import pandas as pd
import pytest

from caa import InputError
from caa._input.data import Reading, read_landings


def test_landings(file, said):
    path = file("Area;Port;Tonn;quarter", "10;NA;0;1", "8;;1,5;3")
    reading = Reading({"weight": "Vekt", "landed_weight": "Tonn"}, {"landings": "tonnes"})
    landings = read_landings(path, reading, covariates=["area", "boat"], known={"area": ["08"]})
    assert landings.table.to_dict("list") == {
        "area": ["08", "10"],
        "Port": ["", "NA"],
        "quarter": ["3", "1"],
        "year_fraction": [0.625, 0.125],
        "weight": [1500, 0],
    }
    assert "'8' is matched to '08'" in said()


def test_a_sheet_of_fish_is_not_taken_for_the_landings(tmp_path, said):
    with pd.ExcelWriter(tmp_path / "cod.xlsx") as book:
        fish = {"Tur": [1], "age": 3, "length": 40, "gear": "a", "weight": 0.6}
        pd.DataFrame(fish).to_excel(book, sheet_name="Fisk", index=False)
        pd.DataFrame({"gear": ["a"], "weight": 900}).to_excel(book, sheet_name="Salg", index=False)
    landings = read_landings(tmp_path / "cod.xlsx", Reading({"unit": "Tur"}), covariates=["gear"])
    assert landings.table["weight"].tolist() == [900]
    assert "the sheet 'Salg' is taken for the landings" in said()


def test_a_header_that_names_an_undeclared_unit(file, said):
    path, columns = file("Landed (tonnes),quarter", "5,1"), {"landed_weight": "Landed (tonnes)"}
    read_landings(path, Reading(columns, {"landings": "t"}))
    assert not said()
    read_landings(path, Reading(columns))
    assert 'set landings = "tonnes"' in said()


def test_the_order_of_rows_does_not_matter():
    frame = pd.DataFrame({"gear": list("abab"), "port": list("xyzw"), "weight": [1, 2, 1, 3]})
    first, second = (read_landings(f, Reading(), covariates=["gear"]) for f in (frame, frame[::-1]))
    pd.testing.assert_frame_equal(first.table, second.table)


def test_every_fault_at_once(file):
    with pytest.raises(InputError) as caught:
        read_landings(file("gear,weight", "a,-5", ",1", "a,"), Reading(), covariates=["gear"])
    for part in ("line 2: weight is -5.", "line 3: gear is empty.", "line 4: weight is empty."):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("lines", "message"), [(["weight"], "no rows"), (["gear,kg", "a,1"], "landed_weight")]
)
def test_tables_without_landings(file, lines, message):
    with pytest.raises(InputError, match=message):
        read_landings(file(*lines), Reading())


def test_totals_do_not_count_twice_unnoticed(file, said):
    landings = read_landings(file("gear,weight", "a,1", "b,2", "Total,3"), Reading())
    assert landings.table["weight"].sum() == 3
    read_landings(file("gear,weight", "a,1", "a Total,1", "b,2"), Reading())
    assert "line 3: gear is 'a Total'" in said()
