"""ICES statistical rectangles, and the table that groups them into areas."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from caa._input.data.rectangles import centre, neighbours_of
from caa._input.tables.order import natural_key
from caa._input.tables.reader import Source, read_table
from caa._util.arrays import Array
from caa._util.messages import InputError

WHOLE = "all"
"""The name of all the areas together."""
EARTH_RADIUS = 6371.0
_SPOILT = re.compile(r"\d\d0{2,}|\d[.,]\d+E\+\d+")


def centres(rectangles: Iterable[str]) -> Array:
    return np.array([centre(rectangle) for rectangle in rectangles]).reshape(-1, 2)


def is_spoilt(label: str) -> bool:
    """Whether a spreadsheet has made a number of a rectangle such as 44E3."""
    return bool(_SPOILT.fullmatch(label))


def distances(positions: Array) -> Array:
    """Great-circle km between all rows of (latitude, longitude); infinite where one is unknown."""
    y, x = np.radians(positions).T
    haversine = np.sin((y[:, None] - y) / 2) ** 2
    haversine += np.outer(np.cos(y), np.cos(y)) * np.sin((x[:, None] - x) / 2) ** 2
    return np.nan_to_num(2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine.clip(0, 1))), nan=np.inf)


def read_areas(source: Source) -> pd.DataFrame:
    """`area` and `weight` (NaN if empty) for each rectangle, which is the index."""
    table = read_table(source, name="areas", required=["Area"], expected=["StatRec", "Weight"])
    column = next(filter(table.has, ("rectangle", "StatisticalRectangle")), "StatRec")
    rectangles = np.array([text.upper() for text in table.texts(column)], object)
    areas = table.labels("Area")
    with table.checking():
        table.reject(rectangles == "", column, "Name the rectangle, such as 44E3.")
        table.reject(
            np.array(list(map(is_spoilt, rectangles)), bool),
            column,
            "A spreadsheet has turned a rectangle such as 44E3 into a number. Format the column "
            "as text and enter it again.",
        )
        table.reject(areas == "", "Area", "Name the area, or remove the row.")
        if len(set(areas)) > 1:
            table.reject(areas == WHOLE, "Area", f"{WHOLE!r} names the index. Rename the area.")
        weights = np.ones(len(table))
        if table.has("Weight"):
            weights = table.numbers("Weight")
            table.reject(weights < 0, "Weight", "Enter a weight of 0 or more.")
        frame = pd.DataFrame({"rectangle": rectangles, "area": areas, "weight": weights})
        clash = frame.duplicated("rectangle") & ~frame.duplicated()
        table.reject(clash.to_numpy(), column, "It has another row above. Give each rectangle one.")
    if not (weights > 0).any():
        raise InputError(
            f"{table.name} has no rectangle with a positive weight. Fill in the Weight column, or "
            "remove it to weight all rectangles alike."
        )
    return frame.drop_duplicates().set_index("rectangle").sort_index()


def single_area(rectangles: Iterable[str]) -> pd.DataFrame:
    index = pd.Index(sorted(set(rectangles)), name="rectangle")
    return pd.DataFrame({"area": WHOLE, "weight": 1.0}, index)


def area_names(areas: pd.DataFrame) -> list[str]:
    return sorted(set(areas["area"]), key=natural_key)


def touching_areas(areas: pd.DataFrame) -> dict[str, set[str]]:
    """For each area, the others with which it shares a rectangle's side."""
    area_of = areas["area"].to_dict()
    found: dict[str, set[str]] = {area: set() for area in area_names(areas)}
    for rectangle, others in neighbours_of(areas.index).items():
        found[area_of[rectangle]].update(area_of[other] for other in others)
    return {area: others - {area} for area, others in found.items()}
