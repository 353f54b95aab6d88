"""An index at age with its replicates, and their summaries."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from caa._output.exports.lowestoft import add_survey
from caa._util.arguments import tails
from caa._util.arrays import Array
from caa._util.files import replacing
from caa._util.messages import InputError, note
from caa.survey._design import Estimate
from caa.survey._rectangles import WHOLE
from caa.survey._sam import survey_dat

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HAULS, KEYS, MODEL = range(3)
"""The purposes for which a year and quarter has a random stream."""
_LEAST_FREEDOM = 3
"""What one pair of hauls gives. Less comes only from the noise of few replicates."""


def summarise(
    estimate: Estimate, interval: float, bias_corrected: bool = False
) -> dict[str, Array]:
    """`sd`, `lower` and `upper` for each element of the estimate."""
    value, sd = estimate.value, estimate.replicates.std(axis=0, ddof=1)
    if estimate.doubt is None or bias_corrected:
        ends = percentiles(value, estimate.replicates, interval, bias_corrected)
    else:
        ends = log_t_interval(value, sd, estimate.doubt, interval)
        # An estimate of 0 has no logarithm, though a redrawn key may give it some fish.
        ends = np.where(value > 0, ends, percentiles(value, estimate.replicates, interval))
    return {"sd": sd, "lower": ends[0], "upper": ends[1]}


def log_t_interval(value: Array, sd: Array, doubt: Array, interval: float) -> Array:
    """Student's interval for the logarithm, with Satterthwaite's (1946) degrees of freedom.

    Catches are skewed and a few hauls make most of the variance, so percentiles cover too seldom.
    """
    with np.errstate(all="ignore"):
        freedom = np.where(doubt > 0, sd**4 / doubt, np.inf).clip(_LEAST_FREEDOM, 1e6)
        reach = stdtrit(freedom, tails(interval)[1]) * np.sqrt(np.log1p((sd / value) ** 2))
        return value * np.exp([-reach, reach])


def percentiles(
    estimate: Array, replicates: Array, interval: float, bias_corrected: bool = False
) -> Array:
    """The ends of the percentile interval, or of Efron's (1981) bias-corrected one."""
    count, columns = len(replicates), replicates.reshape(len(replicates), -1)
    levels = np.outer(tails(interval), np.ones(estimate.size))
    if bias_corrected:
        tied = np.isclose(columns, estimate.ravel(), rtol=1e-9, atol=0)
        below = ((columns < estimate.ravel()) & ~tied).mean(axis=0) + tied.mean(axis=0) / 2
        levels = ndtr(2 * ndtri(below.clip(0.5 / count, 1 - 0.5 / count)) + ndtri(levels))
    return np.transpose(list(map(np.quantile, columns.T, levels.T))).reshape(2, *estimate.shape)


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

    Examples
    --------
    >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
    >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
    >>> index = survey.index(replicates=50, seed=1)
    >>> index.ages
    [1, 2, 3, 4, 5]
    """

    def __init__(
        self, estimates: list[Estimate], ages: np.ndarray, borrowings: pd.DataFrame, seed: int
    ) -> None:
        self._estimates = estimates
        self.ages: list[int] = ages.tolist()
        self.borrowings, self.seed = borrowings, seed

    def at_age(self, *, interval: float = 0.9, bias_corrected: bool = False) -> pd.DataFrame:
        """The index and each area's CPUE at age.

        Parameters
        ----------
        interval : float
            The probability that the intervals hold. With the default bootstrap they are Student's
            intervals for the log index; otherwise they are percentiles of the replicates.
        bias_corrected : bool
            Give the percentiles ``Φ(2 z₀ + Φ⁻¹(p))`` instead, where Φ(z₀) is the share of
            replicates below the estimate.

        Returns
        -------
        DataFrame
            `year, quarter, area, age`, and in number per hour `cpue, sd, lower, upper`.
            Area ``all`` is the index.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> index = survey.index(replicates=50, seed=1)
        >>> len(index.at_age(interval=0.95).query("area == 'all'"))
        5
        """
        tables = [
            pd.DataFrame(
                {
                    "year": estimate.design.year,
                    "quarter": estimate.design.quarter,
                    "area": np.repeat(estimate.groups, len(self.ages)),
                    "age": self.ages * len(estimate.groups),
                    "cpue": estimate.value.ravel(),
                    **{
                        n: x.ravel()
                        for n, x in summarise(estimate, interval, bias_corrected).items()
                    },
                }
            )
            for estimate in self._estimates
        ]
        return pd.concat(tables, ignore_index=True)

    def covariance(self, *, log: bool = False) -> pd.DataFrame:
        """The index's covariance between ages.

        Parameters
        ----------
        log : bool
            Give that of the log index, which is NaN for an age that is 0 in some replicate.

        Returns
        -------
        DataFrame
            A row for each year, quarter and age, and a column for each age.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> index = survey.index(replicates=50, seed=1)
        >>> index.covariance().loc[2024, 1].shape
        (5, 5)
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
        """The index with its intervals: against age for one year, against year for several.

        Parameters
        ----------
        interval, bias_corrected
            As in `at_age`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> index = survey.index(replicates=50, seed=1)
        >>> figure = index.plot()
        """
        from caa.survey._plots import plot_index

        table = self.at_age(interval=interval, bias_corrected=bias_corrected)
        return plot_index(table[table["area"] == WHOLE], interval)

    def to_sam(
        self,
        path: str | os.PathLike[str],
        *,
        name: str = "Survey",
        add_to: str | os.PathLike[str] | None = None,
    ) -> None:
        """Write SAM's ``survey.dat``, in number per hour, with a fleet for each quarter.

        Parameters
        ----------
        path : path
            The file to write.
        name : str
            The start of each fleet's name, which ends in its quarter.
        add_to : path, optional
            An assessment's own ``survey.dat``. Its text is written to `path`, with our years in the
            fleet whose name begins with `name` and the quarter, such as IBTS_Q1, or is `name`.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> index = survey.index(replicates=50, seed=1)
        >>> index.to_sam("trawl/survey.dat", name="IBTS")
        """
        text = survey_dat(self._whole(), self.ages, name)
        quarters = [estimate.design.quarter for estimate in self._whole()]
        if add_to is not None:
            text = add_survey(add_to, text)
        elif 1 in map(quarters.count, quarters):
            note(
                "survey.dat has a fleet of one year, and SAM's read.ices needs two or more.",
                "Add it to the assessment's own file with add_to (--add-to).",
                kind="exports",
                place="survey.dat",
            )
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="\n")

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
