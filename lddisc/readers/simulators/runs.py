"""The frames of any particle simulator to runs."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from lddisc.errors import InputError
from lddisc.readers.clips import LAMMPS, Clip, with_given_types
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions
from lddisc.readers.simulators.atoms import parse_atoms
from lddisc.readers.simulators.snapshots import Snapshot
from lddisc.readers.tracks.joining import join
from lddisc.readers.units import Units


def read_snapshots(
    path: Path, snapshots: Iterable[Snapshot], kind: str, units: Units, options: ReadOptions, notes: Notes
) -> list[Clip]:
    runs: list[list[Snapshot]] = []
    for frame in _without_stopped_clocks(list(snapshots), kind):
        previous = runs[-1][-1] if runs else None
        if previous and _moment(frame) is not None and _are_same(frame, previous):
            notes.count(1, "frame(s) that (was|were) written twice (was|were) read once.")
        elif previous and _follows(frame, previous):
            runs[-1].append(frame)
        else:
            runs.append([frame])
    if not runs:
        raise InputError(f"{path} has no atoms in it.")
    if len(runs) > 1:
        notes.append(
            "The time starts again or the atoms change within a file; each stretch is a run of its own."
        )
    clips = []
    for number, frames in enumerate(runs):
        clip, rows = parse_atoms(path, frames, kind, options, notes)
        clip = replace(clip, label=str(number), origin="simulator", units=units)
        pieces, start = [], 0
        for periods, alike in groupby(frames, lambda frame: frame.periods):
            end = start + sum(frame.count for frame in alike)
            run = with_given_types(path, rows.take(slice(start, end)).without_copies(notes).to_run(), options)
            pieces.append(replace(clip, run=replace(run, box=periods[: run.d])))
            start = end
        clips += join(pieces, options, notes)
    return clips


def _without_stopped_clocks(frames: list[Snapshot], kind: str) -> list[Snapshot]:
    """Converters leave every step at 0, and a comment may give the length of a step. LAMMPS does neither."""
    if kind == LAMMPS:
        return frames
    several = len(frames) > 1
    if (several and len({frame.step for frame in frames}) == 1) or any((f.step or 0) % 1 for f in frames):
        frames = [replace(frame, step=None) for frame in frames]
    if several and len({frame.time for frame in frames}) == 1:
        frames = [replace(frame, time=None) for frame in frames]
    return frames


def _moment(frame: Snapshot) -> float | None:
    return frame.time if frame.step is None else frame.step


def _are_same(frame: Snapshot, other: Snapshot) -> bool:
    if _moment(frame) != _moment(other) or frame.names != other.names:
        return False
    if isinstance(frame.atoms, str):
        return frame.atoms == other.atoms
    return all(map(np.array_equal, frame.atoms, other.atoms))


def _follows(frame: Snapshot, previous: Snapshot) -> bool:
    """Where atoms have no ids, they can be followed only while their number stays the same."""
    now, before = _moment(frame), _moment(previous)
    if "id" not in frame.names and frame.count != previous.count:
        return False
    return now == before if now is None or before is None else now > before
