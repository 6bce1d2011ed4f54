"""The cores and memory that this process may use, which may be far less than the machine has."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",  # PBS Pro
    "PBS_NUM_PPN",  # Torque
    "NSLOTS",  # SGE
    "LSB_DJOB_NUMPROC",  # LSF
)


def available_cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for name in ALLOCATIONS:
        with suppress(KeyError, ValueError):
            limits.append(int(os.environ[name]))
    for group in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # absent, or "max"
                quota, period = (int(word) for name in names for word in (group / name).read_bytes().split())
                limits.append(math.ceil(quota / period))
    return min(limit for limit in limits if limit > 0)


def available_memory() -> int:
    """The most that this process could hold, in bytes, whatever is in use now."""
    limits = [_physical_memory()]
    for group in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((group / name).read_bytes()))
    return min(limits)


def _physical_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    # Windows's MEMORYSTATUSEX: its own size and the load share the first word, and the total is the second.
    status = (ctypes.c_uint64 * 8)(64)
    windows = getattr(ctypes, "windll", None)
    return status[1] if windows and windows.kernel32.GlobalMemoryStatusEx(status) else sys.maxsize


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of our control group and its ancestors, whose limits all apply, in version 1 or 2."""
    with suppress(OSError):
        for line in os.fsdecode(OWN_CGROUPS.read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root = CGROUP_ROOT / controller if controllers else CGROUP_ROOT
                own = Path(path.lstrip("/"))
                yield from (root / group for group in (own, *own.parents))
