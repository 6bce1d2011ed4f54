"""The learner's view of the data: blocks of runs to map over, each cut into pieces for cross-validation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from lddisc.errors import InputError
from lddisc.model.state import Group
from lddisc.model.trajectories import Trajectories, join

FOLDS = 16
_FEWEST_WHOLE_RUNS = 6  # with fewer runs than this, stretches of time are held out instead
_RUNS_PER_BLOCK = 32  # four for each lane, so that the lanes are seldom idle
_NUMBERS_PER_BLOCK = 2**23


class Size(NamedTuple):
    M: int
    L: int
    N: int


@dataclass(frozen=True)
class Block:
    index: int
    data: Trajectories
    group: Group


class Blocks(Protocol):
    @property
    def sizes(self) -> Sequence[Size]: ...

    def load(self, index: int) -> Block: ...

    def map(self, task: Callable[[Block], Any], label: str, inputs: Any) -> Iterator[Any]:
        """The task's result for each block, in order. `inputs` is a tree of what else those depend on."""


@dataclass(frozen=True)
class BlocksInMemory:
    blocks: Sequence[Block]

    @property
    def sizes(self) -> list[Size]:
        return [Size(*block.data.x.shape[:3]) for block in self.blocks]

    def load(self, index: int) -> Block:
        return self.blocks[index]

    def map(self, task: Callable[[Block], Any], label: str, inputs: Any) -> Iterator[Any]:
        return map(task, self.blocks)


def longest_block(sizes: Sequence[Size]) -> int:
    """The block that stands for all: the first of the longest, among those that hold a pair."""
    return max(range(len(sizes)), key=lambda index: (sizes[index].N > 1, sizes[index].L))


def runs_per_block(L: int, N: int, fields: int) -> int:
    return int(np.clip(_NUMBERS_PER_BLOCK // (L * N * fields), 1, _RUNS_PER_BLOCK))


def blocks_of(runs: Sequence[Trajectories], type_names: Sequence[str]) -> list[Block]:
    """Measured runs as blocks. Consecutive runs of the same agents at the same times share one."""
    batches: list[tuple[Group, list[Trajectories]]] = []
    for run in (data.select(slice(m, m + 1)) for data in runs for m in range(len(data.x))):
        group, (_, L, N, d) = group_of(run, type_names), run.x.shape
        same = batches and batches[-1][0] == group and np.array_equal(batches[-1][1][0].t, run.t)
        if same and len(batches[-1][1]) < runs_per_block(L, N, 2 * d):
            batches[-1][1].append(run)
        else:
            batches.append((group, [run]))
    return [Block(index, join(batch), group) for index, (group, batch) in enumerate(batches)]


def group_of(data: Trajectories, type_names: Sequence[str]) -> Group:
    """1/N refers to the most agents of a type that are seen at once: one animal may have many track ids."""
    numbers = {name: k for k, name in enumerate(type_names)}
    if unknown := set(data.agent_types) - set(numbers):
        raise InputError(f"The type '{min(unknown)}' is not one of the model's: {', '.join(type_names)}.")
    types = np.array([numbers[name] for name in data.agent_types])
    seen = np.isfinite(data.x[..., 0])
    counts = []
    for k in range(len(type_names)):
        own = seen[..., types == k]
        # Agents that are there from first to last all count, even if no frame shows every one of them.
        present = np.maximum.accumulate(own, axis=1) & np.maximum.accumulate(own[:, ::-1], axis=1)[:, ::-1]
        counts.append(int(present.sum(axis=-1).max()))
    return Group(tuple(types.tolist()), tuple(counts), data.box)


@dataclass(frozen=True)
class FoldCutter:
    """Cuts early blocks finely and late ones not at all. No piece depends on how many blocks follow."""

    stretches: int

    @classmethod
    def for_sizes(cls, sizes: Sequence[Size]) -> "FoldCutter":
        runs = sum(size.M for size in sizes)
        return cls(1 if runs >= _FEWEST_WHOLE_RUNS else -(-FOLDS // runs))

    def pieces(self, index: int, M: int, L: int) -> list[tuple[range, range]]:
        """The runs and the frames of each piece."""
        parts = M if self.stretches > 1 else max(1, FOLDS >> index.bit_length())
        return [(runs, frames) for runs in _split(M, parts) for frames in _split(L, self.stretches)]

    def folds(self, sizes: Sequence[Size]) -> list[list[int]]:
        """The fold of each piece of each block: whichever holds the least so far."""
        loads, folds = np.zeros(FOLDS), []
        for index, size in enumerate(sizes):
            own = []
            for runs, frames in self.pieces(index, size.M, size.L):
                own.append(int(loads.argmin()))
                loads[own[-1]] += len(runs) * len(frames) * size.N
            folds.append(own)
        return folds


def _split(n: int, parts: int) -> list[range]:
    parts = min(parts, n)
    return [range(k * n // parts, (k + 1) * n // parts) for k in range(parts)]
