"""Which files lddisc wrote: its records begin with a signature, in their HDF5 user block."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from lddisc.errors import InputError
from lddisc.storage.files import explaining_write_errors, once_closed, reading, tidy

SIGNATURE = b"\x89lddisc record\r\n"


class DamagedFile(InputError):
    """One of our files that is no longer as it was written."""


class MissingFile(InputError):
    """A file of a run that is not there."""


def require_ours(path: Path) -> None:
    """Refuse whatever is at `path`, unless it is a record or what truncation left of one."""
    if not os.path.lexists(path):
        return
    start = _start(path)
    if start is None or not SIGNATURE.startswith(start):
        raise InputError(
            f"{path} is a foreign file: lddisc did not write it, and will neither read nor replace it. "
            "Move it away, or choose another --run-dir."
        )


def remove_records(folder: Path, keep: Callable[[Path], bool] = lambda path: False) -> None:
    """Delete the records and temporary files directly in a folder, and then the folder if it is empty.

    Hold the folder's lock: another writer's temporary file looks like a leftover.
    """
    folder = Path(folder)
    with explaining_write_errors(folder):
        for path in folder.glob("*"):
            if keep(path) or path.suffix == ".tmp" or path.is_symlink():
                continue
            if os.access(path, os.R_OK) and _start(path) == SIGNATURE:
                once_closed(partial(path.unlink, missing_ok=True))
        tidy(folder)


def _start(path: Path) -> bytes | None:
    if not path.is_file():
        return None
    with reading(path) as file:
        return file.read(len(SIGNATURE))
