"""LAMMPS text dumps, in the styles `atom` and `custom`."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from lddisc.errors import InputError
from lddisc.model.trajectories import DEFAULT_TYPE, Array, Trajectories
from lddisc.readers.clips import Clip, with_given_types
from lddisc.readers.inputs import gather_inputs, input_columns
from lddisc.readers.options import COMPONENTS, QUANTITIES, ReadOptions
from lddisc.readers.tables.cells import Table
from lddisc.readers.tables.headers import one_column
from lddisc.readers.tracks.joining import join
from lddisc.readers.tracks.rows import Rows, stack_components

# In order of preference. u: unwrapped; s: scaled to the box.
_NAMES = {
    "id": ("id",),
    "type": ("type", "typelabel", "element"),
    **{axis: (f"{axis}u", axis, f"{axis}su", f"{axis}s") for axis in "xyz"},
    **{f"v{axis}": (f"v{axis}",) for axis in "xyz"},
    **{f"a{axis}": (f"f{axis}",) for axis in "xyz"},
    "mass": ("mass",),
}
# In the other unit styles a force over a mass is not a length over a time squared.
_CONSISTENT_UNITS = ("lj", "si", "cgs", "micro", "nano")


@dataclass(frozen=True)
class _Frame:
    """bounds: (3, 2). line: the number of the first line of `atoms`, which has `count` lines."""

    step: float
    time: float | None
    bounds: Array
    periods: tuple[float, ...]
    names: tuple[str, ...]
    line: int
    count: int
    atoms: str


def read_dump(path: Path, text: str, kind: str, options: ReadOptions) -> list[Clip]:
    notes: list[str] = []
    runs: list[list[_Frame]] = []
    for frame in _frames(path, text, notes):
        previous = runs[-1][-1] if runs else None
        if previous and (frame.step, frame.atoms) == (previous.step, previous.atoms):
            notes.append("A frame that was written twice was read once.")
        elif previous and frame.step > previous.step:
            runs[-1].append(frame)
        else:
            runs.append([frame])
    if not runs:
        raise InputError(f"{path} is a LAMMPS dump with no atoms in it.")
    if len(runs) > 1:
        notes.append("The step number starts again within a file; each stretch is a run of its own.")
    clips = []
    for number, frames in enumerate(runs):
        clip, rows = _parse_atoms(path, frames, kind, options, notes)
        pieces, start = [], 0
        for periods, alike in groupby(frames, lambda frame: frame.periods):
            end = start + sum(frame.count for frame in alike)
            run = with_given_types(path, rows.take(slice(start, end)).to_run(), options)
            pieces.append(replace(clip, run=replace(run, box=periods[: run.x.shape[3]]), label=str(number)))
            start = end
        clips += join(pieces, notes)
    return [replace(clip, notes=tuple(dict.fromkeys(notes))) for clip in clips]


def _frames(path: Path, text: str, notes: list[str]) -> Iterator[_Frame]:
    preamble, *items = text.split("ITEM:")
    line = 1 + preamble.count("\n")
    pending: dict[str, tuple[int, list[str], str]] = {}
    for item in items:
        heading, _, body = item.partition("\n")
        words = heading.split() or [""]
        if words[0] in pending:
            raise InputError(f"{path}, row {line}: the frame before this one has no ITEM: ATOMS.")
        pending[words[0]] = line, words[1:], body
        if words[0] == "UNITS" and body.strip() not in _CONSISTENT_UNITS:
            notes.append(
                f"In '{body.strip()[:20]}' units, force over mass is not in length over time squared."
            )
        elif words[0] == "ENTRIES":
            raise InputError(f"{path} is a local dump, of bonds or pairs. lddisc needs a dump of atoms.")
        elif words[0] == "ATOMS":
            if (frame := _frame(path, pending, notes)).count:
                yield frame
            pending = {}
        line += item.count("\n")
    if pending:
        raise InputError(f"{path} is cut short in the frame at row {min(pending.values())[0]}. Remove it.")
    if not text.endswith("\n"):
        notes.append("The last line of the dump has no line end, so its last number may be cut short.")


def _frame(path: Path, items: Mapping[str, tuple[int, list[str], str]], notes: list[str]) -> _Frame:
    line, names, body = items["ATOMS"]

    def numbers(key: str, count: int) -> Array:
        if key not in items:
            raise InputError(f"{path}, row {line}: this frame has no ITEM: {key}.")
        try:
            values = np.array(items[key][2].split(), dtype=float)
        except ValueError:
            values = np.array([])
        if len(values) != count or not np.isfinite(values).all():
            raise InputError(f"{path}, row {items[key][0] + 1}: ITEM: {key} needs {count} number(s).")
        return values

    box_line, flags, _ = items.get("BOX", (line, [], ""))
    bounds = None if "abc" in flags else numbers("BOX", 9 if "xy" in flags else 6).reshape(3, -1)
    if bounds is None or bounds[:, 2:].any():
        raise InputError(f"{path}, row {box_line}: the box is triclinic. lddisc handles only right angles.")
    flags = [flag for flag in flags if flag not in ("BOUNDS", "xy", "xz", "yz")]
    if not flags:
        flags = ["pp"] * 3
        notes.append("The dump does not say which axes are periodic; all were taken to be. See data.box.")
    lengths = bounds[:, 1] - bounds[:, 0]
    if len(flags) != 3 or (lengths < 0).any() or any(len(f) != 2 or f.strip("pfsm") for f in flags):
        raise InputError(f"{path}, row {box_line}: the box needs three flags such as pp, and rising bounds.")
    periods = tuple(float(length) * (flag == "pp") for length, flag in zip(lengths, flags, strict=True))
    atoms = body.rstrip()
    count = atoms.count("\n") + bool(atoms)
    if count != (stated := numbers("NUMBER", 1)[0]):
        raise InputError(
            f"{path}, row {line}: the frame announces {stated:.0f} atoms but has {count} lines. "
            "If the dump was cut short, remove this frame."
        )
    time = numbers("TIME", 1)[0] if "TIME" in items else None
    return _Frame(
        numbers("TIMESTEP", 1)[0], time, bounds[:, :2], periods, tuple(names), line + 1, count, atoms
    )


def _choose_columns(path: Path, names: Sequence[str], options: ReadOptions) -> dict[str, str]:
    used = {role: next((name for name in known if name in names), "") for role, known in _NAMES.items()}
    named = {}
    for role, name in options.named_columns.items():
        if role not in (*QUANTITIES, "id", "type"):
            raise InputError(f"{path}: data.columns.{role} does not apply to a LAMMPS dump. Remove it.")
        named[role] = name and names[one_column(path, names, name, f"data.columns.{role}")]
    # Forces that are named as the drift of a first-order system are no accelerations.
    if named.get("vx") == "fx":
        used |= dict.fromkeys(COMPONENTS["a"], "")
    used |= named
    if not used["id"]:
        raise InputError(
            f"{path} has no id column, and LAMMPS reorders atoms between frames. "
            "Add id to the dump, or name another column in data.columns.id."
        )
    return {role: name for role, name in used.items() if name}


def _atom_table(path: Path, frames: Sequence[_Frame]) -> Table:
    """All frames in one call of the parser, which is what makes many small frames fast."""
    names = frames[0].names
    for frame in frames:
        if frame.names != names or (frame.time is None) != (frames[0].time is None):
            raise InputError(f"{path}, row {frame.line - 1}: the columns or items change. Split the dump.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            cells = pd.read_csv(
                io.BytesIO("\n".join(frame.atoms for frame in frames).encode()),
                sep=r"\s+",
                names=range(len(names) + 1),
                index_col=False,
                quoting=3,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
            )
    except (ValueError, OverflowError, pd.errors.ParserWarning):
        cells = None
    if cells is None or not names or cells[len(names) - 1].isna().any() or cells[len(names)].notna().any():
        lines = (pair for frame in frames for pair in enumerate(frame.atoms.split("\n"), frame.line))
        row = next((number for number, line in lines if len(line.split()) != len(names)), frames[0].line)
        raise InputError(f"{path}, row {row}: the line does not have the {len(names)} values of ITEM: ATOMS.")
    cells.index = np.concatenate([frame.line + np.arange(frame.count) for frame in frames])
    return Table(path, names, cells)


def _parse_atoms(
    path: Path, frames: Sequence[_Frame], kind: str, options: ReadOptions, notes: list[str]
) -> tuple[Clip, Rows]:
    """The atoms' rows, and a clip that lacks only its run."""
    used = _choose_columns(path, frames[0].names, options)
    table = _atom_table(path, frames)
    place = {role: table.names.index(name) for role, name in used.items()}
    counts = [frame.count for frame in frames]
    columns = {role: table.numbers(place[role]) for role in place if role not in ("id", "type")}
    for axis, role in enumerate("xyz"):
        if used.get(role) in (f"{role}s", f"{role}su"):
            low, high = np.repeat([frame.bounds[axis] for frame in frames], counts, axis=0).T
            columns[role] = low + columns[role] * (high - low)
    ids = table.labels(place["id"])
    if ids.isna().any():
        raise table.error(int(ids.isna().argmax()), place["id"], "the atom has no id.")
    types = table.labels(place["type"]) if "type" in place else None
    names = _type_names(path, ids, types, options)
    masses = None
    if "mass" in columns:
        if not (valid := columns["mass"] > 0).all():
            raise table.error(int(valid.argmin()), place["mass"], "a mass must be positive.")
        ranges = pd.Series(columns["mass"]).groupby(names, observed=True).agg(["min", "max"])
        masses = ranges["min"].where(ranges["min"] == ranges["max"]).to_dict()
    if forces := [role for role in COMPONENTS["a"] if used.get(role) == f"f{role[1]}"]:
        mass = _given_masses(path, names, options.mass) if options.mass else columns.get("mass", 1.0)
        columns |= {role: columns[role] / mass for role in forces}
        if not options.mass and masses is None:
            notes.append("The dump has no masses, so forces were divided by 1. See dynamics.mass.")
    timed = frames[0].time is not None and not options.fps
    t = np.repeat([frame.time if timed else frame.step for frame in frames], counts)
    values = stack_components(path, columns, options.d, notes)
    values |= gather_inputs(
        options, lambda name, key: table.numbers(one_column(path, table.names, name, key))
    )
    nothing = Trajectories(np.zeros(0), np.zeros((1, 0, 0, 1)))
    used = {"t": "TIME" if timed else "TIMESTEP", **used, **input_columns(options)}
    clip = Clip(path, kind, nothing, "time" if timed else "step", columns=used, masses=masses)
    return clip, Rows(path, table.cells.index.to_numpy(), t, ids, types, values)


def _type_names(
    path: Path, ids: pd.Categorical, types: pd.Categorical | None, options: ReadOptions
) -> pd.Categorical:
    """Each row's type as the config knows it, since masses go by those names."""
    if options.types is None:
        return pd.Categorical.from_codes(np.zeros(len(ids), int), [DEFAULT_TYPE]) if types is None else types
    atoms = Trajectories(np.zeros(0), np.zeros((1, 0, len(ids.categories), 1)), ids=tuple(ids.categories))
    return pd.Categorical(with_given_types(path, atoms, options).agent_types)[ids.codes]


def _given_masses(path: Path, names: pd.Categorical, mass: float | Mapping[str, float]) -> float | Array:
    if not isinstance(mass, Mapping):
        return mass
    by_type = {str(name): value for name, value in mass.items()}
    if len(names.categories) == 1 and DEFAULT_TYPE in by_type:
        return by_type[DEFAULT_TYPE]
    for name in names.categories:
        if name not in by_type:
            raise InputError(f"{path} has atoms of type '{name}', for which dynamics.mass gives no mass.")
    return np.array([by_type[name] for name in names.categories])[names.codes]
