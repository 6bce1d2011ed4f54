"""What each block costs the main process, which also holds the scheduler, on a local Dask cluster."""

import time
from collections.abc import Sequence
from tempfile import TemporaryDirectory

from distributed import LocalCluster

from lddisc.stages.learn import learn
from lddisc.stages.opening import open_study
from lddisc.workers import open_workers
from scripts.bench.printing import table

SYSTEMS = ("cucker_smale",)
BLOCKS, RUNS_PER_BLOCK = (128, 1152), 32
# Short runs spare time, and give sums of the same size.
SETTINGS = (
    "observations.L=3",
    "observations.T=0.01",
    "storage.trajectories=false",
    "basis.alignment.range=[0, 30]",
)
LOOPBACK = "127.0.0.1"


def seconds(name: str, blocks: int, address: str) -> float:
    with TemporaryDirectory() as folder:
        study = open_study(name, folder, [*SETTINGS, f"observations.M={blocks * RUNS_PER_BLOCK}"])
        with open_workers(scheduler=address, quiet=True) as study.workers:
            started = time.process_time()
            learn(study, 0)
            return time.process_time() - started


def run(systems: Sequence[str]) -> None:
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), f"{LOOPBACK}:0")
    options = {"host": LOOPBACK, "scheduler_kwargs": {"dashboard": False}, **addresses}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        _, few, many = (seconds(systems[0], own, cluster.scheduler_address) for own in (2, *BLOCKS))
    row = {f"s, {count} blocks": own for count, own in zip(BLOCKS, (few, many), strict=True)}
    note = "Processor time of `learn` with a fixed range and no stored trajectories, with two workers."
    table(
        "The main process on Dask", note, [row | {"ms a block": 1e3 * (many - few) / (BLOCKS[1] - BLOCKS[0])}]
    )
