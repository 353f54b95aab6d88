"""Running chains side by side.

Chains advance in legs from snapshot to snapshot, and any worker can take any leg. So the draws do
not depend on the number of workers, and a saved chain goes on as if it had never stopped.
"""

import math
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import closing
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from caa._model.layout import Layout
from caa._model.posterior import variables
from caa._sampler.chain import Snapshot
from caa._sampler.journal import Journal
from caa._sampler.problem import problem_of
from caa._sampler.sweep import Sampler, Schedule
from caa._util import limits
from caa._util.arrays import Array
from caa._util.parallel import progress_bar, workers

_LEG = 100
Leg = tuple[int, Snapshot, dict[str, Array]]

_worker_sampler: list[Sampler] = []


def _set_up_worker(*arguments: Any) -> None:
    _worker_sampler[:] = [Sampler(*arguments)]


def _run_leg(
    number: int, snapshot: Snapshot | None, seed: int, until: int, sampler: Sampler | None = None
) -> Leg:
    sampler = sampler or _worker_sampler[0]
    snapshot = snapshot or sampler.start(seed, number)
    return number, *sampler.advance(snapshot, min(snapshot.sweep + _LEG, until))


def _legs(
    layout: Layout,
    schedule: Schedule,
    starts: dict[int, Snapshot | None],
    seed: int,
    until: int,
    cores: int,
    meanwhile: Callable[[], None] | None,
) -> Generator[Leg, None, None]:
    if not starts:
        return
    problem = problem_of(layout)
    arguments = problem.layout, schedule, problem.key, problem.margins
    if min(cores, len(starts)) == 1:
        sampler = Sampler(*arguments)
        for number, snapshot in starts.items():
            while snapshot is None or snapshot.sweep < until:
                leg = _run_leg(number, snapshot, seed, until, sampler)
                snapshot = leg[1]
                yield leg
        return
    with workers(min(cores, len(starts)), _set_up_worker, *arguments) as pool:
        running = {pool.submit(_run_leg, n, start, seed, until) for n, start in starts.items()}
        if meanwhile:
            meanwhile()
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                number, snapshot, _ = leg = future.result()
                if snapshot.sweep < until:
                    running.add(pool.submit(_run_leg, number, snapshot, seed, until))
                yield leg


def _bytes_per_draw(layout: Layout) -> int:
    return sum(
        math.prod(variable.shape) * (4 if name.startswith("age.") else 8)
        for name, variable in variables(layout).items()
    )


def most_draws(layout: Layout) -> int:
    """How many draws may be kept, over all chains."""
    return limits.DRAW_BYTES // _bytes_per_draw(layout)


def check_size(layout: Layout, draws: int) -> None:
    remedy = "Keep fewer draws, with `thin` if the chains must be long."
    limits.require(_bytes_per_draw(layout) * draws, limits.DRAW_BYTES, "Bytes of draws", remedy)


def run_chains(
    layout: Layout,
    schedule: Schedule,
    starts: Sequence[Snapshot | None],
    *,
    draws: int,
    seed: int,
    cores: int,
    progress: bool,
    journal: Journal | None = None,
    meanwhile: Callable[[], None] | None = None,
) -> tuple[list[Snapshot], dict[str, Array]]:
    """Add `draws` to each chain, from its snapshot or anew. Return their ends and the draws."""
    begun = starts[0].sweep if starts[0] else 0
    until = max(begun, schedule.warmup) + draws * schedule.thin
    chains, ends = len(starts), list(starts)
    found: dict[str, Array] = {}

    def unfinished(number: int) -> bool:
        end = ends[number]
        return end is None or end.sweep < until

    def take(number: int, snapshot: Snapshot, kept: dict[str, Array]) -> None:
        start, ends[number] = ends[number], snapshot
        bar(snapshot.sweep - (start.sweep if start else 0))
        last = schedule.kept(snapshot.sweep) - schedule.kept(begun)
        for name, x in kept.items():
            if name not in found:
                found[name] = np.empty((chains, draws, *x.shape[1:]), x.dtype)
            found[name][number, last - len(x) : last] = x

    with threadpool_limits(1), progress_bar("Sampling", chains * (until - begun), progress) as bar:
        for number in range(chains):
            while journal and unfinished(number) and (done := journal.read(number, ends[number])):
                take(number, *done)
        left = {number: end for number, end in enumerate(ends) if unfinished(number)}
        with closing(_legs(layout, schedule, left, seed, until, cores, meanwhile)) as legs:
            for number, snapshot, kept in legs:
                if journal:
                    journal.write(number, ends[number], snapshot, kept)
                take(number, snapshot, kept)
    return [end for end in ends if end], found
