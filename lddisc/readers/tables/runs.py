"""Tables with a row for each agent and time (long), or with a row for each time (wide)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from lddisc.errors import InputError
from lddisc.model.trajectories import Array
from lddisc.readers.clips import Clip
from lddisc.readers.files import bare_name, natural_key, side_attributes
from lddisc.readers.inputs import gather_inputs, input_columns
from lddisc.readers.options import QUANTITIES, ReadOptions, is_positive
from lddisc.readers.tables.cells import Table, label_text
from lddisc.readers.tables.headerless import guess_columns
from lddisc.readers.tables.headers import (
    agent_columns,
    candidate_columns,
    one_column,
    tracker_of,
    wide_columns,
)
from lddisc.readers.tables.timestamps import read_times
from lddisc.readers.tracks.rows import Rows, stack_components

_ESSENTIAL = ("t", "frame", "id", "x", "y")
_SUMMARIES = ("total", "totals", "sum", "mean", "average")


def read_table(table: Table, options: ReadOptions) -> list[Clip]:
    """A clip for each run in the table."""
    notes = list(table.notes)
    roles = _choose_columns(table, options, notes)
    wide = {} if "x" in roles else wide_columns(table.names)
    if "x" not in roles and (not wide or "id" in roles):
        raise InputError(
            f"{table.path}: no column of positions is among {_listed(table.names)}. "
            "Name them, as in data.columns: {x: east, y: north}."
        )
    tracker = tracker_of(table.names)
    t, epoch = _times(table, roles, bool(wide), options)
    used = {role: table.names[column] for role, column in roles.items()}
    fps = table.fps
    if wide:
        rows = _wide_rows(table, wide, t, options, notes)
        first, *_, last = map(dict, wide.values())
        used |= {role: f"{table.names[first[role]]} .. {table.names[last[role]]}" for role in first}
        attributes = side_attributes(table.path)
        if is_positive(attributes.get("frames_per_second")):
            tracker, fps = "idtracker.ai", float(attributes["frames_per_second"])
            rows = _with_labels(rows, attributes.get("identities_labels"))
    else:
        rows = _long_rows(table, roles, t, options, notes)
    taken = {*roles.values(), *(column for agent in wide.values() for _, column in agent)}

    def fetch(name: str, key: str) -> Array:
        if wide:
            columns = agent_columns(table.path, table.names, list(wide), name, key)
        else:
            columns = [one_column(table.path, table.names, name, key)]
        taken.update(columns)
        return np.concatenate([table.numbers(column) for column in columns])

    rows = replace(rows, values={**rows.values, **gather_inputs(options, fetch)})
    used |= input_columns(options)
    unused = [name for column, name in enumerate(table.names) if name and column not in taken]
    if unused and not tracker:
        notes.append(f"Columns not used: {_listed(unused)}.")

    lacks: Literal["id", "time"] | None = None
    if not wide:
        lacks = "id" if "id" not in roles else None if {"t", "frame"} & set(roles) else "time"
    if lacks and pd.DataFrame({"t": rows.t, "id": rows.ids}).dropna().duplicated().any():
        wanted = "agent ids" if lacks == "id" else "times or frame numbers"
        raise InputError(
            f"{table.path}: no column of {wanted} is among {_listed(table.names)}. Name it, "
            f"as in data.columns: {{{'id: track' if lacks == 'id' else 't: seconds'}}}."
        )
    shape = "wide table" if wide else "long table"
    kind = f"{tracker} table" if tracker else shape
    clock: Literal["time", "frame"] = "time" if "t" in roles else "frame"
    runs = _split_runs(table, roles, rows, notes)
    return [
        Clip(table.path, kind, part.to_run(), clock, fps, epoch, label, lacks, used, None, tuple(notes))
        for label, part in runs.items()
    ]


def _listed(names: Sequence[str]) -> str:
    shown = [f"'{name[:40]}'" for name in names]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")


def _choose_columns(table: Table, options: ReadOptions, notes: list[str]) -> dict[str, int]:
    named = options.named_columns
    if not table.has_header and not any(named.values()):
        return {role: column for role, column in guess_columns(table, notes).items() if role not in named}
    candidates = candidate_columns(table.path, table.names, named)
    for role in list(candidates):
        if role not in _ESSENTIAL and table.cells[candidates[role]].isna().all(axis=None):
            notes.append(f"The column '{table.names[candidates.pop(role)[0]]}' is empty, and was left out.")
    if "date" in candidates and not {"t", "frame"} & set(candidates):
        candidates["t"] = candidates.pop("date")
    if "t" in candidates and "t" not in named:
        column = candidates["t"][0]
        unit = table.names[column] + "".join(table.units[column : column + 1])
        if re.search(r"[(\[]frames?[)\]]", unit, re.IGNORECASE):  # TrackMate, on a video with no calibration
            candidates.setdefault("frame", candidates.pop("t"))
        elif "frame" in candidates and (options.fps or table.cells[column].isna().all()):
            notes.append(f"Time is the frame number over the frame rate, not '{table.names[column]}'.")
            del candidates["t"]
    candidates.pop("frame" if "t" in candidates else "date", None)
    for role, (first, *others) in candidates.items():
        for other in others:  # trackpy writes its frame column twice
            if not table.cells[first].equals(table.cells[other]):
                raise InputError(
                    f"{table.path}: both '{table.names[first]}' (column {first + 1}) and "
                    f"'{table.names[other]}' (column {other + 1}) could be {role}. "
                    f"Choose one by name or number in data.columns.{role}."
                )
    return {role: columns[0] for role, columns in candidates.items()}


def _times(
    table: Table, roles: Mapping[str, int], wide: bool, options: ReadOptions
) -> tuple[Array, int | None]:
    if "t" in roles:
        return read_times(table, roles["t"], roles.get("date"), options.time_format)
    if "frame" in roles:
        return table.numbers(roles["frame"]), None
    if wide or "id" not in roles:
        return np.arange(len(table.cells), dtype=float), None
    return np.zeros(len(table.cells)), None


def _long_rows(
    table: Table, roles: Mapping[str, int], t: Array, options: ReadOptions, notes: list[str]
) -> Rows:
    columns = {role: table.numbers(column) for role, column in roles.items() if role in QUANTITIES}
    values = stack_components(table.path, columns, options.d, notes)
    if "id" in roles:
        ids = table.labels(roles["id"])
        if str(ids[-1]).lower() in _SUMMARIES and (ids == ids[-1]).sum() == 1:
            raise table.error(-1, roles["id"], f"'{ids[-1]}' is a summary, not an agent. Remove the row.")
    else:
        ids = pd.Categorical.from_codes(np.zeros(len(t), int), [bare_name(table.path)])
    types = table.labels(roles["type"]) if "type" in roles else None
    return Rows(table.path, table.cells.index.to_numpy(), t, ids, types, values)


def _wide_rows(
    table: Table, wide: Mapping[str, list[tuple[str, int]]], t: Array, options: ReadOptions, notes: list[str]
) -> Rows:
    quantities = sorted({role for agent in wide.values() for role, _ in agent})
    for agent, found in wide.items():
        if sorted(role for role, _ in found) != quantities:
            raise InputError(
                f"{table.path}: the agent '{agent}' has the columns "
                f"{_listed([table.names[column] for _, column in found])}, but each agent needs one each of "
                f"{', '.join(quantities)}. Rename the columns, or name those of a long table in data.columns."
            )
    columns = {
        role: np.concatenate([table.numbers(dict(agent)[role]) for agent in wide.values()])
        for role in quantities
        if options.named_columns.get(role) != ""
    }
    ids = pd.Categorical.from_codes(np.repeat(np.arange(len(wide)), len(t)), list(wide))
    values = stack_components(table.path, columns, options.d, notes)
    return Rows(table.path, np.tile(table.cells.index, len(wide)), np.tile(t, len(wide)), ids, None, values)


def _with_labels(rows: Rows, labels: object) -> Rows:
    """idtracker.ai's names for the animals, so that its CSV and its HDF5 agree."""
    names = [label_text(label) for label in labels] if isinstance(labels, list) else []
    if len(set(names)) == len(names) == len(rows.ids.categories):
        return replace(rows, ids=rows.ids.rename_categories(names))
    return rows


def _split_runs(table: Table, roles: Mapping[str, int], rows: Rows, notes: list[str]) -> dict[str, Rows]:
    """The rows that have an agent and a time, by run."""
    count = len(table.cells)
    placed = np.isfinite(rows.values["x"][:, 0])
    named = rows.ids.codes >= 0
    if (untracked := int((placed & ~named).sum())) and named.any():
        notes.append(f"{untracked} row(s) without an id were dropped.")
    keys = {"t" if "t" in roles else "frame": np.isfinite(rows.t)}
    if "run" in roles:
        labels = table.labels(roles["run"])
        codes, names = np.resize(labels.codes, len(rows.t)), list(labels.categories)
        keys["run"] = codes >= 0
    else:
        # TRex writes video_fish0, video_fish1 and so on: each video is a run.
        video = re.fullmatch(r"(.+)_(?:fish|id)\d+", bare_name(table.path)) if "id" not in roles else None
        codes, names = np.zeros(len(rows.t), int), [video[1] if video else ""]
    keep = named
    for role, given in keys.items():
        if (wrong := placed & named & ~given).any():
            problem = f"a position has no {role}. Fill it in, remove the row, or check data.columns.{role}."
            raise table.error(int(wrong.argmax()) % count, roles[role], problem)
        keep = keep & given
    if not keep.any():
        raise InputError(f"{table.path} has no row with an id, a time and a position. Check data.columns.")
    if len(names) == 1:
        return {names[0]: rows if keep.all() else rows.take(keep)}
    kept = np.flatnonzero(keep)
    groups = {
        names[code]: kept[index] for code, index in pd.Series(kept).groupby(codes[kept]).indices.items()
    }
    return {name: rows.take(groups[name]) for name in sorted(groups, key=natural_key)}
