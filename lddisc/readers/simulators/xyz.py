"""XYZ files, plain or extended. Unlike the chemists' libraries, this takes any name for a species."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lddisc.errors import InputError
from lddisc.readers.clips import XYZ, Clip
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions
from lddisc.readers.simulators.runs import read_snapshots
from lddisc.readers.simulators.snapshots import Snapshot, box_periods, counted_frames, stated_number
from lddisc.readers.units import Units

_NUMBER = r"[ \t]+[-+−]?[.,]?\d\S*"
# A count, a comment and an atom. A table under a title that is a number has a header of words instead.
_FIRST_FRAME = re.compile(
    rf"\s*\d+[ \t]*\n(?:.*Properties=|(?!.*\bx\W+y\b).*\n[ \t]*[^\s,;]+(?:{_NUMBER}){{3}})", re.IGNORECASE
)
_PAIR = re.compile(r"""(\w+)\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[(?:[^\[\]]|\[[^\]]*\])*\]|\S+)""")
_VECTORS = {"pos": "", "positions": "", "force": "f", "forces": "f"} | dict.fromkeys(
    ("vel", "velo", "velocity", "velocities"), "v"
)
_SCALARS = {"species": "element", "z": "atomic_number", "masses": "mass"}


def is_xyz(head: str) -> bool:
    if not _FIRST_FRAME.match(head):
        return False
    # Nor is a table without a header, whose first row would be the comment.
    comment, atom = [*(line.split() for line in head.lstrip().split("\n", 3)[1:3]), []][:2]
    return len(comment) != len(atom) or not re.fullmatch(f"(?:{_NUMBER})+", " ".join(["", *comment[1:]]))


def read_xyz(path: Path, text: str, options: ReadOptions, notes: Notes) -> list[Clip]:
    return read_snapshots(path, _frames(path, text), XYZ, Units(), options, notes)


def _frames(path: Path, text: str) -> Iterator[Snapshot]:
    for line, (_, comment), atoms, _ in counted_frames(path, text, count_line=0, closing_lines=0):
        pairs = {key.lower(): value.strip("\"'") for key, value in _PAIR.findall(comment)}
        where = f"{path}, row {line - 1}"
        if "properties" in pairs:
            names = _names(where, pairs["properties"])
        else:
            width = len(atoms[0].split())
            names = ("element", "x", "y", "z", *map(str, range(5, width + 1)))
        step, time = stated_number(comment, "step", "timestep", "i"), stated_number(comment, "time", "t")
        yield Snapshot(step, time, _periods(where, pairs), names, line, len(atoms), "\n".join(atoms))


def _names(where: str, properties: str) -> tuple[str, ...]:
    if not re.fullmatch(r"(?i)(?:[^:]+:[SRIL]:\d{1,4}(?::|$))+", properties):
        raise InputError(f"{where}: Properties must list name:type:count, as in species:S:1:pos:R:3.")
    names: list[str] = []
    fields = properties.split(":")
    for name, width in zip(fields[::3], map(int, fields[2::3]), strict=False):
        key = name.lower()
        if width == 1:
            names.append(_SCALARS.get(key, key if key in ("id", "type", "mass") else name))
        elif key in _VECTORS and width <= 3:
            names += [_VECTORS[key] + axis for axis in "xyz"[:width]]
        else:
            names += [f"{name}_{number + 1}" for number in range(width)]
    return tuple(names)


def _periods(where: str, pairs: dict[str, str]) -> tuple[float, ...]:
    if "lattice" not in pairs:
        return (0, 0, 0)
    flags = [word[0] in "Tt1" for word in re.findall(r"\w+", pairs.get("pbc", "T"))]
    try:
        edges = np.array(re.findall(r"[^\s,\[\]{}]+", pairs["lattice"]), float).reshape(3, 3)
        edges *= np.broadcast_to(flags, 3)[:, None]
    except ValueError:
        raise InputError(
            f"{where}: Lattice needs nine numbers with decimal points, and pbc three flags."
        ) from None
    return box_periods(where, edges)
