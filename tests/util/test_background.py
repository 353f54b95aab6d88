import multiprocessing
import os
import sys
import time
from functools import partial

import pytest

from caa._util.background import begun

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="helpers are forked on Linux only")


@pytest.fixture(autouse=True)
def forking(monkeypatch):
    """The test runner's own threads would rule it out."""
    monkeypatch.setattr("caa._util.background._start_method", lambda: "fork")


@pytest.mark.parametrize("helpers", [0, 1, 3])
def test_results_come_in_the_order_of_the_tasks(helpers):
    with begun([partial(pow, i, 2) for i in range(9)], helpers) as results:
        assert results() == [i * i for i in range(9)]


@pytest.mark.parametrize("fate", ["done", "error", "killed"])
def test_a_fork_does_the_first_task_or_else_it_is_done_again(fate):
    ours, started = os.getpid(), multiprocessing.get_context("fork").Event()

    def task():
        if os.getpid() != ours:
            started.set()
            if fate == "killed":
                os.kill(os.getpid(), 9)
            if fate == "error":
                raise KeyError
        return os.getpid()

    with begun([task], 1) as results:
        assert started.wait(50)
        assert (results() == [ours]) == (fate != "done")


def test_a_tasks_error_is_raised():
    with pytest.raises(ZeroDivisionError), begun([lambda: 1 / 0] * 2, 1) as results:
        results()


def test_an_error_in_the_block_ends_the_forks():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyError), begun([partial(time.sleep, 1e4)], 1):
        raise KeyError
    assert set(multiprocessing.active_children()) <= before
