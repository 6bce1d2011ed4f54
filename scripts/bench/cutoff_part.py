"""Time and peak memory for ten times the agents, with a cutoff at a fixed density."""

from collections.abc import Sequence

from scripts.bench.growth import growth
from scripts.bench.printing import table
from scripts.bench.timing import SOFT_DISCS

SYSTEMS = ()
DENSITY = 2


def with_agents(N: int) -> list[str]:
    return [f"dynamics.N={N}", f"dynamics.parameters.side={(N / DENSITY) ** 0.5}"]


def run(_: Sequence[str]) -> None:
    sizes = {f"N {N:,}": with_agents(N) for N in (10_000, 100_000)}
    note = "One run of `scripts/bench/soft_discs.yaml`, in a periodic box, with about six neighbours each."
    table("Ten times the agents", note, growth(SOFT_DISCS, ("simulate", "learn"), sizes, 15, 12))
