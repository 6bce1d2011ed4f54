"""Times a function in this process, or a command in a fresh one."""

import io
import os
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

from lddisc.cli.commands import commands
from lddisc.workers.heap import keep_freed_memory

Result = TypeVar("Result")
SOFT_DISCS = str(Path(__file__).with_name("soft_discs.yaml"))
_SMALL = (
    "observations={M: 8, L: 40, T: 1}",
    "evaluation={T_f: 2}",
    "basis={family: bspline, degree: 1, n: 5}",
)


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def fastest(work: Callable[[], Result], budget: float = 1.0) -> tuple[float, Result]:
    """The least time of as many calls as fit in `budget` seconds, and the result. Warm it up first.

    On one core the process's CPU time is the wall time, less what other programs take.
    """
    times: list[float] = []
    while True:
        started = time.process_time()
        result = work()
        times.append(time.process_time() - started)
        if sum(times) >= budget:
            return min(times), result


def usable_cores() -> list[int]:
    """Those of the benchmark before it pinned itself to the first."""
    return [int(core) for core in os.environ["BENCH_CORES"].split()]


def command_cost(stage: str, config: str, folder: Path, settings: Sequence[str] = (), cores: int = 1) -> Cost:
    """The time of `lddisc STAGE` without start-up, and the peak memory of a process that runs it."""
    _fill_cache()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, stage, config, folder, settings, cores).result()


@cache
def _fill_cache() -> None:
    """Compile here, or else the compiler's time and memory would count as a command's."""
    for config, settings in (("cucker_smale", [*_SMALL, "basis=auto"]), (SOFT_DISCS, [])):
        with TemporaryDirectory() as folder:
            _command("learn", config, folder, settings, 1)


def _command(stage: str, config: str, folder: Path | str, settings: Sequence[str], cores: int) -> None:
    options = [f"--run-dir={folder}", f"--workers={cores}", *(f"--set={text}" for text in settings)]
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        commands.main([stage, config, "--quiet", *options], standalone_mode=False)


def _measure(stage: str, config: str, folder: Path, settings: Sequence[str], cores: int) -> Cost:
    os.sched_setaffinity(0, usable_cores()[:cores])
    keep_freed_memory()
    # A rehearsal loads the modules and the compiled code, which is the same for every system.
    with TemporaryDirectory() as scratch:
        _command(stage, "cucker_smale", scratch, _SMALL, cores)
    started = time.perf_counter()
    _command(stage, config, folder, settings, cores)
    seconds = time.perf_counter() - started
    # Unlike ru_maxrss, this does not start at the parent's peak.
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return Cost(seconds, int(kibibytes) * 1024 / 1e6)
