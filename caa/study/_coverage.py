"""Coverage studies: how each method's estimates and intervals compare with the truth."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caa._util.messages import InputError, recording, suggest
from caa._util.seeds import resolve_seed
from caa.study._checkpoints import Record
from caa.study._fitting import as_record, estimate, true_numbers
from caa.study._key import age_length_key
from caa.study._population import Population
from caa.study._replicates import Where, run_replicates
from caa.study._scenario import Scenario
from caa.study._summary import HELD, counts, estimates_table, mean_and_error, summarise
from caa.study._trial import INTERVAL, TRIALS, Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("model", "model-aged", "bootstrap", "bootstrap-aged")
_RESAMPLES = 200


class _Comparison(Population):
    @property
    def methods(self) -> tuple[str, ...]:
        known = METHODS if self.frame.layout.length else METHODS[:1]
        return tuple(x for x in known if not (self.scenario.key and x.endswith("-aged")))

    def settings(self) -> dict[str, Any]:
        output = {"interval": self.scenario.interval, "plus_group": self.scenario.plus_group}
        return {"study": "coverage", **super().settings(), **output}

    def replicate(self, seed: int) -> Callable[[str], Record]:
        scenario, simulation = self.scenario, self.simulate(seed)
        truth = {"truth": true_numbers(simulation.catch, scenario.plus_group).tolist()}
        output = {"plus_group": scenario.plus_group, "interval": scenario.interval}
        names = self.model._specification.reading.columns

        def run(method: str) -> Record:
            samples, landings = simulation.samples, scenario.landings
            if method.endswith("-aged"):
                unit, age = (samples[names.get(name, name)] for name in ("unit", "age"))
                samples = samples[unit.isin(unit[age.notna()])]
            options: dict[str, Any] = {"seed": seed, **output}
            if scenario.key:
                options["key"] = simulation.key
            if method.startswith("model"):
                return truth | estimate(self.model, samples, landings, self.sampler, **options)
            table = age_length_key(self.model, samples, landings, replicates=_RESAMPLES, **options)
            return truth | as_record(table)

        return run


def run(
    scenario: str | os.PathLike[str] | Scenario,
    replicates: int = 400,
    *,
    methods: Sequence[str] | None = None,
    seed: int = 1,
    executor: Executor | None = None,
    cores: int | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Coverage:
    """Simulate a scenario many times, and compare each method's estimates with the true catch.

    Parameters
    ----------
    scenario : str, path or Scenario
        A fishery that the model did not make: "pelagic", "flatfish", "long-lived", "fleet",
        "large-hauls", "separate-key", "sexes", "categories" or "amounts". One that it did:
        "one-covariate", "all-covariates", "non-linear", "age-error" or "two-stocks". Or a TOML
        file.
    replicates : int
        400 give the coverage of an 80% interval with a standard error of 2 points.
    methods : list of str, optional
        Any of "model", "model-aged", "bootstrap" and "bootstrap-aged"; by default all. The
        bootstrap is that of `age_length_key`, and "-aged" leaves out the units with no read age.
    seed : int
        Each replicate's own seed comes from this and its number, wherever it runs.
    executor : concurrent.futures.Executor, optional
        Runs the replicates. By default local processes do.
    cores : int, optional
        The number of local processes; by default one for each core.
    checkpoints : path, optional
        A folder that keeps the finished replicates. A later call does only the missing ones.
    progress : bool
        Whether to show a bar in a terminal or notebook.

    Returns
    -------
    Coverage

    Examples
    --------
    >>> result = caa.study.run("one-covariate", 2, methods=["bootstrap"], cores=1, progress=False)
    >>> result.overall()["method"].tolist()
    ['bootstrap']
    """
    comparison: Trial | _Comparison
    if isinstance(scenario, str) and scenario in TRIALS:
        comparison, name, interval, plus_group = Trial(scenario), scenario, INTERVAL, None
    else:
        comparison = _Comparison(scenario)
        own = comparison.scenario
        name, interval, plus_group = own.name, own.interval, own.plus_group
    seed, known = resolve_seed(seed), comparison.methods
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods or known))
    for method in methods:
        if method not in known:
            raise InputError(f"This study has no method {method!r}. {suggest(str(method), known)}")
    with recording(mute=True):
        # A fault in the scenario should show at once, not in every replicate.
        catch = comparison.simulate(seed).catch
    classes = true_numbers(catch, plus_group).index
    with recording(quiet=not progress) as notes:
        where = Where(executor, cores, checkpoints, progress)
        found = run_replicates(comparison, methods, replicates, seed, where)
        estimates = estimates_table(found, classes, "method")
    return Coverage(name, interval, estimates, notes)


class Coverage:
    """The result of `run`.

    Attributes
    ----------
    estimates : DataFrame
        A row for each method, replicate and age: the `truth`, the estimate, whether its chains
        `converged`, and the `error` if it failed.
    notes : list of str

    Examples
    --------
    >>> result = caa.study.run("one-covariate", 2, methods=["bootstrap"], cores=1, progress=False)
    >>> result.summary()["age"].tolist()
    [1, 2, 3, 4, 5, 6]
    """

    def __init__(
        self, name: str, interval: float, estimates: pd.DataFrame, notes: list[str]
    ) -> None:
        self.estimates, self.notes = estimates, notes
        self._name, self._interval = name, interval

    def summary(self) -> pd.DataFrame:
        """By method and age: `coverage` as a fraction, and `width`, `bias` and `rmse` in fish.

        They are means over the `replicates` that gave an estimate, the `unconverged` among them,
        and each has its Monte Carlo standard error in a column that ends in `_se`. The `failed`
        gave none. `truth` is the mean true number.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> quick = dict(replicates=2, methods=["bootstrap"], cores=1, progress=False)
        >>> result = caa.study.run("one-covariate", **quick)
        >>> result.summary()["age"].tolist()
        [1, 2, 3, 4, 5, 6]
        """
        table = summarise(self.estimates, "method")
        table.insert(0, "scenario", self._name)
        return table

    def overall(self) -> pd.DataFrame:
        """By method: `coverage` and its error, and `relative_width`, averaged over ages.

        The errors allow for the correlation between ages. `error` is Σ|estimate − truth| / Σ truth
        over ages. The fisheries that the model did not make add its `total_coverage` and
        `mean_age_coverage`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> quick = dict(replicates=2, methods=["bootstrap"], cores=1, progress=False)
        >>> result = caa.study.run("one-covariate", **quick)
        >>> result.overall()["method"].tolist()
        ['bootstrap']
        """
        rows = []
        for method, x in self.estimates.groupby("method", sort=False):
            made = x[x["error"] == ""]
            covered = made["truth"].between(made["lower"], made["upper"])
            coverage, error = mean_and_error(covered.groupby(made["replicate"]).mean())
            width = (made["upper"] - made["lower"]) / made["truth"].replace(0, np.nan)
            each = made.assign(miss=(made["number"] - made["truth"]).abs()).groupby("replicate")
            miss = (each["miss"].sum() / each["truth"].sum()).mean()
            held = made.filter(HELD).mean().tolist()
            rows.append((method, coverage, error, width.mean(), *counts(x), miss, *held))
        names = ["coverage", "coverage_se", "relative_width", "replicates", "unconverged", "failed"]
        names += ["error", *(x.replace("held", "coverage") for x in self.estimates.filter(HELD))]
        return pd.DataFrame(rows, columns=["method", *names])

    def plot(self) -> Figure:
        """Coverage, width, bias and RMSE by age, with two Monte Carlo errors either side.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> quick = dict(replicates=2, methods=["bootstrap"], cores=1, progress=False)
        >>> result = caa.study.run("one-covariate", **quick)
        >>> figure = result.plot()
        """
        from caa.study._plots import plot_coverage

        return plot_coverage(self.summary(), self._interval)

    def _heading(self) -> str:
        return f"{self._name}: {100 * self._interval:g}% intervals, averaged over ages"

    def __repr__(self) -> str:
        table = self.overall().to_string(index=False, float_format="{:.3f}".format)
        return f"{self._heading()}\n{table}"
