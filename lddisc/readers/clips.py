"""What every reader returns: a piece of one run, as one file holds it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Array, Trajectories
from lddisc.readers.options import ReadOptions

# Later stages hold a few copies of a run, so one may fill only part of the memory.
_SHARE_OF_MEMORY = 0.5
_ASSUMED_MEMORY = 16e9


@dataclass(frozen=True)
class Clip:
    """A run with M = 1, before files are joined and before its times are settled.

    clock: what `run.t` counts; frames need a rate, and steps can do without. fps: the file's own rate.
    epoch: the Unix time of t = 0, for timestamps. label: tells apart the runs of one file.
    lacks: what the file leaves to its name, as when it holds one animal or one frame.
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
    notes: tuple[str, ...] = ()


def seen(run: Trajectories) -> Array:
    """(L, N): where an agent has a position."""
    return np.isfinite(run.x[0, ..., 0])


def unique_times(t: Array) -> tuple[Array, Array]:
    """The distinct times and each entry's index in them. 0.1 + 0.2 and 0.3 are one time."""
    times, index = np.unique(t, return_inverse=True)
    is_new = np.diff(times, prepend=-np.inf) > 4 * np.spacing(np.abs(times))
    return times[is_new], (np.cumsum(is_new) - 1)[index]


def require_memory(path: Path, values: float, what: str, remedy: str = "Split the recording.") -> None:
    try:
        memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        memory = _ASSUMED_MEMORY
    if 8 * values > _SHARE_OF_MEMORY * memory:
        raise InputError(
            f"{path}: {what} would take {8e-9 * values:,.1f} GB, and this machine has "
            f"{1e-9 * memory:.1f} GB. {remedy}"
        )


def blank_arrays(path: Path, L: int, N: int, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    """A (1, L, N, *shape) array of NaN for each quantity."""
    require_memory(
        path,
        float(L) * N * sum(np.prod(shape) for shape in shapes.values()),
        f"{L:,} times of {N:,} agents",
        "Check that data.columns names an id that follows an agent from frame to frame and a time "
        "that the agents share, or split the recording into shorter files.",
    )
    return {name: np.full((1, L, N, *shape), np.nan) for name, shape in shapes.items()}


def with_given_types(path: Path, run: Trajectories, options: ReadOptions) -> Trajectories:
    """The run with `data.types` in place of the file's own."""
    if options.types is None:
        return run
    if isinstance(options.types, str):
        return replace(run, types=run.ids)
    by_id = {str(agent): str(name) for agent, name in options.types.items()}
    for agent in run.ids or ():
        if agent not in by_id:
            raise InputError(f"{path}: data.types gives no type for the agent '{agent}'. List every id.")
    return replace(run, types=tuple(by_id[agent] for agent in run.ids or ()))
