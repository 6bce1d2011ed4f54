"""Trajectories in AMBER's convention for netCDF, which LAMMPS, ASE and MDTraj follow too."""

import re
from dataclasses import replace

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Array
from lddisc.readers.arrays.contents import Contents
from lddisc.readers.clips import AMBER, Clip
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions
from lddisc.readers.simulators.runs import read_snapshots
from lddisc.readers.simulators.snapshots import (
    MOLECULES,
    UNNAMED_ATOMS,
    Snapshot,
    cell_periods,
    components,
    require_room,
)
from lddisc.readers.simulators.times import with_unrounded_times
from lddisc.readers.units import Units, length_unit, time_unit
from lddisc.readers.unread import unread_format

# In order of preference.
_ARRAYS = {
    "x": ("unwrapped_coordinates", "coordinates"),
    "v": ("velocities",),
    "a": ("forces",),
    "t": ("time",),
    "id": ("id", "identifier"),
    "type": ("type", "atom_types"),
}
_PREFIXES = {"x": "", "v": "v", "a": "f"}
# LAMMPS's styles that have these units of force.
_STYLES = {"real": r"(?i)\(?k(ilo)?cal(orie)?/mole?\)?/angstrom", "metal": r"(?i)\(?eV\)?/angstrom"}


def is_amber(contents: Contents, options: ReadOptions) -> bool:
    """A config that picks other arrays or axes reads the file as any other file of arrays."""
    conventions = "".join(contents.texts("Conventions")) if "Conventions" in contents.arrays else ""
    if "AMBERRESTART" in conventions:
        raise unread_format(contents.path, "an AMBER restart file", "Give the run's trajectory.")
    is_usual = all(not name or name in _ARRAYS.get(role, ()) for role, name in contents.named.items())
    has_positions = any(name in contents.arrays for name in _ARRAYS["x"])
    follows = "AMBER" in conventions or "cell_lengths" in contents.arrays
    return follows and has_positions and is_usual and not (options.axes or options.inputs)


def read_amber(contents: Contents, options: ReadOptions, notes: Notes) -> list[Clip]:
    path = contents.path
    found = {role: next((n for n in names if n in contents.arrays), "") for role, names in _ARRAYS.items()}
    found |= {role: contents.name(role) or "" for role in _ARRAYS if role in contents.named}
    used = {role: name for role, name in found.items() if name}
    if "x" not in used or len(shape := contents.arrays[used["x"]].shape) != 3:
        raise InputError(f"{path} has no coordinates by frame, atom and axis. Name them in data.columns.x.")
    L, N, d = shape
    require_room(path, L, N)
    columns: dict[str, Array] = {}
    for role, name in used.items():
        if role in _PREFIXES:
            values = np.moveaxis(_by_frame(contents, name, (L, N, d)), 1, 0)
            columns |= components(_PREFIXES[role], values)
        elif role != "t":
            columns[role] = _by_frame(contents, name, (L, N))
    t = _by_frame(contents, used["t"], (L,)) if "t" in used else None
    cells = _cells(contents, L, options)
    written = np.flatnonzero(np.isfinite(columns["x"]).any(axis=1))
    notes.count(L - len(written), "frame(s) without positions (was|were) dropped.")
    frames = [
        Snapshot.of_columns(
            None,
            None if t is None else float(t[k]),
            cell_periods(path, *cells[k]),
            {name: values[k] for name, values in columns.items()},
        )
        for k in written
    ]
    if t is not None and np.array_equal(t, t.astype(np.float32), equal_nan=True):
        frames = with_unrounded_times(path, frames, notes)
    notes.append(MOLECULES)
    if "type" not in used and options.types is None:
        notes.append(UNNAMED_ATOMS)
    left_out = {role: "" for role in contents.named if role not in _ARRAYS}
    units = _units(contents, used, options, notes)
    return read_snapshots(path, frames, AMBER, units, replace(options, columns=left_out), notes)


def _by_frame(contents: Contents, name: str, shape: tuple[int, ...]) -> Array:
    """What does not change may be stored once."""
    if (stored := contents.arrays[name].shape) not in (shape, shape[1:]):
        raise InputError(
            f"{contents.path}: '{name}' has shape {stored}, and AMBER's convention asks for {shape}. "
            "Say what the axes count in data.axes, to read the file as plain arrays."
        )
    return np.broadcast_to(contents.numbers(name), shape)


def _cells(contents: Contents, count: int, options: ReadOptions) -> Array:
    """The sides and the angles of each frame's cell. A side of 0 is an open axis."""
    cells = np.tile([[0.0], [90.0]], (count, 1, 3))
    for row, name in enumerate(("cell_lengths", "cell_angles")):
        if name in contents.arrays and options.box is None:
            cells[:, row] = _by_frame(contents, name, (count, 3))
    return cells


def _units(contents: Contents, used: dict[str, str], options: ReadOptions, notes: Notes) -> Units:
    stated = {role: contents.arrays[name].description for role, name in used.items()}
    style = None
    if "a" in used and not options.is_first_order and contents.named.get("ax") != "":
        style = next((own for own, unit in _STYLES.items() if re.fullmatch(unit, stated["a"])), None)
    if style:
        notes.append(
            f"The forces are in {stated['a']}, so force over mass is not in length over time squared."
        )
    return Units(length_unit(contents.path, {used["x"]: stated["x"]}), time_unit(stated.get("t", "")), style)
