"""Positions and neighbours from the codes of ICES statistical rectangles, such as 44E3."""

import math
import re
from collections.abc import Iterable
from itertools import product

import numpy as np

from caa._util.messages import note

HEIGHT, WIDTH = 0.5, 1.0
"""A rectangle's sides, in degrees of latitude and of longitude."""
# Each letter spans ten degrees from 50°W; there is no I, and A holds only the four from 44°W.
_LETTERS = "ABCDEFGHJKLM"
_CODE = re.compile(rf"(\d\d)([{_LETTERS}])(\d)")
# Beyond ICES's grid, a cell of the same size is named by its south-west corner: 44.0N63W.
_CORNER = re.compile(r"(\d+\.[05])([NS])(\d+)([EW])")
# Landings reach beyond the samples, so the grid of neighbours goes this many rectangles further.
_MARGIN = 3


def centre(rectangle: str) -> tuple[float, float]:
    """Latitude and longitude, or NaN for a label that is no rectangle."""
    if code := _CORNER.fullmatch(rectangle):
        north, east = (-1 if side in "SW" else 1 for side in (code[2], code[4]))
        return north * float(code[1]) + HEIGHT / 2, east * int(code[3]) + WIDTH / 2
    if not (code := _CODE.fullmatch(rectangle)):
        return np.nan, np.nan
    west = -44 if code[2] == "A" else 10 * _LETTERS.index(code[2]) - 50
    return 35.75 + int(code[1]) / 2, west + int(code[3]) + 0.5


def rectangle_at(latitude: float, longitude: float) -> str:
    """The rectangle that holds a position, or "" outside the grid."""
    if not (36 <= latitude < 85.5 and -44 <= longitude < 70):
        return ""
    letter, digit = divmod(int(longitude + 50), 10)
    return f"{int(2 * latitude) - 71:02d}{_LETTERS[letter]}{digit - 6 * (letter == 0)}"


def cell_at(latitude: float, longitude: float) -> str:
    """As `rectangle_at`, but anywhere on Earth."""
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        return ""
    south, west = math.floor(2 * latitude) / 2, math.floor(longitude)
    corner = f"{abs(south):.1f}{'NS'[south < 0]}{abs(west)}{'EW'[west < 0]}"
    return rectangle_at(latitude, longitude) or corner


def neighbours_of(rectangles: Iterable[str]) -> dict[str, list[str]]:
    """For each rectangle, those of the others that share a side with it."""
    places = {rectangle: centre(rectangle) for rectangle in rectangles}
    steps = ((HEIGHT, 0), (-HEIGHT, 0), (0, WIDTH), (0, -WIDTH))
    return {
        rectangle: [other for up, east in steps if (other := cell_at(y + up, x + east)) in places]
        for rectangle, (y, x) in places.items()
    }


def neighbours_around(labels: Iterable[str]) -> dict[str, list[str]] | None:
    """Neighbours on the grid in and around these rectangles; None unless they all are such."""
    centres = np.array([centre(label) for label in labels])
    if not len(centres) or np.isnan(centres).any():
        return None
    steps = range(-_MARGIN, _MARGIN + 1)
    near = {
        rectangle_at(y + HEIGHT * up, x + WIDTH * east)
        for (y, x), up, east in product(centres.tolist(), steps, steps)
    }
    note(
        "The areas are ICES rectangles, so those that share a side are taken as neighbours, up to "
        f"{_MARGIN} rectangles from the samples.",
        "Give `neighbours` to leave out the land, or to reach further.",
        kind="neighbours",
    )
    return {area: sorted(others) for area, others in neighbours_of(sorted(near - {""})).items()}
