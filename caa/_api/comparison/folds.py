"""Refitting without a fold's sizes, and predicting them.

A fold's chain goes on from the end of one of the whole fit's, already tuned. Its units keep their
covariates and read ages, so that every term sees the same levels as in the whole fit, and the
age model knows what the readings alone say of the true ages.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from caa._api.comparison.density import Mixture, integrate
from caa._api.comparison.scored import Scored
from caa._model.layout import Layout
from caa._model.submodel import exact_age
from caa._sampler.chain import Snapshot
from caa._sampler.regression import Regression
from caa._sampler.sweep import Sampler, Schedule
from caa._storage import StoredFit
from caa._util.arrays import Array, Index
from caa._util.parallel import progress_bar, workers
from caa._util.seeds import stream

# Each fold runs for a share of a chain's draws, within these bounds, and so forgets the whole fit.
_SHARE, _LEAST_DRAWS = 0.1, 40
_SWEEPS_PER_DRAW = 2
_SETTLING = 0.2
_BATCHES = 5
FOLD_STREAM = 7


@dataclass(frozen=True)
class HeldOut:
    """`log_density` by scored unit, the Monte Carlo error of its sum, and `residual` by group."""

    log_density: Array
    error: float
    residual: Array


def _without(layout: Layout, scored: Scored, units: Index) -> Layout:
    """The layout, with the sizes in these units hidden."""
    layout = copy(layout)
    if layout.size:
        groups = layout.groups
        held = np.isin(groups.unit, units)
        count = np.where(held & ~groups.aged[groups.reading], 0, groups.count)
        layout.groups = replace(groups, size=np.where(held, np.nan, groups.size), count=count)
        return layout
    layout.rows = dict(layout.rows)
    for submodel in scored.submodels:
        rows = layout.rows[submodel]
        held = np.isin(np.arange(len(submodel.units)), units).repeat(np.diff(rows.start))
        layout.rows[submodel] = replace(rows, sums=rows.sums * ~held[:, None])
    return layout


class _Units:
    """What one stock's regression predicts for the units that it has not seen."""

    def __init__(self, regression: Regression, units: Index, ages: Array) -> None:
        self.regression, self.units, submodel = regression, units, regression.submodel
        self.x = exact_age(ages, submodel.units["year_fraction"].to_numpy()[units, None])
        self.features = submodel.fixed_features(self.x.ravel())
        self.features = self.features.reshape(*self.x.shape, *self.features.shape[1:])
        self._design: Array | None = None

    def _coefficients(self) -> tuple[Array, Array]:
        """The units' coefficients, with the intercept at its mean given the others; its variance.

        So the effects on the intercept, of seen and unseen levels alike, need no Monte Carlo.
        """
        regression, units = self.regression, self.units
        system, width = regression.system, regression.submodel.width
        if self._design is None or regression.submodel.plan.haul_size:
            rows = (units[:, None] * width + np.arange(width)).ravel()
            chosen = np.zeros((system.units * width, len(rows)))
            chosen[rows, np.arange(len(rows))] = 1
            self._design = system.design.project(chosen)
        regression.log_marginal()
        design = self._design.reshape(-1, len(units), width)
        solved = system._cholesky.solve(self._design).reshape(design.shape)
        covariance = design.transpose(1, 2, 0) @ solved.transpose(1, 0, 2)
        mean = np.tensordot(system.draw(np.zeros((system.size, 1)))[:, 0], design, 1)
        values = regression.coefficients()[units]
        link = covariance[:, :1, 1:]
        gain = (link @ np.linalg.pinv(covariance[:, 1:, 1:], hermitian=True))[:, 0]
        values[:, 0] = mean[:, 0] + (gain * (values - mean)[:, 1:]).sum(axis=1)
        return values, covariance[:, 0, 0] - (gain * link[:, 0]).sum(axis=1)

    def predict(self) -> tuple[Array, Array, float]:
        """Mean log size by (unit, age, node), the variance of each unit, and that of the fish."""
        submodel, noise = self.regression.submodel, self.regression.noise.values
        values, variance = self._coefficients()
        g = submodel.finite_curve(self.x, self.regression.growth.values)
        if submodel.slope:
            self.features[..., 1], g = g, 0 * g
        mean = g + np.einsum("uaqf,uf->uaq", self.features, values)
        return mean, np.maximum(variance, 0) + noise["unit.sd"] ** 2, noise["fish.sd"] ** 2


class _Fold:
    def __init__(self, layout: Layout, schedule: Schedule, units: Index) -> None:
        self.scored = scored = Scored(layout)
        # With no key, since one made from all the units would give the hidden lengths away.
        self.sampler = sampler = Sampler(_without(layout, scored, units), schedule)
        regressions = [r for r in sampler.regressions if r.submodel in scored.submodels]
        self.stocks = [_Units(r, units, layout.ages.astype(float)) for r in regressions]
        for regression in regressions:
            # Here it is their draws that count.
            regression.period = 1
        needed: list[object] = [*regressions, sampler.haul_size]
        if layout.size and len(sampler.true_ages.latent):
            needed.append(sampler.proportions)
        sampler.steps = [step for step in sampler.steps if step in needed]

        self.groups = np.flatnonzero(np.isin(scored.unit, units))
        self.unit = np.searchsorted(units, scored.unit[self.groups])
        fish = (scored.count * scored.weight)[self.groups]
        self.members = sparse.csr_array((fish, (self.unit, np.arange(len(fish)))))
        likelihood = scored.likelihood.reshape(len(scored.likelihood), -1)
        likelihood = likelihood[scored.reading[self.groups]]
        # Only the classes that a fish can have.
        self.classes = np.argsort(-likelihood, axis=1)[:, : (likelihood > 0).sum(axis=1).max()]
        with np.errstate(divide="ignore"):
            self.log_likelihood = np.log(np.take_along_axis(likelihood, self.classes, axis=1))
        self.stock, self.age = np.divmod(self.classes, len(layout.ages))

    def _log_chances(self) -> Array:
        """The chance of each true class given the reading, and not the size."""
        if self.classes.shape[1] == 1:
            return np.zeros(self.classes.shape)
        scored, certain = self.scored, self.sampler.true_ages.certain
        logits = self.sampler.proportions.logits[scored.unit[self.groups, None], self.classes]
        logs = self.log_likelihood + logits
        if len(certain):
            types = np.log([certain, 1 - certain, np.ones(len(certain))])
            logs += types[scored.certainty[scored.reading[self.groups], None], self.stock]
        return logs - logsumexp(logs, axis=1, keepdims=True)

    def score(self) -> tuple[Array, Array]:
        """The units' log densities and the groups' residuals, at the chain's present state."""
        mean, unit, fish = map(np.array, zip(*(s.predict() for s in self.stocks), strict=True))
        nodes, size = self.scored.submodels[0].node_weights, self.scored.size[self.groups]
        residual = size[:, None, None] - mean[self.stock, self.unit[:, None], self.age]
        log_chance = self._log_chances()[..., None] + np.log(nodes)
        mixture = Mixture(
            *(self.members, self.unit, self.stock.repeat(len(nodes), axis=1)),
            *(log_chance.reshape(len(size), -1), residual.reshape(len(size), -1), fish, unit.T),
        )
        log_density, left = integrate(mixture)
        # The density of size itself, not of its logarithm.
        return log_density - self.members @ size, left

    def run(self, start: Snapshot, rng: np.random.Generator, draws: int) -> HeldOut:
        sampler, sweeps = self.sampler, _SWEEPS_PER_DRAW * self.sampler.schedule.thin
        sampler.restore(replace(start, random=dict(rng.bit_generator.state)))
        for _ in range(int(_SETTLING * draws * sweeps)):
            sampler.sweep()
        logs, residual = [], np.zeros(len(self.groups))
        for _ in range(draws):
            for _ in range(sweeps):
                sampler.sweep()
            log_density, left = self.score()
            logs.append(log_density)
            residual += left / draws
        log_density = logsumexp(logs, axis=0) - np.log(draws)
        # To first order, the sum of the logs errs as the mean of this series does.
        series = np.exp(logs - log_density).sum(axis=1)
        batches = [batch.mean() for batch in np.array_split(series, _BATCHES)]
        return HeldOut(log_density, float(np.std(batches, ddof=1)) / _BATCHES**0.5, residual)


@dataclass(frozen=True)
class _Task:
    layout: Layout
    schedule: Schedule
    starts: list[Snapshot]
    seed: int
    draws: int

    def __call__(self, number: int, units: Index) -> HeldOut:
        start, rng = self.starts[number % len(self.starts)], stream(self.seed, FOLD_STREAM, number)
        return _Fold(self.layout, self.schedule, units).run(start, rng, self.draws)


_worker_task: list[_Task] = []


def _set_up_worker(task: _Task) -> None:
    _worker_task[:] = [task]


def _run_fold(number: int, units: Index) -> HeldOut:
    return _worker_task[0](number, units)


def _each_fold(task: _Task, folds: list[Index], cores: int) -> Iterator[HeldOut]:
    if cores == 1:
        yield from map(task, range(len(folds)), folds)
        return
    with workers(cores, _set_up_worker, task) as pool:
        yield from pool.map(_run_fold, range(len(folds)), folds)


def hold_out(
    fit: StoredFit, scored: Scored, folds: list[Index], cores: int, progress: bool
) -> HeldOut:
    """Predict each fold's units from all the others."""
    posterior = fit.posterior
    draws = max(int(_SHARE * posterior.shape[1]), _LEAST_DRAWS)
    task = _Task(posterior.layout, fit.schedule, fit.ends, posterior.seed, draws)
    log_density, residual = np.zeros(len(scored.units)), np.zeros(len(scored.unit))
    variance = 0.0
    with threadpool_limits(1), progress_bar("Holding out", len(folds), progress) as bar:
        for units, found in zip(
            folds, _each_fold(task, folds, min(cores, len(folds))), strict=True
        ):
            log_density[np.searchsorted(scored.units, units)] = found.log_density
            residual[np.isin(scored.unit, units)] = found.residual
            variance += found.error**2
            bar(1)
    return HeldOut(log_density, variance**0.5, residual)
