"""A species' age readings, and the options by which each survey gets its keys from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from caa._input.tables.reader import Source
from caa._util import limits
from caa._util.arguments import choose, whole_number
from caa._util.messages import InputError, listing, warn
from caa.survey import _classes, _hauls
from caa.survey._design import Design
from caa.survey._hauls import PERIOD
from caa.survey._keys import Keys, Rules, read_donors, youngest_age
from caa.survey._rectangles import area_names, touching_areas

# The conventions of the North Sea survey, for cod and saithe.
_PLUS_GROUPS = {"126436": 6, "126441": 10}
_LENGTH_LIMITS = {"126436": {1: (150.0, 900.0)}}


class Ageing:
    """The options are those of `Survey`."""

    def __init__(
        self,
        species: str,
        areas: pd.DataFrame,
        designs: list[Design],
        catches: pd.DataFrame,
        readings: pd.DataFrame,
        plus_group: int | None,
        max_age: Mapping[Any, int] | None,
        key_step: int | None,
        length_limits: tuple[float, float] | None,
        borrow: Source | None,
    ) -> None:
        self.species, self._areas, self._readings = species, areas, readings
        self._designs, self._catches = designs, catches
        limited = _hauls.known_areas(max_age or {}, self._areas, "max_age")
        oldest = [whole_number("max_age", age, 0) for age in (max_age or {}).values()]
        self._max_age = dict(zip(limited, oldest, strict=True))
        self._plus_group = (
            plus_group if plus_group is None else whole_number("plus_group", plus_group, 0)
        )
        self._key_step = key_step if key_step is None else whole_number("key_step", key_step, 1)
        self._length_limits = _LENGTH_LIMITS.get(self.species, {})
        if length_limits is not None:
            if np.shape(length_limits) != (2,) or not length_limits[0] < length_limits[1]:
                raise InputError(
                    f"length_limits is {length_limits!r}. Give two lengths in mm, the lower first."
                )
            self._length_limits = dict.fromkeys((1, 2, 3, 4), length_limits)
        self._donors = {} if borrow is None else read_donors(borrow, area_names(self._areas))
        placed = readings[readings["area"] != ""].groupby(PERIOD).groups
        self.has_ages = any((design.year, design.quarter) in placed for design in designs)

    def keys(self, by: str) -> list[Keys]:
        """The keys of each year and quarter that has aged fish."""
        choose("key", by, ("area", "haul"))
        if not self.has_ages:
            raise InputError(
                f"No fish of the species {self.species} was aged in these areas and quarters, so "
                "there is no index at age. Use the results at length, or add the CA records."
            )
        designs, catches, readings = self._designs, self._catches, self._readings
        if (lost := readings["area"] == "").any():
            warn(
                f"{readings['count'][lost].sum():,} of {readings['count'].sum():,} aged fish are "
                "in no key, because neither their haul nor their AreaCode is in the areas table: "
                f"{listing(sorted(set(readings['area_code'][lost])))}.",
                kind="key",
                place="AreaCode",
            )
        readings = readings[~lost]
        ages, touching = self._ages(designs, readings), touching_areas(self._areas)
        by_period = dict(iter(readings.groupby(PERIOD)))
        if unread := [d.name for d in designs if (d.year, d.quarter) not in by_period]:
            warn(
                f"No fish was aged, so there is no index at age, in {listing(unread)}.", kind="key"
            )
        found = []
        for design in designs:
            if (own := by_period.get((design.year, design.quarter))) is not None:
                caught = catches[catches["haul"].isin(design.hauls["haul"])]
                step = _classes.key_step(caught, own, self._key_step)
                options = self._length_limits, touching, self._donors, self._max_age
                found.append(Keys(design, caught, own, Rules(ages, step, by == "haul", *options)))
        return found

    def _ages(self, designs: list[Design], readings: pd.DataFrame) -> np.ndarray:
        most = _PLUS_GROUPS.get(self.species, np.inf)
        oldest = _classes.plus_group(readings, self._plus_group, most)
        assumed = [youngest_age(d.quarter) for d in designs if d.quarter in self._length_limits]
        return np.arange(min(readings["age"].min(), oldest, *assumed), min(oldest, limits.AGES) + 1)
