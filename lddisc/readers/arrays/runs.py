"""Named arrays to runs: which array is which, and what its axes count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lddisc.errors import InputError, suggest
from lddisc.model.trajectories import SCALARS, Array, Trajectories
from lddisc.readers.arrays.axes import find_axes
from lddisc.readers.arrays.containers import load_variables
from lddisc.readers.clips import Clip
from lddisc.readers.inputs import as_fields, gather_inputs, input_columns
from lddisc.readers.options import AXES, COMPONENTS, QUANTITIES, ReadOptions, is_positive
from lddisc.readers.tables.cells import Table, label_text
from lddisc.readers.tables.headers import bare
from lddisc.readers.tables.runs import read_table
from lddisc.readers.tracks.rows import stack_components

_SPELLINGS = {
    **{role: role for role in QUANTITIES},
    "x": "x trajectories positions position pos",
    "v": "v velocities velocity vel",
    "a": "a accelerations acceleration acc",
    "t": "t time times",
    "frame": "frame frames",
    "id": "id ids identitieslabels",
    "type": "type types",
    "fps": "fps framespersecond framerate",
    "dt": "dt",
    "box": "box",
}


@dataclass(frozen=True)
class _Variables:
    path: Path
    arrays: Mapping[str, Array]
    named: Mapping[str, str]

    def name(self, role: str) -> str | None:
        """The variable that `data.columns` names for the role, or else the one with a usual name."""
        if role in self.named:
            wanted = self.named[role].strip("/")
            if wanted and wanted not in self.arrays:
                raise InputError(
                    f"{self.path} has no array '{wanted}' for data.columns.{role}. "
                    f"{suggest(wanted, self.arrays)}"
                )
            return wanted or None
        # With the positions named inside a group, other groups are other recordings.
        group = self.named.get("x", "").strip("/").rpartition("/")[0]
        found = [
            name
            for name, values in self.arrays.items()
            if bare(_leaf(name)) in _SPELLINGS[role].split()
            and name not in self.named.values()
            and _could_be(role, values)
            and (not group or name.rpartition("/")[0] in ("", group, self.named["x"].strip("/")))
        ]
        if any(not np.array_equal(self.arrays[name], self.arrays[found[0]]) for name in found[1:]):
            key = {"fps": "data.fps", "dt": "data.fps", "box": "data.box"}.get(role, f"data.columns.{role}")
            raise InputError(f"{self.path}: any of {', '.join(found[:10])} could be {role}. Set {key}.")
        return found[0] if found else None

    def numbers(self, name: str) -> Array:
        values = self.arrays[name]
        if values.dtype.kind not in "iuf" or not values.size:
            raise InputError(f"{self.path}: '{name}' does not hold real numbers. Check data.columns.")
        with np.errstate(invalid="ignore"):
            return values.astype(float, copy=False)

    def labels(self, name: str, count: int) -> tuple[str, ...]:
        names = _texts(self.arrays[name])
        if len(names) != count:
            raise InputError(
                f"{self.path}: '{name}' has {len(names)} entries for {count} agents. "
                "Check data.columns and data.axes."
            )
        return names

    def frame_rate(self) -> float | None:
        for role, power in (("fps", 1), ("dt", -1)):
            name = self.name(role)
            if name and self.arrays[name].size == 1 and is_positive(value := self.arrays[name].item()):
                return float(value) ** power
        return None


def _could_be(role: str, values: Array) -> bool:
    """A lone value called a, T or frames is a parameter, not a series."""
    return values.size > 1 or role in ("fps", "dt", "box") or (role == "t" and values.ndim == 1)


def read_arrays(path: Path, raw: bytes, container: str, options: ReadOptions) -> list[Clip]:
    variables = _Variables(path, load_variables(path, raw, container), options.named_columns)
    fps = options.fps or variables.frame_rate()
    if table := _as_table(variables, options):
        clips = read_table(replace(table, fps=fps), options)
        return [replace(clip, format=f"{clip.format} in {container}") for clip in clips]
    notes: list[str] = []
    used = {
        role: name for role in ("t", "id", "type", "v", "a", *QUANTITIES) if (name := variables.name(role))
    }
    if "x" not in used:
        used["x"] = _only_candidate(variables)
    if variables.named.get("frame") or ("t" not in used and variables.name("frame")):
        used.pop("t", None)
        used["frame"] = variables.name("frame") or ""
    clock = used.get("t") or used.get("frame")
    t = variables.numbers(clock).ravel() if clock else None
    values, apart = _quantities(variables, used, options, notes)
    axes = find_axes(path, values["x"], None if t is None else len(t), apart, options, notes)
    stored = values["x"].shape
    values = {name: _arrange(array, axes, name in SCALARS) for name, array in values.items()}
    M, L, N, d = values["x"].shape
    if t is not None and not (len(t) == L and np.isfinite(t).all() and (np.diff(t) > 0).all()):
        raise InputError(
            f"{path}: '{clock}' must hold {L} times that increase strictly, one for each frame; it has "
            f"{len(t)} values. Check data.columns and data.axes."
        )
    ids = variables.labels(used["id"], N) if "id" in used else tuple(str(n + 1) for n in range(N))
    if len(set(ids)) < N:
        raise InputError(f"{path}: '{used['id']}' repeats an id. Leave it out: data.columns: {{id: \"\"}}.")
    types = variables.labels(used["type"], N) if "type" in used else None
    values |= gather_inputs(options, lambda name, key: _input(variables, name, key, stored, axes))
    used |= input_columns(options)
    box = None if options.box is not None else _box(variables, d)
    try:
        runs = Trajectories(
            np.arange(L, dtype=float) if t is None else t, **as_fields(values), types=types, ids=ids, box=box
        )
    except InputError as error:
        raise InputError(f"{path}: {error} Check data.columns.") from None
    if not options.fps and "t" not in used and not variables.name("fps") and fps:
        notes.append("dt was taken as the time between frames. If it is an integrator's step, set data.fps.")
    kind = f"idtracker.ai {container}" if "frames_per_second" in variables.arrays else container
    clip = Clip(path, kind, runs, "time" if "t" in used else "frame", fps, columns=used, notes=tuple(notes))
    return [replace(clip, run=runs.select(slice(m, m + 1)), label=str(m)) for m in range(M)]


def _as_table(variables: _Variables, options: ReadOptions) -> Table | None:
    """The arrays as a table, if they are its columns (as TRex writes) or one matrix of its rows."""
    large = {name: values for name, values in variables.arrays.items() if values.size > 1}
    positions = variables.named.get("x", "")
    if options.axes or not large:
        return None
    matrix = next(iter(large.values()))
    is_matrix = len(large) == 1 and matrix.ndim == 2 and matrix.dtype.kind in "iuf"
    if is_matrix and (not positions or positions.isdigit()):
        cells = pd.DataFrame(matrix.astype(float), index=np.arange(len(matrix)) + 1)
        return Table(variables.path, [str(column + 1) for column in cells], cells, has_header=False)
    if positions:
        x = [name for name in large if positions in (name, _leaf(name))]
    else:
        spellings = [*_SPELLINGS["x"].split(), "xwcentroid", "positionx"]
        x = [name for name in large if bare(_leaf(name)) in spellings]
    if not x or not all(_is_column(large[name]) for name in x):
        return None
    length = large[x[0]].size
    columns = {name: values for name, values in large.items() if _is_column(values) and values.size == length}
    cells = pd.DataFrame(dict(enumerate(map(_column, columns.values()))), index=np.arange(length) + 1)
    names = [name if name in variables.named.values() else _leaf(name) for name in columns]
    return Table(variables.path, names, cells)


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _is_column(values: Array) -> bool:
    return values.size == max(values.shape) and values.dtype.kind in "iufUSO"


def _column(values: Array) -> Sequence[str] | Array:
    if values.dtype.kind in "iuf":
        return values.ravel().astype(values.dtype.newbyteorder("="))
    return _texts(values)


def _texts(values: Array) -> tuple[str, ...]:
    # MATLAB wraps each name of a cell array in an array of its own.
    return tuple(label_text(np.ravel(entry)[0]) if np.size(entry) else "" for entry in values.ravel())


def _only_candidate(variables: _Variables) -> str:
    arrays = variables.arrays
    found = [name for name, values in arrays.items() if values.ndim >= 3 and values.dtype.kind in "iuf"]
    found = found or [name for name, values in arrays.items() if values.ndim == 2 and len(arrays) == 1]
    if len(found) != 1:
        listed = ", ".join(f"{name} {arrays[name].shape}" for name in (found or list(arrays))[:12])
        raise InputError(
            f"{variables.path}: which array holds the positions? It has {listed or 'none of its own'}. "
            "Name one of shape (times, agents, coordinates), as in data.columns: {x: positions}."
        )
    return found[0]


def _quantities(
    variables: _Variables, used: Mapping[str, str], options: ReadOptions, notes: list[str]
) -> tuple[dict[str, Array], bool]:
    """x, v, a, xi and dxi, and whether the file has an array for each coordinate, now stacked last."""
    values = {role: variables.numbers(used[role]) for role in (*QUANTITIES, "v", "a") if role in used}
    x = values["x"]
    apart = "y" in values or ("coordinate" not in options.axes if options.axes else x.ndim == 2)
    for role, array in values.items():
        if array.shape != x.shape and (apart or role not in SCALARS):
            raise InputError(
                f"{variables.path}: '{used[role]}' has shape {array.shape}, but '{used['x']}' has {x.shape}. "
                f'Name another array in data.columns.{role}, or "" for none.'
            )
    if not apart:
        return {role: array for role, array in values.items() if role in (*COMPONENTS, *SCALARS)}, False
    if "y" not in values:
        values |= {f"{role}x": values[role] for role in "va" if role in values}
    return stack_components(variables.path, values, options.d, notes), True


def _arrange(values: Array, axes: Sequence[str], is_scalar: bool) -> Array:
    present = [axis for axis in axes if not (is_scalar and axis == "coordinate")]
    if values.ndim != len(present):
        return values  # Trajectories says what is wrong with its shape
    values = values.transpose([present.index(axis) for axis in AXES if axis in present])
    return values if "run" in axes else values[None]


def _input(
    variables: _Variables, wanted: str, key: str, stored: tuple[int, ...], axes: Sequence[str]
) -> Array:
    """(M, L, N) or (M, L, N, k), from an array laid out like the positions or with one entry an agent."""
    path, wanted = variables.path, wanted.strip("/")
    if wanted not in variables.arrays:
        raise InputError(
            f"{path} has no array '{wanted}' for {key}. {suggest(wanted, variables.arrays)} "
            "Name an array of the file."
        )
    values = variables.numbers(wanted)
    size = dict(zip(axes, stored, strict=True))
    M, L, N = (size.get(axis, 1) for axis in AXES[:3])
    coordinate = axes.index("coordinate")
    scalar = stored[:coordinate] + stored[coordinate + 1 :]
    if values.shape == scalar:
        return _arrange(values, axes, True)
    if values.ndim == len(stored) and tuple(np.delete(values.shape, coordinate)) == scalar:
        return _arrange(values, axes, False)
    if values.size == N and N in values.shape:
        return np.broadcast_to(values.ravel(), (M, L, N))
    if values.ndim == 2 and len(values) == N and values.shape[1] != L:
        return np.broadcast_to(values, (M, L, *values.shape))
    raise InputError(
        f"{path}: '{wanted}' has shape {values.shape}, but {key} needs {scalar}, or an axis of components "
        f"where the positions have their coordinates, or one entry for each of the {N} agents."
    )


def _box(variables: _Variables, d: int) -> tuple[float, ...] | None:
    if not (name := variables.name("box")):
        return None
    periods = variables.numbers(name).ravel()
    if len(periods) not in (1, d) or not ((periods >= 0) & np.isfinite(periods)).all():
        raise InputError(
            f"{variables.path}: '{name}' is not {d} periods. Set data.box, to 0 if there is none."
        )
    return tuple(np.broadcast_to(periods, d).tolist())
