"""Time and peak memory of every stage, for M and for 10 M."""

from collections.abc import Sequence

from scripts.bench.growth import growth
from scripts.bench.printing import table

SYSTEMS = ("cucker_smale",)
STAGES = ("simulate", "learn", "evaluate", "emergent", "report")
M = 96


def run(systems: Sequence[str]) -> None:
    sizes = {f"M {size}": [f"observations.M={size}", f"evaluation.M_rho={size}"] for size in (M, 10 * M)}
    note = "M_rho is M. `emergent` reuses the predictions of `evaluate`. Memory is the whole process's peak."
    for name in systems:
        table(f"Ten times the runs: {name}", note, growth(name, STAGES, sizes, 12, 1.25))
