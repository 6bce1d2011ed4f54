"""What the checks of adequacy add to the time of learning."""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import lddisc
from lddisc.inference import learn
from scripts.bench.printing import at_most, table
from scripts.bench.spying import times_in
from tests import judged_systems, noisy_systems

_KINDS = ("clean", "noisy", "kicked")
SYSTEMS = (*(f"{name}, {how}" for name in ("a cluster", "a flock") for how in _KINDS), *noisy_systems.SYSTEMS)
_REPEATS = 3  # the first also loads compiled code


def _arguments(name: str) -> dict[str, Any]:
    if name in noisy_systems.SYSTEMS:
        own = noisy_systems.record(name, 0)
        return {"config": own.config, "t": own.t, "x": own.x, "box": own.box}
    system = judged_systems.RIGHT[name]
    t, x = judged_systems.record(system, 0)
    return {"config": system.config, "t": t, "x": x, "box": system.box}


def compare(name: str) -> dict[str, object]:
    arguments, whole = _arguments(name), []
    with times_in(learn, "adequacy") as checking, warnings.catch_warnings(action="ignore"):
        for _ in range(_REPEATS):
            started = time.process_time()
            lddisc.learn(**arguments)
            whole.append(time.process_time() - started)
    rest = min(total - own for total, own in zip(whole, checking, strict=True))
    ratio = min(checking) / rest
    return {
        "system": name,
        "the rest, s": rest,
        "checks, s": min(checking),
        "ratio": ratio,
        "target": at_most(ratio, 0.5),
    }


def run(systems: Sequence[str]) -> None:
    note = (
        "`lddisc.learn` on small recordings, where the checks weigh most: they use a sample of bounded size."
    )
    table("The checks of adequacy against the rest of learning", note, [compare(name) for name in systems])
