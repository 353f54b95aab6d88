"""What a growth fit gives its user."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from caa._util.arguments import tails
from caa.growth._group import Group, stack
from caa.growth._yield import Fishery, YieldPerRecruit, non_negative

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GrowthFit:
    """A fitted growth curve, made by `caa.growth.fit`.

    Lengths are in the unit of the data. With `by`, every table has a leading column of groups.

    Attributes
    ----------
    seed : int
        The seed that gives these draws again.
    notes : list of str
        The notes and warnings given during the fit.

    Examples
    --------
    >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
    >>> fit.seed
    1
    """

    def __init__(
        self,
        groups: dict[str, Group],
        curve: str,
        error: str,
        columns: tuple[str, str, str | None],
        seed: int,
        notes: list[str],
    ) -> None:
        self._groups, self._curve, self._error = groups, curve, error
        self._age, self._length, self._by = columns
        self.seed, self.notes = seed, notes

    def __repr__(self) -> str:
        fish = sum(group.posterior.total for group in self._groups.values())
        table = self.parameters().join(self.diagnostics()[["ess", "rhat"]])
        formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
        return "\n".join(
            [
                f"{self._curve}, {self._error} error, {fish:,.0f} fish, 90% intervals",
                table.to_string(index=False, float_format="{:.5g}".format, formatters=formats),
            ]
        )

    def parameters(self, *, interval: float = 0.9) -> pd.DataFrame:
        """The posterior: ``parameter, mean, sd, lower, upper, mode``.

        The mode is the joint one, with `sigma` on the log scale. Under flat priors it is the
        estimate of maximum likelihood within their ranges.

        Parameters
        ----------
        interval : float
            The probability of the central interval from `lower` to `upper`.

        Returns
        -------
        DataFrame
            One row for each parameter. `linf` is a length, `k` is per year and `t0` is in years.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> list(fit.parameters(interval=0.8)["parameter"])
        ['intercept', 'slope', 'sigma']
        """

        def table(group: Group) -> pd.DataFrame:
            # Measured from the mode, a fixed parameter comes out exactly.
            offsets = group.rows - group.mode
            lower, upper = np.quantile(group.rows, tails(interval), axis=0)
            return pd.DataFrame(
                {
                    "parameter": group.posterior.names,
                    "mean": group.mode + offsets.mean(axis=0),
                    "sd": offsets.std(axis=0),
                    "lower": lower,
                    "upper": upper,
                    "mode": group.mode,
                }
            )

        return self._each(table)

    def diagnostics(self) -> pd.DataFrame:
        """Bulk effective sample size and rank R-hat: ``parameter, ess, rhat``.

        Returns
        -------
        DataFrame
            One row for each parameter. The fit warns below 400 draws, or above 1.01.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> bool(fit.diagnostics()["rhat"].max() < 1.05)
        True
        """

        def table(group: Group) -> pd.DataFrame:
            ess, rhat = group.convergence
            return pd.DataFrame({"parameter": group.posterior.names, "ess": ess, "rhat": rhat})

        return self._each(table)

    def likelihood(self) -> pd.DataFrame:
        """The fit at the mode: ``fish, parameters, log_likelihood, aic``.

        It is the density of length under either error, so the two can be compared.
        The count of parameters includes `sigma`.

        Returns
        -------
        DataFrame
            One row for each group.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> int(fit.likelihood()["parameters"][0])
        3
        """

        def table(group: Group) -> pd.DataFrame:
            return pd.DataFrame(
                {
                    "fish": [int(group.posterior.total)],
                    "parameters": group.posterior.size,
                    "log_likelihood": group.log_likelihood,
                    "aic": 2 * (group.posterior.size - group.log_likelihood),
                }
            )

        return self._each(table)

    def draws(self) -> pd.DataFrame:
        """One row per draw: ``chain, draw`` and a column for each parameter.

        Returns
        -------
        DataFrame
            The parameters, in the units of `parameters`.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> fit.draws().shape
        (2000, 5)
        """

        def table(group: Group) -> pd.DataFrame:
            index = pd.MultiIndex.from_product(
                [range(size) for size in group.draws.shape[:2]], names=["chain", "draw"]
            )
            return pd.DataFrame(group.rows, index, group.posterior.names).reset_index()

        return self._each(table)

    def length_at_age(
        self, ages: ArrayLike | None = None, *, interval: float = 0.9
    ) -> pd.DataFrame:
        """Expected length and its interval: ``age, length, lower, upper``.

        Parameters
        ----------
        ages : array_like, optional
            In years, time of capture included. By default, every twelfth of a year over the range
            of the data.
        interval : float
            The probability of the central interval from `lower` to `upper`.

        Returns
        -------
        DataFrame
            One row for each age, with lengths in the unit of the data.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> fit.length_at_age([3, 4.5])["length"].is_monotonic_increasing
        True
        """

        def table(group: Group) -> pd.DataFrame:
            first, last = 12 * group.posterior.ages[[0, -1]]
            months = np.arange(np.ceil(first), np.floor(last) + 1) / 12
            return group.curve(months if ages is None else non_negative("ages", ages), interval)

        return self._each(table)

    def residuals(self) -> pd.DataFrame:
        """Residuals at the mode, in standard deviations: ``age, length, count, residual``.

        Returns
        -------
        DataFrame
            One row for each distinct age and length, with the number of fish that have them.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> list(fit.residuals())
        ['age', 'length', 'count', 'residual']
        """

        def table(group: Group) -> pd.DataFrame:
            fish = group.posterior.fish
            return pd.DataFrame(
                {
                    "age": fish.age,
                    "length": fish.length,
                    "count": fish.count.astype(int),
                    "residual": group.posterior.residuals(group.mode),
                }
            )

        return self._each(table)

    def plot(self, *, interval: float = 0.9) -> "Figure":
        """The data with the curve and its interval, above the residuals by age.

        Parameters
        ----------
        interval : float
            The probability of the band round the curve.

        Returns
        -------
        matplotlib.figure.Figure
            It is neither shown nor saved.

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> fit.plot().savefig("growth.png")
        """
        from caa.growth._plots import plot_fit

        return plot_fit(self._groups, interval, self._curve, self._age, self._length, self._by)

    def yield_per_recruit(
        self,
        *,
        mortality: float | Sequence[float],
        weight: tuple[float, float],
        selectivity: Sequence[float] = (0.0, 0.0, 1.0),
        plus_group: int | None = None,
    ) -> YieldPerRecruit:
        """The weight that is caught of a year class, per fish of age 0.

        Parameters
        ----------
        mortality : float or sequence of float
            Natural mortality per year, at ages 0, 1, 2 and so on. The last holds for older fish.
        weight : (float, float)
            α and β in ``weight = α length^β``, for length in the unit of the data.
        selectivity : sequence of float
            Fishing mortality per unit of effort, by age likewise. By default fishing starts at 2.
        plus_group : int, optional
            The age from which fish stop growing. By default, that which one in a million reaches
            unfished. Give it for a curve with no asymptote.

        Returns
        -------
        YieldPerRecruit
            Yield over fishing effort, in the unit of weight of α.

        Notes
        -----
        With ``Z_a = r_a F + M_a``, ``N_0 = 1`` and ``N_(a+1) = N_a exp(-Z_a)``, the yield is
        ``Σ_a N_a (1 - exp(-Z_a)) r_a F / Z_a × α l_a^β``. Here ``l_a`` is the expected length
        averaged over the year from age a to a + 1 (Spence and Turtle 2017, supplement C).

        Examples
        --------
        >>> fit = caa.growth.fit("samples.csv", "log(age)", chains=2, seed=1)
        >>> yields = fit.yield_per_recruit(mortality=0.2, weight=(1e-5, 3), plus_group=15)
        >>> list(yields.reference_points()["point"])
        ['F_max', 'F_0.1']
        """
        fishery = Fishery(mortality, weight, selectivity, plus_group)
        return YieldPerRecruit(self._groups, self._by, fishery)

    def _each(self, table: Callable[[Group], pd.DataFrame]) -> pd.DataFrame:
        return stack({label: table(group) for label, group in self._groups.items()}, self._by)
