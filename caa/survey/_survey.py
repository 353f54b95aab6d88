"""One species in a trawl survey."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caa._input.tables import Source
from caa._util import limits
from caa._util.arguments import choose, whole_number
from caa._util.messages import InputError, listing, note, warn
from caa._util.seeds import resolve_seed
from caa.survey import _records
from caa.survey._bootstrap import (
    DEFAULT_HAULS,
    DEFAULT_KEY,
    bootstrap,
    bootstrap_at_age,
    check_resampling,
)
from caa.survey._design import PROCEDURES, designs, tabulate
from caa.survey._exchange import Exchange, read_exchange
from caa.survey._index import Index, summarise
from caa.survey._keys import Keys, Rules, borrowings_of, read_donors, youngest_age
from caa.survey._model.counts import count_fish
from caa.survey._model.result import SurveyFit
from caa.survey._records import PERIOD
from caa.survey._rectangles import WHOLE, area_names, touching_areas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The conventions of the North Sea survey, for cod and saithe.
_PLUS_GROUPS = {"126436": 6, "126441": 10}
_LENGTH_LIMITS = {"126436": {1: (150.0, 900.0)}}


class Survey:
    """The hauls of a trawl survey, with the catches and age readings of one species.

    Parameters
    ----------
    exchange : Exchange or path
        DATRAS exchange data.
    species : int or str
        A WoRMS AphiaID, such as 126436 for cod; or the submitted code or the scientific name.
    areas : DataFrame or path, optional
        `StatRec`, `Area` and optionally `Weight`. Without it the survey is one area.
    year, quarter : int or several, optional
        By default all.
    index_areas : labels, optional
        The areas that make up the index; by default all.
    weighted : bool
        Whether the index uses the rectangles' weights.
    day_only : bool
        Whether to leave out the hauls that are not marked as by day.
    plus_group : int, optional
        By default the youngest age that the file marks as a plus group, or else the oldest age
        read; at most 6 for cod and 10 for saithe.
    max_age : mapping of area to int, optional
        Older fish count as none in these areas, as for autumn-spawning herring in the Skagerrak.
    key_step : int, optional
        The width of the keys' length classes in mm; by default 5 if fish were measured to half
        centimetres, otherwise 10.
    length_limits : (float, float), optional
        In mm. An empty class of a key gets the youngest age at or below the first, and the plus
        group at or above the second. By default (150, 900) for cod in quarter 1, otherwise none.
    borrow : DataFrame or path, optional
        `Area`, then columns of the areas from which it borrows, in order, until it has 25 readings
        of each age.

    Attributes
    ----------
    species : str
        The species' code.
    hauls : DataFrame
        The valid hauls, with or without the species.

    Notes
    -----
    A haul's CPUE is its number per hour. A rectangle's is the mean of its hauls, an area's the
    mean of its sampled rectangles, and the index ``Σ w_r CPUE_r / Σ w_r`` over sampled rectangles.
    """

    def __init__(
        self,
        exchange: Exchange | str | os.PathLike[str],
        species: int | str,
        areas: Source | None = None,
        *,
        year: int | Iterable[int] | None = None,
        quarter: int | Iterable[int] | None = None,
        index_areas: Iterable[object] | None = None,
        weighted: bool = True,
        day_only: bool = False,
        plus_group: int | None = None,
        max_age: Mapping[Any, int] | None = None,
        key_step: int | None = None,
        length_limits: tuple[float, float] | None = None,
        borrow: Source | None = None,
    ) -> None:
        if not isinstance(exchange, Exchange):
            exchange = read_exchange(exchange)
        self.species = _records.find_species(exchange, species)
        every = _records.in_periods(exchange.hauls, {"year": year, "quarter": quarter})
        every = _records.locate(every.sort_values("haul"))
        usable = _records.usable_hauls(every, day_only)
        hauls, self._areas = _records.place(usable, areas, index_areas, weighted)
        self.hauls = hauls.drop(columns="valid").reset_index(drop=True)
        lengths, ages = (
            r[r["species"] == self.species] for r in (exchange._lengths, exchange._ages)
        )
        self._catches = _records.catches_of(lengths, hauls)
        if self._catches.empty:
            warn(f"No valid haul caught the species {self.species}, so every index is 0.")
        self._readings = _records.readings_of(ages, every, self._areas)
        self._designs = designs(self.hauls)

        limited = _records.known_areas(max_age or {}, self._areas, "max_age")
        oldest = [whole_number("max_age", age, 0) for age in (max_age or {}).values()]
        self._max_age = dict(zip(limited, oldest, strict=True))
        self._plus_group = (
            plus_group if plus_group is None else whole_number("plus_group", plus_group, 0)
        )
        step = max(_records.recorded_step(self._readings), 5) if key_step is None else key_step
        self._key_step = whole_number("key_step", step, 1)
        self._length_limits = _LENGTH_LIMITS.get(self.species, {})
        if length_limits is not None:
            if np.shape(length_limits) != (2,) or not length_limits[0] < length_limits[1]:
                raise InputError(
                    f"length_limits is {length_limits!r}. Give two lengths in mm, the lower first."
                )
            self._length_limits = dict.fromkeys((1, 2, 3, 4), length_limits)
        self._donors = {} if borrow is None else read_donors(borrow, area_names(self._areas))

    def __repr__(self) -> str:
        quarters = f"{len(self._designs)} quarter" + "s" * (len(self._designs) > 1)
        return (
            f"<Survey of species {self.species}: {len(self.hauls):,} hauls in {quarters}, "
            f"{self._readings['count'].sum():,} fish aged>"
        )

    def cpue_at_length(self, by: str = "area") -> pd.DataFrame:
        """Number per hour at each recorded length, by "area", "rectangle" or "haul".

        Returns
        -------
        DataFrame
            `year, quarter, area`, then `rectangle` and `haul` as far as `by` goes, `length` (mm)
            and `cpue`. Zeros count in the means but have no rows.
        """
        levels = ("area", "rectangle", "haul")
        choose("by", by, levels)
        labels = [*PERIOD, *levels[: levels.index(by) + 1]]
        tables = []
        for design in self._designs:
            lengths, cpue = tabulate(design.hauls, self._catches, 1)
            table = pd.DataFrame(cpue, pd.MultiIndex.from_frame(design.hauls[[*PERIOD, *levels]]))
            for depth in range(4, len(labels) - 1, -1):
                table = table.groupby(level=list(range(depth)), sort=False).mean()
            order = {area: i for i, area in enumerate(design.areas)}
            table = table.iloc[
                np.argsort(table.index.get_level_values("area").map(order), stable=True)
            ]
            row, column = np.nonzero(table.to_numpy())
            found = table.index.to_frame(index=False).iloc[row]
            tables.append(found.assign(length=lengths[column], cpue=table.to_numpy()[row, column]))
        return pd.concat(tables, ignore_index=True)

    def key(self, by: str = "area") -> pd.DataFrame:
        """The age-length keys by "area" or by "haul", with their gaps filled.

        Returns
        -------
        DataFrame
            `year, quarter, area`, `haul` if by haul, `length` (the class's lower end in mm), `age`
            and the `share` of that class, where it is not 0.
        """
        return pd.concat([keys.table() for keys in self._keys(by)], ignore_index=True)

    def index(
        self,
        *,
        key: str = "area",
        resample_hauls: str = DEFAULT_HAULS,
        resample_key: str = DEFAULT_KEY,
        replicates: int = 1000,
        seed: int | None = None,
    ) -> Index:
        """CPUE at age by area, and the overall index, with bootstrap replicates.

        Parameters
        ----------
        key : {"area", "haul"}
            One age-length key for each area, or for each haul.
        resample_hauls : {"simple", "stratified"}
            Draw hauls from the whole area, or within its rectangles.
        resample_key : {"simple", "stratified"}
            Draw aged fish from the whole area, or within its length classes.
        replicates : int
        seed : int, optional

        Returns
        -------
        Index
        """
        seed = resolve_seed(seed)
        choose("resample_key", resample_key, PROCEDURES)
        all_keys = self._keys(key)
        ages = all_keys[0].rules.ages
        check_resampling(resample_hauls, replicates, self.hauls, len(ages))
        estimates = [
            bootstrap_at_age(keys, resample_hauls, resample_key, replicates, seed)
            for keys in all_keys
        ]
        return Index(estimates, ages, borrowings_of(all_keys), seed)

    def index_at_length(
        self,
        *,
        length_step: int = 50,
        interval: float = 0.9,
        resample_hauls: str = DEFAULT_HAULS,
        replicates: int = 1000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The overall index in classes of `length_step` mm, with percentile intervals.

        Returns
        -------
        DataFrame
            `year, quarter, length` (the class's lower end), `index, sd, lower, upper`, for the
            classes in which fish were caught.
        """
        seed, step = resolve_seed(seed), whole_number("length_step", length_step, 1)
        tables = []
        for design in (design for design in self._designs if WHOLE in design.groups):
            classes, cpue = tabulate(design.hauls, self._catches, step)
            check_resampling(resample_hauls, replicates, design.hauls, len(classes))
            found = bootstrap(design, cpue, resample_hauls, replicates, seed)
            table = {"year": design.year, "quarter": design.quarter, "length": classes}
            spread = summarise(found.value[-1], found.replicates[:, -1], interval)
            tables.append(pd.DataFrame(table | {"index": found.value[-1]} | spread))
        return pd.concat(tables, ignore_index=True)

    def fit(
        self,
        *,
        length_step: int = 50,
        length_field: bool = True,
        draws: int = 1000,
        seed: int | None = None,
    ) -> SurveyFit:
        """Fit the spatio-temporal-length model to the catches.

        Parameters
        ----------
        length_step : int
            The width of the length classes in mm.
        length_field : bool
            Whether to include δ. Without it, all lengths share one spatial pattern.
        draws : int
            Draws from the posterior.
        seed : int, optional

        Returns
        -------
        SurveyFit

        Notes
        -----
        The number measured in a haul and length class is zero-inflated negative binomial, with
        ``log μ = β(t, l) + γ(s, t) + δ(s, t, l) + log(hours measured)`` in rectangle s and survey
        t (Breivik 2018, section 2). The effects are integrated out by the Laplace approximation.
        """
        step, draws = whole_number("length_step", length_step, 1), whole_number("draws", draws, 2)
        counts, seed = count_fish(self.hauls, self._catches, step), resolve_seed(seed)
        means = partial(self.index_at_length, length_step=step, seed=seed)
        return SurveyFit(counts, self._areas, self._keys, means, length_field, draws, seed)

    def fish(self) -> pd.DataFrame:
        """The aged fish, for ``caa.growth.fit(fish, curve, time="year_fraction")``.

        Returns
        -------
        DataFrame
            `age`, `length` (the middle of the recorded class, in cm), `count`, `year_fraction`,
            `sex`, `year`, `quarter`, `area` and `haul`. Fish marked as a plus group are left out.
        """
        fish = self._readings
        if fish["plus"].any():
            plus = fish["count"][fish["plus"]].sum()
            note(f"The table of aged fish leaves out {plus:,} that are marked as a plus group.")
        width = np.maximum(fish["class_width"], _records.recorded_step(fish))
        fish = fish.assign(
            length=(fish["length"] + width / 2) / 10, sex=fish["sex"].replace("", "U")
        )
        columns = ["age", "length", "count", "year_fraction", "sex", *PERIOD, "area", "haul"]
        return fish.loc[~fish["plus"], columns].reset_index(drop=True)

    def plot_map(self, *, lengths: tuple[float, float] = (0, np.inf)) -> Figure:
        """Map each rectangle's CPUE, from the first of `lengths` (mm) up to the second."""
        from caa.survey._plots import plot_cpue

        caught = self._catches[self._catches["length"].between(*lengths, inclusive="left")]
        cpue = self.hauls["haul"].map(caught.groupby("haul")["cpue"].sum()).fillna(0.0)
        return plot_cpue(self.hauls.assign(cpue=cpue))

    def _has_ages(self) -> bool:
        placed = self._readings[self._readings["area"] != ""]
        return not placed.merge(self.hauls[PERIOD].drop_duplicates()).empty

    def _keys(self, by: str) -> list[Keys]:
        """The keys of each year and quarter that has aged fish."""
        choose("key", by, ("area", "haul"))
        if not self._has_ages():
            raise InputError(
                f"No fish of the species {self.species} was aged in these areas and quarters, so "
                "there is no index at age. Use the results at length, or add the CA records."
            )
        readings = self._readings
        if (lost := readings["area"] == "").any():
            warn(
                f"{readings['count'][lost].sum():,} of {readings['count'].sum():,} aged fish are "
                "in no key, because neither their haul nor their AreaCode is in the areas table: "
                f"{listing(sorted(set(readings['area_code'][lost])))}."
            )
        readings = readings[~lost]
        rules = Rules(
            self._ages(readings),
            self._key_step,
            by == "haul",
            self._length_limits,
            touching_areas(self._areas),
            self._donors,
            self._max_age,
        )
        by_period = dict(iter(readings.groupby(PERIOD)))
        if unread := [d.name for d in self._designs if (d.year, d.quarter) not in by_period]:
            warn(f"No fish was aged, so there is no index at age, in {listing(unread)}.")
        return [
            Keys(design, self._catches, by_period[design.year, design.quarter], rules)
            for design in self._designs
            if (design.year, design.quarter) in by_period
        ]

    def _ages(self, readings: pd.DataFrame) -> np.ndarray:
        read, marked = readings["age"], readings["age"][readings["plus"]]
        oldest = self._plus_group
        if oldest is None:
            oldest = min(read.max(), *marked, _PLUS_GROUPS.get(self.species, read.max()))
        elif (marked < oldest).any():
            warn(
                f"Some fish are marked as {marked.min()} or older, and count as exactly that age. "
                f"A plus group of {marked.min()} avoids this."
            )
        assumed = [
            youngest_age(d.quarter) for d in self._designs if d.quarter in self._length_limits
        ]
        return np.arange(min(read.min(), oldest, *assumed), min(oldest, limits.AGES) + 1)
