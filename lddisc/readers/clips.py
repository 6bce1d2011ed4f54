"""What every reader returns: a piece of one run, as one file holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Array, Trajectories
from lddisc.readers.memory import require_memory
from lddisc.readers.options import ReadOptions
from lddisc.readers.units import Units

SIMULATORS = LAMMPS, XYZ, GSD, GROMACS = "LAMMPS dump", "XYZ", "GSD", "GROMACS"
HORIZONS = "JPL Horizons"
Periods = float | Sequence[float] | None
# Stands in a clip until its rows have become arrays.
NO_RUN = Trajectories(np.zeros(0), np.zeros((1, 0, 0, 1)))
# An axis along which agents move less than this share of their widest range is a dummy.
_FLAT = 1e-9


@dataclass(frozen=True)
class Clip:
    """A run with M = 1, before files are joined and before its times are settled.

    clock: what `run.t` counts; frames need a rate, and steps can do without. fps: the file's own rate.
    epoch: the Unix time of t = 0, for timestamps. label: tells apart the runs of one file.
    lacks: what the file leaves to its name, as when it holds one animal or one frame.
    reference: the origin and axes of the coordinates, where a file names them.
    """

    path: Path
    format: str
    run: Trajectories
    clock: Literal["time", "frame", "step"] = "time"
    fps: float | None = None
    epoch: int | None = None
    label: str = ""
    lacks: Literal["id", "time"] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    masses: Mapping[str, float] | None = None
    origin: Literal["tracker", "simulator", "ephemeris"] = "tracker"
    units: Units = field(default_factory=Units)
    reference: str = ""


def held_in(container: str, clips: Sequence[Clip]) -> list[Clip]:
    return [replace(clip, format=f"{clip.format} in {container}") for clip in clips]


def seen(run: Trajectories) -> Array:
    """(L, N): where an agent has a position."""
    return np.isfinite(run.x[0, ..., 0])


def unique_times(t: Array) -> tuple[Array, Array]:
    """The distinct times and each entry's index in them. 0.1 + 0.2 and 0.3 are one time."""
    times, index = np.unique(t, return_inverse=True)
    is_new = np.diff(times, prepend=-np.inf) > 4 * np.spacing(np.abs(times))
    return times[is_new], (np.cumsum(is_new) - 1)[index]


def is_dummy_axis(run: Trajectories, axis: int) -> bool:
    """Whether every agent keeps its own value along the axis, as with a zero z or a body height."""
    x = run.x[0]
    ranges = np.nan_to_num(np.fmax.reduce(x) - np.fmin.reduce(x)).max(axis=0)
    if ranges.max() == 0:  # nobody moves, as in a single frame: then only one plane for all is telling
        ranges = np.nan_to_num(np.fmax.reduce(x, axis=(0, 1)) - np.fmin.reduce(x, axis=(0, 1)))
    return bool(ranges[axis] <= _FLAT * ranges.max())


def blank_arrays(path: Path, L: int, N: int, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    """A (1, L, N, *shape) array of NaN for each quantity."""
    require_memory(
        path,
        8.0 * L * N * sum(np.prod(shape) for shape in shapes.values()),
        f"{L:,} times of {N:,} agents",
        "Check that data.columns names an id that follows an agent from frame to frame and a time "
        "that the agents share, or split the recording into shorter files.",
    )
    return {name: np.full((1, L, N, *shape), np.nan) for name, shape in shapes.items()}


def with_given_types(path: object, run: Trajectories, options: ReadOptions) -> Trajectories:
    """The run with `data.types` in place of the file's own. Those by run must wait for all the runs."""
    if isinstance(options.types, str):
        return replace(run, types=run.ids)
    if not isinstance(options.types, Mapping):
        return run
    by_id = {str(agent): str(name) for agent, name in options.types.items()}
    for agent in run.ids or ():
        if agent not in by_id:
            raise InputError(f"{path}: data.types gives no type for the agent '{agent}'. List every id.")
    return replace(run, types=tuple(by_id[agent] for agent in run.ids or ()))


def all_with_given_types(
    runs: Sequence[tuple[object, Trajectories]], options: ReadOptions
) -> list[Trajectories]:
    """Each run comes with its file."""
    by_run = options.types if isinstance(options.types, list) else [options.types] * len(runs)
    if len(by_run) != len(runs):
        raise InputError(
            f"data.types lists {len(by_run)} runs, and the data have {len(runs)}. Give one each."
        )
    return [
        with_given_types(*run, replace(options, types=own)) for run, own in zip(runs, by_run, strict=True)
    ]
