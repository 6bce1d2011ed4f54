"""Individuals, and the strengths with which they take part in a term.

Tracks are numbered through all runs, from 1, and a state holds that number. So an individual is no type: its
strength is an entry in a table, which is data to the compiled code. The number 0 is a stranger, who has the
mean strength.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from lddisc.model.expressions import ZERO, Node, leaf
from lddisc.model.sparse_runs import SparseRun
from lddisc.model.state import TRACK
from lddisc.model.trajectories import Array

MOST_PAIRS = 250_000  # that may have strengths: 500 individuals in one group


class By(StrEnum):
    """Who has a strength."""

    RECEIVER = "receiver"
    SENDER = "sender"
    PAIR = "pair"
    MUTUAL = "mutual"

    @property
    def is_network(self) -> bool:
        return self in (By.PAIR, By.MUTUAL)


@dataclass(frozen=True, eq=False)
class Table:
    """The value of an `entry` node, whose argument is the place of one of these numbers."""

    values: Array

    def __call__(self, places: Array) -> Array:
        return self.values[np.clip(np.rint(np.nan_to_num(places)), 0, len(self.values) - 1).astype(int)]

    def at(self, place: Node) -> Node:
        return Node("entry", (place,), self)


@dataclass(frozen=True)
class Roster:
    """The ids of each run's agents. With `by_id` an id is one individual in all runs, and else one in each.

    A cohort is the individuals who may meet. They are numbered cohort after cohort.
    """

    ids: tuple[tuple[str, ...], ...]
    by_id: bool = True

    @cached_property
    def cohorts(self) -> tuple[tuple[str, ...], ...]:
        return (tuple(dict.fromkeys(own for run in self.ids for own in run)),) if self.is_pooled else self.ids

    @cached_property
    def sizes(self) -> Array:
        return np.array([len(own) for own in self.cohorts])

    @cached_property
    def firsts(self) -> Array:
        """The number of each run's first track."""
        return np.cumsum([1, *map(len, self.ids)])

    @property
    def has_returns(self) -> bool:
        """Whether any id is in several runs."""
        return len({own for run in self.ids for own in run}) < int(self.firsts[-1]) - 1

    @property
    def is_pooled(self) -> bool:
        return self.by_id and self.has_returns

    def tracks_of(self, ids: Sequence[str]) -> Array | None:
        """A track of each, if all are of the first cohort that has them. Any track of an individual will
        do.
        """
        for runs in [range(len(self.ids))] if self.is_pooled else ([own] for own in range(len(self.ids))):
            known = {name: k for run in runs for name, k in zip(self.ids[run], self.tracks(run), strict=True)}
            if known.keys() >= set(ids):
                return np.array([known[name] for name in ids])
        return None

    @property
    def pairs(self) -> int:
        return int(self.sizes @ (self.sizes - 1))

    def tracks(self, run: int) -> Array:
        return np.arange(self.firsts[run], self.firsts[run + 1])

    @cached_property
    def individuals(self) -> Array:
        """That of each track, from track 1 on."""
        if not self.is_pooled:
            return np.arange(self.firsts[-1] - 1)
        numbers = {name: k for k, name in enumerate(self.cohorts[0])}
        return np.array([numbers[own] for run in self.ids for own in run])


@dataclass(frozen=True, eq=False)
class Strength:
    """The factor between the tracks i and j is values[rows[i] + columns[j]]. Entry 0 is a stranger's.

    The others are those of each individual, or the matrix [receiver, sender] of each cohort in turn.
    """

    by: By
    roster: Roster
    values: Array

    @classmethod
    def equal(cls, by: By, roster: Roster) -> "Strength":
        return cls(by, roster, np.ones(1 + np.sum(roster.sizes ** (1 + by.is_network))))

    def with_values(self, values: Array) -> "Strength":
        return replace(self, values=values)

    @cached_property
    def _rows_and_columns(self) -> tuple[Array, Array]:
        sizes, who = self.roster.sizes, self.roster.individuals
        rows, columns = (1 + who, 0 * who)[:: -1 if self.by == By.SENDER else 1]
        if self.by.is_network:
            cohort = np.repeat(np.arange(len(sizes)), sizes)[who]
            columns = who - (np.cumsum(sizes) - sizes)[cohort]
            rows = 1 + (np.cumsum(sizes**2) - sizes**2)[cohort] + columns * sizes[cohort]
        return np.append(0, rows), np.append(0, columns)

    def places(self, i: Array, j: Array) -> Array:
        """In the values, of the factor between these tracks."""
        rows, columns = self._rows_and_columns
        return rows[i] + columns[j]

    @cached_property
    def ties(self) -> Array:
        """For each entry, the first one that must equal it: of a mutual pair, the other way round."""
        ties, first = np.arange(len(self.values)), 1
        for n in self.roster.sizes if self.by == By.MUTUAL else ():
            matrix = ties[first : (first := first + n * n)].reshape(n, n)
            matrix[:] = np.minimum(matrix, matrix.T)
        return ties

    @cached_property
    def factor(self) -> Node:
        """As an expression of the agents i and j."""
        rows, columns = (
            Table(own.astype(float)).at(leaf(end, (TRACK, 0))) if own.any() else ZERO
            for own, end in zip(self._rows_and_columns, "ij", strict=True)
        )
        return Table(self.values).at(rows + columns)

    def of_run(self, entries: Array, run: int) -> Array:
        """(N,), or (N, N) as [receiver, sender] with 0 on the diagonal, from a number for each entry."""
        tracks = self.roster.tracks(run)
        if not self.by.is_network:
            return entries[self.places(tracks, tracks)]
        return np.where(tracks[:, None] == tracks, 0.0, entries[self.places(tracks[:, None], tracks)])


def ids_of(run: SparseRun) -> tuple[str, ...]:
    return run.ids or tuple(map(str, range(run.N)))


def with_track_numbers(runs: Sequence[SparseRun]) -> list[SparseRun]:
    firsts = np.cumsum([1.0, *(run.N for run in runs)])
    each = zip(runs, firsts, strict=False)
    return [replace(run, inputs={**run.inputs, TRACK: first + run.agent}) for run, first in each]
