"""The tree in which results add up. It depends only on their number, so all workers give the same bits."""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import chain, islice
from typing import Any, TypeVar

Result = TypeVar("Result")
Add = Callable[[Result, Result], Result]  # it may change the first, and keep parts of the second

BRANCHES = 8  # a running sum is held for each level, so more branches take less memory


def added(total: Any, more: Any) -> Any:
    """Lists add up item by item, and dictionaries key by key. A key may be in only one of them."""
    if isinstance(total, dict):
        return total | {key: added(total[key], own) if key in total else own for key, own in more.items()}
    if isinstance(total, list):
        return [added(*both) for both in zip(total, more, strict=True)]
    total += more
    return total


def tree_sum(results: Iterable[Result], count: int, add: Add[Result]) -> Result:
    """Of so many results: eight in a row add up from left to right, then eight such sums, and so on."""
    sums = iter(results)
    while count > 1:
        sums, count = _sums_of_eight(sums, add), -(-count // BRANCHES)
    (total,) = sums
    return total


def _sums_of_eight(results: Iterator[Result], add: Add[Result]) -> Iterator[Result]:
    for first in results:
        yield reduce(add, chain([first], islice(results, BRANCHES - 1)))


def branch_size(count: int, fewest_branches: float) -> int:
    """The most results that one task may add up by itself, if there are to be so many tasks."""
    size = 1
    while count / (size * BRANCHES) >= fewest_branches:
        size *= BRANCHES
    return size
