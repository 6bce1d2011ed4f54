"""One writer at a time for a stage."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import lock_descriptor, unlock_descriptor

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
    is_held = False
    try:
        is_held = _acquire(descriptor, path, what, on_wait)
        yield
    finally:
        if is_held:
            with suppress(OSError):
                unlock_descriptor(descriptor)  # Windows may take its time over the lock of a closed file
        os.close(descriptor)


def _acquire(descriptor: int, path: Path, what: str, on_wait: Callable[[str], None]) -> bool:
    for attempt in count():
        try:
            # On POSIX this is flock, which every release must take, so that they exclude each other.
            if lock_descriptor(descriptor, blocking=False):
                break
        except OSError as error:
            on_wait(
                f"Cannot lock {path} ({error.strerror}), so going on without a lock. "
                f"Files are still written whole, but let only one process at a time work on {what}."
            )
            return False
        if not attempt:
            on_wait(f"Waiting for another process that is working on {what} (it holds {path}).")
        time.sleep(POLL_SECONDS)
    return True
