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

Result = TypeVar("Result")
SMALL = ("observations.M=8", "observations.L=40", "evaluation.M_rho=8")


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


def command_cost(
    stage: str,
    config: str,
    folder: Path,
    settings: Sequence[str] = (),
    cores: int = 1,
    rehearsal: Sequence[str] = SMALL,
) -> Cost:
    """The time of `lddisc STAGE`, and the peak memory of its process.

    The process first rehearses at a small size, which loads the modules and the compiled code.
    """
    _fill_cache()
    return _in_new_process(stage, config, folder, settings, cores, rehearsal)


@cache
def _fill_cache() -> None:
    # The compiler's memory would otherwise count as the first command's.
    with TemporaryDirectory() as folder:
        _in_new_process("learn", "cucker_smale", Path(folder), SMALL, 1, ())


def _in_new_process(*arguments: object) -> Cost:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, *arguments).result()  # type: ignore[arg-type]


def _measure(
    stage: str, config: str, folder: Path, settings: Sequence[str], cores: int, rehearsal: Sequence[str]
) -> Cost:
    from lddisc.cli.commands import commands

    def command(run_dir: Path | str, settings: Sequence[str]) -> None:
        options = [f"--run-dir={run_dir}", f"--workers={cores}", *(f"--set={text}" for text in settings)]
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            commands.main([stage, config, "--quiet", *options], standalone_mode=False)

    os.sched_setaffinity(0, usable_cores()[:cores])
    with TemporaryDirectory() as scratch:
        command(scratch, [*settings, *rehearsal])
    started = time.perf_counter()
    command(folder, settings)
    seconds = time.perf_counter() - started
    # Unlike ru_maxrss, this does not start at the parent's peak.
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return Cost(seconds, int(kibibytes) * 1024 / 1e6)
