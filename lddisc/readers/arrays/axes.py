"""Which axis of a position array counts times, which agents and which coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Array
from lddisc.readers.notes import Notes
from lddisc.readers.options import AXES, PART, ReadOptions
from lddisc.readers.tables.headerless import SMOOTHER
from lddisc.readers.tables.headers import bare

# A last axis longer than this counts agents or times, if another axis is short enough for coordinates.
_MOST_DIMENSIONS = 4
_ORDER = (*AXES[:3], PART, "coordinate")
_SPELLINGS = {
    "run": "run trial replicate replica",
    "time": "time t frame step timestep",
    "agent": "agent individual track id identity particle atom animal fish cell trajectory traj",
    PART: "keypoint node bodypart",
    "coordinate": "space spatial xy xyz coord coordinate component dim dimension",
}
_AXIS_OF = {
    word + plural: axis
    for axis, words in _SPELLINGS.items()
    for word in words.split()
    for plural in ("", "s")
}


@dataclass(frozen=True)
class Axes:
    """What the axes of the positions count, and their lengths, as the file stores them."""

    names: Sequence[str]
    shape: tuple[int, ...]

    def length(self, axis: str) -> int:
        return self.shape[self.names.index(axis)] if axis in self.names else 1

    def without(self, *dropped: str) -> "Axes":
        kept = [axis for axis in self.names if axis not in dropped]
        return Axes(kept, tuple(map(self.length, kept)))

    def fit(self, dims: Sequence[str], values: Array) -> Array | None:
        """As `arrange`, for another array: by its own names, or laid out as the positions are."""
        layouts = [
            self.without(*dropped).names for dropped in ((), ("coordinate",), (PART,), (PART, "coordinate"))
        ]
        for names in [own] if (own := named_axes(dims)) else layouts:
            if len(names) == values.ndim and all(
                axis == "coordinate" or length == self.length(axis)
                for axis, length in zip(names, values.shape, strict=True)
            ):
                return arrange(values, names)
        return None


def arrange(values: Array, axes: Sequence[str]) -> Array:
    """(runs, times, agents, body parts, coordinates), with length 1 for those that it lacks."""
    values = values.transpose([axes.index(axis) for axis in _ORDER if axis in axes])
    return np.expand_dims(values, [place for place, axis in enumerate(_ORDER) if axis not in axes])


def named_axes(dims: Sequence[str]) -> list[str]:
    """What a file's names for the axes mean. Empty if they leave a doubt."""
    axes = [_AXIS_OF.get(bare(dim), "") for dim in dims]
    absent = [axis for axis in AXES[1 : 3 if len(axes) == 2 else 4] if axis not in axes]
    if axes.count("") == len(absent) == 1:  # the odd one out
        axes[axes.index("")] = absent[0]
    return axes if "time" in axes and "" not in axes and len(set(axes)) == len(axes) else []


def find_axes(
    path: Path,
    x: Array,
    times: int | None,
    stacked: bool,
    stated: Sequence[str],
    options: ReadOptions,
    notes: Notes,
) -> list[str]:
    """`times`: how many the file lists. `stacked`: the coordinates are known to be last.

    `stated`: what the file says that they count.
    """
    doubt = InputError(
        f"{path}: the positions have shape {x.shape[:-1] if stacked else x.shape}. Say what each axis "
        "counts, as in data.axes: [agent, time, coordinate]; further ones may be run and body_part."
    )
    if options.axes and stated and list(options.axes) != list(stated):
        notes.append(f"data.axes replaces the file's own names for the axes ({', '.join(stated)}).")
    if given := options.axes or stated:
        axes = list(given) + ["coordinate"] * stacked
        if len(axes) != x.ndim or axes.count("coordinate") != 1:
            raise doubt
        return axes
    if x.ndim == 4:
        in_order = x.shape[1] == times if times else x.shape[3] <= 3 or x.shape[3] == options.d
        if not in_order:
            raise doubt
        notes.append(f"The axes were read as {', '.join(AXES[: 4 - stacked])}; data.axes can change that.")
        return list(AXES)
    coordinate = 2 if stacked else _coordinate_axis(x.shape, times, options.d)
    if x.ndim != 3 or coordinate is None:
        raise doubt
    time, agent = (axis for axis in range(3) if axis != coordinate)
    if times is None:
        swapped = SMOOTHER * _usual_step(x, agent) < _usual_step(x, time)
    else:
        swapped = x.shape[time] != times and x.shape[agent] == times
    if swapped:
        time, agent = agent, time
    axes = [{time: "time", agent: "agent", coordinate: "coordinate"}[axis] for axis in range(3)]
    # Two or three agents look just like coordinates.
    if axes != list(AXES[1:]) or (not stacked and x.shape[agent] in (2, 3)):
        notes.append(f"The axes were read as {', '.join(axes[: 3 - stacked])}; data.axes can change that.")
    return axes


def _coordinate_axis(shape: tuple[int, ...], times: int | None, d: int | None) -> int | None:
    if len(shape) != 3:
        return None
    if shape[2] <= 3 or shape[2] == d:
        return 2
    short = [axis for axis in (0, 1) if shape[axis] in (2, 3) and shape[axis] != times]
    if not short:
        return 2 if times == shape[0] else None
    return short[0] if len(short) == 1 and (shape[2] > _MOST_DIMENSIONS or d) else None


def _usual_step(x: Array, axis: int) -> float:
    corner = x[:200, :200, :200]
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.abs(np.diff(corner, axis=axis))
    steps = steps[np.isfinite(steps) & (steps > 0)]
    return float(np.median(steps)) if steps.size else np.nan
