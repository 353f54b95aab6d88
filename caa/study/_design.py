"""Sampling design: precision against cost."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from caa._api.fit import Fit
from caa._api.simulation.hauls import Protocol
from caa._api.simulation.simulate import check_protocol
from caa._input.tables.reader import Source
from caa._model.dataset import read_landed
from caa._model.posterior import variables
from caa._predict.summaries import check_plus_group
from caa._util import limits
from caa._util.arguments import check_interval, whole_number
from caa._util.messages import InputError, recording, suggest
from caa._util.seeds import resolve_seed, stream
from caa.study._checkpoints import Record
from caa.study._fishery import Fishery, Year
from caa.study._fitting import check_sampler, estimate, model_settings, true_numbers
from caa.study._replicates import Where, run_replicates
from caa.study._summary import counts, estimates_table, mean_and_error, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COSTS = {"unit": 0.0, "measured": 0.0, "aged": 0.0}
# Posterior draws that serve as the truth, in turn.
_TRUTHS = 100


class _Plan(NamedTuple):
    units: int
    measured: int
    aged: int
    spread: str

    @property
    def name(self) -> str:
        return f"{self.units} units, {self.measured} measured, {self.aged} aged, {self.spread}"


class _Trial:
    def __init__(
        self,
        fit: Fit,
        landings: Source,
        plans: list[_Plan],
        stratum_width: float | None,
        options: dict[str, Any],
    ) -> None:
        posterior, layout = fit._posterior, fit._layout
        check_protocol(Protocol(stratum_width=stratum_width), layout)
        check_plus_group(options["plus_group"], layout.ages)
        self.fishery = Fishery(
            posterior, read_landed(layout.specification, layout.dataset, landings)
        )
        self.plans = {plan.name: plan for plan in plans}
        self.stratum_width, self.options = stratum_width, options
        count = posterior.shape[0] * posterior.shape[1]
        chosen = np.linspace(0, count - 1, min(count, _TRUTHS)).round().astype(int)
        self.truths = {k: posterior.flat[k][chosen].astype(float) for k in variables(layout)}

    def settings(self) -> dict[str, Any]:
        return {
            "study": "design",
            **model_settings(self.fishery.model, self.fishery.layout),
            "fit": self.truths["age.constant"],
            "landings": self.fishery.landings.table,
            "stratum_width": self.stratum_width,
            **self.options,
        }

    def year(self, seed: int) -> Year:
        draw = stream(seed, 6).integers(len(self.truths["age.constant"]))
        return Year(self.fishery, {name: x[draw] for name, x in self.truths.items()}, seed)

    def replicate(self, seed: int) -> Callable[[str], Record]:
        year, model, landings = self.year(seed), self.fishery.model, self.fishery.landings.given()
        truth = {"truth": true_numbers(year.catch, self.options["plus_group"]).tolist()}

        def run(name: str) -> Record:
            samples = year.samples(*self.plans[name], self.stratum_width)
            return truth | estimate(model, samples, landings, seed=seed, **self.options)

        return run


def _plans(units: Any, measured: Any, aged: Any, spread: Any) -> list[_Plan]:
    def several(x: Any) -> list[Any]:
        return list(x) if isinstance(x, Iterable) and not isinstance(x, str) else [x]

    given = {"units": units, "measured": measured, "aged": aged}
    numbers = [[whole_number(name, n) for n in several(x)] for name, x in given.items()]
    plans = map(_Plan._make, dict.fromkeys(product(*numbers, map(str, several(spread)))))
    possible = [plan for plan in plans if plan.aged <= plan.measured]
    if not possible:
        raise InputError("There is no design to try. Give some with `aged` at most `measured`.")
    largest = max(plan.units * plan.measured for plan in possible)
    limits.require(largest, limits.ROWS, "Fish in one design", "Lower `units` or `measured`.")
    return possible


def _check_costs(costs: Any, budget: Any) -> dict[str, float]:
    if not isinstance(costs, Mapping):
        raise InputError("Give the costs of a unit, a fish measured and a fish aged by name.")
    for key in costs.keys() - _COSTS.keys():
        raise InputError(f"costs has no key {key!r}. {suggest(str(key), _COSTS)}")
    for name, x in {**costs, "budget": 0 if budget is None else budget}.items():
        if not (isinstance(x, Real) and 0 <= float(x) < np.inf):
            raise InputError(f"{name} is {x!r}. Give an amount of money, 0 or more.")
    return _COSTS | dict(costs)


def design(
    fit: Fit,
    landings: Source,
    *,
    units: int | Sequence[int],
    measured: int | Sequence[int],
    aged: int | Sequence[int],
    spread: str | Sequence[str] = "landings",
    costs: Mapping[str, float] | None = None,
    budget: float | None = None,
    stratum_width: float | None = None,
    plus_group: int | None = None,
    interval: float = 0.8,
    sampler: Mapping[str, int] | None = None,
    replicates: int = 20,
    seed: int = 1,
    executor: Executor | None = None,
    cores: int | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Designs:
    """Take a fit as the truth, sample it in several ways, and see how precise each way is.

    Every combination of `units`, `measured`, `aged` and `spread` is tried, but for those that age
    more fish than they measure. A replicate takes one posterior draw as the truth for them all.

    Parameters
    ----------
    fit : Fit
        The truth, and the model that is fitted to the new samples.
    landings : table
    units, measured, aged : int or list of int
        The number of units, of fish measured in each, and of those that are aged and weighed.
    spread : str or list of str
        How units are shared among cells: "landings" by weight, "even", or in proportion to the
        column of the landings with this name.
    costs : dict, optional
        In any currency, of one `unit`, of one fish `measured`, and the extra of one fish `aged`.
        By default the cost is the number of fish aged.
    budget : float, optional
        The most that the best design may cost.
    stratum_width : float, optional
        As in `caa.simulate`.
    plus_group, interval, sampler
        As in `Scenario`.
    replicates, seed, executor, cores, checkpoints, progress
        As in `run`.

    Returns
    -------
    Designs

    Notes
    -----
    The new samples are aged within their units, even if the fit had a separate key. If it had
    `parts`, each of the `units` is one part.

    Examples
    --------
    >>> model = caa.Model("age ~ quarter", defaults="report")
    >>> fit = model.fit("samples.csv", draws=20, warmup=20, chains=1, seed=1, progress=False)
    >>> quick = {"sampler": {"draws": 20, "warmup": 20}, "replicates": 1, "cores": 1}
    >>> designs = caa.study.design(
    ...     fit, "landings.csv", units=40, measured=20, aged=[10, 20], progress=False, **quick
    ... )
    >>> designs.overall()["cost"].tolist()
    [400.0, 800.0]
    """
    if not isinstance(fit, Fit):
        raise InputError("design needs a Fit, from Model.fit or caa.load('fit.nc').")
    seed, plans = resolve_seed(seed), _plans(units, measured, aged, spread)
    price = _check_costs({"aged": 1.0} if costs is None else costs, budget)
    table = pd.DataFrame(plans, index=pd.Index([plan.name for plan in plans], name="design"))
    fish = price["measured"] * table["measured"] + price["aged"] * table["aged"]
    table["cost"] = table["units"] * (price["unit"] + fish)
    if budget is not None and table["cost"].min() > budget:
        raise InputError(
            f"The cheapest design costs {table['cost'].min():g}. Raise the budget, or add one."
        )
    options = {"plus_group": plus_group, "interval": check_interval(interval)}
    with recording() as notes:
        trial = _Trial(
            fit, landings, plans, stratum_width, options | {"sampler": check_sampler(sampler)}
        )
        year = trial.year(seed)
        for name in table["spread"].unique():
            trial.fishery.shares(name, year.cells.index)
        where = Where(executor, cores, checkpoints, progress)
        found = run_replicates(trial, list(trial.plans), replicates, seed, where)
        estimates = estimates_table(found, true_numbers(year.catch, plus_group).index, "design")
    return Designs(table, estimates, budget, notes)


class Designs:
    """The result of `design`.

    Attributes
    ----------
    estimates : DataFrame
        As `Coverage.estimates`, by design.
    notes : list of str

    Examples
    --------
    >>> model = caa.Model("age ~ quarter", defaults="report")
    >>> fit = model.fit("samples.csv", draws=20, warmup=20, chains=1, seed=1, progress=False)
    >>> quick = dict(sampler={"draws": 20, "warmup": 20}, replicates=2, cores=1, progress=False)
    >>> result = caa.study.design(fit, "landings.csv", units=40, measured=20, aged=10, **quick)
    >>> result.estimates["replicate"].nunique()
    2
    """

    def __init__(
        self, plans: pd.DataFrame, estimates: pd.DataFrame, budget: float | None, notes: list[str]
    ) -> None:
        self._plans, self._budget, self.estimates, self.notes = plans, budget, estimates, notes

    def summary(self) -> pd.DataFrame:
        """As `Coverage.summary`, by age, with the design as the `scenario`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> model = caa.Model("age ~ quarter", defaults="report")
        >>> fit = model.fit("samples.csv", draws=20, warmup=20, chains=1, seed=1, progress=False)
        >>> quick = dict(sampler={"draws": 20, "warmup": 20}, replicates=2, cores=1, progress=False)
        >>> result = caa.study.design(fit, "landings.csv", units=40, measured=20, aged=10, **quick)
        >>> result.summary().columns[:3].tolist()
        ['scenario', 'method', 'age']
        """
        table = summarise(self.estimates, "design").rename(columns={"design": "scenario"})
        table.insert(1, "method", "model")
        return table

    def overall(self) -> pd.DataFrame:
        """Each design with its `cost` and precision, cheapest first.

        `cv` is the posterior standard deviation summed over ages, as a share of the catch: the
        mean coefficient of variation, weighted by number. `relative_rmse` is the same for the
        errors really made, and is noisier. `best` marks the lowest `cv` within the budget, among
        the designs that never failed.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> model = caa.Model("age ~ quarter", defaults="report")
        >>> fit = model.fit("samples.csv", draws=20, warmup=20, chains=1, seed=1, progress=False)
        >>> quick = dict(sampler={"draws": 20, "warmup": 20}, replicates=2, cores=1, progress=False)
        >>> result = caa.study.design(fit, "landings.csv", units=40, measured=20, aged=10, **quick)
        >>> result.overall()["cost"].tolist()
        [400.0]
        """
        rows = []
        for _, group in self.estimates.groupby("design", sort=False):
            x = group[group["error"] == ""]
            sums = x.groupby("replicate")[["sd", "number", "truth"]].sum()
            miss = (x["number"] - x["truth"]) / x["replicate"].map(sums["truth"])
            rmse = np.sqrt((miss**2).groupby(x.groupby("replicate").cumcount()).mean())
            cv = mean_and_error(sums["sd"] / sums["number"])
            rows.append((*cv, rmse.sum(min_count=1), *counts(group)))
        names = ["cv", "cv_se", "relative_rmse", "replicates", "unconverged", "failed"]
        table = pd.concat([self._plans.reset_index(), pd.DataFrame(rows, columns=names)], axis=1)
        budget = np.inf if self._budget is None else self._budget
        allowed = table[(table["cost"] <= budget) & (table["failed"] == 0)]
        table["best"] = table.index.isin(allowed.nsmallest(1, "cv").index)
        return table.sort_values("cost", kind="stable", ignore_index=True)

    def plot(self) -> Figure:
        """Precision against cost.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> model = caa.Model("age ~ quarter", defaults="report")
        >>> fit = model.fit("samples.csv", draws=20, warmup=20, chains=1, seed=1, progress=False)
        >>> quick = dict(sampler={"draws": 20, "warmup": 20}, replicates=2, cores=1, progress=False)
        >>> result = caa.study.design(fit, "landings.csv", units=40, measured=20, aged=10, **quick)
        >>> figure = result.plot()
        """
        from caa.study._plots import plot_designs

        return plot_designs(self.overall(), self._budget)

    def __repr__(self) -> str:
        table = self.overall()
        within = "" if self._budget is None else f" for {self._budget:,g}"
        best = next(iter(table["design"][table["best"]]), "none, since each failed at least once")
        shown = table.drop(columns=["design", "best"]).to_string(
            index=False, float_format="{:.4f}".format, formatters={"cost": "{:,.10g}".format}
        )
        return f"{shown}\nThe best design{within}: {best}."
