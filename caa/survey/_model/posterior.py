"""The model of all the surveys, and draws from its posterior."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import log_expit

from caa._terms.parameters import Parameters
from caa._util.arrays import Array
from caa._util.messages import InputError, note, warn
from caa.priors import Exponential, Normal, Prior
from caa.survey._model.counts import Counts
from caa.survey._model.fields import Values, build_fields, group_lengths
from caa.survey._model.laplace import Gaussian, Laplace, Shifts
from caa.survey._model.likelihood import zero_logit
from caa.survey._model.optimise import Peak, find_peak
from caa.survey._model.smearing import Smearing
from caa.survey._rectangles import area_names

_BLOCK = 102
"""The most effects of one rectangle in a run of surveys. Time grows with the cube of it."""
_NUDGE = 1e-4
_BATCH = 64
# The correction of the peak: its most steps, their greatest length on the log or logit scale, and
# the squared distance in standard deviations at which it ends.
_CORRECTIONS, _LONGEST_STEP, _NEAR = 5, 1.0, 0.1
_PRIORS: dict[str, Prior | float] = {
    "dispersion": Exponential(1.0),
    "zero_logit": Normal(-2.0, 1.5),
    "zero_slope": Normal(0.0, 1.0),
}
# Where the search starts, by the end of a parameter's name.
_START = {
    "intercept_sd": 2.0,
    "haul_sd": 0.7,
    "sd": 1.0,
    "phi": 0.9,
    "time_correlation": 0.5,
    "length_correlation": 0.8,
    "dispersion": 0.05,
    "zero_logit": -3.0,
    "zero_slope": 0.0,
}


@dataclass(frozen=True)
class Posterior:
    """Number per hour, and what else the model says of each survey, in the order of time.

    Attributes
    ----------
    by_area, in_index : ndarray of shape (draws, surveys, areas, classes)
        The mean of each area's rectangles, and the area's part of the index.
    log_mean, log_variance : ndarray of shape (surveys, rectangles, classes)
        The moments of the log of number per hour.
    drawn : ndarray of shape (hauls, classes)
        One draw of the log mean of each count.
    """

    peak: Peak
    converged: bool
    by_area: Array
    in_index: Array
    log_mean: Array
    log_variance: Array
    drawn: Array


class Model:
    """Surveys in runs whose fields are independent, and which share the hyperparameters."""

    def __init__(self, counts: Counts, areas: pd.DataFrame, *, length_field: bool = True) -> None:
        self.counts, self.areas = counts, areas
        hauls = counts.hauls.assign(time=counts.hauls["year"] + (counts.hauls["quarter"] - 1) / 4)
        self.times = np.unique(hauls["time"])
        self.time_step = float(np.diff(self.times).min(initial=1))
        self.length = np.linspace(-1, 1, len(counts.classes)) * (len(counts.classes) > 1)
        classes = pd.DataFrame({"length": counts.classes, "group": group_lengths(counts)})
        longest = _BLOCK // (1 + length_field * classes["group"].nunique())
        runs = np.array_split(self.times, math.ceil(len(self.times) / longest))
        if len(runs) > 1:
            note(
                f"The {len(self.times)} surveys are fitted in {len(runs)} runs, which share their "
                "parameters. The fields are correlated in time within a run only.",
                kind="model",
            )
        self.runs: list[Laplace] = []
        self._hauls, self._grids = [], []
        self._gaussians: dict[Laplace, Gaussian] = {}
        priors: dict[str, Prior | float] = {}
        for times in runs:
            own = hauls["time"].isin(times).to_numpy()
            grid = pd.MultiIndex.from_product([times, areas.index], names=["time", "rectangle"])
            table = grid.to_frame(index=False).merge(classes, how="cross")
            cells = hauls.loc[own, ["time", "rectangle", "haul"]].merge(classes, how="cross")
            fields = build_fields(table, cells, (self.time_step, counts.step), length_field)
            run = Laplace(counts.take(own), cells, fields, self.length)
            self.runs.append(run)
            self._hauls.append(own)
            shape = (len(fields) - 1, len(times), len(areas), len(classes))
            self._grids.append(np.reshape(run.effects_of(table, fields[:-1]), shape))
            for field in fields:
                priors |= field.priors
        self.parameters = Parameters(priors | _PRIORS)

    def start(self) -> Array:
        guesses = {
            name: next(value for end, value in _START.items() if name.endswith(end))
            for name in self.parameters.free
        }
        return np.array(self.parameters.point(guesses))

    def values(self, point: Array) -> Values:
        return self.parameters.values(point.tolist())[0]

    def objective(self, point: Array) -> tuple[float, Array]:
        """The log posterior density of the hyperparameters on the real line, and its gradient."""
        values, total = self.parameters.values(point.tolist())
        shifts, changes = self._nudged(point)
        if not np.isfinite(changes).all():
            return -math.inf, np.zeros(len(point))
        for run in self.runs:
            value, change = run.marginal(values, shifts)
            total, changes = total + value, changes + change
        return total, changes / (2 * _NUDGE)

    def _nudged(self, point: Array) -> tuple[Shifts, Array]:
        """The values just below and above a point along each axis, and the prior's changes."""
        nudged = [
            [self.parameters.values((point + sign * nudge).tolist()) for sign in (-1, 1)]
            for nudge in _NUDGE * np.eye(len(point))
        ]
        changes = np.array([up[1] - down[1] for down, up in nudged])
        return [(down[0], up[0]) for down, up in nudged], changes

    def bound_slope(self, point: Array) -> Array:
        """The gradient of `objective`, with the variational bound for the Laplace approximation."""
        values, (shifts, changes) = self.values(point), self._nudged(point)
        for run in self.runs:
            changes += run.bound_changes(values, shifts, self._settle(run, values))
        return changes / (2 * _NUDGE)

    def _settle(self, run: Laplace, values: Values) -> Gaussian:
        """The closest Gaussian to a run's posterior, starting from the last one found."""
        start = self._gaussians.get(run)
        self._gaussians[run] = run.refine(values, start, 2 if start else 4)
        return self._gaussians[run]

    def corrected(self, peak: Peak) -> Peak:
        """The peak after Newton steps up the variational bound.

        A haul's effects rest on few fish, so the Laplace approximation understates their variance.
        """
        point = peak.mode
        for _ in range(_CORRECTIONS):
            slope = self.bound_slope(point)
            step = peak.covariance @ slope
            if not np.isfinite(step).all():
                break
            point = point + step / max(abs(step).max() / _LONGEST_STEP, 1)
            if step @ slope < _NEAR:
                break
        return replace(peak, mode=point)

    def find_peak(self) -> Peak:
        # Rough standard deviations. Every catch informs the sharp ones, and the rest stay vague.
        caught, names = (self.counts.measured > 0).sum(), self.parameters.free
        sharp = [name.startswith(("delta", "haul")) and "phi" not in name for name in names]
        sd = np.minimum(np.where(sharp, 4 / caught**0.5, 5 / caught**0.25), 0.7)
        peak = find_peak(self.objective, self.start(), sd)
        if not math.isfinite(peak.height):
            raise InputError(
                "The model cannot be fitted to these catches. Use wider length classes, or leave "
                "out the length field."
            )
        return self.corrected(peak) if peak.converged else peak

    def sample(self, peak: Peak, draws: int, rng: np.random.Generator) -> Posterior:
        """Draw the effects at each of a set of hyperparameters that spans their posterior."""
        # The other rectangles only join the fields up: a guess at them would swamp the index.
        sampled = self.areas.index.isin(self.counts.hauls["rectangle"])
        member = np.array([self.areas["area"] == name for name in area_names(self.areas)]) & sampled
        weight = self.areas["weight"].to_numpy() * sampled
        shares = np.r_[member / member.sum(axis=1, keepdims=True), member * weight / weight.sum()]
        totals = np.empty((draws, len(self.times), len(shares), len(self.length)))
        moments = np.zeros((2, len(self.times), len(self.areas), len(self.length)))
        drawn = np.empty(self.counts.measured.shape)
        points, first, converged = peak.points(), 0, peak.converged
        for run, hauls, grid in zip(self.runs, self._hauls, self._grids, strict=True):
            times = slice(first, first := first + grid.shape[1])
            smearing = Smearing(run, self.counts.hauls[hauls])
            centre = self._settle(run, self.values(peak.mode))
            x = centre.mean + run.cholesky.perturb(rng.standard_normal(run.size))
            drawn[hauls] = run.log_mean(x).reshape(-1, len(self.length))
            for i, point in enumerate(points[:draws]):
                values = self.values(point)
                gaussian = run.refine(values, centre)
                converged &= gaussian.converged
                log_presence = log_expit(-zero_logit(values, self.length))
                own = np.arange(i, draws, len(points))
                for batch in np.array_split(own, math.ceil(len(own) / _BATCH)):
                    z = rng.standard_normal((run.size, len(batch)))
                    effects = gaussian.mean + run.cholesky.perturb(z).T
                    log_cpue = sum(effects[:, effect] for effect in grid) + log_presence
                    log_cpue += smearing.log_mean(effects, rng)[:, :, None]
                    totals[batch, times] = shares @ np.exp(log_cpue)
                    moments[:, times] += [log_cpue.sum(axis=0), (log_cpue**2).sum(axis=0)]
        if not converged:
            warn(
                "The fit of the model did not end at a clear peak, so its intervals may be wrong.",
                "Use wider length classes or more surveys.",
                kind="convergence",
                place="model",
            )
        log_mean, log_square = moments / draws
        by_area, in_index = np.split(totals, 2, axis=2)
        return Posterior(
            peak, converged, by_area, in_index, log_mean, log_square - log_mean**2, drawn
        )
