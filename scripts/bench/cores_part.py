"""A whole `learn`, simulation included, on two cores against one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import lddisc
from scripts.bench.printing import at_least, table
from scripts.bench.timing import command_cost, usable_cores
from tests import unknown_systems

SYSTEMS = ("cucker_smale", "swarmalators", "dusty_plasma")
FRAMES = 20_000


def recorded(name: str, folder: str) -> str:
    """One long run of a system that discovery is not told, as a bare file."""
    system = unknown_systems.SYSTEMS[name]
    t, x, *_ = unknown_systems.record(replace(system, shape=(1, FRAMES, *system.shape[2:])), 0)
    np.savez(path := f"{folder}/{name}.npz", t=t, x=x)
    return path


def compare(name: str, config: str) -> dict[str, object]:
    seconds, coefficients = [], []
    for cores in (1, 2):
        with TemporaryDirectory() as folder:
            seconds.append(command_cost("learn", config, Path(folder), cores=cores).seconds)
            kernels = lddisc.open_run(folder).model()._estimate.kernels.values()
            coefficients.append(np.concatenate([kernel.spline.coefficients.ravel() for kernel in kernels]))
    if not np.array_equal(*coefficients):
        raise SystemExit(f"The coefficients of {name} depend on the number of cores.")
    one, two = seconds
    return {
        "system": name,
        "one core, s": one,
        "two cores, s": two,
        "ratio": one / two,
        "target": at_least(one / two, 1.7),
    }


def run(systems: Sequence[str]) -> None:
    if len(usable_cores()) < 2:
        print("\nTwo cores against one: not measured, as only one is available.")
        return
    note = (
        f"`learn` in an empty directory: at the paper's size, or with discovery from one run of "
        f"{FRAMES:,} frames. The coefficients agree bit for bit."
    )
    with TemporaryDirectory() as folder:
        rows = [
            compare(own, recorded(own, folder) if own in unknown_systems.SYSTEMS else own) for own in systems
        ]
    table("Two cores against one", note, rows)
