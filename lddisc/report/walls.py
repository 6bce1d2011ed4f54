"""What the search for an arena found, in words."""

import json

from lddisc.config.arenas import NO_WALL, arena_section
from lddisc.grammar import counted
from lddisc.inference.discovery.arena.walls import FoundArena, NoWall
from lddisc.model.arenas import Annulus, Arena, Circle, Obstructed, Oval, Polygon, Rectangle, Shape


def arena_sentence(arena: Arena) -> str:
    if not isinstance(arena, Obstructed):
        return f"The agents keep within the walls of {_named(arena)}."
    obstacles = counted(len(arena.obstacles), "obstacle(s)")
    if not arena.enclosure:
        return f"The agents keep out of {obstacles}."
    return f"The agents keep within the walls of {_named(arena.enclosure)} with {obstacles}."


def _named(shape: Shape) -> str:
    d = shape.bounds.shape[1]
    match shape:
        case Circle():
            return {1: "an interval", 2: "a circle"}.get(d, "a ball")
        case Annulus():
            return "an annulus" if d == 2 else "a shell"
        case Oval():
            return "an oval track" if shape.inner else "an oval"
        case Rectangle():
            return {1: "an interval", 2: "a rectangle"}.get(d, "a box")
        case Polygon():
            return "a polygon"


def no_wall_sentence(reason: NoWall) -> str:
    return f"The data do not show a wall, so the model has no arena: {NO_WALL[reason]}."


def wall_notes(found: FoundArena) -> list[str]:
    if not found.arena:
        return []
    shape = json.dumps(arena_section(found.arena)).replace('"', "")
    return [
        f"The data show a wall, where the agents turn: `arena: {shape}`. "
        "Check it in the report's figure of the trajectories."
    ]


def wall_warnings(found: FoundArena) -> list[str]:
    if not found.reason:
        return []
    return [f"{no_wall_sentence(found.reason)} If there is one, give it as dynamics.arena."]
