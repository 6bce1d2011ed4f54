"""Markdown on stdout."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path


def hardware(cores: int) -> str:
    cpu = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpu)
    vectors = next((name for name in ("avx512f", "avx2", "asimd") if name in cpu.split()), "no wide vectors")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    packages = [f"Python {platform.python_version()}"]
    for name in ("lddisc", "numba", "numpy", "scipy", "jax", "diffrax"):
        with suppress(PackageNotFoundError):
            packages.append(f"{name} {version(name)}")
    return (
        f"{model[1] if model else platform.machine()} ({vectors}), {cores} cores, {memory:.0f} GB, "
        f"load {os.getloadavg()[0]:.1f} at the start. {', '.join(packages)}.\n"
        "One core unless a table says otherwise."
    )


def table(title: str, note: str, rows: Sequence[Mapping[str, object]]) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [
        columns,
        ["---"] * len(columns),
        *([_cell(row.get(name, "")) for name in columns] for row in rows),
    ]
    print(f"\n### {title}\n\n{note}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}" if value >= 1e-3 else f"{value:.0e}"


def at_least(ratio: float, target: float) -> str:
    return f"at least {target:g}: {'met' if ratio >= target else '**missed**'}"


def at_most(ratio: float, target: float) -> str:
    return f"at most {target:g}: {'met' if ratio <= target else '**missed**'}"
