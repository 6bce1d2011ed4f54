"""One writer at a time for a stage."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lddisc.storage.files import explaining_write_errors

# A blocking flock cannot be interrupted on some network file systems, so we poll.
POLL_SECONDS = 0.1


@contextmanager
def locked(path: Path, what: str, on_wait: Callable[[str], None]) -> Iterator[None]:
    """Hold the lock at `path`. `on_wait` gets one sentence if there is a wait, or if there are no locks.

    The kernel releases the lock of a process that dies. The file is never written or deleted: it may
    be someone else's, and deleting it would let two writers lock two different files. Not re-entrant.
    """
    path = Path(path)
    with explaining_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _acquire(descriptor, path, what, on_wait)
        yield
    finally:
        os.close(descriptor)


def _acquire(descriptor: int, path: Path, what: str, on_wait: Callable[[str], None]) -> None:
    has_waited = False
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            if not has_waited:
                on_wait(f"Waiting for another process that is working on {what} (it holds {path}).")
            has_waited = True
            time.sleep(POLL_SECONDS)
        except OSError as error:
            on_wait(
                f"Cannot lock {path} ({error.strerror}), so going on without a lock. "
                f"Files are still written whole, but let only one process at a time work on {what}."
            )
            return
