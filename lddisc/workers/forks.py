"""Tasks in forked processes, for work that is mostly Python and would take turns on threads.

A fork shares the memory of this process as it stands, so only the result of a task is pickled. Only Linux
forks safely, and only a command knows that no thread of a caller holds a lock.
"""

import ctypes
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from lddisc.errors import ComputationError
from lddisc.workers.heap import give_back_freed_memory

_SIGNAL_ON_PARENTS_DEATH = 1  # PR_SET_PDEATHSIG
_is_allowed = False
_adopted: tuple[Callable[[Any], Any], Sequence[Any]]


def allow_forks() -> None:
    global _is_allowed
    _is_allowed = sys.platform == "linux" and hasattr(os, "fork")


def may_fork() -> bool:
    return _is_allowed


def _adopt(parent: int, start: Callable[[], None], function: Callable[[Any], Any], tasks: Sequence) -> None:
    """A fork that outlived its parent would hold the run directory's lock for ever."""
    global _adopted
    _adopted = function, tasks
    # The progress display may have held the lock of the inherited stream, which is flushed at exit.
    sys.stderr = os.fdopen(2, "w", buffering=1, errors="backslashreplace", closefd=False)
    ctypes.CDLL(None).prctl(_SIGNAL_ON_PARENTS_DEATH, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()  # a collection would write to every shared page
    start()


def _run(k: int) -> Any:
    function, tasks = _adopted
    return function(tasks[k])


@contextmanager
def forked(
    function: Callable[[Any], Any], tasks: Sequence, count: int, start: Callable[[], None]
) -> Iterator[Callable[[int], Future]]:
    """A function from the number of a task to its future. Each of `count` processes first calls `start`."""
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
    from multiprocessing import get_context

    give_back_freed_memory()  # or each fork would copy the freed pages that it reuses
    pool = ProcessPoolExecutor(count, get_context("fork"), _adopt, (os.getpid(), start, function, tasks))

    def submit(k: int) -> Future:
        with warnings.catch_warnings():  # the other threads are idle workers, and the progress display
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            return pool.submit(_run, k)

    is_interrupted = False
    try:
        yield submit
    except BrokenProcessPool:
        raise ComputationError(
            "A worker process was killed, perhaps for want of memory. Use fewer --workers."
        ) from None
    except (KeyboardInterrupt, SystemExit):
        is_interrupted = True
        raise
    finally:
        pool.shutdown(wait=not is_interrupted, cancel_futures=True)
