"""What the search for an arena found, in words."""

import json

from lddisc.config.arenas import NO_WALL, arena_section
from lddisc.inference.discovery.arena.walls import FoundArena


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
        f"The data do not show a wall, so the model has no arena: {NO_WALL[found.reason]}. "
        "If there is one, give it as dynamics.arena."
    ]
