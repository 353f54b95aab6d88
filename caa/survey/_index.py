"""An index at age with its replicates, and their summaries."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from caa._util.arguments import tails
from caa._util.arrays import Array
from caa._util.files import replacing
from caa._util.messages import InputError
from caa.survey._design import Estimate, Positions
from caa.survey._rectangles import WHOLE
from caa.survey._sam import survey_dat

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HAULS, KEYS, MODEL = range(3)
"""The purposes for which a year and quarter has a random stream."""


def summarise(
    estimate: Array, replicates: Array, interval: float, bias_corrected: bool = False
) -> dict[str, Array]:
    """`sd`, `lower` and `upper` for each element of the estimate, flattened."""
    count, estimate = len(replicates), estimate.ravel()
    ordered = np.sort(replicates.reshape(count, -1), axis=0)
    levels = np.outer(tails(interval), np.ones(len(estimate)))
    if bias_corrected:
        tied = np.isclose(ordered, estimate, rtol=1e-9, atol=0)
        below = ((ordered < estimate) & ~tied).mean(axis=0) + tied.mean(axis=0) / 2
        levels = ndtr(2 * ndtri(below.clip(0.5 / count, 1 - 0.5 / count)) + ndtri(levels))
    rank, fraction = np.divmod(levels * (count - 1), 1)
    low, high = (
        np.take_along_axis(ordered, np.minimum(rank.astype(int) + i, count - 1), axis=0)
        for i in (0, 1)
    )
    lower, upper = low + fraction * (high - low)
    return {"sd": ordered.std(axis=0, ddof=1), "lower": lower, "upper": upper}


class Index:
    """Survey indices at age, in number per hour, as `Survey.index` returns them.

    Attributes
    ----------
    ages : list of int
        The last is the plus group.
    borrowings : DataFrame
        Each gap in a key that some catch fell into, and the `source` that filled it.
    seed : int
        Gives the same replicates again.
    """

    def __init__(
        self, estimates: list[Estimate], ages: Positions, borrowings: pd.DataFrame, seed: int
    ) -> None:
        self._estimates = estimates
        self.ages: list[int] = ages.tolist()
        self.borrowings, self.seed = borrowings, seed

    def at_age(self, *, interval: float = 0.9, bias_corrected: bool = False) -> pd.DataFrame:
        """The index and each area's CPUE at age.

        Parameters
        ----------
        interval : float
            The level of `lower` and `upper`, which are percentiles of the replicates.
        bias_corrected : bool
            Take the percentiles ``Φ(2 z₀ + Φ⁻¹(p))`` for p, where Φ(z₀) is the share of replicates
            below the estimate.

        Returns
        -------
        DataFrame
            `year, quarter, area, age, cpue, sd, lower, upper`. Area ``all`` is the index.
        """
        tables = [
            pd.DataFrame(
                {
                    "year": estimate.design.year,
                    "quarter": estimate.design.quarter,
                    "area": np.repeat(estimate.groups, len(self.ages)),
                    "age": self.ages * len(estimate.groups),
                    "cpue": estimate.value.ravel(),
                    **summarise(estimate.value, estimate.replicates, interval, bias_corrected),
                }
            )
            for estimate in self._estimates
        ]
        return pd.concat(tables, ignore_index=True)

    def covariance(self, *, log: bool = False) -> pd.DataFrame:
        """The index's covariance between ages: a row per (year, quarter, age), a column per age.

        With `log`, that of the log index, NaN for an age that is 0 in some replicate.
        """
        tables = {}
        for estimate in self._whole():
            draws = estimate.replicates[:, -1]
            if log:
                draws = np.log(np.where(draws > 0, draws, np.nan))
            matrix = np.atleast_2d(np.cov(draws, rowvar=False))
            period = estimate.design.year, estimate.design.quarter
            tables[period] = pd.DataFrame(matrix, self.ages, self.ages)
        return pd.concat(tables, names=["year", "quarter", "age"])

    def plot(self, *, interval: float = 0.9, bias_corrected: bool = False) -> Figure:
        """The index with its intervals: against age for one year, against year for several."""
        from caa.survey._plots import plot_index

        table = self.at_age(interval=interval, bias_corrected=bias_corrected)
        return plot_index(table[table["area"] == WHOLE], interval)

    def to_sam(self, path: str | os.PathLike[str], *, name: str = "Survey") -> None:
        """Write SAM's ``survey.dat``, with a fleet for each quarter, called `name` and quarter."""
        text = survey_dat(self._whole(), self.ages, name)
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="ascii", newline="\n")

    def _whole(self) -> list[Estimate]:
        found = [estimate for estimate in self._estimates if estimate.groups[-1] == WHOLE]
        if not found:
            raise InputError("No sampled rectangle has a weight. Give weights or other areas.")
        return found

    def _text(self, interval: float = 0.9, bias_corrected: bool = False) -> str:
        table = self.at_age(interval=interval, bias_corrected=bias_corrected)
        table = table[table["area"] == WHOLE].drop(columns="area")
        shown = table.to_string(index=False, max_rows=40, float_format="{:.3f}".format)
        return f"Index in number per hour, with {100 * interval:g}% intervals\n{shown}"

    def __repr__(self) -> str:
        return self._text()
