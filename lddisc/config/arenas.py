"""`dynamics.arena` as walls, and back."""

import math
from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Any, TypeVar

import numpy as np

from lddisc.config.documents import ConfigError
from lddisc.config.population import Population
from lddisc.config.schema import Config, validated
from lddisc.config.sections import Section
from lddisc.config.values import Names
from lddisc.errors import suggest
from lddisc.inference.discovery.arena.edges import NoWall
from lddisc.model.arenas import (
    Annulus,
    Arena,
    Circle,
    Obstructed,
    Oval,
    Polygon,
    Rectangle,
    Shape,
    confined,
    walls_at,
)
from lddisc.model.trajectories import Array

S = TypeVar("S", bound=Section)

_KEY, _OBSTACLES = "dynamics.arena", "obstacles"
_EXAMPLE = "{circle: {centre: [0, 0], radius: 1}}"
_MOST_CORNERS, _MOST_OBSTACLES = 200, 100  # every side and obstacle is part of each agent's rate
_PROBES = 4096  # random points, which show whether two shapes overlap
_ROUNDING = 1e-9  # of the arena's size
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
    NoWall.OTHER_SHAPE: "the edge is no circle, oval, box or convex polygon, or an obstacle is not round",
}


class _Circle(Section):
    centre: Any = 0
    radius: Any


class _Annulus(Section):
    centre: Any = 0
    inner: Any
    outer: Any


class _Oval(Section):
    ends: Any
    inner: Any = 0
    outer: Any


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
    periods = np.array(population.box or (0.0,) * population.d)
    if not isinstance(section, dict) or _OBSTACLES not in section:
        return _enclosure(section, periods > 0, names)
    outer = {name: entry for name, entry in section.items() if name != _OBSTACLES}
    enclosure = _enclosure(outer, periods > 0, names) if outer else None
    key, listed = f"{_KEY}.{_OBSTACLES}", section[_OBSTACLES]
    if not isinstance(listed, list) or len(listed) > _MOST_OBSTACLES:
        raise ConfigError(f"{key}: give a list of up to {_MOST_OBSTACLES} shapes, as in [{_EXAMPLE}].")
    if not listed:
        return enclosure
    obstacles = tuple(_obstacle(own, f"{key}[{k}]", periods, names) for k, own in enumerate(listed))
    arena = Obstructed(enclosure, obstacles, tuple(periods.tolist()) if periods.any() else ())
    _check_places(arena, periods, key)
    return arena


def _only_shape(tree: Any, key: str, known: Collection[str], otherwise: str = "") -> tuple[str, Any]:
    """The name and the entry."""
    for name in tree if isinstance(tree, dict) else ():
        if name not in known:
            raise ConfigError(f"{key}.{name}: there is no such shape. {suggest(name, known)}")
    if not isinstance(tree, dict) or len(tree) != 1:
        raise ConfigError(f"{key}: give one shape, such as {_EXAMPLE}{otherwise}.")
    return next(iter(tree.items()))


def _enclosure(tree: Any, periodic: Array, names: Names) -> Shape:
    shape, entry = _only_shape(tree, _KEY, [*_SHAPES, _OBSTACLES], ", or with data auto")
    if periodic.any() if shape != "rectangle" else periodic.all():
        raise ConfigError(
            f"{_KEY}: a periodic axis has no wall. Remove the {shape} or the box, or give a rectangle, whose "
            "walls stand only on the axes with a period of 0."
        )
    return _SHAPES[shape](entry, f"{_KEY}.{shape}", periodic, names)


def _obstacle(tree: Any, key: str, periods: Array, names: Names) -> Shape:
    shape, entry = _only_shape(tree, key, _SHAPES)
    key = f"{key}.{shape}"
    obstacle = _SHAPES[shape](entry, key, np.zeros(len(periods), bool), names)
    # Only for these is the image with the nearest middle also that with the nearest wall.
    if periods.any() and not isinstance(obstacle, Circle | Rectangle):
        raise ConfigError(
            f"{key}: in a periodic box an obstacle is a circle or a rectangle. Build it of those, which may "
            "overlap, or remove the box."
        )
    if ((periods > 0) & (np.ptp(obstacle.bounds, axis=0) >= periods)).any():
        raise ConfigError(f"{key}: it reaches its own image in the periodic box. Keep it below the period.")
    return obstacle


def _check_places(arena: Obstructed, periods: Array, key: str) -> None:
    """Refuses obstacles that leave no room, and one that stands in nobody's way."""
    spread = np.random.default_rng(0).random((_PROBES, len(periods)))

    def within(shape: Shape | None, low: Array, high: Array) -> Array:
        x = low + (high - low) * spread
        return confined(shape, x) if shape else x

    room = np.where(periods > 0, [0 * periods, periods], arena.bounds)
    if not np.isfinite(room).all():  # open space
        return
    floor = within(arena.enclosure, *room)
    if not (walls_at(replace(arena, enclosure=None), floor)[0] > _ROUNDING * arena.size).any():
        raise ConfigError(f"{key}: they cover the whole arena. Make them smaller, or check their units.")
    if not arena.enclosure:
        return
    for k, obstacle in enumerate(arena.obstacles):
        x = np.vstack([floor, within(obstacle, *obstacle.bounds)])
        if not ((walls_at(obstacle, x)[0] >= 0) & (walls_at(arena.enclosure, x)[0] > 0)).any():
            raise ConfigError(f"{key}[{k}]: it lies outside the arena. Move it inside, or remove it.")


def why_no_arena(population: Population) -> str:
    reason = population.walls.reason
    return f"The data do not show a wall: {NO_WALL[reason]}." if reason else "There is no wall."


def _entry(section: type[S], tree: Any, key: str, example: str) -> S:
    if not isinstance(tree, dict):
        raise ConfigError(f"{key}: give its place and size, as in {example}.")
    if "centre" in section.model_fields and "centre" not in tree:
        tree = {"centre" if name == "center" else name: value for name, value in tree.items()}
    return validated(section, tree, key)


def _point(value: Any, key: str, d: int, names: Names) -> tuple[float, ...]:
    return tuple(names.numbers(value, key, d).tolist())


def _length(value: Any, key: str, names: Names) -> float:
    if (length := names.number(value, key)) <= 0:
        raise ConfigError(f"{key}: give a number above 0.")
    return length


def _radii(entry: _Annulus | _Oval, key: str, names: Names) -> tuple[float, float]:
    inner, outer = names.number(entry.inner, f"{key}.inner"), _length(entry.outer, f"{key}.outer", names)
    if not 0 <= inner < outer:
        raise ConfigError(
            f"{key}.inner: {inner:g} will not do. Give 0 or more, and less than outer, {outer:g}."
        )
    return inner, outer


def _circle(tree: Any, key: str, periodic: Array, names: Names) -> Shape:
    entry = _entry(_Circle, tree, key, "{centre: [0, 0], radius: 25}")
    radius = _length(entry.radius, f"{key}.radius", names)
    return Circle(_point(entry.centre, f"{key}.centre", len(periodic), names), radius)


def _annulus(tree: Any, key: str, periodic: Array, names: Names) -> Shape:
    entry = _entry(_Annulus, tree, key, "{centre: [0, 0], inner: 4, outer: 5}")
    return Annulus(_point(entry.centre, f"{key}.centre", len(periodic), names), *_radii(entry, key, names))


def _oval(tree: Any, key: str, periodic: Array, names: Names) -> Shape:
    if len(periodic) != 2:
        raise ConfigError(f"{key}: an oval needs two dimensions. Give a circle, an annulus or a rectangle.")
    entry = _entry(_Oval, tree, key, "{ends: [[-1, 0], [1, 0]], inner: 1.2, outer: 2}")
    if not isinstance(entry.ends, list) or [type(own) for own in entry.ends] != [list, list]:
        raise ConfigError(f"{key}.ends: give the centres of the two bends, as in [[-1, 0], [1, 0]].")
    ends = tuple(_point(own, f"{key}.ends", 2, names) for own in entry.ends)
    if ends[0] == ends[1]:
        raise ConfigError(f"{key}.ends: they are one point. Move them apart, or give a circle or an annulus.")
    return Oval(ends, *_radii(entry, key, names))


def _rectangle(tree: Any, key: str, periodic: Array, names: Names) -> Shape:
    if not isinstance(tree, dict) or tree.keys() - _Rectangle.model_fields.keys():
        raise ConfigError(f"{key}: give two opposite corners, as in {{low: [0, 0], high: [4, 3]}}.")
    low, high = (
        np.where(periodic, far, names.numbers(value, f"{key}.{name}", len(periodic)))
        for (name, value), far in zip(validated(_Rectangle, tree, key), (-np.inf, np.inf), strict=True)
    )
    if (high <= low).any():
        raise ConfigError(f"{key}: on every axis, high must be above low.")
    return Rectangle(tuple(low.tolist()), tuple(high.tolist()))


def _polygon(tree: Any, key: str, periodic: Array, names: Names) -> Shape:
    if len(periodic) != 2:
        raise ConfigError(f"{key}: a polygon needs two dimensions. Give a circle or a rectangle.")
    listed = tree.get("corners") if isinstance(tree, dict) and len(tree) == 1 else tree
    if not isinstance(listed, list) or not all(isinstance(corner, list) for corner in listed):
        raise ConfigError(f"{key}: list its corners in order, as in [[0, 0], [4, 0], [0, 3]].")
    corners = [_point(corner, key, 2, names) for corner in listed]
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


_SHAPES = {
    "circle": _circle,
    "annulus": _annulus,
    "oval": _oval,
    "rectangle": _rectangle,
    "polygon": _polygon,
}


def arena_section(arena: Arena) -> dict[str, Any]:
    """As a config would give it, to a millionth of its size."""
    if isinstance(arena, Obstructed):
        outer = arena_section(arena.enclosure) if arena.enclosure else {}
        return outer | {_OBSTACLES: [arena_section(own) for own in arena.obstacles]}

    def plain(values: Any) -> Any:
        digits = 6 - math.floor(math.log10(arena.size))
        return (np.round(np.nan_to_num(values, posinf=0, neginf=0), digits) + 0.0).tolist()

    entries = {name: plain(values) for name, values in asdict(arena).items()}
    return {type(arena).__name__.lower(): entries.get("corners", entries)}
