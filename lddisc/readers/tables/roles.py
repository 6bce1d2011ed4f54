"""Which column of a table holds which of our quantities."""

import re
from collections.abc import Sequence

from lddisc.errors import InputError
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions
from lddisc.readers.tables.cells import Table
from lddisc.readers.tables.headerless import guess_columns
from lddisc.readers.tables.headers import candidate_columns, degrees_in

_ESSENTIAL = ("t", "frame", "x", "y")


def listed(names: Sequence[str]) -> str:
    shown = [f"'{name[:40]}'" for name in names]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")


def choose_columns(table: Table, options: ReadOptions, notes: Notes) -> dict[str, int]:
    """Longitude and latitude are x and y too, and then also keep their own names."""
    named = options.named_columns
    if not table.has_header and not any(named.values()):
        return {role: column for role, column in guess_columns(table, notes).items() if role not in named}
    candidates = _filled_candidates(table, named, notes)
    _settle_positions(table, candidates, named)
    if "date" in candidates and not {"t", "frame"} & set(candidates):
        candidates["t"] = candidates.pop("date")
    if "t" in candidates and "t" not in named:
        column = candidates["t"][0]
        # TrackMate writes this for a video with no calibration.
        if re.search(r"[(\[]frames?[)\]]", table.described(column), re.IGNORECASE):
            candidates.setdefault("frame", candidates.pop("t"))
        elif "frame" in candidates and (options.fps or table.cells[column].isna().all()):
            notes.append(f"Time is the frame number over the frame rate, not '{table.names[column]}'.")
            del candidates["t"]
    if "t" not in candidates:
        candidates.pop("date", None)
    elif len(frames := candidates.get("frame", ())) > 1 and _differ(table, frames):
        del candidates["frame"]  # beside t they only help
    for role, columns in candidates.items():
        if other := _differ(table, columns):  # trackpy writes its frame column twice
            raise InputError(
                f"{table.path}: both '{table.names[columns[0]]}' (column {columns[0] + 1}) and "
                f"'{table.names[other]}' (column {other + 1}) could be {role}. "
                f"Choose one by name or number in data.columns.{role}."
            )
    return {role: columns[0] for role, columns in candidates.items()}


def _differ(table: Table, columns: Sequence[int]) -> int | None:
    return next(
        (other for other in columns[1:] if not table.cells[columns[0]].equals(table.cells[other])), None
    )


def _filled_candidates(table: Table, named: dict[str, str], notes: Notes) -> dict[str, list[int]]:
    """An empty column makes way for the next best."""
    empty: set[int] = set()
    while True:
        candidates = candidate_columns(table.path, table.names, named, empty)
        optional = {c for role, columns in candidates.items() if role not in _ESSENTIAL for c in columns}
        if not (found := {column for column in optional - empty if table.cells[column].isna().all()}):
            return {role: columns for role, columns in candidates.items() if not empty.issuperset(columns)}
        empty |= found
        for column in sorted(found):
            notes.append(f"The column '{table.names[column]}' is empty, and was left out.")


def _settle_positions(table: Table, candidates: dict[str, list[int]], named: dict[str, str]) -> None:
    degrees: dict[str, list[int]] = {
        role: candidates.pop(role) for role in ("lon", "lat") if role in candidates
    }
    if named.get("x") and "y" in candidates:
        degrees = {str(degrees_in(table.names[candidates[axis][0]])): candidates[axis] for axis in "xy"}
    elif {"x", "y"} <= set(candidates) and not (named.get("lon") or named.get("lat")):
        return
    if set(degrees) == {"lon", "lat"}:
        candidates |= {**degrees, "x": degrees["lon"], "y": degrees["lat"]}
