"""Work that forked processes begin while this one goes on."""

import mmap
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from threadpoolctl import threadpool_limits

from caa._util.parallel import _start_method

T = TypeVar("T")


@contextmanager
def begun(tasks: Sequence[Callable[[], T]], helpers: int) -> Iterator[Callable[[], list[T]]]:
    """Yield a function that gives the tasks' results. Forks work on them meanwhile, from the first.

    That function does what is left, from the last, and whatever failed in a fork, so that an error
    is raised as usual. A task may be done twice, and so must change nothing.
    """
    taken, pipes = mmap.mmap(-1, len(tasks) + 1), list[Connection]()

    def take(order: range) -> Iterator[tuple[int, T]]:
        for i in order:
            if not taken[i]:
                taken[i] = 1
                yield i, tasks[i]()

    def help_out(pipe: Connection) -> None:
        # Ctrl-C reaches every process; the parent answers it by ending the forks.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # With no other reader, the sending fails if the parent was killed.
        for inherited in pipes:
            inherited.close()
        with suppress(Exception):
            pipe.send(dict(take(range(len(tasks)))))

    def results() -> list[T]:
        found = dict(take(range(len(tasks))[::-1]))
        for pipe in pipes:
            with suppress(EOFError, OSError):
                found |= pipe.recv()
        return [found[i] if i in found else task() for i, task in enumerate(tasks)]

    with taken, threadpool_limits(1), ExitStack() as ending:
        for _ in range(min(helpers, len(tasks)) if _start_method() == "fork" else 0):
            context = multiprocessing.get_context("fork")
            ours, theirs = context.Pipe(duplex=False)
            pipes.append(ending.enter_context(ours))
            with theirs:
                (process := context.Process(target=help_out, args=(theirs,))).start()
            ending.callback(process.join)
            ending.callback(process.kill)
        yield results
