"""What the search for an arena found, in words."""

import json

from lddisc.config.arenas import arena_section
from lddisc.inference.discovery.edges import NoWall
from lddisc.inference.discovery.walls import FoundArena

_REASONS = {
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
    return [
        f"The data do not show a wall, so the model has no arena: {_REASONS[found.reason]}. "
        "If there is one, give it as dynamics.arena."
    ]
