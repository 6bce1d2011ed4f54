"""The costs of stages at two sizes, as rows of a table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.bench.printing import at_most
from scripts.bench.timing import command_cost


def growth(
    config: str,
    stages: Sequence[str],
    sizes: Mapping[str, Sequence[str]],
    most_time: float,
    most_memory: float,
) -> list[dict[str, object]]:
    """`sizes` has the settings of the small case and of the large one. Each stage finds the last one done."""
    costs = []
    for settings in sizes.values():
        with TemporaryDirectory() as folder:
            costs.append([command_cost(own, config, Path(folder), settings) for own in stages])
    small_label, large_label = sizes
    return [
        {
            "stage": stage,
            f"s, {small_label}": small.seconds,
            f"s, {large_label}": large.seconds,
            "time ratio": (time := large.seconds / small.seconds),
            "time target": at_most(time, most_time),
            f"MB, {small_label}": small.megabytes,
            f"MB, {large_label}": large.megabytes,
            "memory ratio": (memory := large.megabytes / small.megabytes),
            "memory target": at_most(memory, most_memory),
        }
        for stage, small, large in zip(stages, *costs, strict=True)
    ]
