"""The catch at age of one table of landings."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from caa import _storage
from caa._predict.summaries import By, Summaries
from caa._util.messages import Advice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    """

    notes: list[Advice]

    def plot(
        self,
        by: By = None,
        *,
        plus_group: int | None = None,
        interval: float = 0.9,
        kind: str = "age",
    ) -> Figure:
        """One of the report's figures, as a Matplotlib figure.

        Parameters
        ----------
        kind : str
            "age" (numbers at age), "size" (mean length and weight), "length" (catch at length),
            "correlation", "coverage", "effects", "variation", "fit", "residuals" or "convergence".
            The first three take `by`, and so does "residuals", as in `Fit.check_lengths`.
        """
        from caa._output.report.figures import draw

        return draw(self, kind, by, plus_group, interval)

    def report(
        self,
        path: str | os.PathLike[str],
        by: By = None,
        *,
        plus_group: int | None = None,
        interval: float = 0.9,
    ) -> None:
        """Write the results, checks and model as one HTML file that needs no network."""
        from caa._output.report.page import write_report

        write_report(self, path, by, plus_group, interval)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `caa.load` and ArviZ open."""
        prediction, few = self._prediction, self._few_draws()
        effects = prediction.model.effects
        averaged = {block.name: few[block.name] for block in effects if effects[block].averaged}
        _storage.save_catch(
            path, prediction.posterior, self.notes, self.draws(), prediction.landings, averaged
        )
