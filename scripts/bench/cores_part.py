"""A whole `learn`, simulation included, on two cores against one."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import lddisc
from scripts.bench.printing import at_least, table
from scripts.bench.timing import command_cost, usable_cores

SYSTEMS = ("cucker_smale", "swarmalators")


def compare(name: str) -> dict[str, object]:
    seconds, coefficients = [], []
    for cores in (1, 2):
        with TemporaryDirectory() as folder:
            seconds.append(command_cost("learn", name, Path(folder), cores=cores).seconds)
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
    note = "`learn` at the paper's size in an empty directory. The coefficients agree bit for bit."
    table("Two cores against one", note, [compare(name) for name in systems])
