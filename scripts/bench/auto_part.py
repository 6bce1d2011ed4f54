"""Learning with `basis: auto` against the paper's basis."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.bench.printing import at_most, table
from scripts.bench.systems import SIX
from scripts.bench.timing import command_cost

SYSTEMS = SIX


def compare(name: str) -> dict[str, object]:
    with TemporaryDirectory() as folder:
        simulated = command_cost("simulate", name, Path(folder))
        paper, auto = (command_cost("learn", name, Path(folder), own) for own in ([], ["basis=auto"]))
    return {
        "system": name,
        "simulate, s": simulated.seconds,
        "paper's basis, s": paper.seconds,
        "auto, s": auto.seconds,
        "ratio": auto.seconds / paper.seconds,
        "target": at_most(auto.seconds / paper.seconds, 10),
        "paper's basis, MB": paper.megabytes,
        "auto, MB": auto.megabytes,
    }


def run(systems: Sequence[str]) -> None:
    note = "`learn` at the paper's size, on stored trajectories."
    table("`basis: auto` against the paper's basis", note, [compare(name) for name in systems])
