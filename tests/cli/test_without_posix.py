"""The commands in a Python that lacks what Windows lacks, and whose text is 8-bit unless it is told."""

import csv
import os
import re
import subprocess
import sys

import numpy as np
import pytest

PROGRAM = """
import ctypes, os, signal, sys, warnings
import shutil, subprocess, threadpoolctl  # these choose their way by the name of the platform

for name in "fcntl grp pty pwd readline resource syslog termios tty".split():
    sys.modules[name] = None
for name in '''chown fchmod fork getegid geteuid getgid getloadavg getpgid getuid killpg mkfifo nice
    pread pwrite register_at_fork sched_getaffinity sched_setaffinity setsid sysconf
    O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK'''.split():
    vars(os).pop(name, None)
for name in "alarm pthread_sigmask setitimer SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1".split():
    vars(signal).pop(name, None)

def load(self, name, *args, load=ctypes.CDLL.__init__, **options):
    if name is None and sys._getframe(1).f_globals["__name__"].startswith("lddisc"):
        raise TypeError("argument of type 'NoneType' is not iterable")
    load(self, name, *args, **options)

ctypes.CDLL.__init__ = load
warnings.filterwarnings("error", category=EncodingWarning, module="lddisc")

from lddisc.cli import main
main()
"""
NAMES = ["рыба: <1>", "aux"]


def lddisc(folder, *arguments):
    command = [sys.executable, "-X", "warn_default_encoding", "-c", PROGRAM, *arguments]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=600)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout.decode("utf-8")


@pytest.mark.slow
def test_a_file_goes_from_inspect_to_a_report_an_export_and_a_prediction(tmp_path):
    # With the kernel 1/2 between two types, each agent nears the centre as exp(-t).
    t, start = np.linspace(0, 1, 40), np.random.default_rng(0).normal(size=(6, 4, 2))
    start -= start.mean(axis=1, keepdims=True)
    with open(tmp_path / "tracks.csv", "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)  # its lines end in CR LF
        writer.writerow(["run", "t", "id", "type", "x", "y", "vx", "vy"])
        for run, frame, agent in np.ndindex(6, 40, 4):
            x = start[run, agent] * np.exp(-t[frame])
            writer.writerow([run, t[frame], agent, NAMES[agent % 2], *x, *-x])
    assert NAMES[0] in lddisc(tmp_path, "inspect", "tracks.csv")

    config = "dynamics: {order: 1}\ndata: {path: tracks.csv}\nkernels: {energy: unknown}\n"
    config += "basis: {family: bspline, degree: 1, n: 2}  # рыба\n"
    (tmp_path / "fish.yaml").write_text(config, encoding="utf-8", newline="\r\n")
    assert NAMES[0] in lddisc(tmp_path, "report", "fish.yaml", "--tables")
    lddisc(tmp_path, "export", "fish.yaml")
    lddisc(tmp_path, "predict", "fish.yaml", "--T", "1")

    with open(tmp_path / "runs/fish/export/energy.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["on"] for row in rows} == set(NAMES)
    assert [float(row["value"]) for row in rows] == pytest.approx([0.5] * len(rows), 1e-4)
    for path in (tmp_path / "runs").rglob("*"):
        assert re.fullmatch(r"(?!(?i:con|prn|aux|nul|com\d|lpt\d)(\.|$))[\w.-]*\w", path.name, re.ASCII)
