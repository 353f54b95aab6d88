"""Simulation-based calibration (Talts et al. 2018)."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caa._model.posterior import class_axes, variables
from caa._numerics.diagnostics import convergence
from caa._util.arrays import Array
from caa._util.messages import recording
from caa._util.seeds import resolve_seed
from caa.study._checkpoints import Record
from caa.study._fitting import converged, fit_and_predict
from caa.study._population import Population, find_scenario
from caa.study._replicates import Where, run_replicates
from caa.study._scenario import Scenario
from caa.study._summary import counts, report_unconverged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Few draws, far apart, since ranks are uniform only among independent ones. They give 20 ranks.
_DRAWS = 19
_EFFECTS = 12


class _Ranking(Population):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        layout = self.frame.layout
        axes = {name: variable.axes for name, variable in variables(layout).items()}
        self.chosen, self.labels = {}, []
        for name, own in ({"catch": class_axes(layout)} | axes).items():
            # An axis of one level tells nothing apart.
            points = list(product(*(x for x in own.values() if len(x) > 1)))
            count = len(points) if name == "catch" else min(len(points), _EFFECTS)
            self.chosen[name] = np.linspace(0, len(points) - 1, count).round().astype(int)
            suffixes = (", ".join(map(str, points[i])) for i in self.chosen[name])
            self.labels += [f"{name}[{suffix}]" if suffix else name for suffix in suffixes]

    def settings(self) -> dict[str, Any]:
        return {"study": "calibration", **super().settings()}

    def _quantities(self, draws: dict[str, Array]) -> Array:
        count = len(draws["catch"])
        return np.hstack([draws[k].reshape(count, -1)[:, i] for k, i in self.chosen.items()])

    def replicate(self, seed: int) -> Callable[[str], Record]:
        simulation = self.simulate(seed)
        truth = simulation._truth.flat | {"catch": simulation.catch["number"].to_numpy()[None]}

        def run(part: str) -> Record:
            tables = simulation.samples, simulation.landings
            posterior, catch = fit_and_predict(self.model, *tables, self.sampler, seed)
            number = catch.draws()["number"].to_numpy().reshape(*posterior.shape, -1)
            draws = self._quantities(posterior.flat | {"catch": np.concatenate(number)})
            spaced = draws[np.linspace(0, len(draws) - 1, _DRAWS).round().astype(int)]
            true = self._quantities(truth)
            # Ties, as of an effect that its constraints fix, are broken at random.
            rank = (spaced < true).sum(axis=0)
            rank += np.random.default_rng(seed).integers((spaced == true).sum(axis=0) + 1)
            ess, rhat = convergence(number)
            found = {"rank": rank, "number": number.mean(axis=(0, 1)), "ess": ess, "rhat": rhat}
            return {name: x.tolist() for name, x in found.items()}

        return run


def calibrate(
    scenario: str | os.PathLike[str] | Scenario,
    replicates: int = 400,
    *,
    seed: int = 1,
    executor: Executor | None = None,
    cores: int | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Calibration:
    """Draw the truth from the priors, fit, and rank it among the posterior's draws.

    If the sampler and the terms are right, every rank is equally likely. The arguments are those of
    `run`. The scenario's `parameters`, `length_step` and `plus_group` play no part. Its formulas
    must narrow the priors of the constants and slopes of length and weight, as in
    ``"length ~ log(age, sd=0.5) + constant(sd=1)"``: the defaults give fish of exp(100) cm.

    Parameters
    ----------
    scenario : str, path or Scenario
        A TOML file or a `Scenario`, with narrow priors.
    replicates, seed, executor, cores, checkpoints, progress
        As in `run`.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> import pandas as pd
    >>> model = caa.Model(
    ...     "age ~ constant(sd=1)", "weight ~ log(age, sd=1) + constant(sd=1)", ages=(1, 3)
    ... )
    >>> units = pd.DataFrame({"quarter": [1] * 6, "aged": 20})
    >>> landings = pd.DataFrame({"quarter": [1], "weight": 1e5})
    >>> scenario = caa.study.Scenario(model, units, landings, sampler={"draws": 20, "warmup": 20})
    >>> result = caa.study.calibrate(scenario, 2, cores=1, progress=False)
    >>> bool(result.ranks["rank"].between(0, 19).all())
    True
    """
    seed = resolve_seed(seed)
    prior: dict[str, Any] = {"parameters": "prior", "length_step": None, "plus_group": None}
    ranking = _Ranking(replace(find_scenario(scenario), **prior))
    with recording(quiet=not progress) as notes:
        where = Where(executor, cores, checkpoints, progress)
        found = run_replicates(ranking, ["model"], replicates, seed, where)
        report_unconverged("model", found)
    tables = []
    for number, x in enumerate(outcomes["model"] for outcomes in found):
        columns: dict[str, Any] = {"rank": np.nan, "converged": False, "error": x}
        if not isinstance(x, str):
            columns = {"rank": x["rank"], "converged": converged(x), "error": ""}
        tables.append(pd.DataFrame({"replicate": number, "quantity": ranking.labels, **columns}))
    return Calibration(pd.concat(tables, ignore_index=True).astype({"rank": "Int64"}), notes)


class Calibration:
    """The result of `calibrate`.

    Attributes
    ----------
    ranks : DataFrame
        For each replicate and `quantity`, the `rank` of the truth among 19 draws, from 0 to 19;
        whether the chains `converged`; and the `error` if it failed. The quantities are the catch
        at each age, each single parameter, and up to 12 effects of each term.
    notes : list of str

    Examples
    --------
    >>> import pandas as pd
    >>> narrow = "weight ~ log(age, sd=1) + constant(sd=1)"
    >>> model = caa.Model("age ~ constant(sd=1)", narrow, ages=(1, 3))
    >>> units = pd.DataFrame({"quarter": [1] * 6})
    >>> tables = units, pd.DataFrame({"quarter": [1], "weight": 1e3})
    >>> scenario = caa.study.Scenario(model, *tables, sampler={"draws": 20, "warmup": 20})
    >>> result = caa.study.calibrate(scenario, replicates=2, cores=1, progress=False)
    >>> list(result.ranks)
    ['replicate', 'quantity', 'rank', 'converged', 'error']
    """

    def __init__(self, ranks: pd.DataFrame, notes: list[str]) -> None:
        self.ranks, self.notes = ranks, notes

    def summary(self) -> pd.DataFrame:
        """By quantity, how far the ranks are from uniform.

        `mean_rank` should be 0.5, and `coverage`, the share in the middle 80%, should be 0.8.
        `p_value` is the least of three tests, times three: exact ones of that coverage and of the
        share above the median, and a chi-square test over ten bins. `uniform` is whether it passes
        at 1% over all quantities together (Bonferroni).

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import pandas as pd
        >>> narrow = "weight ~ log(age, sd=1) + constant(sd=1)"
        >>> model = caa.Model("age ~ constant(sd=1)", narrow, ages=(1, 3))
        >>> units = pd.DataFrame({"quarter": [1] * 6})
        >>> tables = units, pd.DataFrame({"quarter": [1], "weight": 1e3})
        >>> scenario = caa.study.Scenario(model, *tables, sampler={"draws": 20, "warmup": 20})
        >>> result = caa.study.calibrate(scenario, replicates=2, cores=1, progress=False)
        >>> result.summary()["quantity"][0]
        'catch[1]'
        """
        from scipy import stats

        rows = []
        for quantity, group in self.ranks.groupby("quantity", sort=False):
            rank = group["rank"].dropna().to_numpy(int)
            bins = np.bincount(rank // 2, minlength=10)
            tests = [
                stats.binomtest(bins[1:-1].sum(), len(rank), 0.8).pvalue,
                stats.binomtest(bins[5:].sum(), len(rank), 0.5).pvalue,
                # With fewer than five in a bin the chi-square distribution does not hold.
                stats.chisquare(bins).pvalue if len(rank) >= 50 else 1.0,
            ]
            shares = rank.mean() / _DRAWS, bins[1:-1].sum() / len(rank), min(1.0, 3 * min(tests))
            rows.append((quantity, *shares, *counts(group)))
        names = ["mean_rank", "coverage", "p_value", "replicates", "unconverged", "failed"]
        table = pd.DataFrame(rows, columns=["quantity", *names])
        table.insert(4, "uniform", table["p_value"] > 0.01 / len(table))
        return table

    def plot(self) -> Figure:
        """Histograms of the ranks of the twelve least uniform quantities.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import pandas as pd
        >>> narrow = "weight ~ log(age, sd=1) + constant(sd=1)"
        >>> model = caa.Model("age ~ constant(sd=1)", narrow, ages=(1, 3))
        >>> units = pd.DataFrame({"quarter": [1] * 6})
        >>> tables = units, pd.DataFrame({"quarter": [1], "weight": 1e3})
        >>> scenario = caa.study.Scenario(model, *tables, sampler={"draws": 20, "warmup": 20})
        >>> result = caa.study.calibrate(scenario, replicates=2, cores=1, progress=False)
        >>> figure = result.plot()
        """
        from caa.study._plots import plot_ranks

        return plot_ranks(self.ranks, list(self.summary().nsmallest(12, "p_value")["quantity"]))

    def __repr__(self) -> str:
        table = self.summary()
        worst = table.nsmallest(5, "p_value").to_string(index=False, float_format="{:.3g}".format)
        return (
            f"Ranks are uniform for {table['uniform'].sum()} of {len(table)} quantities. "
            f"The least uniform:\n{worst}"
        )
