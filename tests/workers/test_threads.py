import io
import sys
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lddisc.errors import InputError
from lddisc.workers import mapping, open_workers, progress, serial_workers


def blas_threads(_=None):
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_results_keep_the_order_of_the_tasks_when_a_later_one_ends_first():
    second_is_done = threading.Event()

    def work(task):
        assert second_is_done.wait(30) if task == 0 else second_is_done.set() is None
        return task

    with open_workers(2) as workers:
        assert list(workers.map(work, range(30), "work")) == list(range(30))
    assert list(serial_workers().map(abs, [-1, -2], "work")) == [1, 2]


def test_a_failure_is_raised_as_it_is_and_few_tasks_run_ahead():
    started, failure = [], TimeoutError("the task's own")

    def work(task):
        started.append(task)
        if task == 3:
            raise failure

    with open_workers(2) as workers, pytest.raises(TimeoutError) as caught:
        list(workers.map(work, range(10**9), "work"))
    assert caught.value is failure
    assert len(started) <= 4 + 2 * mapping.TASKS_IN_FLIGHT_PER_WORKER


def test_an_interrupt_does_not_wait_for_a_running_task():
    running, release, ended = threading.Event(), threading.Event(), []

    def work(task):
        if task == 1:
            running.set()
            ended.append(release.wait(30))

    with pytest.raises(KeyboardInterrupt), open_workers(1) as workers:
        for _ in workers.map(work, range(5), "work"):
            running.wait(30)
            raise KeyboardInterrupt
    assert not ended
    release.set()


def test_blas_has_one_thread_for_the_life_of_the_context():
    with open_workers(1):  # loads every BLAS
        pass
    with threadpool_limits(2):
        with open_workers(1) as workers:
            assert blas_threads() == {1}
            assert list(workers.map(blas_threads, [0], "work")) == [{1}]
        assert blas_threads() == {2}


@pytest.mark.parametrize("quiet", [False, True])
def test_a_log_gets_plain_lines_and_quiet_leaves_only_warnings(monkeypatch, capsys, quiet):
    monkeypatch.setattr(progress, "LINE_INTERVAL_SECONDS", 0)
    with open_workers(1, quiet=quiet) as workers:
        list(workers.map(abs, [1, 2], "learn"))
        workers.say("said")
        workers.warn("warned")
    out, err = capsys.readouterr()
    assert out == "" and "\r" not in err and err.endswith("warned\n")
    assert ("learn: 2/2" in err) == ("said" in err) == (not quiet)


@pytest.mark.parametrize("delay", [0, 1000])
def test_a_terminal_gets_a_bar_after_a_delay(monkeypatch, delay):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "BAR_DELAY_SECONDS", delay)
    with open_workers(1) as workers:
        list(workers.map(abs, [1, 2], "learn"))
    assert ("\rlearn:" in sys.stderr.getvalue()) == (delay == 0)


def test_bad_requests_say_what_to_change(monkeypatch):
    with pytest.raises(InputError, match="at least 1"), open_workers(0):
        pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"lddisc\[cluster\]"), open_workers(scheduler="unused"):
        pass
