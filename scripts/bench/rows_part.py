"""Time and peak memory of a whole report, for ten times the frames of many short tracks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

import lddisc
from scripts.bench.printing import at_most, table
from scripts.bench.timing import command_cost
from tests import fragments

# With the order of each. The second is on request, since it takes as long again.
MOTIONS = {"swinging": (fragments.swinging, 2), "jostling": (fragments.jostling, 1)}
SYSTEMS = ("swinging",)
IN_VIEW, LENGTH, TRACKS = 20, 10, (4_000, 40_000)
R = np.linspace(0.3, 2, 50)


def kernel_error(folder: Path, is_averaged: bool) -> float:
    """Among passers-by, discovery lets the pulls add up."""
    found = lddisc.open_run(folder).model().kernel("energy")(R) * (1 if is_averaged else IN_VIEW)
    return float(np.linalg.norm(found - fragments.kernel(R)) / np.linalg.norm(fragments.kernel(R)))


def compare(name: str, folder: Path) -> Iterator[dict[str, object]]:
    motion, order = MOTIONS[name]
    x, model = motion(TRACKS[-1] * LENGTH // IN_VIEW, IN_VIEW), {"kernels": {"energy": "unknown"}}
    for count in TRACKS:
        fragments.as_table(x[: count * LENGTH // IN_VIEW], LENGTH).to_csv(
            folder / f"{count}.csv", index=False
        )
        config = model | {"dynamics": {"order": order}, "data": {"path": f"{count}.csv"}}
        (folder / f"{count}.yaml").write_text(yaml.safe_dump(config))
    for given, suffix in (("a config", "yaml"), ("a bare file", "csv")):
        small, large = (
            command_cost("report", str(folder / f"{count}.{suffix}"), folder / f"{suffix}-{count}")
            for count in TRACKS
        )
        yield {
            "system": name,
            "given": given,
            f"s, {TRACKS[0]:,} tracks": small.seconds,
            f"s, {TRACKS[1]:,} tracks": large.seconds,
            "time ratio": (ratio := large.seconds / small.seconds),
            "time target": at_most(ratio, 12),
            f"MB, {TRACKS[0]:,} tracks": small.megabytes,
            f"MB, {TRACKS[1]:,} tracks": large.megabytes,
            "memory target": at_most(large.megabytes, 1000),
            "kernel error": kernel_error(folder / f"{suffix}-{TRACKS[1]}", suffix == "yaml"),
        }


def run(systems: Sequence[str]) -> None:
    rows: list[dict[str, object]] = []
    for name in [own for own in systems if own in MOTIONS] or SYSTEMS:
        with TemporaryDirectory() as folder:
            rows += compare(name, Path(folder))
    note = f"`lddisc report` on a CSV of tracks of {LENGTH} frames, with {IN_VIEW} in view."
    table("Ten times the short tracks", note, rows)
