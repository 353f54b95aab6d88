"""The fitted model, and what users ask of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from caa._util import limits
from caa._util.arguments import choose, tails
from caa._util.arrays import Array
from caa._util.seeds import stream
from caa.survey._bootstrap import DEFAULT_HAULS, KEY_PROCEDURES, MODEL_KEY
from caa.survey._design import Estimate
from caa.survey._index import HAULS, KEYS, MODEL, Index
from caa.survey._keys import Keys, borrowings_of
from caa.survey._model.counts import Counts
from caa.survey._model.likelihood import Likelihood
from caa.survey._model.posterior import Model
from caa.survey._rectangles import EARTH_RADIUS, WHOLE, area_names
from caa.survey._resampling import haul_resampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SurveyFit:
    """The spatio-temporal-length model, as `Survey.fit` returns it.

    Every survey's index is the weighted mean over the same rectangles: those with a haul in any.

    Attributes
    ----------
    converged : bool
        Whether the fit ended at a peak. If not, there was a warning.
    seed : int
        Gives the same draws again.

    Examples
    --------
    >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
    >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
    >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
    >>> fit.seed
    1
    """

    def __init__(
        self,
        counts: Counts,
        areas: pd.DataFrame,
        keys: Callable[[str], list[Keys]],
        means: Callable[..., pd.DataFrame],
        length_field: bool,
        draws: int,
        seed: int,
    ) -> None:
        self._counts, self._keys, self._means, self.seed = counts, keys, means, seed
        self._areas = areas[areas["area"].isin(counts.hauls["area"])]
        self._periods = sorted(set(zip(counts.hauls["year"], counts.hauls["quarter"], strict=True)))
        size = 16 * draws * len(self._periods) * len(area_names(self._areas))
        size *= len(self._counts.classes)
        limits.require(size, limits.DRAW_BYTES, "Bytes of draws", "Ask for fewer.")
        # The blocks are too small to gain from threads.
        with threadpool_limits(1):
            model = Model(self._counts, self._areas, length_field=length_field)
            self._posterior = model.sample(model.find_peak(), draws, stream(seed, MODEL))
        self._parameters, self._length = model.parameters, model.length
        self.converged = self._posterior.converged

    def _table(self, **levels: object) -> pd.DataFrame:
        """A row for each survey and each combination of the levels."""
        table = pd.DataFrame(self._periods, columns=["year", "quarter"])
        for name, values in levels.items():
            table = table.merge(pd.DataFrame({name: values}), how="cross")
        return table

    def at_length(self, *, interval: float = 0.9) -> pd.DataFrame:
        """The index in number per hour.

        Parameters
        ----------
        interval : float
            The probability that the intervals hold.

        Returns
        -------
        DataFrame
            `year, quarter, length` (the class's lower end in mm), `index` (the posterior median),
            `lower, upper`.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> list(fit.at_length())
        ['year', 'quarter', 'length', 'index', 'lower', 'upper']
        """
        draws = self._posterior.in_index.sum(axis=2)
        index, lower, upper = np.quantile(draws, [0.5, *tails(interval)], axis=0).reshape(3, -1)
        return self._table(length=self._counts.classes).assign(
            index=index, lower=lower, upper=upper
        )

    def index(self, *, resample_key: str = MODEL_KEY) -> Index:
        """The index and each area's number per hour at age, as posterior medians.

        Each draw of the numbers at length goes through a bootstrap replicate of the areas' keys.

        Parameters
        ----------
        resample_key : {"hauls", "simple", "stratified"}
            As in `Survey.index`.

        Returns
        -------
        Index

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> fit.index().ages
        [1, 2, 3, 4, 5]
        """
        choose("resample_key", resample_key, KEY_PROCEDURES)
        all_keys = self._keys("area")
        estimates = [self._at_age(keys, resample_key) for keys in all_keys]
        return Index(estimates, all_keys[0].rules.ages, borrowings_of(all_keys), self.seed)

    def _at_age(self, keys: Keys, procedure: str) -> Estimate:
        design, names, classes = keys.design, area_names(self._areas), self._counts.classes
        period = design.year, design.quarter
        time, areas = self._periods.index(period), [keys.areas.index(name) for name in names]
        fish, hauls = keys.resampler(procedure), haul_resampler(design, DEFAULT_HAULS)
        fish_rng, haul_rng = stream(self.seed, *period, KEYS), stream(self.seed, *period, HAULS)
        by_haul = np.asarray(keys.catch @ np.eye(len(keys.classes))[keys.cell_class])
        counted = keys.counted[areas, None]
        cpue = np.zeros((len(keys.areas), len(keys.classes)))
        sampled = [keys.areas.index(name) for name in design.areas]
        by_area, in_index = self._posterior.by_area[:, time], self._posterior.in_index[:, time]
        draws = np.empty((len(by_area), len(names) + 1, len(keys.rules.ages)))
        for i, draw in enumerate(draws):
            # The hauls only say how each of the model's classes divides among those of the key.
            cpue[sampled] = hauls.means(by_haul, haul_rng)[: len(sampled)]
            key = keys.by_wide_class(fish.draw(fish_rng), cpue, classes, self._counts.step)
            key = key[areas] * counted
            draw[:-1] = np.einsum("rl,rla->ra", by_area[i], key)
            draw[-1] = np.einsum("rl,rla->a", in_index[i], key)
        groups = [*(name for name in names if name != WHOLE), WHOLE]
        draws = draws[:, -len(groups) :]
        return Estimate(design, groups, np.median(draws, axis=0), draws)

    def parameters(self, *, interval: float = 0.9) -> pd.DataFrame:
        """The model's parameters.

        A correlation is between neighbouring classes, or over the shortest time between surveys.
        A range is the km over which correlation falls by about a factor of e, far from the coast.

        Parameters
        ----------
        interval : float
            The probability that the intervals hold.

        Returns
        -------
        DataFrame
            `parameter, estimate, lower, upper`.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> "haul_sd" in fit.parameters()["parameter"].tolist()
        True
        """
        peak = self._posterior.peak
        shifts = np.r_[0, ndtri(tails(interval))][:, None] * np.sqrt(peak.covariance.diagonal())
        found = [self._parameters.values((peak.mode + s).clip(-30, 30))[0] for s in shifts]
        table = pd.DataFrame(found, ["estimate", "lower", "upper"])[list(self._parameters.free)]
        latitude = np.radians(np.nan_to_num(self._counts.hauls["latitude"].mean()))
        side = EARTH_RADIUS * np.radians(np.sqrt(np.cos(latitude) / 2))
        for name in [name for name in self._parameters.free if name.endswith("_phi")]:
            ranges = side * np.sqrt(table[name] / (1 - table[name]))
            table.insert(list(table).index(name) + 1, name.replace("phi", "range_km"), ranges)
        return table.T.rename_axis("parameter").reset_index()

    def cpue(self) -> pd.DataFrame:
        """Number per hour in each rectangle, sampled or not.

        Returns
        -------
        DataFrame
            `year, quarter, rectangle, length`, `cpue` (the posterior median) and `log_sd`, the
            standard deviation of its logarithm.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> fit.cpue()["rectangle"].nunique()
        48
        """
        return self._table(rectangle=self._areas.index, length=self._counts.classes).assign(
            cpue=np.exp(self._posterior.log_mean).ravel(),
            log_sd=np.sqrt(self._posterior.log_variance.clip(0)).ravel(),
        )

    def residuals(self) -> pd.DataFrame:
        """Randomised quantile residuals, which are standard normal if the model holds.

        They are taken at one posterior draw of the effects, since the mode would fit too well.

        Returns
        -------
        DataFrame
            `year, quarter, rectangle, haul, length`, the `count` measured, its `mean` unless it is
            an extra zero, its `zero_chance`, and the `residual`.

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> bool(fit.residuals()["residual"].std() < 2)
        True
        """
        counts, log_mean = self._counts, self._posterior.drawn.ravel()
        count, length = counts.measured.ravel(), np.tile(self._length, len(counts.hauls))
        values, _ = self._parameters.values(self._posterior.peak.mode.tolist())
        likelihood = Likelihood(count, length, values)

        def chance(most: Array) -> Array:
            return likelihood.cumulative(most, log_mean)

        uniform = stream(self.seed, MODEL, 1).uniform(size=len(count))
        quantile = chance(count - 1) * (1 - uniform) + chance(count) * uniform
        table = counts.hauls[["year", "quarter", "rectangle", "haul"]]
        return table.merge(pd.DataFrame({"length": counts.classes}), how="cross").assign(
            count=count.astype(int),
            mean=np.exp(log_mean),
            zero_chance=chance(np.zeros(len(count))),
            residual=ndtri(quantile.clip(1e-15, 1 - 1e-15)),
        )

    def plot(self, *, interval: float = 0.9) -> Figure:
        """The index at length with its intervals, beside that of the area means.

        Parameters
        ----------
        interval : float
            The probability that the intervals hold.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> figure = fit.plot()
        """
        from caa.survey._model.plots import plot_at_length

        table, means = self.at_length(interval=interval), self._means(interval=interval)
        return plot_at_length(table, means, self._counts.step, interval)

    def plot_map(self, *, groups: int = 4) -> Figure:
        """Maps of number per hour, with a row for each survey.

        Parameters
        ----------
        groups : int
            The number of equally common ranges of length, each with a column of maps.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> figure = fit.plot_map(groups=1)
        """
        from caa.survey._model.plots import plot_maps

        return plot_maps(self.cpue(), self._counts, groups)

    def plot_residuals(self) -> Figure:
        """The residuals against the normal, length and the mean; and the share of zeros.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> _ = caa.survey.simulate("trawl", quarters=[1], seed=1)
        >>> survey = caa.survey.Survey("trawl/exchange.csv", 126436, "trawl/areas.csv")
        >>> fit = survey.fit(length_step=500, length_field=False, draws=16, seed=1)
        >>> figure = fit.plot_residuals()
        """
        from caa.survey._model.plots import plot_residuals

        return plot_residuals(self.residuals())

    def __repr__(self) -> str:
        shown = self.parameters().to_string(index=False, float_format="{:.3f}".format)
        return (
            f"Model of {len(self._counts.hauls):,} hauls in {len(self._counts.classes)} classes of "
            f"{self._counts.step} mm, with 90% intervals (seed {self.seed})\n{shown}"
        )
