"""Which axis of a position array counts times, which agents and which coordinates."""

from pathlib import Path

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Array
from lddisc.readers.options import AXES, ReadOptions
from lddisc.readers.tables.headerless import SMOOTHER

# A last axis longer than this counts agents or times, if another axis is short enough for coordinates.
_MOST_DIMENSIONS = 4


def find_axes(
    path: Path, x: Array, times: int | None, stacked: bool, options: ReadOptions, notes: list[str]
) -> list[str]:
    """`times`: how many the file lists. `stacked`: the coordinates are known to be last."""
    doubt = InputError(
        f"{path}: the positions have shape {x.shape[:-1] if stacked else x.shape}. Say what each axis "
        "counts, as in data.axes: [agent, time, coordinate]; a further one may be run."
    )
    if options.axes:
        axes = list(options.axes) + ["coordinate"] * stacked
        if len(axes) != x.ndim or axes.count("coordinate") != 1:
            raise doubt
        return axes
    if x.ndim == 4:
        in_order = x.shape[1] == times if times else x.shape[3] <= 3 or x.shape[3] == options.d
        if not in_order:
            raise doubt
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
    if axes != list(AXES[1:]):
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
