"""Stock Synthesis 3.30: a data file of the catch and its compositions, and weights at age.

The data file is whole, so that r4ss reads it, but it has only the fleets that we estimate.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from caa._output.exports.groups import LEAST_CV, Draws, Export, Grouping, words
from caa._output.exports.request import Request
from caa._output.exports.sample_size import OF_AGES, OF_LENGTHS, size_of_ages, size_of_lengths
from caa._util.arrays import Array

FILES = ("ss3_data*.ss", "ss3_wtatage*.ss")
# The share of the fish beyond each end of the default length bins. They join the end bins.
_TAIL = 0.0005
_END = -9999
_CONTROLS = "mintailcomp addtocomp combM+F CompressBins CompError ParmSelect minsamplesize"


@dataclass(frozen=True)
class Synthesis:
    """The [output.ss3] table."""

    request: Request
    fleet: list[str]
    month: int
    max_age: int
    length_bins: Array | None

    def __call__(self, grouping: Grouping) -> dict[str, str]:
        files = {}
        for ending, draws in grouping.stocks(self.fleet, self.request.lengths).items():
            draws = draws.of_sexes(self.request.sex_codes(draws.sexes).values())
            files[f"ss3_data{ending}.ss"] = "\n".join([*self._data(grouping, draws), ""])
            files[f"ss3_wtatage{ending}.ss"] = "\n".join([*self._weights(draws), ""])
        return files

    def _catches(self, draws: Draws) -> Iterator[tuple[int, int, Draws]]:
        """The number of each fleet, and its catch in each year in which it has one."""
        for fleet, own in enumerate(draws.by_fleet(self.fleet).values(), 1):
            yield from ((fleet, year, x) for year, x in own.by_year().items() if x.number.any())

    def _oldest(self, draws: Draws) -> int:
        return max(self.max_age, int(draws.ages[-1]))

    def _data(self, grouping: Grouping, draws: Draws) -> Iterator[str]:
        names = [re.sub(r"[^A-Za-z0-9]+", "_", x) or "_" for x in draws.by_fleet(self.fleet)]
        if len(set(names)) < len(names) or not all(name[0].isalpha() for name in names):
            names = [f"F{number}_{name}" for number, name in enumerate(names, 1)]
        yield from ["#V3.30", "#C Catch and compositions from caa"]
        yield from [f"#C Nsamp of ages = {OF_AGES}", f"#C Nsamp of lengths = {OF_LENGTHS}"]
        yield from _settings(
            styr=draws.years.min(),
            endyr=draws.years.max(),
            Nseas=1,
            months_per_seas=12,
            Nsubseasons=2,
            spawn_month=1,
            Nsexes=len(draws.sexes),
            Nages=self._oldest(draws),
            Nareas=1,
            Nfleets=len(names),
        )
        yield "#_fleet_type fishery_timing area catch_units need_catch_mult fleetname"
        yield from (f"1 -1 1 1 0 {name}" for name in names)
        catches = []
        for fleet, year, own in self._catches(draws):
            tonnes, sd = own.tonnes()
            log_sd = float(np.sqrt(np.log1p((sd / tonnes) ** 2)))
            catches.append([year, 1, fleet, tonnes, max(log_sd, LEAST_CV)])
        yield from _section("year seas fleet catch catch_se", catches, 5)
        yield "#_fleet units errtype SD_report"
        yield from (f"{fleet} 1 0 0" for fleet in range(1, len(names) + 1))
        yield from _section("year month fleet index stderr", [], 5)
        yield from _settings(N_fleets_with_discard=0, use_meanbodysize_data=0)
        controls = [f"#_{_CONTROLS}", *["-1 0.0001 0 0 0 0 0.001"] * len(names)]
        yield from self._lengths(grouping, draws, controls)
        yield from self._ages(draws, controls)
        yield from _settings(
            use_MeanSize_at_Age_obs=0,
            N_environ_variables=0,
            N_sizefreq_methods=0,
            do_tags=0,
            morphcomp_data=0,
            use_selectivity_priors=0,
        )
        yield "999"

    def _lengths(self, grouping: Grouping, draws: Draws, controls: list[str]) -> Iterator[str]:
        if not self.request.lengths:
            yield from _settings(lbin_method=2, binwidth=2, minimum_size=2, maximum_size=200)
            yield from _settings(use_lencomp=0)
            return
        # A fish recorded as 30 or 30.5 belongs to the bin of 30, as in a table of raw lengths.
        step = grouping.catch.length_step
        recorded = np.round(np.floor(draws.lengths / step + 1e-6) * step, 6)
        edges = self.length_bins
        if edges is None:
            total = np.cumsum(draws.at_length.sum(axis=(0, 1, 2)))
            first, last = np.searchsorted(total, total[-1] * np.array([_TAIL, 1 - _TAIL]))
            edges = recorded[first : max(last, first + 1) + 1]
        into = np.eye(len(edges))[np.maximum(np.searchsorted(edges, recorded, "right") - 1, 0)]
        yield from _settings(lbin_method=1, use_lencomp=1)
        yield from [*controls, *_settings(N_lbins=len(edges)), words(edges.tolist())]
        rows = []
        for fleet, year, own in self._catches(draws):
            size = size_of_lengths(own.at_length.sum(axis=1), draws.lengths)
            rows.append([*self._row(fleet, year, own), size, *_shares(own.at_length @ into)])
        columns = "year month fleet sex part Nsamp datavector(female-male)"
        yield from _section(columns, rows, 6 + len(draws.sexes) * len(edges))

    def _ages(self, draws: Draws, controls: list[str]) -> Iterator[str]:
        yield from [*_settings(N_agebins=len(draws.ages)), words(draws.ages.tolist())]
        # These are true ages, so the one definition of ageing error has neither bias nor spread.
        yield from _settings(N_ageerror_definitions=1)
        yield from (words([value] * (self._oldest(draws) + 1)) for value in (-1, 0.001))
        yield from [*controls, *_settings(Lbin_method=1)]
        rows = [
            [
                *self._row(fleet, year, own),
                1,
                -1,
                -1,
                size_of_ages(own.number),
                *_shares(own.number),
            ]
            for fleet, year, own in self._catches(draws)
        ]
        columns = "year month fleet sex part ageerr Lbin_lo Lbin_hi Nsamp datavector(female-male)"
        yield from _section(columns, rows, 9 + len(draws.sexes) * len(draws.ages))

    def _row(self, fleet: int, year: int, draws: Draws) -> list[Any]:
        # Sex 3 is one composition over both sexes, and part 0 is the whole catch.
        return [year, self.month, fleet, 3 if len(draws.sexes) == 2 else 0, 0]

    def _weights(self, draws: Draws) -> Iterator[str]:
        ages = np.arange(self._oldest(draws) + 1)
        nearest = np.clip(ages, draws.ages[0], draws.ages[-1]) - draws.ages[0]
        yield from _settings(maxage=ages[-1])
        yield f"# Mean kg in the catch at ages {draws.ages[0]} to {draws.ages[-1]}, repeated beyond"
        rows = [
            [year, 1, sex, 1, 1, fleet, *weights[nearest].tolist()]
            for fleet, year, own in self._catches(draws)
            for sex, weights in enumerate(own.mean_weight(), 1)
        ]
        columns = f"year seas sex bio_pattern birthseas fleet {words(ages.tolist())}"
        yield from _section(columns, rows, 6 + len(ages))


def prepare(request: Request) -> Export:
    request.allow(["fleet", "month", "max_age", "length_bins", "female"])
    bins = request.options.get("length_bins")
    if bins is not None:
        listed = isinstance(bins, list | tuple | range | np.ndarray) and len(bins) > 1
        if not (listed and all(isinstance(x, Real) for x in bins) and (np.diff(bins) > 0).all()):
            raise request.fault(
                f"length_bins is {bins!r}. Give rising lower edges in cm, such as [20, 22, 24]."
            )
        bins = np.array(bins, float)
    if (month := request.whole("month", 7)) > 12:
        raise request.fault(f"month is {month}. Give a month from 1 to 12.")
    return Synthesis(request, request.fleet_column(), month, request.whole("max_age", 1), bins)


def _shares(number: Array) -> list[float]:
    """The proportions of each sex in turn."""
    mean = number.mean(axis=0).ravel()
    return list((mean / mean.sum()).round(8))


def _settings(**values: Any) -> list[str]:
    return [f"{value} #_{name}" for name, value in values.items()]


def _section(columns: str, rows: list[list[Any]], width: int) -> list[str]:
    return [f"#_{columns}", *map(words, rows), words([_END, *[0] * (width - 1)])]
