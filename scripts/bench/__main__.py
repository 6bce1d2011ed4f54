"""Usage: python -m scripts.bench [PART]... [--systems NAME...]"""

import argparse
import os
import sys
import time
from importlib import import_module

from lddisc.workers.heap import keep_freed_memory
from scripts.bench.printing import hardware

PARTS = {
    "scipy": "simulating, against solve_ivp",
    "diffrax": "simulating, against Diffrax",
    "chance": "simulating under random forces, against Diffrax",
    "gram": "normal equations, against SciPy's sparse matrices",
    "pairs": "nanoseconds per pair, true and learned",
    "cores": "a whole learn on two cores against one",
    "dask": "what a block costs the main process on a Dask cluster",
    "report": "whole commands on real recordings, against the last release",
    "sizes": "a report on long recordings, or on the files that --systems names",
    "startup": "a first result with a cold and a warm cache",
    "scaling": "every stage for M and 10 M",
    "auto": "learning with basis: auto against the paper's basis",
    "checks": "the checks of adequacy against the rest of learning",
    "discovery": "discovery against learning the model that it finds",
    "rows": "a report on 4,000 against 40,000 short tracks",
    "cutoff": "10,000 against 100,000 agents",
    "lammps": "100,000 agents, against LAMMPS",
    "sfi": "learning under random forces, against StochasticForceInference",
}
ON_REQUEST = ("sfi",)  # half as long as all the others together


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scripts.bench",
        epilog="parts:\n" + "\n".join(f"  {name:9} {text}" for name, text in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all but {', '.join(ON_REQUEST)}")
    parser.add_argument("--systems", nargs="+", metavar="NAME", help="in place of each part's own")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}: choose from {', '.join(PARTS)}")

    # Before NumPy and JAX load, so that their threads are born on the one core.
    cores = sorted(os.sched_getaffinity(0), reverse=True)
    os.sched_setaffinity(0, cores[:1])
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    os.environ["BENCH_CORES"] = " ".join(map(str, cores))

    keep_freed_memory()  # as the commands do; the peers gain from it too

    print(hardware(len(cores)), flush=True)
    for name in arguments.parts or [name for name in PARTS if name not in ON_REQUEST]:
        started, part = time.monotonic(), import_module(f"scripts.bench.{name}_part")
        part.run(arguments.systems or part.SYSTEMS)
        print(f"({name} took {time.monotonic() - started:.0f} s)", file=sys.stderr)


if __name__ == "__main__":
    main()
