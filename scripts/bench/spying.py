"""The time that a call spends in one function of the product."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any
from unittest import mock


@contextmanager
def times_in(module: ModuleType, name: str) -> Iterator[list[float]]:
    """The processor time of each call."""
    function, spent = getattr(module, name), []

    def timed(*given: Any) -> Any:
        started = time.process_time()
        found = function(*given)
        spent.append(time.process_time() - started)
        return found

    with mock.patch.object(module, name, timed):
        yield spent
