"""The result of a comparison."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from caa._api.catch import Catch
from caa._api.comparison.folds import HeldOut
from caa._api.comparison.scored import Folds, Scored, submodels_of
from caa._api.fit import Fit
from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT, convergence
from caa._output.checks.convergence import is_main
from caa._util.arrays import Array
from caa._util.messages import InputError, note, recording, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Below this many units, a standard error over units is itself rough.
_FEW_UNITS = 20
# A smaller difference in score is none, whatever its error (Sivula and others 2020).
_LEAST_DIFFERENCE = 4
# A model is not ranked past this R-hat, plus an allowance over the draws for the noise in it.
# That is larger for variances and correlations, which wander slowly where they matter least.
_RHAT_UNRANKED, _RHAT_NOISE, _RHAT_NOISE_OF_SPREAD = 1.1, 25, 125
_LENGTH_CLASSES = 15


@dataclass(frozen=True)
class Candidate:
    fit: Fit
    catch: Catch | None
    held_out: HeldOut
    seconds: float


class Comparison:
    """Formulas or growth functions, ranked by `caa.compare`.

    Every table has the best first, and any model that has not converged last. Its first column is
    `model`, or `growth` for growth functions.

    Attributes
    ----------
    fits : dict of str to Fit
        Each model's fit to all the units.
    notes : list of str
        What was assumed, and the warnings given.

    Examples
    --------
    >>> quick = dict(folds=2, draws=20, warmup=20, chains=1, cores=1, seed=1, progress=False)
    >>> model, formulas = caa.Model("age ~ 1", defaults="report"), ["age ~ 1", "age ~ gear"]
    >>> result = caa.compare(model, "samples.csv", formulas=formulas, **quick)
    >>> sorted(result.fits)
    ['age ~ 1', 'age ~ gear']
    """

    def __init__(
        self,
        candidates: dict[str, Candidate],
        column: str,
        scored: Scored,
        folds: Folds,
        notes: list[str],
    ) -> None:
        self._column, self._scored, self._folds = column, scored, folds
        rows = {name: self._diagnose(name, candidate) for name, candidate in candidates.items()}
        self._unranked = [name for name, row in rows.items() if row.pop("stuck")]
        names = sorted(candidates, key=lambda name: -candidates[name].held_out.log_density.sum())
        names.sort(key=self._unranked.__contains__)
        self._candidates, self._best = {x: candidates[x] for x in names}, candidates[names[0]]
        self.fits = {name: candidates[name].fit for name in names}
        self._diagnostics = pd.DataFrame([rows[name] for name in names])
        with recording() as advice:
            self._advise()
        self.notes = [*notes, *advice]

    def _error_of_sum(self, by_unit: Array) -> float:
        group = np.unique(self._folds.group[self._scored.units], return_inverse=True)[1]
        sums = np.bincount(group, by_unit)
        return float(np.sqrt(len(sums) * sums.var(ddof=1)))

    def _behind(self, name: str) -> Array:
        behind = self._candidates[name].held_out.log_density - self._best.held_out.log_density
        return behind * np.nan if name in self._unranked else behind

    def ranking(self) -> pd.DataFrame:
        """The models' scores, best first.

        Returns
        -------
        DataFrame
            `model, elpd, se, difference, difference_se, seconds`. `elpd` is the log predictive
            density of all the held-out units, and `difference` is that less the best model's, or
            NaN for a model that has not converged. Standard errors come from the spread over the
            units or groups that were held out, and `difference_se` includes Monte Carlo error.
            `seconds` is the time that the fit and its folds took.

        Examples
        --------
        >>> quick = dict(folds=2, draws=20, warmup=20, chains=1, cores=1, seed=1, progress=False)
        >>> model, formulas = caa.Model("age ~ 1", defaults="report"), ["age ~ 1", "age ~ gear"]
        >>> result = caa.compare(model, "samples.csv", formulas=formulas, **quick)
        >>> len(result.ranking())
        2
        """
        rows = []
        for name, candidate in self._candidates.items():
            by_unit, behind = candidate.held_out.log_density, self._behind(name)
            noise = np.hypot(candidate.held_out.error, self._best.held_out.error)
            error = np.hypot(self._error_of_sum(behind), noise * (candidate is not self._best))
            sums = by_unit.sum(), self._error_of_sum(by_unit), behind.sum(), error
            rows.append((name, *sums, round(candidate.seconds, 2)))
        columns = [self._column, "elpd", "se", "difference", "difference_se", "seconds"]
        return pd.DataFrame(rows, columns=columns)

    def by_unit(self) -> pd.DataFrame:
        """Each unit's part in the scores, which shows whether a few units decide the ranking.

        Returns
        -------
        DataFrame
            `model, unit`, the columns of `parts` and `hold_out` if there are any, and `fold, fish,
            elpd, difference`. The last two sum to those of `ranking`.

        Examples
        --------
        >>> quick = dict(folds=2, draws=20, warmup=20, chains=1, cores=1, seed=1, progress=False)
        >>> model, formulas = caa.Model("age ~ 1", defaults="report"), ["age ~ 1", "age ~ gear"]
        >>> result = caa.compare(model, "samples.csv", formulas=formulas, **quick)
        >>> result.by_unit()["unit"].nunique()
        60
        """
        scored, folds = self._scored, self._folds
        named = ["unit", self._best.fit._layout.specification.parts]
        table = scored.table.units.filter([x for x in named if x]).reset_index(drop=True)
        table = table.assign(**{folds.column: folds.labels}, fold=folds.fold + 1).iloc[scored.units]
        table["fish"] = scored.fish.groupby("unit")["count"].sum()
        tables = {
            name: table.assign(elpd=candidate.held_out.log_density, difference=self._behind(name))
            for name, candidate in self._candidates.items()
        }
        return pd.concat(tables, names=[self._column]).reset_index(0).reset_index(drop=True)

    def residuals(self) -> pd.DataFrame:
        """Where each model fails on the held-out fish.

        Returns
        -------
        DataFrame
            `model, age, fish, units, residual, se`, with `se` taken over units. For ages,
            `residual` is the share of the fish that were read as that age, less its prediction.
            For sizes it is the mean log size less its prediction, once each unit's own effect is
            taken out: at 0.02, fish are 2% larger than the model says. Sizes have `stock` as read
            if there are several stocks or sexes, and weights given length have classes of `length`
            (cm) in place of `age`.

        Examples
        --------
        >>> quick = dict(folds=2, draws=20, warmup=20, chains=1, cores=1, seed=1, progress=False)
        >>> model, formulas = caa.Model("age ~ 1", defaults="report"), ["age ~ 1", "age ~ gear"]
        >>> result = caa.compare(model, "samples.csv", formulas=formulas, **quick)
        >>> list(result.residuals())
        ['model', 'age', 'fish', 'units', 'residual', 'se']
        """
        scored, tables = self._scored, []
        keys = ["stock", scored.regressor]
        for name, candidate in self._candidates.items():
            fish = candidate.held_out.residuals
            if scored.regressor == "length":
                width = float(f"{np.ptp(fish['x']) / _LENGTH_CLASSES or 1:.1g}")
                fish = fish.assign(x=((fish["x"] // width + 0.5) * width).round(6))
            fish = fish.astype({"x": int} if scored.regressor == "age" else {})
            units = fish.rename(columns={"x": scored.regressor}).groupby([*keys, "unit"]).sum()
            table = units.assign(units=1).groupby(keys).sum()
            mean = table["total"] / table["weight"]
            squares = ((units["total"] - units["weight"].mul(mean)) ** 2).groupby(keys).sum()
            correction = table["units"] / (table["units"] - 1).where(table["units"] > 1)
            se = (squares * correction) ** 0.5 / table["weight"]
            tables.append(table.assign(**{self._column: name}, residual=mean, se=se).reset_index())
        table = pd.concat(tables, ignore_index=True)
        table["stock"] = np.array([*scored.stocks, "unclassified"])[table["stock"]]
        shown = keys if scored.stocks and scored.response != "age" else keys[1:]
        return table[[self._column, *shown, "fish", "units", "residual", "se"]]

    def catch_at_age(self, *, plus_group: int | None = None, interval: float = 0.9) -> pd.DataFrame:
        """How the catch at age moves with the model.

        Parameters
        ----------
        plus_group, interval
            As in `Catch.at_age`.

        Returns
        -------
        DataFrame
            `model`, the columns of `Catch.at_age`, and `change` from the best model's `number`, as
            a share: 0.05 means 5% more fish.

        Examples
        --------
        >>> quick = dict(folds=2, draws=20, warmup=20, chains=1, cores=1, seed=1, progress=False)
        >>> model, formulas = caa.Model("age ~ 1", defaults="report"), ["age ~ 1", "age ~ gear"]
        >>> quick["landings"] = "landings.csv"
        >>> result = caa.compare(model, "samples.csv", formulas=formulas, **quick)
        >>> int(result.catch_at_age(plus_group=8)["age"].max())
        8
        """
        tables = []
        for name, candidate in self._candidates.items():
            if candidate.catch is None:
                raise InputError("This comparison has no landings. Give `landings` to caa.compare.")
            tables.append(candidate.catch.at_age(plus_group=plus_group, interval=interval))
            tables[-1].insert(0, self._column, name)
            best = tables[0]["number"]
            tables[-1]["change"] = (tables[-1]["number"] / best - 1).where(best > 0, 0.0)
        return pd.concat(tables, ignore_index=True)

    def diagnostics(self) -> pd.DataFrame:
        """How far each model's score can be trusted.

        Returns
        -------
        DataFrame
            `model, ess, rhat, parameter, catch_ess, catch_rhat, elpd_mcse`. `ess` and `rhat` are
            the worst among the single parameters of the submodel that is compared, and `parameter`
            is the one with that `ess`. The next two, given landings, are the worst among the ages
            that hold 1% of the catch. `elpd_mcse` is the Monte Carlo error of `elpd`.

        Examples
        --------
        >>> quick = dict(folds=2, draws=20, warmup=20, chains=1, cores=1, seed=1, progress=False)
        >>> model, formulas = caa.Model("age ~ 1", defaults="report"), ["age ~ 1", "age ~ gear"]
        >>> result = caa.compare(model, "samples.csv", formulas=formulas, **quick)
        >>> list(result.diagnostics())
        ['model', 'ess', 'rhat', 'parameter', 'elpd_mcse']
        """
        return self._diagnostics.copy()

    def _diagnose(self, name: str, candidate: Candidate) -> dict[str, Any]:
        posterior = candidate.fit._posterior
        submodels = submodels_of(posterior.layout, self._scored.response)
        prefixes = tuple(f"{submodel.name}." for submodel in submodels)
        draws = {
            key: x.reshape(posterior.shape)
            for key, x in posterior.draws.items()
            if key.startswith(prefixes) and x[0, 0].size == 1
        } or {"age.constant": posterior.draws["age.constant"][..., 0, 0]}
        ess, rhat = convergence(np.stack(list(draws.values()), axis=-1))
        row = {self._column: name, "ess": ess.min(), "rhat": rhat.max()}
        row["parameter"] = list(draws)[ess.argmin()]
        if candidate.catch:
            main = candidate.catch.at_age().loc[is_main]
            row |= {"catch_ess": main["ess"].min(), "catch_rhat": main["rhat"].max()}
        of_curve = [".growth." in key or key.endswith((".constant", ".slope")) for key in draws]
        noise = np.where(of_curve, _RHAT_NOISE, _RHAT_NOISE_OF_SPREAD)
        stuck = (rhat > _RHAT_UNRANKED + noise / posterior.shape[1]).any()
        return row | {"elpd_mcse": candidate.held_out.error, "stuck": stuck}

    def _advise(self) -> None:
        table = self._diagnostics.set_index(self._column)
        ess = table.filter(regex="ess$").min(axis=1)
        rhat = table.filter(regex="rhat$").max(axis=1)
        if ess.isna().any():
            problem = "The chains are too short to judge convergence."
            warn(problem, "Raise `draws`.", kind="convergence")
        for name in table.index[(rhat > RHAT_LIMIT) | (ess < ESS_WANTED)]:
            unranked = name in self._unranked
            warn(
                f"{name}: effective sample size down to {ess[name]:.0f} and R-hat up to "
                f"{rhat[name]:.3f}, where {ESS_WANTED} and {RHAT_LIMIT} are wanted."
                + " It has not converged, so it is not ranked."
                * unranked,
                "Raise `draws`, or narrow its priors"
                + ("." if unranked else ", before relying on a close ranking."),
                kind="convergence",
                place=name,
            )
        if self._folds.count < _FEW_UNITS:
            warn(
                f"Only {self._folds.count} {self._folds.things} are held out, so the standard "
                "errors of the ranking are rough.",
                "Trust only large differences.",
                kind="comparison",
            )
        if len(self._close()) > 1:
            note(self._verdict(), kind="comparison")

    def plot(self, *, plus_group: int | None = None, interval: float = 0.9) -> Figure:
        """Draw the ranking, the residuals and the change in catch at age.

        Parameters
        ----------
        plus_group, interval
            As in `Catch.at_age`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> quick = dict(folds=2, draws=20, warmup=20, chains=1, cores=1, seed=1, progress=False)
        >>> model, formulas = caa.Model("age ~ 1", defaults="report"), ["age ~ 1", "age ~ gear"]
        >>> result = caa.compare(model, "samples.csv", formulas=formulas, **quick)
        >>> figure = result.plot()
        """
        from caa._api.comparison.plots import plot_comparison

        catch = None
        if self._best.catch:
            catch = self.catch_at_age(plus_group=plus_group, interval=interval)
        return plot_comparison(self.ranking(), self.residuals(), catch, self._scored.response)

    def _heading(self) -> str:
        scored, folds = self._scored, self._folds
        return (
            f"Predictive density of the {scored.response}s of {scored.fish['count'].sum():,} fish, "
            f"with {folds.count:,} {folds.things} held out in {len(folds.units)} folds; "
            f"seed {self._best.fit.seed}"
        )

    def _close(self) -> list[str]:
        """The best model, and those that cannot be told from it."""
        table = self.ranking()
        reach = np.maximum(2 * table["difference_se"], _LEAST_DIFFERENCE)
        return list(table[self._column][-table["difference"] <= reach])

    def _verdict(self) -> str:
        close, ranked = self._close(), len(self.fits) - len(self._unranked)
        rest = f" Not converged, and so not ranked: {'; '.join(self._unranked)}."
        if len(close) > 1:
            verdict = f"These cannot be told apart, so prefer the simplest: {'; '.join(close)}."
        elif ranked > 1:
            verdict = f"{close[0]} predicts best, by more than two standard errors."
        else:
            verdict = f"Only {close[0]} is ranked." if close else "There is no ranking."
        return verdict + rest * bool(self._unranked)

    def __repr__(self) -> str:
        table = self.ranking().to_string(index=False, float_format="{:.1f}".format)
        return f"{self._heading()}\n{table}\n{self._verdict()}"

    def _repr_html_(self) -> str:
        table = self.ranking().to_html(index=False, float_format="{:.1f}".format)
        return f"<p>{escape(self._heading())}</p>{table}<p>{escape(self._verdict())}</p>"
