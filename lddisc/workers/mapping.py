"""The ordered map and sum that every stage is made of."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from contextlib import closing
from itertools import islice
from typing import Any, TypeVar

from lddisc.workers.progress import Progress, write_line
from lddisc.workers.sums import Add, tree_sum

Task = TypeVar("Task")
Result = TypeVar("Result")

# Enough to keep every worker busy behind one slow task, while few results wait for their turn.
TASKS_IN_FLIGHT_PER_WORKER = 4
# How often a wait is broken to show progress.
TICK_SECONDS = 0.25


class Workers:
    """Runs tasks one by one in the calling thread. Subclasses run them elsewhere."""

    def __init__(self, count: int = 1, quiet: bool = True) -> None:
        self.count = count
        self.quiet = quiet

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str) -> Iterator[Result]:
        """Yield `function(task)` in the order of the tasks. The first to fail, in that order, raises."""
        with (
            closing(Progress(label, len(tasks), self.quiet)) as progress,
            closing(self._results(function, tasks, progress)) as results,
        ):
            for result in results:
                progress.advance(1)
                yield result

    def total(self, function: Callable[[int], Result], count: int, add: Add[Result], label: str) -> Result:
        """The sum of `function(k)` over k from 0 to before `count`, in a fixed tree."""
        return tree_sum(self.map(function, range(count), label), count, add)

    def say(self, text: str) -> None:
        if not self.quiet:
            write_line(text)

    def warn(self, text: str) -> None:
        write_line(text)

    def _results(self, function: Callable, tasks: Sequence, progress: Progress) -> Generator:
        for task in tasks:
            yield function(task)


class ConcurrentWorkers(Workers):
    """Keeps a window of futures ahead of the next result."""

    def _submitter(self, function: Callable) -> Callable[[Any], Any]:
        """A function from a task to its future."""
        raise NotImplementedError

    def _abandon(self, window: Sequence[Any], wait: bool) -> None:
        raise NotImplementedError

    def _tick(self) -> None:
        """Called again and again while tasks run."""

    def _results(self, function: Callable, tasks: Sequence, progress: Progress) -> Generator:
        submit, remaining = self._submitter(function), iter(tasks)
        window: deque[Any] = deque()
        try:
            while True:
                self._tick()
                vacancies = max(0, TASKS_IN_FLIGHT_PER_WORKER * self.count - len(window))
                window.extend(map(submit, islice(remaining, vacancies)))
                if not window:
                    return
                if finishes_soon(window[0]):
                    yield window.popleft().result()
                else:
                    progress.advance(0)
        except BaseException as error:
            # After a failure no task should write on while its stage lets go of the lock.
            # An interrupt cannot wait for that: compiled code does not hear it.
            self._abandon(window, wait=isinstance(error, Exception))
            raise


def finishes_soon(future: Any) -> bool:
    try:
        future.exception(timeout=TICK_SECONDS)
    except TimeoutError:
        return False
    return True


class ThreadWorkers(ConcurrentWorkers):
    def __init__(self, pool: futures.Executor, count: int, quiet: bool) -> None:
        super().__init__(count, quiet)
        self._pool = pool

    def _submitter(self, function: Callable) -> Callable[[Any], Any]:
        return lambda task: self._pool.submit(function, task)

    def _abandon(self, window: Sequence[Any], wait: bool) -> None:
        started = [future for future in reversed(window) if not future.cancel()]
        if wait:
            futures.wait(started)
