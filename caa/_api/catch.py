"""The catch at age of one table of landings."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from caa import _storage
from caa._output.checks.convergence import advise
from caa._output.checks.verdict import verdict
from caa._output.exports import files_of, write_exports
from caa._output.report.view import View
from caa._predict.design_based import summarise
from caa._predict.summaries import By, Summaries, check_plus_group
from caa._util.arguments import check_interval
from caa._util.files import writing
from caa._util.messages import Advice, note, recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


class Catch(Summaries):
    """Draws of the catch at age, from `Fit.predict`.

    Its methods share these arguments.

    by : str or list of str, optional
        Columns of the landings to break the catch down by.
    plus_group : int, optional
        The age at which all older fish are summed, draw by draw.
    interval : float
        The probability of the central interval from `lower` to `upper`.

    Attributes
    ----------
    notes : list of str
        What was assumed, and the warnings given, in the fit and the prediction.

    Examples
    --------
    >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
    >>> catch = fit.predict("landings.csv")
    >>> bool(catch.at_age()["number"].sum() > 0)
    True
    """

    notes: list[Advice]

    def design_based(
        self, by: By = None, *, plus_group: int | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """A second opinion: the raised length frequencies, passed through an age-length key.

        Each combination of the factors that the model and the landings share is raised apart. One
        without samples takes those of a wider cell, and a note says which.

        Parameters
        ----------
        by, plus_group, interval
            See `Catch`.

        Returns
        -------
        DataFrame
            The labels of `at_age`, then `age, number, sd, cv, lower, upper`, in fish. Ages and
            stocks are as read. The intervals come from a bootstrap of whole units.

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> fit.predict("landings.csv").design_based().columns.tolist()
        ['age', 'number', 'sd', 'cv', 'lower', 'upper']
        """
        interval, ages = check_interval(interval), self._layout.ages
        ages = ages[: check_plus_group(plus_group, ages) + 1]
        number = self._opinion.numbers(self._groups(by)[1])
        number = self._fold(number, plus_group, total=True, chains=1)[0]
        for advice in self._opinion.borrowed():
            if advice not in self.notes:
                note(advice.problem, advice.remedy, kind=advice.kind)
                self.notes.append(advice)
        return self._labels(by, {"age": ages}).join(summarise(number[0], number[1:], interval))

    def checks(self, *, plus_group: int | None = None) -> pd.DataFrame:
        """The verdict: whether the chains, the fit and the samples support this catch.

        Parameters
        ----------
        plus_group : int, optional
            See `Catch`. The ages in it are judged together.

        Returns
        -------
        DataFrame
            `check, status, value, advice`. `status` is "pass", "warn" or "fail", and `value` is the
            share of the catch that is at stake. `advice` has the finding and the remedy, unless the
            check passes.

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> fit.predict("landings.csv").checks()["check"].tolist()[:2]
        ['convergence', 'design_based']
        """
        return verdict(self, plus_group).table()

    def _warn_of_convergence(self, plus_group: int | None) -> None:
        with recording() as more:
            advise(self, plus_group)
        self.notes = list(dict.fromkeys([*self.notes, *more]))

    def _warn_of_checks(self, plus_group: int | None) -> None:
        with recording() as more:
            verdict(self, plus_group).warn()
        self.notes = list(dict.fromkeys([*self.notes, *more]))

    def plot(
        self,
        by: By = None,
        *,
        plus_group: int | None = None,
        interval: float = 0.9,
        kind: str = "age",
        polygons: PathLike | None = None,
    ) -> Figure:
        """One of the report's figures.

        Parameters
        ----------
        by, plus_group, interval
            See `Catch`.
        kind : str
            "age" (numbers at age), "size" (mean length and weight), "length" (catch at length),
            "design_based", "cohorts", "correlation", "coverage", "map", "area_effects", "effects",
            "variation", "fit", "residuals" or "convergence". The first three take `by`, and so does
            "residuals", as in `Fit.check_lengths`.
        polygons : path, optional
            The areas' outlines for the maps, as GeoJSON, a shapefile or StoX's WKT. By default they
            are those that gave the model its neighbours, or ICES rectangles.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> fit.predict("landings.csv").plot(kind="design_based").savefig("both.png")
        """
        from caa._output.report.figures import draw

        return draw(View(self, plus_group, interval, polygons), kind, by)

    def report(
        self,
        path: PathLike,
        by: By = None,
        *,
        plus_group: int | None = None,
        interval: float = 0.9,
        polygons: PathLike | None = None,
    ) -> None:
        """Write the verdict, results, checks and model as one HTML file that needs no network.

        Parameters
        ----------
        path : path
            The file to write.
        by, plus_group, interval
            See `Catch`.
        polygons : path, optional
            As in `plot`.

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> fit.predict("landings.csv").report("report.html", plus_group=10)
        """
        from caa._output.report.page import Report

        with Report(View(self, plus_group, interval, polygons), by) as report:
            report.write(path)

    def export(
        self,
        directory: PathLike,
        formats: str | Iterable[str],
        *,
        year: int | None = None,
        plus_group: int | None = None,
        **options: Mapping[str, Any] | None,
    ) -> None:
        """Write the catch as input to assessment programs, as ``[output] formats`` does.

        Parameters
        ----------
        directory : path
            The folder to write to, which is made if need be. A file of your own that is in the way
            is kept as NAME.bak.
        formats : str or list of str
            Any of "sam", "gadget", "intercatch", "ss3", "wham", "flr" and "cef".
        year : int, optional
            The year of the catch, if the landings have no year column.
        plus_group : int, optional
            See `Catch`.
        **options : dict
            The options of a format under its name, such as ``intercatch={"country": "NO"}``.

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> fit.predict("landings.csv").export("exports", "sam", year=2024, plus_group=10)
        """
        formats = formats if isinstance(formats, str) else list(formats)
        with writing(directory, files_of(formats)) as folder:
            write_exports(
                self, folder, formats=formats, year=year, plus_group=plus_group, **options
            )

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `caa.load` and ArviZ open.

        Parameters
        ----------
        path : path
            The file to write, by custom with the ending .nc.

        Examples
        --------
        >>> fit = caa.Model("age ~ quarter").fit("samples.csv", draws=20, warmup=20, chains=1)
        >>> fit.predict("landings.csv").save("catch.nc")
        >>> type(caa.load("catch.nc")).__name__
        'Catch'
        """
        prediction, few = self._prediction, self._few_draws()
        effects = prediction.model.effects
        averaged = {block.name: few[block.name] for block in effects if effects[block].averaged}
        draws = self._labelled(None, None, lengths=False)
        _storage.save_catch(
            path, prediction.posterior, self.notes, draws, prediction.landings, averaged
        )
