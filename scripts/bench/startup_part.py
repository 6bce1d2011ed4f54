"""The time to a first result, from the shell."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from tempfile import TemporaryDirectory

from scripts.bench.printing import at_most, table

SYSTEMS = ("cucker_smale",)


def run(systems: Sequence[str]) -> None:
    with TemporaryDirectory() as folder:
        environment = os.environ | {"LDDISC_CACHE_DIR": f"{folder}/cache"}

        def row(label: str, *arguments: str) -> dict[str, object]:
            command = [sys.executable, "-m", "lddisc", *arguments]
            started = time.perf_counter()
            subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
            return {"command": label, "seconds": time.perf_counter() - started}

        learn = ("learn", systems[0], "--quiet", "--run-dir")
        rows = [
            row("learn, cold compile cache", *learn, f"{folder}/cold"),
            row("learn, warm compile cache", *learn, f"{folder}/warm"),
            row("learn, up to date", *learn, f"{folder}/warm"),
            row("--help", "--help"),
        ]
    ratio = rows[0]["seconds"] / rows[1]["seconds"]
    rows[0] |= {"over warm": ratio, "target": at_most(ratio, 2.5)}
    table("A first result", f"`lddisc learn {systems[0]}` at the paper's size, start-up included.", rows)
