"""The time of discovery, against that of learning the model that it finds."""

import time
import warnings
from collections.abc import Sequence

import lddisc
from lddisc.api import learning
from scripts.bench.printing import at_most, table
from scripts.bench.spying import times_in
from tests import unknown_systems

SYSTEMS = tuple(unknown_systems.SYSTEMS)


def compare(name: str) -> dict[str, object]:
    t, x, *_ = unknown_systems.record(unknown_systems.SYSTEMS[name], 0)
    with times_in(learning, "complete") as spent, warnings.catch_warnings(action="ignore"):
        started = time.process_time()
        lddisc.learn({}, t, x)
        rest = time.process_time() - started - spent[0]
    ratio = spent[0] / rest
    return {
        "system": name,
        "discovery, s": spent[0],
        "learning, s": rest,
        "ratio": ratio,
        "target": at_most(ratio, 10),
    }


def run(systems: Sequence[str]) -> None:
    note = "`lddisc.learn({}, t, x)`, called once for each. Discovery compiles what both use."
    table("Discovery against learning the model that it finds", note, [compare(name) for name in systems])
