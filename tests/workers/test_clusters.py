import os
import socket
import time
from functools import partial

import numpy as np
import pytest

from lddisc.errors import ComputationError, InputError
from lddisc.workers import check_cluster, open_workers, serial_workers

distributed = pytest.importorskip("distributed")
dask_jobqueue = pytest.importorskip("dask_jobqueue")
psutil = pytest.importorskip("psutil")

from lddisc.workers import dask_workers, job_queues, renewal  # noqa: E402

SLURM = {"kind": "slurm", "cores": 1, "memory": "1GB"}


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Installs a stand-in for one of the batch system's commands."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return install


def test_a_lost_worker_changes_nothing_and_a_tasks_error_is_its_own(cluster):
    function = partial(np.dot, np.random.default_rng(0).normal(size=(50, 50)))
    tasks = list(np.random.default_rng(1).normal(size=(30, 50)))
    with open_workers(scheduler=cluster.scheduler_address) as workers:
        assert workers.count == 2
        results = workers.map(function, tasks, "work")
        found = [next(results)]
        busiest = max(cluster.workers.values(), key=lambda worker: len(worker.data))
        cluster.sync(busiest.close)
        found += results
        np.testing.assert_array_equal(found, [function(task) for task in tasks])
        with pytest.raises(InputError, match=r"cluster\.kind: missing"):
            list(workers.map(check_cluster, [{}], "work"))


@pytest.mark.parametrize("count", [1, 9, 70, 400])
def test_workers_add_up_in_the_same_tree_as_one_thread(cluster, count):
    def bracketed(a, b):
        return f"({a} {b})"

    with open_workers(scheduler=cluster.scheduler_address) as workers:
        found = workers.total(str, count, bracketed, "work")
        with pytest.raises(ZeroDivisionError):
            workers.total(lambda k: 1 / (count - 1 - k), count, max, "work")
    assert found == serial_workers().total(str, count, bracketed, "work")
    assert found.replace("(", "").replace(")", "").split() == list(map(str, range(count)))


def test_hosted_work_shows_its_progress_and_stops_with_the_command(cluster, tmp_path):
    def endless(threads):
        threads.announce(f"{sum(threads.spread(abs, [-1, -2]))} so far")
        try:
            for _ in range(2000):
                list(threads.spread(time.sleep, [0.005]))
        except ComputationError:
            (tmp_path / "stopped").touch()

    def interrupt_once_heard():
        if said:
            raise KeyboardInterrupt

    with open_workers(scheduler=cluster.scheduler_address) as workers, pytest.raises(KeyboardInterrupt):
        workers.announce, workers._tick = (said := []).append, interrupt_once_heard
        workers.host(endless, "work")
    deadline = time.monotonic() + 10
    while not (tmp_path / "stopped").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert (said, (tmp_path / "stopped").exists()) == (["3 so far"], True)


def test_a_lost_scheduler_is_a_message(cluster):
    with open_workers(scheduler=cluster.scheduler_address) as workers:
        results = workers.map(time.sleep, [0.01] * 100, "work")
        next(results)
        cluster.close()
        with pytest.raises(ComputationError, match="Lost the Dask scheduler"):
            list(results)


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(dask_workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=address), open_workers(scheduler=address):
            pass


def test_a_job_works_on_loopback_only_and_is_cancelled_by_an_interrupt(tmp_path, command):
    command("sbatch", 'cp "$1" job; sed -i "s/^[^#].* -m /exec &/" job; sh job >log 2>&1 & echo $! | tee id')
    command("scancel", 'echo "$1" >cancelled; kill "$1"')
    with pytest.raises(KeyboardInterrupt), open_workers(cluster=SLURM) as workers:
        assert list(workers.map(abs, [-1, -2], "work")) == [1, 2]
        job = psutil.Process(int((tmp_path / "id").read_text()))
        processes = [psutil.Process(), job, *job.children(recursive=True)]
        sockets = [found for process in processes for found in process.net_connections()]
        assert {found.laddr.ip for found in sockets if found.status == "LISTEN"} == {"127.0.0.1"}
        raise KeyboardInterrupt
    assert int((tmp_path / "cancelled").read_text()) == job.pid


def test_jobs_that_never_start_are_reported_and_cancelled(tmp_path, command, monkeypatch):
    command("sbatch", "echo 7")
    command("scancel", 'echo "$1" >>cancelled')
    monkeypatch.setattr(dask_workers, "CENSUS_SECONDS", 0)
    monkeypatch.setattr(dask_workers, "NO_WORKERS_SECONDS", 0)

    def give_up(text):
        raise KeyboardInterrupt(text)

    with (
        pytest.raises(KeyboardInterrupt, match=r"No Dask worker.*cluster\.interface"),
        open_workers(cluster=SLURM | {"jobs": 2}) as workers,
    ):
        workers.warn = give_up
        list(workers.map(abs, [1], "work"))
    assert (tmp_path / "cancelled").read_text() == "7\n7\n"


def test_a_refused_job_gives_the_reason_and_the_others_are_cancelled(tmp_path, command):
    command("sbatch", "mkdir first 2>/dev/null && echo 7 && exit; echo 'over the limit' >&2; exit 1")
    command("scancel", 'echo "$1" >>cancelled')
    with (
        pytest.raises(ComputationError, match="refused a job: over the limit"),
        open_workers(cluster=SLURM | {"jobs": 2}),
    ):
        pass
    assert (tmp_path / "cancelled").read_text() == "7\n"


@pytest.fixture
def short_jobs(command, monkeypatch):
    """A queue whose jobs end as at their walltime, once a task has made the file `over`."""
    script = """cp "$1" job; sed -i "s/^[^#].* -m /exec &/" job; rm -f over; echo >>submitted
sh job >>log 2>&1 & job=$!
(while kill -0 $job && [ ! -e over ]; do sleep 0.05; done; kill $job) >/dev/null 2>&1 &
echo $job"""
    command("sbatch", script)
    command("scancel", 'kill "$1"')
    command("squeue", "true")
    monkeypatch.setattr(renewal, "WATCH_SECONDS", 0.1)
    monkeypatch.setattr(dask_workers, "CENSUS_SECONDS", 0.1)
    settings = {
        "distributed.deploy.lost-worker-timeout": "0.3s",
        "jobqueue.slurm.worker-extra-args": ["--no-nanny"],
    }
    with job_queues.dask.config.set(settings):
        yield


@pytest.mark.slow
def test_a_sum_that_outlasts_every_job_is_finished_in_the_same_tree(tmp_path, short_jobs):
    def block(k):
        with open(tmp_path / f"blocks-{os.getpid()}", "a") as done:
            if done.write("x") and done.tell() > 18:
                time.sleep(0.5)
                (tmp_path / "over").touch()
                time.sleep(1)
                os._exit(0)
        return str(k)

    def bracketed(a, b):
        return f"({a} {b})"

    with open_workers(cluster=SLURM) as workers:
        found = workers.total(block, 20, bracketed, "work")
    assert found == serial_workers().total(str, 20, bracketed, "work")
    assert (tmp_path / "submitted").read_text().count("\n") >= 2


@pytest.mark.slow
def test_a_task_that_outlasts_every_job_names_the_walltime(tmp_path, short_jobs, monkeypatch):
    def endless(_):
        (tmp_path / "over").touch()
        time.sleep(1)
        os._exit(0)

    monkeypatch.setattr(renewal, "FRUITLESS_ROUNDS", 2)
    with (
        pytest.raises(ComputationError, match=r"2 jobs in a row.*cluster\.walltime"),
        open_workers(cluster=SLURM) as workers,
    ):
        list(workers.map(endless, [1], "work"))


@pytest.mark.parametrize(
    ("later", "message"),
    [
        ("echo 7", r"3 jobs.*before their workers connected.*cluster\.interface"),
        ("echo full >&2; exit 1", "refused a job: full"),
    ],
)
def test_jobs_that_fail_at_once_are_not_waited_for(short_jobs, command, monkeypatch, later, message):
    command("sbatch", f"mkdir first 2>/dev/null && echo 7 && exit; {later}")
    command("scancel", "true")
    command("squeue", "echo 7 FAILED")
    monkeypatch.setattr(renewal, "QUEUE_SECONDS", 0.3)
    with pytest.raises(ComputationError, match=message), open_workers(cluster=SLURM) as workers:
        list(workers.map(abs, [1], "work"))


def test_a_job_of_several_processes_has_ended_only_when_all_have_left():
    attendance = renewal.Attendance()
    attendance.names, attendance.left = (
        {"tcp://a": "c-1-0"},
        {"c-1-1": 5.0, "c-2-0": 7.0, "c-2-1": 6.0, "c-0": 1.0},
    )
    assert attendance.by_job(["c-1", "c-2", "c-3"]) == {"c-1": None, "c-2": 7.0}


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_each_kind_gets_its_settings_into_the_job_script(kind):
    settings = SLURM | {"kind": kind, "queue": "short", "account": "lab", "walltime": "01:59:30"}
    options = job_queues.cluster_options(check_cluster(settings))
    del options["scheduler_options"]
    script = getattr(dask_jobqueue, f"{kind.upper()}Cluster").job_cls("unused", "job", **options).job_script()
    for text in ("short", "lab", "-W 2:00" if kind == "lsf" else "01:59:30", "--host 127.0.0.1"):
        assert text in script


def test_sge_is_asked_for_cores_and_memory_unless_the_site_asks():
    def requests():
        options = job_queues.cluster_options({"kind": "sge", "cores": 4, "memory": "8GiB"})
        del options["scheduler_options"]
        script = dask_jobqueue.SGECluster.job_cls("unused", "job", **options).job_script()
        return {line for line in script.splitlines() if "-pe" in line or "mem_" in line}

    assert requests() == {"#$ -pe smp 4", "#$ -l mem_free=2048M"}
    site = {"job-extra-directives": ["-pe threads 4"], "resource-spec": "m_mem_free=2G"}
    with job_queues.dask.config.set({f"jobqueue.sge.{key}": own for key, own in site.items()}):
        assert requests() == {"#$ -pe threads 4", "#$ -l m_mem_free=2G"}


@pytest.mark.parametrize(
    "change",
    [
        {"queue": "short\necho hello"},
        {"queue": "short\n"},
        {"account": "$(echo)"},
        {"interface": "ib0; echo"},
        {"host": "-x"},
        {"walltime": 3600},
        {"memory": "8"},
        {"memory": "0GB"},
        {"jobs": True},
        {"cores": 0},
        {"kind": "condor"},
        {"job_script_prologue": ["echo"]},
    ],
)
def test_only_plain_values_may_reach_a_job_script(change):
    with pytest.raises(InputError, match=f"cluster.{next(iter(change))}:"):
        check_cluster(SLURM | change)
