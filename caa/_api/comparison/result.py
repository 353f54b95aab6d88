"""The result of a comparison."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from caa._api.catch import Catch
from caa._api.comparison.folds import HeldOut
from caa._api.comparison.scored import Scored
from caa._api.fit import Fit
from caa._numerics.diagnostics import ESS_WANTED, RHAT_LIMIT, convergence
from caa._output.checks.convergence import is_main
from caa._util.messages import InputError, recording, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Below this many units, a standard error over units is itself rough.
_FEW_UNITS = 20


@dataclass(frozen=True)
class Candidate:
    fit: Fit
    catch: Catch | None
    held_out: HeldOut
    seconds: float


def _error_of_sum(by_unit: np.ndarray) -> float:
    return float(np.sqrt(len(by_unit) * by_unit.var(ddof=1)))


class Comparison:
    """Growth functions, ranked by `caa.compare`. Every table has the best first.

    Attributes
    ----------
    fits : dict of str to Fit
        Each curve's fit to all the units.
    notes : list of str
        What was assumed, and the warnings given.
    """

    def __init__(
        self, candidates: dict[str, Candidate], scored: Scored, folds: int, notes: list[str]
    ) -> None:
        ranked = sorted(candidates.items(), key=lambda item: -item[1].held_out.log_density.sum())
        self._candidates, self._scored, self._folds = dict(ranked), scored, folds
        self._best = ranked[0][1]
        self.fits = {name: candidate.fit for name, candidate in ranked}
        self._diagnostics = pd.DataFrame([self._diagnose(*item) for item in ranked])
        with recording() as advice:
            self._advise()
        self.notes = [*notes, *advice]

    def ranking(self) -> pd.DataFrame:
        """`growth, elpd, se, difference, difference_se, seconds`.

        `elpd` is the log predictive density of all the held-out units, and `difference` is that
        less the best curve's. Standard errors come from the spread over units. `seconds` is the
        time that the fit and its folds took.
        """
        rows = []
        for name, candidate in self._candidates.items():
            by_unit = candidate.held_out.log_density
            behind = by_unit - self._best.held_out.log_density
            sums = by_unit.sum(), _error_of_sum(by_unit), behind.sum(), _error_of_sum(behind)
            rows.append((name, *sums, round(candidate.seconds, 2)))
        columns = ["growth", "elpd", "se", "difference", "difference_se", "seconds"]
        return pd.DataFrame(rows, columns=columns)

    def residuals(self) -> pd.DataFrame:
        """`growth, age, fish, units, residual, se`, with `stock` before age if there are several.

        `residual` is the mean log length of held-out fish less its prediction, once each unit's own
        effect is taken out: at 0.02, fish of that age are 2% longer than the curve says. `se` is
        taken over units. Ages and stocks are as read.
        """
        scored, tables = self._scored, []
        keys = ["stock", "age"]
        fish = pd.DataFrame({"stock": scored.stock, "age": scored.ages[scored.age]})
        fish = fish.assign(unit=scored.unit, fish=scored.count, weight=scored.count * scored.weight)
        for name, candidate in self._candidates.items():
            units = fish.assign(total=fish["weight"] * candidate.held_out.residual)
            units = units.groupby([*keys, "unit"]).sum().assign(units=1)
            table = units.groupby(keys).sum()
            mean = table["total"] / table["weight"]
            squares = ((units["total"] - units["weight"].mul(mean)) ** 2).groupby(keys).sum()
            correction = table["units"] / (table["units"] - 1).where(table["units"] > 1)
            se = (squares * correction) ** 0.5 / table["weight"]
            tables.append(table.assign(growth=name, residual=mean, se=se).reset_index())
        table = pd.concat(tables, ignore_index=True)
        table["stock"] = np.array([*scored.stocks, "unclassified"])[table["stock"]]
        shown = keys if scored.stocks else ["age"]
        return table[["growth", *shown, "fish", "units", "residual", "se"]]

    def catch_at_age(self, *, plus_group: int | None = None, interval: float = 0.9) -> pd.DataFrame:
        """`growth`, the columns of `Catch.at_age`, and `change` from the best curve's `number`.

        `change` is a share: 0.05 means 5% more fish.
        """
        tables = []
        for name, candidate in self._candidates.items():
            if candidate.catch is None:
                raise InputError("This comparison has no landings. Give `landings` to caa.compare.")
            tables.append(candidate.catch.at_age(plus_group=plus_group, interval=interval))
            tables[-1].insert(0, "growth", name)
            best = tables[0]["number"]
            tables[-1]["change"] = (tables[-1]["number"] / best - 1).where(best > 0, 0.0)
        return pd.concat(tables, ignore_index=True)

    def diagnostics(self) -> pd.DataFrame:
        """`growth, ess, rhat, parameter, catch_ess, catch_rhat, elpd_mcse`.

        `ess` and `rhat` are the worst among the single parameters of the curve's submodel, and
        `parameter` is the one with that `ess`. The next two, given landings, are the worst among
        the ages that hold 1% of the catch. `elpd_mcse` is the Monte Carlo error of `elpd`.
        """
        return self._diagnostics.copy()

    def _diagnose(self, name: str, candidate: Candidate) -> dict[str, object]:
        posterior = candidate.fit._posterior
        prefixes = tuple(f"{submodel.name}." for submodel in self._scored.submodels)
        draws = {
            key: x.reshape(posterior.shape)
            for key, x in posterior.draws.items()
            if key.startswith(prefixes) and x[0, 0].size == 1
        }
        ess, rhat = convergence(np.stack(list(draws.values()), axis=-1))
        row = {"growth": name, "ess": ess.min(), "rhat": rhat.max()}
        row["parameter"] = list(draws)[ess.argmin()]
        if candidate.catch:
            main = candidate.catch.at_age().loc[is_main]
            row |= {"catch_ess": main["ess"].min(), "catch_rhat": main["rhat"].max()}
        return row | {"elpd_mcse": candidate.held_out.error}

    def _advise(self) -> None:
        table = self._diagnostics.set_index("growth")
        ess = table.filter(regex="ess$").min(axis=1)
        rhat = table.filter(regex="rhat$").max(axis=1)
        if ess.isna().any():
            warn("The chains are too short to judge convergence. Raise `draws`.")
        for name in table.index[(rhat > RHAT_LIMIT) | (ess < ESS_WANTED)]:
            warn(
                f"{name}: effective sample size down to {ess[name]:.0f} and R-hat up to "
                f"{rhat[name]:.3f}, where {ESS_WANTED} and {RHAT_LIMIT} are wanted. Raise `draws`, "
                "or narrow the curve's priors, before relying on a close ranking."
            )
        if len(self._scored.units) < _FEW_UNITS:
            warn(
                f"Only {len(self._scored.units)} units have aged fish, so the standard errors of "
                "the ranking are rough. Trust only large differences."
            )

    def plot(self, *, plus_group: int | None = None, interval: float = 0.9) -> Figure:
        """The ranking, the residuals by age and the catch at age, as a Matplotlib figure."""
        from caa._api.comparison.plots import plot_comparison

        catch = None
        if self._best.catch:
            catch = self.catch_at_age(plus_group=plus_group, interval=interval)
        return plot_comparison(self.ranking(), self.residuals(), catch, self._scored.response)

    def _heading(self) -> str:
        scored = self._scored
        return (
            f"Predictive density of the {scored.response}s of {scored.count.sum():,} aged fish, in "
            f"{len(scored.units):,} units held out in {self._folds} folds; "
            f"seed {self._best.fit.seed}"
        )

    def _verdict(self) -> str:
        table = self.ranking()
        best, *close = table["growth"][-table["difference"] <= 2 * table["difference_se"]]
        if close:
            return f"{best} predicts best. Within two standard errors of it: {', '.join(close)}."
        return (
            f"{best} predicts best" + ", by more than two standard errors" * (len(table) > 1) + "."
        )

    def __repr__(self) -> str:
        table = self.ranking().to_string(index=False, float_format="{:.1f}".format)
        return f"{self._heading()}\n{table}\n{self._verdict()}"

    def _repr_html_(self) -> str:
        table = self.ranking().to_html(index=False, float_format="{:.1f}".format)
        return f"<p>{self._heading()}</p>{table}<p>{escape(self._verdict())}</p>"
