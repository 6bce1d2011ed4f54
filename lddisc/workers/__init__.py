"""Run the tasks of a stage on local threads or on a Dask cluster, with the same results."""

from lddisc.workers.backends import open_workers, serial_workers
from lddisc.workers.cluster_config import check_cluster
from lddisc.workers.mapping import Workers
from lddisc.workers.resources import available_cores, available_memory

__all__ = [
    "Workers",
    "available_cores",
    "available_memory",
    "check_cluster",
    "open_workers",
    "serial_workers",
]
