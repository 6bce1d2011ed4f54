"""An arena's walls as one line to draw, in up to three dimensions."""

from itertools import combinations, product

import numpy as np

from lddisc.model.arenas import Annulus, Arena, Circle, Obstructed, Oval, Polygon, Rectangle
from lddisc.model.trajectories import Array

_HALF_TURN = np.linspace(0, np.pi, 91)[:, None]


def outline(arena: Arena | None, periods: Array) -> Array:
    """(points, d), with NaN between strokes. A wall along a periodic axis is one period long."""
    d, strokes = len(periods), _strokes(arena, periods) if arena else []
    return np.vstack([np.zeros((0, d)), *(np.vstack([own, np.full(d, np.nan)]) for own in strokes)])


def _strokes(arena: Arena, periods: Array) -> list[Array]:
    match arena:
        case Polygon(corners):
            return [np.array([*corners, corners[0]])]
        case Circle(centre, radius):
            return _sphere(np.array(centre), radius)
        case Annulus(centre, inner, outer):
            return [own for radius in (inner, outer) if radius for own in _sphere(np.array(centre), radius)]
        case Oval(ends, inner, outer):
            return [_oval(np.array(ends), radius) for radius in (inner, outer) if radius]
        case Rectangle():
            return _box(np.where(periods > 0, [0 * periods, periods], arena.bounds), periods)
        case Obstructed(enclosure, obstacles):
            return (_strokes(enclosure, periods) if enclosure else []) + [
                stroke + shift
                for own in obstacles
                for shift in _shifts_into_box(own.bounds, periods)
                for stroke in _strokes(own, 0 * periods)
            ]


def _sphere(centre: Array, radius: float) -> list[Array]:
    if len(centre) == 1:
        return [centre + radius * np.array([[-1.0], [1.0]])]
    turn = np.vstack([_HALF_TURN, np.pi + _HALF_TURN[1:]])
    planes = combinations(np.eye(len(centre)), 2)
    return [centre + radius * (np.cos(turn) * a + np.sin(turn) * b) for a, b in planes]


def _oval(ends: Array, radius: float) -> Array:
    along = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
    bend = radius * (np.cos(_HALF_TURN) * [along[1], -along[0]] + np.sin(_HALF_TURN) * along)
    return np.vstack([ends[1] + bend, ends[0] - bend, ends[1] + bend[0]])


def _box(ends: Array, periods: Array) -> list[Array]:
    # An edge of the box is part of a wall if one of the axes that it does not run along has walls.
    return [
        np.array([a, b])
        for a, b in combinations(np.array(list(product(*ends.T))), 2)
        if (a != b).sum() == 1 and (len(periods) == 1 or not periods[a == b].all())
    ]


def _shifts_into_box(bounds: Array, periods: Array) -> Array:
    """Those that give the images of a shape which reach into the periodic box."""
    cells = np.floor(bounds / np.where(periods > 0, periods, np.inf))
    return -periods * np.array(list(product(*map(np.unique, cells.T))))
