"""A fitted model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caa import _storage
from caa._api.catch import Catch
from caa._api.sampling import add_draws
from caa._input.data import Landings
from caa._input.tables.reader import Source
from caa._model.coverage import report_mismatches
from caa._model.dataset import read_landed
from caa._model.landed import check_landings
from caa._output.checks.lengths import Residuals
from caa._output.checks.parameters import summarise
from caa._predict.totals import Prediction, Totals
from caa._predict.values import term_draws
from caa._sampler.run import run_chains
from caa._storage import StoredFit
from caa._util.arguments import whole_number
from caa._util.messages import Advice, note, recording
from caa._util.parallel import available_cores
from caa._util.seeds import stream

if TYPE_CHECKING:
    import xarray as xr


def count_cores(cores: int | None) -> int:
    return available_cores() if cores is None else whole_number("cores", cores)


class Fit:
    """Draws of a model's parameters, from `Model.fit` or `caa.load`.

    Examples
    --------
    >>> model = caa.Model("age ~ quarter", defaults="report")
    >>> fit = model.fit("samples.csv", draws=10, warmup=10, chains=1, seed=1, progress=False)
    >>> fit.posterior["age.unit.sd"].shape
    (1, 10)
    """

    def __init__(self, stored: StoredFit, cores: int, quiet: bool = False) -> None:
        self._stored, self._posterior, self._cores = stored, stored.posterior, cores
        self._layout, self._quiet = stored.posterior.layout, quiet

    @property
    def seed(self) -> int:
        """The seed that gives these draws."""
        return self._posterior.seed

    @property
    def formulas(self) -> list[str]:
        """The formula of every submodel."""
        return self._layout.specification.formulas

    @property
    def notes(self) -> list[str]:
        """What was assumed about the data, and the warnings given."""
        return list(self._stored.notes)

    @property
    def posterior(self) -> xr.Dataset:
        """Every parameter over (chain, draw), under names such as ``"age.iid(gear).sd"``."""
        return self._posterior.to_xarray()

    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Summarise the parameters that are single numbers.

        Parameters
        ----------
        interval : float
            The probability of the central interval from `lower` to `upper`.

        Returns
        -------
        DataFrame
            `mean, sd, lower, upper, ess, rhat`, indexed by the names in `posterior`.

        Examples
        --------
        >>> model = caa.Model("age ~ quarter", defaults="report")
        >>> fit = model.fit("samples.csv", draws=20, warmup=20, chains=1, seed=1, progress=False)
        >>> "age.unit.sd" in fit.summary().index
        True
        """
        return summarise(self._posterior, interval)

    def check_lengths(
        self, by: str | Sequence[str] | None = "age", *, interval: float = 0.9
    ) -> pd.DataFrame:
        """Posterior predictive checks of length given age, on the fish that have both.

        Parameters
        ----------
        by : str or list of str, optional
            What to group the fish by: "age" and "stock" as read, "unit", or the model's covariates.
        interval : float
            The probability of the range from `lower` to `upper`.

        Returns
        -------
        DataFrame
            The `by` columns, then `check, fish, units, observed, expected, lower, upper, p`.
            Under the model, `observed` lies around `expected`, from `lower` to `upper`. `p` is the
            chance of a larger value, so misfit shows as `p` near 0 or 1.

        Notes
        -----
        A fish's residual is ``z = (log length - mean - unit effect) / fish sd``. The checks are the
        "mean" of z, its standard deviation ("spread"), the shares below -2 ("short_tail") and above
        2 ("long_tail"), and the mean "unit_effect" of the group's units, over its sd.

        Examples
        --------
        >>> model = caa.Model("age ~ quarter", defaults="report")
        >>> fit = model.fit("samples.csv", draws=20, warmup=20, chains=1, seed=1, progress=False)
        >>> fit.check_lengths("quarter").columns[:3].tolist()
        ['quarter', 'check', 'fish']
        """
        return self._residuals.table(by, interval)

    def effect(self, term: str, at: Any = None, *, centre: bool = False) -> xr.DataArray:
        """A term's draws at any values of its covariates.

        Parameters
        ----------
        term : str
            Its name in `posterior`, such as ``"length.s(day)"``. Without the response it is
            taken from the first formula that has it.
        at : table or dict, optional
            A row for each point, with the term's columns; by default the sampled values. Levels
            without samples are drawn, as in prediction.
        centre : bool
            Whether to subtract the mean over the sampled units, which trades off with the constant.

        Returns
        -------
        xarray.DataArray
            What the term adds to the log odds of each age, by (chain, draw, row, age), or to log
            length or log weight, by (chain, draw, row). The columns are coordinates along `row`.

        Examples
        --------
        >>> model = caa.Model("age ~ s(year_fraction, period=1)", defaults="report")
        >>> fit = model.fit("samples.csv", draws=10, warmup=10, chains=1, seed=1, progress=False)
        >>> fit.effect("age.s(year_fraction)", {"year_fraction": [0.1, 0.5]}).dims
        ('chain', 'draw', 'row', 'age')
        """
        return term_draws(self._posterior, term, at, centre)

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self._layout, self._posterior.few(), self.seed)

    def predict(self, landings: Source) -> Catch:
        """Raise the fit to the catch at age of a table of landings.

        Parameters
        ----------
        landings : table
            The model's covariates, and `weight` (kg) or `number` (fish). An optional `cv` is the
            relative standard error of an amount that was itself estimated.

        Returns
        -------
        Catch

        Examples
        --------
        >>> model = caa.Model("age ~ quarter", ages=(2, 11))
        >>> fit = model.fit("samples.csv", draws=20, warmup=20, chains=1, seed=1, progress=False)
        >>> len(fit.predict("landings.csv").at_age(plus_group=8))
        7
        """
        layout = self._layout
        with recording(quiet=self._quiet) as notes:
            landed = read_landed(layout.specification, layout.dataset, landings)
            check_landings(layout, landed, whole=False)
        catch = self._predict(landed, notes)
        with recording(quiet=self._quiet):
            catch._warn_of_checks(None)
        return catch

    def _catch(self, landings: Landings, notes: list[Advice]) -> Catch:
        """Its numbers are worked out when they are first wanted."""
        with recording(quiet=self._quiet) as more:
            report_mismatches(self._layout, landings)
            prediction = Prediction(self._posterior, landings, self._cores)
        return Catch(prediction, list(dict.fromkeys([*self._stored.notes, *notes, *more])))

    def _predict(
        self, landings: Landings, notes: list[Advice], plus_group: int | None = None
    ) -> Catch:
        catch = self._catch(landings, notes)
        with recording(quiet=self._quiet):
            catch._warn_of_convergence(plus_group)
        return catch

    def extend(self, draws: int, *, cores: int | None = None, progress: bool = True) -> Fit:
        """A new fit with `draws` more in each chain, the same as if they had never stopped.

        A fit that was saved by a version with another sampler gets them after a new warm-up.

        Parameters
        ----------
        draws : int
            The draws to add to each chain.
        cores, progress
            As in `Model.fit`.

        Returns
        -------
        Fit

        Examples
        --------
        >>> model = caa.Model("age ~ quarter", defaults="report")
        >>> fit = model.fit("samples.csv", draws=10, warmup=10, chains=1, seed=1, progress=False)
        >>> fit.extend(5, progress=False).posterior.sizes["draw"]
        15
        """
        before, restart = self._posterior.shape[1], None
        draws, cores = whole_number("draws", draws), count_cores(cores)
        with recording(quiet=not progress) as notes:
            if not self._can_resume():
                note(
                    "This fit was saved by a caa with another sampler, so the chains warm up "
                    f"again after draw {before:,}.",
                    kind="sampler",
                )
                # The fit's own seed could give its first draws over again.
                restart = int(stream(self.seed, 8, before).integers(2**62))
        longer = add_draws(self._stored, draws, cores=cores, progress=progress, restart=restart)
        return Fit(replace(longer, notes=[*longer.notes, *notes]), cores, not progress)

    def _can_resume(self) -> bool:
        """Whether the chains' ends hold just the arrays that this sampler's chains have."""
        at_once = replace(self._stored.schedule, warmup=0)
        with recording(mute=True):
            (fresh,), _ = run_chains(
                self._layout, at_once, [None], draws=0, seed=self.seed, cores=1, progress=False
            )
        ours, saved = (
            {name: x.shape for name, x in end.arrays.items()}
            for end in (fresh, self._stored.ends[0])
        )
        return ours == saved

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file, with the samples in it, that `caa.load` and ArviZ open.

        Parameters
        ----------
        path : path
            The file, which is replaced if it exists.

        Notes
        -----
        Every draw is kept. Those of an `iid` term with very many effects, such as hundreds of boats
        at each age, are rounded to a third of their posterior standard deviation. That leaves
        `extend`, and any prediction that averages over the term, exactly as they were.

        Examples
        --------
        >>> model = caa.Model("age ~ quarter", defaults="report")
        >>> fit = model.fit("samples.csv", draws=10, warmup=10, chains=1, seed=1, progress=False)
        >>> fit.save("fit.nc")
        """
        _storage.save_fit(path, self._stored)

    def _heading(self) -> str:
        dataset, (chains, draws) = self._layout.dataset, self._posterior.shape
        samples = dataset.samples
        count = samples.fish["count"]
        aged = count[samples.fish["age"].notna()].sum()
        key = f", and a key of {dataset.aged['count'].sum() - aged:,}" if dataset.key else ""
        return "\n".join(
            [
                f"Fit to {count.sum():,} fish, {aged:,} of them aged, "
                f"in {samples.units['unit'].nunique():,} units{key}",
                *self._layout.specification.describe(self._layout.ages),
                f"  {chains} chains of {draws:,} draws, seed {self.seed}",
                *self.notes,
            ]
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.summary().to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.4g}".format)
        return f"<pre>{escape(self._heading())}</pre>{table}"


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved fit or catch.

    Parameters
    ----------
    path : path
        A file from `Fit.save`, `Catch.save` or ``caa run``, by this or an earlier version.

    Returns
    -------
    Fit or Catch

    Examples
    --------
    >>> model = caa.Model("age ~ quarter", defaults="report")
    >>> fit = model.fit("samples.csv", draws=10, warmup=10, chains=1, seed=1, progress=False)
    >>> fit.save("fit.nc")
    >>> caa.load("fit.nc").seed
    1
    """
    stored = _storage.read(path)
    if isinstance(stored, StoredFit):
        return Fit(stored, available_cores())
    with recording(mute=True):
        prediction = Prediction(stored.posterior, stored.landings, available_cores())
    number, length, weight = (
        stored.catch[name].to_numpy().reshape(prediction.count, 1, -1)
        for name in ("number", "mean_length", "mean_weight")
    )
    totals = Totals(number, number * length, number * weight, np.ones(1))
    return Catch(prediction, stored.notes, totals if number.any() else None, stored.averaged)
