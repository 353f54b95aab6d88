"""Running chains side by side.

Chains advance in legs from snapshot to snapshot, and any worker can take any leg. So the draws do
not depend on the number of workers, and a saved chain goes on as if it had never stopped.
"""

import math
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from caa._model.layout import Layout
from caa._model.posterior import variables
from caa._sampler.chain import Snapshot
from caa._sampler.journal import Journal, Leg
from caa._sampler.problem import problem_of
from caa._sampler.sweep import Sampler, Schedule
from caa._util import limits
from caa._util.arrays import Array
from caa._util.parallel import progress_bar, workers

_LEG = 100

_worker_sampler: list[Sampler] = []


def _set_up_worker(*arguments: Any) -> None:
    _worker_sampler[:] = [Sampler(*arguments)]


def _run_leg(
    number: int,
    start: Snapshot | None,
    seed: int,
    until: int,
    journal: Journal | None,
    sampler: Sampler,
) -> Leg:
    snapshot = start or sampler.start(seed, number)
    leg = sampler.advance(snapshot, min(snapshot.sweep + _LEG, until))
    if journal:
        journal.write(number, start, *leg)
    return leg


def _run_in_worker(
    number: int, start: Snapshot | None, seed: int, until: int, journal: Journal | None
) -> Leg | None:
    """A leg that is in the journal is read from there, which is cheaper than a pipe."""
    leg = _run_leg(number, start, seed, until, journal, _worker_sampler[0])
    return None if journal else leg


def _legs(
    layout: Layout,
    schedule: Schedule,
    starts: dict[int, Snapshot | None],
    seed: int,
    until: int,
    cores: int,
    journal: Journal | None,
    meanwhile: Callable[[], None] | None,
) -> Generator[tuple[int, Leg], None, None]:
    if not starts:
        return
    problem = problem_of(layout)
    arguments = problem.layout, schedule, problem.key, problem.margins
    if min(cores, len(starts)) == 1:
        sampler = Sampler(*arguments)
        for number, start in starts.items():
            while start is None or start.sweep < until:
                leg = _run_leg(number, start, seed, until, journal, sampler)
                start = leg[0]
                yield number, leg
        return
    running: dict[Future[Leg | None], tuple[int, Snapshot | None]] = {}
    with workers(min(cores, len(starts)), _set_up_worker, *arguments) as pool:

        def submit(number: int, start: Snapshot | None, journal: Journal | None) -> None:
            future = pool.submit(_run_in_worker, number, start, seed, until, journal)
            running[future] = number, start

        for number, start in starts.items():
            submit(number, start, journal)
        if meanwhile:
            meanwhile()
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, start = running.pop(future)
                found = future.result() or (journal.read(number, start) if journal else None)
                if not found:
                    # Another run in the same folder has taken the journal over.
                    submit(number, start, None)
                    continue
                if found[0].sweep < until:
                    submit(number, found[0], journal)
                yield number, found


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
        legs = _legs(layout, schedule, left, seed, until, cores, journal, meanwhile)
        with closing(legs):
            for number, leg in legs:
                take(number, *leg)
    return [end for end in ends if end], found
