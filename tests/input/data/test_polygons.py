import json
import shutil

import pytest
import shapefile
import shapely

import caa
from caa._input.data import rectangles
from caa._input.data.polygons import is_polygon_file, of_rectangles, read_polygons

# 01 meets Øst at a corner only, 02 was drawn a little apart from 01, and 04 is two islands.
BOXES = [
    ("01", (0, 60, 2, 61)),
    ("02", (2.0005, 60, 4, 61)),
    ("Øst", (2, 61, 4, 62)),
    ("04", (8, 60, 9, 61)),
    ("04", (8, 63, 9, 64)),
]
NEIGHBOURS = {"01": ["02"], "02": ["01", "Øst"], "Øst": ["02"], "04": []}


def write(folder, kind):
    shapes = [(name, shapely.box(*box, ccw=False)) for name, box in BOXES]
    if kind == "geojson":
        features = [
            {"properties": {"OBJECTID": 5 - i, "code": name}, "geometry": x.__geo_interface__}
            for i, (name, x) in enumerate(shapes)
        ]
        (folder / "a.geojson").write_text(json.dumps({"features": features}), "utf-8")
    elif kind == "txt":
        lines = [f"{name}\t{shapely.MultiPolygon([x]).wkt}\r\n" for name, x in shapes]
        (folder / "a.txt").write_text("".join(lines), "cp1252")
    else:
        with shapefile.Writer(str(folder / "shapes" / "a")) as writer:
            writer.field("code", "C")
            for name, x in shapes:
                writer.record(name)
                writer.shape(x)
        shutil.make_archive(str(folder / "a"), "zip", folder / "shapes")
    return folder / {"shp": "shapes/a.shp", "folder": "shapes"}.get(kind, f"a.{kind}")


@pytest.mark.parametrize("kind", ["geojson", "txt", "shp", "zip", "folder"])
def test_every_format_gives_the_same_areas(tmp_path, kind):
    path = write(tmp_path, kind)
    assert is_polygon_file(path)
    polygons = read_polygons(path, ["01", "02", "04"])
    assert {area: sorted(near) for area, near in polygons.neighbours().items()} == NEIGHBOURS
    assert polygons.shapes["04"].area == 2


def test_labels_are_spelt_as_in_the_tables(tmp_path):
    assert set(read_polygons(write(tmp_path, "txt"), ["1", "øst"]).shapes) == {
        "1",
        "02",
        "øst",
        "04",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tPOLYGON((0 0, 1 0, 1 1, 0 0))\nb\tPOLYGON((0 0, 1 0", "line 2 has no whole outline"),
        ("a\tPOLYGON((0 0, 1 0, 1 1))", "line 1"),
        ("POLYGON((0 0, 1 0, 1 1, 0 0))", "polygon 1 has no name"),
        ("area,neighbour\n1,2", "has no polygons"),
        ('{"features": [', "line 1"),
        ('{"features": [3]}', "no GeoJSON"),
        ('{"features": [{"geometry": {"type": "Polygon", "coordinates": 3}}]}', "feature 1"),
    ],
)
def test_faults(tmp_path, text, message):
    (tmp_path / "a.wkt").write_text(text)
    with pytest.raises(caa.InputError, match=message):
        read_polygons(tmp_path / "a.wkt")


def test_a_shapefile_needs_its_table(tmp_path):
    path = write(tmp_path, "shp")
    path.with_suffix(".dbf").unlink()
    with pytest.raises(caa.InputError, match=r"0 \.dbf files"):
        read_polygons(path)


def test_rectangles_have_outlines_and_neighbours_from_their_codes():
    polygons = of_rectangles(["37F0", "37E9", "38F0", "38F1", "27.4"])
    assert polygons.shapes["37F0"].bounds == (0, 54, 1, 54.5)
    assert sorted(polygons.neighbours()["37F0"]) == ["37E9", "38F0"]
    assert rectangles.neighbours_around(["37F0"])["37F0"] == ["36F0", "37E9", "37F1", "38F0"]
    assert rectangles.neighbours_around(["37F0", "north"]) is None
