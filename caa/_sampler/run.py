"""Running chains side by side.

Chains advance in legs from snapshot to snapshot, and any worker can take any leg. So the draws do
not depend on the number of workers, and a saved chain goes on as if it had never stopped.
"""

import math
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, wait

import numpy as np
from threadpoolctl import threadpool_limits

from caa._model.layout import Layout
from caa._model.posterior import variables
from caa._sampler.chain import Snapshot
from caa._sampler.imputation.key import Key
from caa._sampler.sweep import Sampler, Schedule
from caa._util import limits
from caa._util.arrays import Array
from caa._util.parallel import progress_bar, workers

_LEG = 100
Leg = tuple[int, Snapshot, dict[str, Array]]

_worker_sampler: list[Sampler] = []


def _set_up_worker(layout: Layout, schedule: Schedule, key: Key | None) -> None:
    _worker_sampler[:] = [Sampler(layout, schedule, key)]


def _run_leg(
    number: int, snapshot: Snapshot | None, seed: int, until: int, sampler: Sampler | None = None
) -> Leg:
    sampler = sampler or _worker_sampler[0]
    snapshot = snapshot or sampler.start(seed, number)
    return number, *sampler.advance(snapshot, min(snapshot.sweep + _LEG, until))


def _legs(
    layout: Layout,
    schedule: Schedule,
    starts: list[Snapshot | None],
    seed: int,
    until: int,
    cores: int,
) -> Iterator[Leg]:
    key = Key(layout) if layout.imputed else None
    if cores == 1:
        sampler = Sampler(layout, schedule, key)
        for number, snapshot in enumerate(starts):
            while snapshot is None or snapshot.sweep < until:
                leg = _run_leg(number, snapshot, seed, until, sampler)
                snapshot = leg[1]
                yield leg
        return
    with workers(cores, _set_up_worker, layout, schedule, key) as pool:
        running = {pool.submit(_run_leg, n, start, seed, until) for n, start in enumerate(starts)}
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                number, snapshot, _ = leg = future.result()
                if snapshot.sweep < until:
                    running.add(pool.submit(_run_leg, number, snapshot, seed, until))
                yield leg


def check_size(layout: Layout, draws: int) -> None:
    """Refuse more draws, over all chains, than may be kept."""
    size = sum(
        math.prod(variable.shape) * (4 if name.startswith("age.") else 8)
        for name, variable in variables(layout).items()
    )
    remedy = "Keep fewer draws, with `thin` if the chains must be long."
    limits.require(size * draws, limits.DRAW_BYTES, "Bytes of draws", remedy)


def run_chains(
    layout: Layout,
    schedule: Schedule,
    starts: list[Snapshot | None],
    *,
    draws: int,
    seed: int,
    cores: int,
    progress: bool,
) -> tuple[list[Snapshot], dict[str, Array]]:
    """Add `draws` to each chain, from its snapshot or anew. Return their ends and the draws."""
    begun = starts[0].sweep if starts[0] else 0
    until = max(begun, schedule.warmup) + draws * schedule.thin
    chains = len(starts)
    ends: dict[int, Snapshot] = {}
    found: dict[str, Array] = {}
    legs = _legs(layout, schedule, starts, seed, until, min(cores, chains))
    with threadpool_limits(1), progress_bar("Sampling", chains * (until - begun), progress) as bar:
        try:
            for number, snapshot, kept in legs:
                bar(snapshot.sweep - (ends[number].sweep if number in ends else begun))
                ends[number] = snapshot
                last = schedule.kept(snapshot.sweep) - schedule.kept(begun)
                for name, x in kept.items():
                    if name not in found:
                        found[name] = np.empty((chains, draws, *x.shape[1:]), x.dtype)
                    found[name][number, last - len(x) : last] = x
        finally:
            legs.close()  # type: ignore[attr-defined]
    return [ends[number] for number in range(chains)], found
