"""Writing a file in another process while this one goes on."""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from caa._util.parallel import _start_method


def _attempt(task: Callable[[], None]) -> None:
    # After Ctrl-C the file is finished, so that a fit is not lost.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        task()
    except Exception:
        sys.exit(1)


@contextmanager
def meanwhile(task: Callable[[], None], cores: int) -> Iterator[None]:
    """Have `task` done by the end of the block: in a fork if there is one to be had, or else first.

    A task that fails in the fork is done again here, so that its error is raised as usual.
    """
    if cores == 1 or _start_method() != "fork":
        task()
        yield
        return
    process = multiprocessing.get_context("fork").Process(target=_attempt, args=(task,))
    process.start()
    try:
        yield
    finally:
        process.join()
        if process.exitcode:
            task()
