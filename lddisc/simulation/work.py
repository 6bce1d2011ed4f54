"""What a simulation costs. A count, unlike a clock, gives the same limits on every machine."""

from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import search_for

_PAIRS_PER_AGENT = 4  # what an agent's own terms and its step cost
_LISTING = 5  # times dearer, where the pairs must be searched for again and again


def step_cost(system: System, group: Group, state: Array) -> tuple[int, int]:
    """In pairs, of which a core does about 1e7 a second, and how many runs take that step side by side."""
    search = search_for(group, system.layout.d, system.cutoff)
    is_listed = search.width == 1
    pairs = search.within(state[:, : system.layout.d]) if is_listed else search.pairs
    return (len(pairs.i) + _PAIRS_PER_AGENT * len(state)) * (_LISTING if is_listed else 1), search.width
