"""Workers, kills and clusters change no bit of a result."""

import asyncio
import os
import signal
import subprocess
import sys

import pytest

from lddisc.compiler.cache import cache_folder
from lddisc.stages.learn import learn
from lddisc.stages.opening import open_study
from lddisc.workers import open_workers

DIES_AT_ITS_FOURTH_FILE = """
import itertools, os, signal
from lddisc.cli import main

def replace(source, target, count=itertools.count(1), real=os.replace):
    if str(target).endswith(".h5") and next(count) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    real(source, target)

os.replace = replace
main()
"""
COMPILES_NOTHING = """
from numba.core import event
from lddisc.cli import main

with event.install_recorder("numba:compile") as compiled:
    main()
assert not compiled.buffer, [own.data["dispatcher"] for _, own in compiled.buffer]
"""


def python(script, arguments, **options):
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, **options
    )


@pytest.fixture
def expected(project):
    alone = project.elsewhere("alone")
    alone.run("learn", "--workers=1")
    return alone.coefficients()


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["basis=auto", "observations.derivatives=false", "observations.L=20"],
        ["dynamics.diffusion=0.01", "observations.derivatives=false", "observations.L=20"],
    ],
)
def test_one_worker_and_two_agree(project, settings):
    two = project.elsewhere("two")
    project.run("evaluate", "--workers=1", *settings)
    two.run("evaluate", "--workers=2", *settings)
    assert (two.coefficients(), two.tables) == (project.coefficients(), project.tables)


@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_gets_there(project, expected):
    # Eleven files, three in each life: it ends only if every life keeps what the last one finished.
    ends = [python(DIES_AT_ITS_FOURTH_FILE, project.arguments("learn", "--workers=1")) for _ in range(4)]
    assert [end.returncode for end in ends] == [-signal.SIGKILL] * 3 + [0], ends[-1].stderr
    assert project.coefficients() == expected
    assert not project.files("**/*.tmp")


async def close_after_a_block(worker, sums):
    while not any(sums.glob("normal*")):
        await asyncio.sleep(0.001)
    await worker.close()


def test_a_dask_cluster_that_loses_a_worker_agrees(project, expected):
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    study = open_study(project.config, project.folder)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            scheduler_kwargs={"dashboard": False},
            **loopback,
        ) as cluster,
        open_workers(scheduler=cluster.scheduler_address, quiet=True) as study.workers,
    ):
        whole_total = study.workers.total

        def losing_a_worker(function, count, add, label):
            if label == "normal equations":
                sums = project.folder / "trial-0/sums/learn"
                cluster.loop.add_callback(close_after_a_block, cluster.workers[0], sums)
            return whole_total(function, count, add, label)

        study.workers.total = losing_a_worker
        learn(study, 0)
        assert [worker.status.name == "running" for worker in cluster.workers.values()] == [False, True]
    assert project.coefficients() == expected


def test_a_second_process_compiles_nothing_and_needs_no_home(project):
    project.elsewhere("first").run("evaluate")
    environment = os.environ | {"LDDISC_CACHE_DIR": str(cache_folder().parent), "HOME": os.devnull}
    second = python(COMPILES_NOTHING, project.arguments("evaluate"), env=environment)
    assert second.returncode == 0, second.stderr
    assert "Running evaluate" in second.stderr
