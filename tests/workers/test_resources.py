import ctypes
import os
import struct
from types import SimpleNamespace

import pytest

from lddisc.workers import available_cores, available_memory, resources


@pytest.fixture(autouse=True)
def large_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "own")
    for name in resources.ALLOCATIONS:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(("value", "cores"), [("4", 4), ("128", 64), ("0", 64), ("many", 64)])
def test_a_jobs_allocation_limits_the_cores(monkeypatch, value, cores):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", value)
    assert available_cores() == cores


def test_without_sysconf_the_memory_is_asked_of_windows(monkeypatch):
    def memory_status(buffer):
        """MEMORYSTATUSEX is two 32-bit numbers, its length and the load, and then seven 64-bit sizes."""
        (length,) = struct.unpack_from("I", buffer)
        struct.pack_into("II7Q", buffer, 0, length, 40, 16 * 2**30, *range(6))
        return length == struct.calcsize("II7Q")

    monkeypatch.delattr(os, "sysconf", raising=False)
    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=memory_status))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert available_memory() == 16 * 2**30


VERSION_2 = {
    "own": "0::/job/step",
    "job/step/cpu.max": "max 100000",
    "job/step/memory.max": "max",
    "job/cpu.max": "250000 100000",
    "job/memory.max": "1000000",
}
VERSION_1 = {
    "own": "2:cpu,cpuacct:/job\n1:memory:/job",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/job/cpu.cfs_quota_us": "300000",
    "cpu/job/cpu.cfs_period_us": "100000",
    "memory/job/memory.limit_in_bytes": "1000000",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_control_groups_and_their_ancestors_set_limits(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (available_cores(), available_memory()) == (3, 1_000_000)
