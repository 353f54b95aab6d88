import pandas as pd
import pytest

from caa import InputError
from caa._input.data import read_neighbours

MAP = {"00": ["05", "06"], "05": ["00"], "06": ["00"], "10": []}


@pytest.mark.parametrize(
    "lines",
    [
        ["area,neighbour", "00,05", "00,06", "05,00", "06,00", "10,"],
        ["area,neighbour", '00,"05,06"', "10"],
        ["area,neighbour", "00,05,06", "10,NA"],
        ["Neighbour;km;Area", "05;1;00", "06;2;00", ";;10"],
        ["Areas", "", "from;to", "00;05,06", "from;to", "10;10"],
        ["CarValue\tNeighbours", "0\t5,6", "5\t0", "10\t"],
        ['"","area","neighbour"', '"1","00","05"', '"2","00","06"', '"3","10",NA'],
        ["00,05", "00,06", "10,"],
    ],
)
def test_ways_to_write_one_map(file, lines):
    assert list(read_neighbours(file(*lines), known=["00", "05", "06"]).items()) == list(
        MAP.items()
    )


@pytest.mark.parametrize(
    "source",
    [
        {10: None, 0: [5, 6]},
        {"00": "05, 06", "10": []},
        pd.DataFrame({"area": [0, 0, 10], "neighbour": [5, 6, None]}),
        pd.DataFrame([[0, [5, 6]], [10, []]]),
    ],
)
def test_maps_from_python(source):
    assert read_neighbours(source, known=["00", "05", "06"]) == MAP


def test_repairs_are_noted(file, said):
    path = file("area,neighbour", "North Sea,b", "north sea,b", "b,b")
    assert read_neighbours(path) == {"b": ["North Sea"], "North Sea": ["b"]}
    assert all(word in said() for word in ("made symmetric", "repeated", "itself"))


def test_a_map_without_links(file, said):
    assert read_neighbours(file("area,neighbour", "a,", "b,")) == {"a": [], "b": []}
    assert "no area has a neighbour" in said()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["area,neighbour"], "no areas"),
        (["area,neighbour", ",05"], "line 2: the area is empty"),
        (["area,a,b", "a,0,1", "b,1,0"], "two columns"),
    ],
)
def test_faulty_maps(file, lines, message):
    with pytest.raises(InputError, match=message):
        read_neighbours(file(*lines))


def test_stox_format(shared):
    near = read_neighbours(shared / "data/native/mainarea_neighbour.txt")
    assert (len(near), near["1"]) == (60, ["2", "10", "11"])
