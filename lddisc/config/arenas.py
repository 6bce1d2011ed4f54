"""`dynamics.arena` as walls, and back."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from lddisc.config.documents import ConfigError
from lddisc.config.population import Population
from lddisc.config.schema import Config, validated
from lddisc.config.sections import Section
from lddisc.config.values import Names
from lddisc.errors import suggest
from lddisc.inference.discovery.arena.edges import NoWall
from lddisc.model.arenas import Arena, Circle, Polygon, Rectangle
from lddisc.model.trajectories import Array

_KEY = "dynamics.arena"
_MOST_CORNERS = 200  # every side is part of each agent's rate
NO_WALL = {
    NoWall.TOO_FEW_POINTS: "there are too few positions",
    NoWall.PERIODIC: "the box is periodic on every axis",
    NoWall.TRACKS_JUMP: "tracks jump from side to side, as in a periodic box that data.box does not declare",
    NoWall.TRACKS_LEAVE: "tracks end at the edge, as at that of a field of view",
    NoWall.NO_SHARP_EDGE: "the positions thin out with no sharp edge",
    NoWall.SELDOM_VISITED: "the edge is visited too seldom, or along too little of it",
    NoWall.EDGE_MOVES: "the edge moves as time goes on",
    NoWall.HELD_FROM_AFAR: "agents turn back far from the edge, as in a trap or an orbit",
    NoWall.EDGE_OF_GROUP: "the edge is that of the group itself",
    NoWall.OTHER_SHAPE: "the edge is no circle, box or convex polygon",
}


class _Circle(Section):
    centre: Any = 0
    radius: Any


class _Rectangle(Section):
    low: Any
    high: Any


def build_arena(config: Config, population: Population, names: Names) -> Arena | None:
    section = config.dynamics.arena
    if section is None:
        return None
    if section == "auto":
        if config.observations:
            raise ConfigError(f"{_KEY}: auto finds the walls in data. For a simulation, give their shape.")
        return population.walls.arena
    shapes = {"circle": _circle, "rectangle": _rectangle, "polygon": _polygon}
    if not isinstance(section, dict) or len(section) != 1:
        raise ConfigError(
            f"{_KEY}: give one shape, such as {{circle: {{centre: [0, 0], radius: 1}}}}, or with data auto."
        )
    ((shape, entry),) = section.items()
    if shape not in shapes:
        raise ConfigError(f"{_KEY}.{shape}: there is no such shape. {suggest(shape, shapes)}")
    periodic = np.array(population.box or (0,) * population.d) > 0
    if periodic.any() if shape != "rectangle" else periodic.all():
        raise ConfigError(
            f"{_KEY}: a periodic axis has no wall. Remove the arena or the box, or give a rectangle, whose "
            "walls stand only on the axes with a period of 0."
        )
    return shapes[shape](entry, f"{_KEY}.{shape}", periodic, names)


def why_no_arena(population: Population) -> str:
    reason = population.walls.reason
    return f"The data do not show a wall: {NO_WALL[reason]}." if reason else "There is no wall."


def _circle(tree: Any, key: str, periodic: Array, names: Names) -> Arena:
    if isinstance(tree, dict) and "centre" not in tree:
        tree = {"centre" if name == "center" else name: value for name, value in tree.items()}
    if not isinstance(tree, dict):
        raise ConfigError(f"{key}: give its place and size, as in {{centre: [0, 0], radius: 25}}.")
    entry = validated(_Circle, tree, key)
    if (radius := names.number(entry.radius, f"{key}.radius")) <= 0:
        raise ConfigError(f"{key}.radius: give a number above 0.")
    return Circle(tuple(names.numbers(entry.centre, f"{key}.centre", len(periodic)).tolist()), radius)


def _rectangle(tree: Any, key: str, periodic: Array, names: Names) -> Arena:
    if not isinstance(tree, dict) or tree.keys() - _Rectangle.model_fields.keys():
        raise ConfigError(f"{key}: give two opposite corners, as in {{low: [0, 0], high: [4, 3]}}.")
    low, high = (
        np.where(periodic, far, names.numbers(value, f"{key}.{name}", len(periodic)))
        for (name, value), far in zip(validated(_Rectangle, tree, key), (-np.inf, np.inf), strict=True)
    )
    if (high <= low).any():
        raise ConfigError(f"{key}: on every axis, high must be above low.")
    return Rectangle(tuple(low.tolist()), tuple(high.tolist()))


def _polygon(tree: Any, key: str, periodic: Array, names: Names) -> Arena:
    if len(periodic) != 2:
        raise ConfigError(f"{key}: a polygon needs two dimensions. Give a circle or a rectangle.")
    listed = tree.get("corners") if isinstance(tree, dict) and len(tree) == 1 else tree
    if not isinstance(listed, list) or not all(isinstance(corner, list) for corner in listed):
        raise ConfigError(f"{key}: list its corners in order, as in [[0, 0], [4, 0], [0, 3]].")
    corners = [tuple(names.numbers(corner, key, 2).tolist()) for corner in listed]
    # Drawing programs repeat the first corner at the end.
    corners = [corner for k, corner in enumerate(corners) if corner != corners[(k + 1) % len(corners)]]
    if not 3 <= len(corners) <= _MOST_CORNERS:
        raise ConfigError(f"{key}: give from 3 to {_MOST_CORNERS} different corners, not {len(corners)}.")
    polygon = Polygon(tuple(corners))
    if sides := polygon.crossing():
        first, second = (list(corners[k]) for k in sides)
        raise ConfigError(
            f"{key}: it crosses itself, where the sides from {first} and from {second} meet. "
            "List the corners in their order along the wall."
        )
    return polygon


def arena_section(arena: Arena) -> dict[str, Any]:
    """As a config would give it, to a millionth of its size."""

    def plain(values: Any) -> Any:
        digits = 6 - math.floor(math.log10(arena.size))
        return (np.round(np.nan_to_num(values, posinf=0, neginf=0), digits) + 0.0).tolist()

    entries = {name: plain(values) for name, values in asdict(arena).items()}
    return {type(arena).__name__.lower(): entries.get("corners", entries)}
