"""What each block costs the main process, which also holds the scheduler, on a local Dask cluster."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from tempfile import TemporaryDirectory

from distributed import LocalCluster

from lddisc.stages.learn import learn
from lddisc.stages.opening import open_study
from lddisc.workers import open_workers
from scripts.bench.printing import table

SYSTEMS = ("cucker_smale",)
BLOCKS, RUNS_PER_BLOCK = (128, 2176), 32
IDLE_SECONDS = 4.0
# Short runs spare time, and give sums of the same size.
SETTINGS = (
    "observations.L=3",
    "observations.T=0.01",
    "storage.trajectories=false",
    "basis.alignment.range=[0, 30]",
)
LOOPBACK = "127.0.0.1"


def _clocks(work: Callable[[], object]) -> tuple[float, float]:
    """Of the processor, and on the wall."""
    started = time.process_time(), time.perf_counter()
    work()
    return time.process_time() - started[0], time.perf_counter() - started[1]


def seconds(name: str, blocks: int, address: str) -> tuple[float, float]:
    """In all, and less what an idle scheduler takes in as long a time."""
    with TemporaryDirectory() as folder:
        study = open_study(name, folder, [*SETTINGS, f"observations.M={blocks * RUNS_PER_BLOCK}"])
        with open_workers(scheduler=address, quiet=True) as study.workers:
            idle, idle_span = _clocks(partial(time.sleep, IDLE_SECONDS))
            busy, span = _clocks(partial(learn, study, 0))
            return busy, busy - idle * span / idle_span


def run(systems: Sequence[str]) -> None:
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), f"{LOOPBACK}:0")
    options = {"host": LOOPBACK, "scheduler_kwargs": {"dashboard": False}, **addresses}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        _, few, many = (seconds(systems[0], own, cluster.scheduler_address) for own in (2, *BLOCKS))
    whole, net = (1e3 * (b - a) / (BLOCKS[1] - BLOCKS[0]) for a, b in zip(few, many, strict=True))
    note = (
        f"Processor time of `learn` for each block from {BLOCKS[0]:,} to {BLOCKS[1]:,}, with two workers, a "
        "fixed range and no stored trajectories. An idle scheduler takes time too, whatever the blocks."
    )
    table("The main process on Dask", note, [{"ms a block": whole, "less the idle scheduler's": net}])
