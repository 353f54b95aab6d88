"""Refitting without a fold's ages or sizes, and predicting them.

A fold's runs go on from the ends of the whole fit's chains, already tuned. Its units keep their
covariates, so that every term sees the same levels as in the whole fit. When sizes are hidden they
keep their read ages too, and the age model knows what the readings alone say of the true ages.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from caa._api.comparison.predictions import Ages, MeanSizes, pooled
from caa._api.comparison.scored import FOLD_STREAM, Scored, is_size
from caa._model.layout import Layout
from caa._model.thinning import kept_units
from caa._sampler.chain import Snapshot
from caa._sampler.sweep import Sampler, Schedule
from caa._storage import StoredFit
from caa._util.arrays import Array, Index
from caa._util.parallel import progress_bar, workers
from caa._util.seeds import stream

# A fold keeps a share of one chain's draws, or at least so many, from this many separate runs.
_SHARE, _LEAST_DRAWS, _RUNS = 0.2, 60, 4
_SWEEPS_PER_DRAW = 2
# Draws in which a run forgets the fish that were hidden.
_SETTLING = 10


@dataclass(frozen=True)
class HeldOut:
    """`log_density` by unit, and the Monte Carlo error of its sum."""

    log_density: Array
    error: float
    residuals: pd.DataFrame


def _without(layout: Layout, scored: Scored, units: Index) -> Layout:
    """The layout, with the response hidden in these units."""
    layout, groups = copy(layout), scored.groups
    held, unread = np.isin(groups.unit, units), ~groups.aged[groups.reading]
    layout.imputed = False
    if scored.response == "age":
        count, size = groups.count * ~(held | unread), np.full(len(held), np.nan)
        layout.groups = replace(groups, size=size, count=count)
    elif is_size(layout, scored.response):
        count, size = groups.count * ~(held & unread), np.where(held, np.nan, groups.size)
        layout.groups = replace(groups, size=size, count=count)
    else:
        layout.groups = replace(groups, count=groups.count * ~unread)
        layout.rows = dict(layout.rows)
        for submodel in layout.weight:
            rows = layout.rows[submodel]
            held = np.isin(np.arange(len(submodel.units)), units).repeat(np.diff(rows.start))
            layout.rows[submodel] = replace(rows, sums=rows.sums * ~held[:, None])
    return layout


def _sampler(layout: Layout, schedule: Schedule, scored: Scored, units: Index) -> Sampler:
    """One that makes only the steps on which the response depends."""
    sampler = Sampler(_without(layout, scored, units), schedule)
    regressions = [r for r in sampler.regressions if r.submodel.plan.response == scored.response]
    for regression in regressions:
        # Here it is their draws that count.
        regression.period = 1
    needed: list[object] = [*regressions, sampler.haul_size]
    latent = is_size(layout, scored.response) and len(sampler.true_ages.latent)
    if scored.response == "age" or latent:
        needed.append(sampler.proportions)
    sampler.steps = [step for step in sampler.steps if step in needed]
    return sampler


@dataclass(frozen=True)
class _Task:
    """`fixed` are the parameters that the sampler does not record."""

    layout: Layout
    scored: Scored
    schedule: Schedule
    starts: list[Snapshot]
    fixed: dict[str, float]
    seed: int
    draws: int

    def __call__(self, number: int, units: Index) -> HeldOut:
        sampler = _sampler(self.layout, self.schedule, self.scored, units)
        prediction = (Ages if self.scored.response == "age" else MeanSizes)(
            sampler, self.scored, units
        )
        blank, states = sampler.chain.snapshot().arrays, []
        for run in range(_RUNS):
            start, rng = (
                self.starts[run % len(self.starts)],
                stream(self.seed, FOLD_STREAM, number, run),
            )
            arrays, random = blank | start.arrays, dict(rng.bit_generator.state)
            sampler.restore(replace(start, arrays=arrays, random=random))
            for draw in range(-_SETTLING, self.draws):
                for _ in range(_SWEEPS_PER_DRAW * self.schedule.thin):
                    sampler.sweep()
                if draw >= 0:
                    scalars = {k: x for k, x in sampler.record().items() if np.ndim(x) == 0}
                    states.append(self.fixed | scalars | prediction.observe())
        draws = {
            name: np.reshape([x[name] for x in states], (_RUNS, self.draws, *np.shape(first)))
            for name, first in states[0].items()
        }
        rng = stream(self.seed, FOLD_STREAM, number, _RUNS)
        whole, *parts = prediction.scores(draws, rng)
        # The jackknife over runs (Quenouille 1956; Tukey 1958) removes the bias of few draws, and
        # its variance errs on the high side (Efron and Stein 1981).
        log_density = _RUNS * whole - (_RUNS - 1) * np.mean(parts, axis=0)
        error = np.sqrt((_RUNS - 1) * np.sum(parts, axis=1).var())
        return HeldOut(log_density, float(error), prediction.residuals(pooled(draws), rng))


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


def _starts(fit: StoredFit, layout: Layout, scored: Scored) -> list[Snapshot]:
    """The ends of the fit's chains, or new ones if those ran on other units."""
    if layout is fit.posterior.layout and kept_units(layout) is None:
        return fit.ends
    sampler = Sampler(_without(layout, scored, np.zeros(0, np.intp)), fit.schedule)
    starts = (sampler.start(fit.posterior.seed, run) for run in range(min(len(fit.ends), _RUNS)))
    with threadpool_limits(1):
        return [sampler.advance(start, max(fit.schedule.warmup, 1))[0] for start in starts]


def predict_folds(
    fit: StoredFit, layout: Layout, scored: Scored, parts: list[Index], cores: int, progress: bool
) -> HeldOut:
    """Predict each fold's units from all the others. Units with nothing to predict score 0."""
    posterior = fit.posterior
    draws = max(int(_SHARE * posterior.shape[1]), _LEAST_DRAWS) // _RUNS
    fixed = {name: x[0] for name, x in posterior.flat.items() if name not in posterior.draws}
    task = _Task(
        layout, scored, fit.schedule, _starts(fit, layout, scored), fixed, posterior.seed, draws
    )
    log_density, variance, residuals = np.zeros(len(scored.table.units)), 0.0, []
    with threadpool_limits(1), progress_bar("Holding out", len(parts), progress) as bar:
        for units, found in zip(
            parts, _each_fold(task, parts, min(cores, len(parts))), strict=True
        ):
            log_density[np.intersect1d(scored.units, units)] = found.log_density
            residuals.append(found.residuals)
            variance += found.error**2
            bar(1)
    return HeldOut(log_density, variance**0.5, pd.concat(residuals, ignore_index=True))
