"""Which table is meant in a file that holds several."""

from collections.abc import Sequence
from pathlib import Path

from lddisc.errors import InputError, suggest
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions


def choose_sheet(
    path: Path, names: Sequence[str], likely: Sequence[str], options: ReadOptions, notes: Notes
) -> str:
    notes.heeded.add("sheet")
    if options.sheet is not None:
        wanted = str(options.sheet).strip("/")
        if wanted in names:
            return wanted
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise InputError(f"{path} has no table '{wanted}' for data.sheet. {suggest(wanted, names)}")
    if not likely:
        raise InputError(f"{path} is empty.")
    if len(likely) > 1:
        raise InputError(f"{path} holds several tables: {', '.join(likely[:20])}. Name one in data.sheet.")
    if len(names) > 1:
        notes.append(f"Of {len(names)} tables in the file, '{likely[0]}' was read; see data.sheet.")
    return likely[0]
