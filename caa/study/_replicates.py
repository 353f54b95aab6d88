"""Running the replicates of any study, anywhere."""

import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

import cloudpickle
from threadpoolctl import threadpool_limits

from caa._api.fit import count_cores
from caa._util.arguments import whole_number
from caa._util.messages import InputError, note, recording, warn
from caa._util.parallel import progress_bar, workers
from caa._util.seeds import stream
from caa.study._checkpoints import Checkpoints, Record

# Replicates handed to an executor at one time: enough for a large cluster.
_IN_FLIGHT = 512
# A failure stands as its message.
Outcomes = dict[str, Record | str]
Job = tuple[int, list[str]]

_worker = threading.local()


class Experiment(Protocol):
    def settings(self) -> dict[str, Any]:
        """All that the results depend on, besides the seed."""

    def replicate(self, seed: int) -> Callable[[str], Record]:
        """Draw what a replicate's parts share, and return the function that runs one part."""


@dataclass(frozen=True)
class Where:
    """Where replicates run and are kept."""

    executor: Executor | None
    cores: int | None
    checkpoints: str | os.PathLike[str] | None
    progress: bool


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _run_one(payload: bytes, seed: int, number: int, parts: list[str]) -> Outcomes:
    # Layouts hold work space, so each thread has a copy of its own.
    if getattr(_worker, "payload", None) != payload:
        _worker.experiment, _worker.payload = cloudpickle.loads(payload), payload
    outcomes: Outcomes = {}
    with recording(mute=True):
        run = None
        for part in parts:
            try:
                own_seed = int(stream(seed, 4, number).integers(2**62))
                run = run or _worker.experiment.replicate(own_seed)
                outcomes[part] = run(part)
            except Exception as error:
                outcomes[part] = _describe(error)
    return outcomes


def _on_executor(
    executor: Executor, payload: bytes, seed: int, jobs: list[Job], *, cancel: bool
) -> Iterator[tuple[int, Outcomes]]:
    waiting = iter(jobs)
    running: dict[Future[Outcomes], Job] = {}
    try:
        while True:
            for job in islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(_run_one, payload, seed, *job)] = job
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, parts = running.pop(future)
                try:
                    outcomes = future.result()
                except BrokenExecutor:
                    raise
                except Exception as error:
                    outcomes = dict.fromkeys(parts, _describe(error))
                yield number, outcomes
    except BrokenExecutor as error:
        raise ChildProcessError(
            "A worker process was killed, perhaps for want of memory. Run the study again, on "
            "fewer cores: with checkpoints it goes on from where it stopped."
        ) from error
    finally:
        for future in running if cancel else ():
            future.cancel()


def _finished(
    where: Where, payload: bytes, seed: int, jobs: list[Job]
) -> Generator[tuple[int, Outcomes], None, None]:
    cores = count_cores(where.cores)
    if where.executor is not None:
        yield from _on_executor(where.executor, payload, seed, jobs, cancel=True)
    elif min(cores, len(jobs)) > 1:
        with workers(min(cores, len(jobs))) as pool:
            # The pool ends its own futures, and fails on any that were cancelled first.
            yield from _on_executor(pool, payload, seed, jobs, cancel=False)
    else:
        with threadpool_limits(1):
            yield from ((job[0], _run_one(payload, seed, *job)) for job in jobs)


def run_replicates(
    experiment: Experiment, parts: Sequence[str], replicates: int, seed: int, where: Where
) -> list[Outcomes]:
    """Each part of each replicate, from the checkpoints or else anew. Failures are not kept."""
    replicates = whole_number("replicates", replicates)
    if not (where.executor is None or isinstance(where.executor, Executor)):
        raise InputError(
            "executor must be a concurrent.futures.Executor. With Dask, give client.get_executor()."
        )
    checkpoints = Checkpoints(where.checkpoints, {**experiment.settings(), "seed": seed})
    kept = checkpoints.read(replicates)
    found: list[Outcomes] = [dict(records) for records in kept]
    missing = [[part for part in parts if part not in records] for records in kept]
    jobs = [(number, left) for number, left in enumerate(missing) if left]
    if len(jobs) < replicates:
        note(
            f"{replicates - len(jobs)} of {replicates} replicates are from {checkpoints.folder}.",
            kind="replicates",
        )
    finished = _finished(where, cloudpickle.dumps(experiment), seed, jobs)
    with closing(finished), progress_bar("Replicates", len(jobs), where.progress) as advance:
        for number, outcomes in finished:
            found[number] |= outcomes
            if new := {part: x for part, x in outcomes.items() if not isinstance(x, str)}:
                checkpoints.write(number, kept[number] | new)
            advance(1)
    found = [{part: outcomes[part] for part in parts} for outcomes in found]
    _report_failures(found, parts)
    return found


def _report_failures(found: list[Outcomes], parts: Sequence[str]) -> None:
    errors = {p: [x for outcomes in found if isinstance(x := outcomes[p], str)] for p in parts}
    if all(len(messages) == len(found) for messages in errors.values()):
        raise InputError(f"Every replicate failed. The first said:\n{errors[parts[0]][0]}")
    for part, messages in errors.items():
        if messages:
            warn(
                f"{part}: {len(messages)} of {len(found)} replicates failed, as in: {messages[0]}",
                kind="replicates",
            )
