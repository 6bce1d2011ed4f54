"""Disturbs `lddisc learn` from outside, and checks that its coefficients stay the same bit for bit.

Usage: python scripts/try_faults.py {kills,signals,dask} CONFIG [OPTION of lddisc]...
"""

import os
import random
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from lddisc.storage import digest, read_record

KILLS, SIGNALS = 20, 6
MOST_SECONDS_TO_STOP = 5
LOOPBACK = "127.0.0.1"


@dataclass
class Trial:
    arguments: Sequence[str]
    root: Path
    seconds: float = 0
    expected: str = ""

    def start(self, name: str, *options: str) -> subprocess.Popen[bytes]:
        """Returns at its first word, so that no moment is wasted on start-up."""
        command = [sys.executable, "-m", "lddisc", "learn", *self.arguments, *options]
        process = subprocess.Popen(
            [*command, f"--run-dir={self.root / name}"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            # A script in the background would hand on its deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        assert process.stderr
        process.stderr.peek()
        return process

    def check(self, name: str, process: subprocess.Popen[bytes]) -> None:
        """Wait for the end. The first model to be checked is the one that the others must equal."""
        log = process.communicate()[1].decode()
        if process.returncode:
            raise SystemExit(f"The run '{name}' failed with status {process.returncode}:\n{log}")
        found = digest(read_record(self.root / name / "trial-0/model.h5", "learn").content["kernels"])
        self.expected = self.expected or found
        if found != self.expected:
            raise SystemExit(f"The coefficients of the run '{name}' differ.")

    def interrupt(self, signals: Sequence[signal.Signals]) -> None:
        """Send each at a random moment, and resume. A run that gets to its end is followed by a new one."""
        rng, finished, pending = random.Random(0), 0, list(signals)
        while pending:
            process, moment = self.start(f"run-{finished}"), rng.uniform(0, self.seconds)
            with suppress(subprocess.TimeoutExpired):
                process.wait(moment)
                self.check(f"run-{finished}", process)
                finished += 1
                continue
            process.send_signal(sent := pending.pop())
            started = time.monotonic()
            status, delay = process.wait(), time.monotonic() - started
            kept = len(list(self.root.glob(f"run-{finished}/**/*.h5")))
            print(f"{sent.name} at {moment:.1f} s: status {status} after {delay:.2f} s, {kept} files kept")
            if delay > MOST_SECONDS_TO_STOP:
                raise SystemExit("It took too long to stop.")
        self.check(f"run-{finished}", self.start(f"run-{finished}"))

    def lose_a_worker(self) -> None:
        from distributed import LocalCluster

        addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), f"{LOOPBACK}:0")
        with LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host=LOOPBACK,
            scheduler_kwargs={"dashboard": False},
            **addresses,
        ) as cluster:
            process = self.start("dask", f"--scheduler={cluster.scheduler_address}")
            while process.poll() is None and not any(self.root.glob("dask/*/sums/learn/normal*")):
                time.sleep(0.01)
            if process.poll() is not None:
                raise SystemExit("The run ended before a worker could be killed.")
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            print("Killed one of two workers during the normal equations.")
            self.check("dask", process)


def main() -> None:
    faults = {
        "kills": lambda: trial.interrupt([signal.SIGKILL] * KILLS),
        "signals": lambda: trial.interrupt([signal.SIGINT, signal.SIGTERM] * (SIGNALS // 2)),
        "dask": lambda: trial.lose_a_worker(),
    }
    if len(sys.argv) < 3 or sys.argv[1] not in faults:
        raise SystemExit(__doc__)
    with TemporaryDirectory() as folder:
        trial = Trial(sys.argv[2:], Path(folder))
        # The first may have to compile, so the second is the one to time.
        for workers in (1, 2):
            process, started = trial.start(f"workers-{workers}", f"--workers={workers}"), time.monotonic()
            trial.check(f"workers-{workers}", process)
            trial.seconds = time.monotonic() - started
        faults[sys.argv[1]]()
    print("Every run gave the coefficients of one undisturbed worker, bit for bit.")


if __name__ == "__main__":
    main()
