"""An arena's walls as one line to draw, in up to three dimensions."""

from itertools import combinations, product

import numpy as np

from lddisc.model.arenas import Arena, Circle, Polygon, Rectangle
from lddisc.model.trajectories import Array


def outline(arena: Arena | None, periods: Array) -> Array:
    """(points, d), with NaN between strokes. A wall along a periodic axis is one period long."""
    d, strokes = len(periods), []
    if isinstance(arena, Polygon):
        strokes = [np.array([*arena.corners, arena.corners[0]])]
    elif isinstance(arena, Circle) and d == 1:
        strokes = [arena.centre + arena.radius * np.array([[-1.0], [1.0]])]
    elif isinstance(arena, Circle):
        turn = np.linspace(0, 2 * np.pi, 181)[:, None]
        strokes = [
            arena.centre + arena.radius * (np.cos(turn) * a + np.sin(turn) * b)
            for a, b in combinations(np.eye(d), 2)
        ]
    elif isinstance(arena, Rectangle):
        ends = np.where(periods > 0, [0 * periods, periods], [arena.low, arena.high])
        for a, b in combinations(np.array(list(product(*ends.T))), 2):
            # An edge of the box is part of a wall if one of the axes that it does not run along has walls.
            if (a != b).sum() == 1 and (d == 1 or not periods[a == b].all()):
                strokes.append(np.array([a, b]))
    return np.vstack([np.zeros((0, d)), *(np.vstack([own, np.full(d, np.nan)]) for own in strokes)])
