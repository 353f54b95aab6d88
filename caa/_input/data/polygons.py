"""The outlines of areas: from GeoJSON, a shapefile or StoX's WKT, or from ICES rectangle codes."""

import io
import json
import os
import re
import struct
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from caa._input.data import rectangles
from caa._input.tables.cells import as_text, fold, trim
from caa._input.tables.labels import match_labels
from caa._input.tables.text import decode, read_bytes, split_lines, unzipped
from caa._util import limits
from caa._util.messages import InputError, listing, note

_SUFFIXES = (".geojson", ".json", ".shp", ".wkt", ".zip")
_WKT = re.compile(r"((?:MULTI)?POLYGON\s*Z?\s*\(.*\))", re.IGNORECASE)
# StoX's own two come first.
_NAME_FIELDS = ("stratumname", "polygonname", "area", "name")
_SERIAL_FIELDS = ("id", "fid", "gid", "objectid")
# Borders that were drawn apart leave gaps up to this share of a typical area's width.
_GAP = 0.002
# A border counts if it is this many gaps long, which a mere corner is not.
_BORDER = 10
Feature = tuple[dict[str, Any], Any]


@dataclass(frozen=True)
class Polygons:
    """A Shapely geometry for each area's label."""

    shapes: dict[str, Any]

    def neighbours(self) -> dict[str, list[str]]:
        """For each area, those with which it shares a stretch of border."""
        import shapely

        labels, shapes = list(self.shapes), np.array(list(self.shapes.values()))
        gap = _GAP * np.sqrt(np.median(shapely.area(shapes)))
        simple = shapely.simplify(shapes, gap / 4)
        wider = shapely.buffer(simple, gap, quad_segs=2)
        a, b = shapely.STRtree(simple).query(wider, predicate="intersects")
        a, b = a[a < b], b[a < b]
        shared = shapely.length(shapely.intersection(wider[a], simple[b])) / 2 > _BORDER * gap
        found: dict[str, list[str]] = {label: [] for label in labels}
        for i, j in zip(a[shared], b[shared], strict=True):
            found[labels[i]].append(labels[j])
            found[labels[j]].append(labels[i])
        return found


def of_rectangles(labels: Iterable[str]) -> Polygons:
    """The outlines of those labels that are ICES rectangles."""
    centres = {label: rectangles.centre(label.upper()) for label in labels}
    centres = {label: place for label, place in centres.items() if not np.isnan(place[0])}
    if not centres:
        return Polygons({})
    import shapely

    dy, dx = rectangles.HEIGHT / 2, rectangles.WIDTH / 2
    return Polygons(
        {k: shapely.box(x - dx, y - dy, x + dx, y + dy) for k, (y, x) in centres.items()}
    )


def is_polygon_file(source: object) -> bool:
    """Whether a source of neighbours holds outlines, and not a table of pairs."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    if path.suffix.lower() in _SUFFIXES or path.is_dir():
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"")
    return bool(re.search(rb'POLYGON\s*Z?\s*\(|"FeatureCollection"', start, re.IGNORECASE))


def read_polygons(source: str | os.PathLike[str], known: Iterable[str] = ()) -> Polygons:
    """The areas in a file, named by the field that has most of the `known` labels."""
    import shapely

    if not isinstance(source, str | os.PathLike):
        raise InputError(f"polygons is {source!r:.60}. Give the path of a file.")
    path, known = Path(source).expanduser(), list(known)
    if path.is_dir() or path.suffix.lower() in (".shp", ".zip"):
        features = _shapefile(path)
    else:
        text = decode(read_bytes(path), path.name)
        features = (_geojson if text.lstrip().startswith("{") else _wkt)(text, path.name)
    features = [(fields, shape) for fields, shape in features if shapely.get_dimensions(shape) == 2]
    if not features:
        raise InputError(
            f"{path.name} has no polygons. Give GeoJSON, a shapefile, or StoX's WKT: a line for "
            "each area, with its name, a tab and its MULTIPOLYGON."
        )
    limits.require(len(features), limits.LEVELS, f"Polygons in {path.name}", "Use larger areas.")
    field = _naming_field(features, known, path.name)
    pieces = defaultdict(list)
    for number, (fields, shape) in enumerate(features, start=1):
        if not (label := _label(fields.get(field))):
            raise InputError(f"{path.name}: polygon {number} has no {field}. Name or remove it.")
        if not np.isfinite(shapely.get_coordinates(shape)).all() or shape.is_empty:
            raise InputError(f"{path.name}: the polygon {label!r} lacks coordinates. Give them.")
        # Outlines that were drawn by hand often cross themselves.
        pieces[label].append(shapely.make_valid(shapely.force_2d(shape)))
    shapes: dict[str, list[Any]] = defaultdict(list)
    for label, own in zip(match_labels(list(pieces), known, path.name), pieces, strict=True):
        shapes[label] += pieces[own]
    return Polygons({label: shapely.union_all(parts) for label, parts in shapes.items()})


def _label(value: object) -> str:
    return trim(as_text(value))


def _naming_field(features: list[Feature], known: list[str], name: str) -> str:
    fields = list(dict.fromkeys(field for own, _ in features for field in own))
    if not fields:
        raise InputError(f"{name} does not name its polygons. Give each a field such as `area`.")

    def loosely(labels: Iterable[str]) -> set[str]:
        return {fold(label).lstrip("0") for label in labels if label}

    def merit(field: str) -> tuple[int, bool, int, bool]:
        labels = {_label(own.get(field)) for own, _ in features}
        matches = len(loosely(labels) & loosely(known)), len(labels & set(known))
        # Serial numbers match numbered areas by accident.
        meant = fold(field) not in _SERIAL_FIELDS
        return matches[0], meant, matches[1], fold(field) in _NAME_FIELDS

    best = max(fields, key=merit)
    if len(fields) > 1:
        if not (merit(best)[0] or merit(best)[3]):
            raise InputError(
                f"{name}: none of the fields {listing(fields, 12)} holds the areas of the other "
                "tables. Write each area's label the same way in both."
            )
        note(f"{name}: the areas are named by the field {best!r}.", kind="polygons", place=name)
    return best


def _shape(geometry: Mapping[str, Any], place: str) -> Any:
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        return shape(dict(geometry))
    except (ShapelyError, AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{place} has a faulty outline ({error}). Export it again.") from None


def _geojson(text: str, name: str) -> list[Feature]:
    try:
        top = json.loads(text)
        items = [
            (({"id": x["id"]} if "id" in x else {}) | (x.get("properties") or {}), x["geometry"])
            for x in top.get("features", [top])
        ]
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: {error.msg}. Export it again.") from None
    except (AttributeError, KeyError, TypeError, RecursionError):
        raise InputError(f"{name} is no GeoJSON FeatureCollection. Export it as one.") from None
    return [
        (fields, _shape(geometry, f"{name}: feature {number}"))
        for number, (fields, geometry) in enumerate(items, start=1)
        if geometry
    ]


def _wkt(text: str, name: str) -> list[Feature]:
    """Lines above the first outline are a header, and so is any line that repeats one."""
    import shapely

    features: list[Feature] = []
    header, edges = set(), "\t;, \"'"
    for number, line in enumerate(split_lines(text.replace("\xa0", " ")), start=1):
        if found := _WKT.search(line):
            try:
                shape = shapely.from_wkt(found[1])
            except shapely.errors.ShapelyError as error:
                raise InputError(f"{name}, line {number}: {error}. Mend the outline.") from None
            label = line[: found.start()].strip(edges) or line[found.end() :].strip(edges)
            features.append(({"name": label}, shape))
        elif not features and not re.search(r"polygon\W+\d", line, re.IGNORECASE):
            header.add(line)
        elif line.strip(edges) and line not in header:
            raise InputError(
                f"{name}, line {number} has no whole outline. Give each area one line: its name, "
                "a tab and its MULTIPOLYGON."
            )
    return features


def _shapefile(path: Path) -> list[Feature]:
    import shapefile

    parts = _shapefile_parts(path)
    try:
        streams: dict[str, Any] = {end: io.BytesIO(parts[end]) for end in ("shp", "dbf")}
        # Latin-1 keeps the bytes, for `decode` to read as it reads any other text.
        with shapefile.Reader(**streams, encoding="latin-1") as reader:
            pairs = zip(reader.iterRecords(), reader.iterShapes(), strict=True)
            items = [(x.as_dict(), s.__geo_interface__) for x, s in pairs if x and s.points]
    except (shapefile.ShapefileException, struct.error, KeyError, ValueError) as error:
        raise InputError(f"{path.name} is a damaged shapefile ({error}). Copy it again.") from None

    def text(value: Any) -> Any:
        return decode(value.encode("latin-1"), path.name) if isinstance(value, str) else value

    return [
        ({k: text(x) for k, x in fields.items()}, _shape(geometry, f"{path.name}: shape {number}"))
        for number, (fields, geometry) in enumerate(items, start=1)
    ]


def _shapefile_parts(path: Path) -> dict[str, bytes]:
    """The .shp and .dbf files, from beside one another, from a folder or from an archive."""

    def chosen(names: Iterable[str]) -> dict[str, str]:
        found = {}
        names = [x for x in names if not Path(x).name.startswith(".")]
        for end in "shp", "dbf":
            own = [x for x in names if x.lower().endswith(f".{end}")]
            if len(own) != 1:
                raise InputError(
                    f"{path.name} comes with {len(own)} .{end} files. A shapefile has one .shp "
                    "and one .dbf of the same name, in one folder. Give the path of the .shp."
                )
            found[end] = own[0]
        return found

    if path.is_dir():
        return {k: read_bytes(x) for k, x in chosen(map(str, path.iterdir())).items()}
    data = read_bytes(path)
    if path.suffix.lower() == ".shp":
        beside = (str(x) for x in path.parent.iterdir() if x.stem == path.stem)
        return {"shp": data, "dbf": read_bytes(chosen(beside)["dbf"])}
    with unzipped(data, path.name, "Give the .shp.") as archive:
        return {end: archive.read(x) for end, x in chosen(archive.namelist()).items()}
