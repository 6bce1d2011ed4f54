"""HOOMD-blue's GSD files."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lddisc.model.trajectories import Array
from lddisc.readers.clips import GSD, Clip
from lddisc.readers.extras import blaming_damage, optional_library
from lddisc.readers.inputs import input_sources
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions
from lddisc.readers.simulators.runs import read_snapshots
from lddisc.readers.simulators.snapshots import Snapshot, components, require_room, tilted_box
from lddisc.readers.units import Units

GSD_MAGIC = (0x65DF65DF65DF65DF).to_bytes(8, "little")
_PROPERTIES = ("diameter", "charge", "orientation")


def read_gsd(path: Path, stream: BinaryIO, options: ReadOptions, notes: Notes) -> list[Clip]:
    hoomd, pygsd = (
        optional_library(f"gsd.{name}", "gsd", f"{path} is a GSD file") for name in ("hoomd", "pygsd")
    )
    wanted = {
        *options.named_columns.values(),
        *(n for names in input_sources(options).values() for n in names),
    }
    with blaming_damage(path, GSD):
        file = pygsd.GSDFile(stream)
        trajectory = hoomd.HOOMDTrajectory(file)
        count = len(trajectory)
        if count and file.chunk_exists(0, "particles/N"):
            require_room(path, count, int(file.read_chunk(0, "particles/N")[0]))
        moving = _velocities_are_current(file, count, notes)
        weighed = bool(count) and file.chunk_exists(0, "particles/mass")
        frames = [_snapshot(path, frame, moving, weighed, wanted) for frame in trajectory]
    return read_snapshots(path, [frame for frame in frames if frame.count], GSD, Units(), options, notes)


def _velocities_are_current(file: Any, count: int, notes: Notes) -> bool:
    """The library fills in from the first frame whatever a later one lacks, and some writers copy it."""
    name = "particles/velocity"
    saved = [file.chunk_exists(frame, name) for frame in range(count)]
    if not any(saved):
        return False
    frozen = (
        count > 1
        and all(saved)
        and np.array_equal(file.read_chunk(0, name), file.read_chunk(count - 1, name))
    )
    if frozen or not all(saved[1:]):
        notes.append("The velocities went unused, because they are not saved anew in every frame.")
        return False
    return True


def _snapshot(path: Path, frame: Any, moving: bool, weighed: bool, wanted: set[str]) -> Snapshot:
    particles, box = frame.particles, frame.configuration.box
    d = 2 if frame.configuration.dimensions == 2 or box[2] == 0 else 3
    if box[3 : 4 if d == 2 else 6].any():
        raise tilted_box(path)
    columns: dict[str, Array] = {"type": np.array(particles.types, object)[particles.typeid]}
    columns |= components("", particles.position[:, :d])
    if moving:
        columns |= components("v", particles.velocity[:, :d])
    if weighed:
        columns["mass"] = particles.mass
    logged = {
        name.removeprefix("particles/"): v for name, v in frame.log.items() if name.startswith("particles/")
    }
    for name, values in ({name: getattr(particles, name) for name in _PROPERTIES} | logged).items():
        own = {name: values} if values.ndim == 1 else {f"{name}_{k + 1}": v for k, v in enumerate(values.T)}
        columns |= {key: column for key, column in own.items() if key in wanted}
    return Snapshot.of_columns(int(frame.configuration.step), None, tuple(box[:d].tolist()), columns)
