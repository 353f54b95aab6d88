"""One species in a trawl survey."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caa._input.tables.reader import Source
from caa._util.arguments import choose, whole_number
from caa._util.messages import note, warn
from caa._util.seeds import resolve_seed
from caa.survey import _classes, _codes, _hauls, _records
from caa.survey._ageing import Ageing
from caa.survey._bootstrap import (
    DEFAULT_HAULS,
    DEFAULT_KEY,
    KEY_PROCEDURES,
    bootstrap,
    bootstrap_at_age,
    check_resampling,
)
from caa.survey._design import LEVELS, designs, tabulate
from caa.survey._exchange import Exchange, read_exchange
from caa.survey._hauls import PERIOD
from caa.survey._index import Index, summarise
from caa.survey._keys import borrowings_of
from caa.survey._model.counts import count_fish
from caa.survey._model.result import SurveyFit
from caa.survey._rectangles import WHOLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        By default the youngest age that the file credibly marks as a plus group, or else the
        oldest age read; at most 6 for cod and 10 for saithe.
    max_age : mapping of area to int, optional
        Older fish count as none in these areas, as for autumn-spawning herring in the Skagerrak.
    key_step : int, optional
        The width of the keys' length classes in mm. It is never less than that of the classes in
        which the fish were measured, which is the default, with a least width of 5.
    length_limits : (float, float), optional
        In mm. An empty class of a key gets the youngest age at or below the first, and the plus
        group at or above the second. By default (150, 900) for cod in quarter 1, otherwise none.
    borrow : DataFrame or path, optional
        `Area`, then columns of the areas from which it borrows, in order, until it has 25 readings
        of each age.
    gear : str or several, optional
        The gears whose hauls count, such as "GOV"; by default all.
    haul_validity : str or several
        The values of HaulVal that count. By default they are V, the valid hauls, and N, the Baltic
        stations without oxygen, which are zeros.

    Attributes
    ----------
    species : str
        The species' code.
    hauls : DataFrame
        The hauls that count, with or without the species.

    Notes
    -----
    A haul's CPUE is its number per hour. A rectangle's is the mean of its hauls, an area's the
    mean of its sampled rectangles, and the index ``Σ w_r CPUE_r / Σ w_r`` over sampled rectangles.

    Examples
    --------
    >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
    >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
    >>> survey.species
    '126436'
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
        gear: str | Iterable[str] | None = None,
        haul_validity: Iterable[str] = _codes.COUNTED_HAULS,
    ) -> None:
        if not isinstance(exchange, Exchange):
            exchange = read_exchange(exchange)
        self.species = _records.find_species(exchange, species)
        every = _hauls.select(exchange.hauls, year=year, quarter=quarter)
        every = _hauls.locate(every.sort_values("haul"))
        lengths, ages = _records.records_of(exchange, self.species, every)
        hauls = _hauls.select(every, gear=_hauls.upper_case(gear))
        hauls = _hauls.usable_hauls(_hauls.valid_hauls(hauls, haul_validity), lengths, day_only)
        hauls = _hauls.recording_hauls(hauls, self.species, lengths)
        hauls, self._areas = _hauls.place(hauls, areas, index_areas, weighted)
        _hauls.note_gears(hauls)
        used = ["valid", "gear", "validity", "standard_species", "bycatch_species"]
        self.hauls = hauls.drop(columns=used).reset_index(drop=True)
        self._catches = _records.catches_of(lengths, hauls)
        if self._catches.empty:
            warn(
                f"No valid haul caught the species {self.species}, so every index is 0.",
                kind="catches",
            )
        self._readings = _records.readings_of(ages, every, self._areas)
        _classes.check_lengths(self.species, self._catches, self._readings)
        _classes.check_ages(self._readings)
        self._designs = designs(self.hauls)

        data = self.species, self._areas, self._designs, self._catches, self._readings
        options = plus_group, max_age, key_step, length_limits, borrow
        self._ageing = Ageing(*data, *options)

    def __repr__(self) -> str:
        quarters = f"{len(self._designs)} quarter" + "s" * (len(self._designs) > 1)
        return (
            f"<Survey of species {self.species}: {len(self.hauls):,} hauls in {quarters}, "
            f"{self._readings['count'].sum():,} fish aged>"
        )

    def cpue_at_length(self, by: str = "area") -> pd.DataFrame:
        """Number per hour at each recorded length, by "area", "rectangle" or "haul".

        Parameters
        ----------
        by : {"area", "rectangle", "haul"}
            What each row is the mean of.

        Returns
        -------
        DataFrame
            `year, quarter, area`, then `rectangle` and `haul` as far as `by` goes, `length` (mm)
            and `cpue`. Zeros count in the means but have no rows.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> list(survey.cpue_at_length("rectangle"))
        ['year', 'quarter', 'area', 'rectangle', 'length', 'cpue']
        """
        choose("by", by, LEVELS)
        tables = [design.cpue_at_length(self._catches, by) for design in self._designs]
        return pd.concat(tables, ignore_index=True)

    def key(self, by: str = "area") -> pd.DataFrame:
        """The age-length keys by "area" or by "haul", with their gaps filled.

        Parameters
        ----------
        by : {"area", "haul"}
            What has a key of its own.

        Returns
        -------
        DataFrame
            `year, quarter, area`, `haul` if by haul, `length` (the class's lower end in mm), `age`
            and the `share` of that class, where it is not 0.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> list(survey.key())
        ['year', 'quarter', 'area', 'length', 'age', 'share']
        """
        return pd.concat([keys.table() for keys in self._ageing.keys(by)], ignore_index=True)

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
        resample_hauls : {"rescaled", "simple", "stratified"}
            The default reweights the hauls within each rectangle, and is centred on the index. The
            others are those of Breivik (2018), which draw from the whole area or within rectangles.
        resample_key : {"simple", "stratified", "hauls"}
            Draw aged fish from the whole area, within its length classes, or a haul at a time.
        replicates : int
            The number of bootstrap replicates.
        seed : int, optional
            The same seed gives the same replicates.

        Returns
        -------
        Index

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> survey.index(replicates=50, seed=1).ages
        [1, 2, 3, 4, 5]
        """
        seed = resolve_seed(seed)
        choose("resample_key", resample_key, KEY_PROCEDURES)
        all_keys = self._ageing.keys(key)
        ages = all_keys[0].rules.ages
        replicates = check_resampling(resample_hauls, replicates, self.hauls, len(ages))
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
        """The overall index in classes of `length_step` mm, with bootstrap intervals.

        Parameters
        ----------
        length_step : int
            The width of the classes in mm.
        interval : float
            The probability that the intervals hold.
        resample_hauls, replicates, seed
            As in `index`.

        Returns
        -------
        DataFrame
            `year, quarter, length` (the class's lower end), `index, sd, lower, upper`, for the
            classes in which fish were caught.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> survey.index_at_length(length_step=500, replicates=50, seed=1)["length"].tolist()[:2]
        [0, 500]
        """
        seed, step = resolve_seed(seed), whole_number("length_step", length_step, 1)
        _classes.check_step(self._catches, step)
        tables = []
        for design in (design for design in self._designs if WHOLE in design.groups):
            classes, cpue = tabulate(design.hauls, _classes.spread(self._catches, step), step)
            replicates = check_resampling(resample_hauls, replicates, design.hauls, len(classes))
            found = bootstrap(design, cpue, resample_hauls, replicates, seed)
            table = {"year": design.year, "quarter": design.quarter, "length": classes}
            spread = {name: x[-1] for name, x in summarise(found, interval).items()}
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
        ``log μ = β(t, l) + γ(s, t) + δ(s, t, l) + u(h, l) + log(hours measured)`` for haul h in
        rectangle s and survey t. This is the model of Breivik (2018, section 2) with a haul effect.
        The effects are integrated out by the Laplace approximation.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> fit.converged
        True
        """
        step, draws = whole_number("length_step", length_step, 1), whole_number("draws", draws, 2)
        _classes.check_step(self._catches, step)
        counts, seed = count_fish(self.hauls, self._catches, step), resolve_seed(seed)
        means = partial(self.index_at_length, length_step=step, seed=seed)
        return SurveyFit(counts, self._areas, self._ageing.keys, means, length_field, draws, seed)

    def fish(self) -> pd.DataFrame:
        """The aged fish, for ``caa.growth.fit(fish, curve, time="year_fraction")``.

        Returns
        -------
        DataFrame
            `age`, `length` (the middle of the recorded class, in cm), `count`, `year_fraction`,
            `sex`, `year`, `quarter`, `area` and `haul`. Fish marked as a plus group are left out.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> sorted(set(survey.fish()["sex"]))
        ['F', 'M']
        """
        fish = self._readings
        if fish["plus"].any():
            plus = fish["count"][fish["plus"]].sum()
            note(
                f"The table of aged fish leaves out {plus:,} that are marked as a plus group.",
                kind="ages",
                place="PlusGr",
            )
        sex = [_codes.SEXES.get(code, "U") for code in fish["sex"]]
        fish = fish.assign(length=(fish["length"] + fish["class_width"] / 2) / 10, sex=sex)
        columns = ["age", "length", "count", "year_fraction", "sex", *PERIOD, "area", "haul"]
        return fish.loc[~fish["plus"], columns].reset_index(drop=True)

    def plot_map(self, *, lengths: tuple[float, float] = (0, np.inf)) -> Figure:
        """Map each rectangle's number per hour.

        Parameters
        ----------
        lengths : (float, float)
            The fish that count, in mm: from the first length up to the second.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> figure = survey.plot_map(lengths=(0, 300))
        """
        from caa.survey._plots import plot_cpue

        caught = self._catches[self._catches["length"].between(*lengths, inclusive="left")]
        cpue = self.hauls["haul"].map(caught.groupby("haul")["cpue"].sum()).fillna(0.0)
        return plot_cpue(self.hauls.assign(cpue=cpue))
