"""Worker processes, and a progress bar for the wait."""

import gc
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

# Modules that come with threads which Python cannot see. R's reticulate loads rpytools.
_THREADED = ("jax", "rpytools")


def available_cores() -> int:
    from loky import cpu_count

    # A worker of someone else's pool may not start processes.
    return 1 if multiprocessing.current_process().daemon else cpu_count()


def _start_method() -> str:
    # Forking saves each worker a second of imports, but is safe only without other threads.
    threaded = threading.active_count() > 1 or any(name in sys.modules for name in _THREADED)
    return "fork" if sys.platform == "linux" and not threaded else "loky"


def _prepare(payload: bytes) -> None:
    # Ctrl-C reaches every process; the parent answers it by ending the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Collecting among a fork's inherited objects would copy all their pages.
    gc.freeze()
    function, arguments = cloudpickle.loads(payload)
    threadpool_limits(1)
    if function:
        function(*arguments)


@contextmanager
def workers(
    count: int, prepare: Callable[..., None] | None = None, *args: Any
) -> Iterator[Executor]:
    """Processes with one BLAS thread each, which run `prepare(*args)` first and end with the block.

    Classes defined in a script or notebook reach them by value, and the script is not run again.
    """
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        count,
        # Workers whose parent was killed give up after this many idle seconds.
        timeout=60,
        context=multiprocessing.get_context(_start_method()),
        initializer=_prepare,
        initargs=(cloudpickle.dumps((prepare, args)),),
    )
    try:
        yield executor
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()


@contextmanager
def progress_bar(label: str, total: int, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar on standard error, drawn in a terminal or notebook."""
    if not (show and ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()))):
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(label, total=total)
        bar.refresh()
        yield lambda steps: bar.update(task, advance=steps, refresh=True)
