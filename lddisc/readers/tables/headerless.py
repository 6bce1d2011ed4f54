"""The columns of a table with no header, such as the older pedestrian experiments of Juelich."""

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Array
from lddisc.readers.notes import Notes
from lddisc.readers.tables.cells import Table, is_numeric

# How much shorter the steps must be in one reading of the data than in another to decide between them.
SMOOTHER = 3


def guess_columns(table: Table, notes: Notes) -> dict[str, int]:
    """An id and a frame, in the order that makes paths continuous, then x, y and perhaps z."""
    width = len(table.names)
    if width in (4, 5) and all(is_numeric(table.cells[column]) for column in range(width)):
        first, second, x, y = (table.numbers(column) for column in range(4))
        steps = [_usual_step(first, second, x, y), _usual_step(second, first, x, y)]
        for agent, time in ((0, 1), (1, 0)):
            if SMOOTHER * steps[agent] < steps[time] and _whole((first, second)[agent]) and not _whole(x):
                clock = "frame" if _whole((first, second)[time]) else "t"
                roles = {"id": agent, clock: time} | dict(zip("xyz", range(2, width), strict=False))
                order = ", ".join(sorted(roles, key=roles.__getitem__))
                notes.append(f"There is no header. The columns were read as {order}; see data.columns.")
                return roles
    raise InputError(
        f"{table.path} has {width} column(s) and no header that says what they hold. Number them from 1, "
        "as in data.columns: {id: 1, frame: 2, x: 3, y: 4}."
    )


def _whole(values: Array) -> bool:
    return not (np.nan_to_num(values) % 1).any()


def _usual_step(agent: Array, time: Array, x: Array, y: Array) -> float:
    order = np.lexsort((time, agent))
    steps = np.hypot(np.diff(x[order]), np.diff(y[order]))[np.diff(agent[order]) == 0]
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if len(steps) else np.nan
