"""A sample's rows, with what each neighbour adds to them kept apart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lddisc.inference.comparison.design import Panel
from lddisc.inference.comparison.sample import Sample
from lddisc.inference.regression.couplings import coupled_kernels
from lddisc.model.individuals import Roster
from lddisc.model.splines import Spline
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

_FOLDS = 8


class Links(NamedTuple):
    """Of one kernel: a link is one neighbour in one row. `sender` is the neighbour's number in its run.

    A row may be a sum over several states, so a link has several pairs. For each pair there is its `link`,
    the kernel's arguments `points`, and the `directions`.
    """

    row: Array
    sender: Array
    link: Array
    points: Array
    directions: Array
    known: "WeakKeyDictionary[Spline, Array]"

    def pulls(self, spline: Spline) -> Array:
        """(components, links)"""
        if spline not in self.known:
            values = spline(*self.points[: len(spline.basis.axes)])
            self.known[spline] = np.array(
                [np.bincount(self.link, own * values, len(self.row)) for own in self.directions]
            )
        return self.known[spline]


@dataclass(frozen=True)
class LinkedRows:
    """For the kernels in `slots` of a system, whose strengths are left out."""

    sample: Sample
    system: System
    slots: Sequence[Slot]
    _links: dict[Slot, Links] = field(default_factory=dict)

    @cached_property
    def panels(self) -> list[Panel]:
        couplings = (
            own for own in coupled_kernels(self.system, self.slots) if self.sample.rows_on(own).any()
        )
        return [Panel.of(self.sample, own, is_relative=True) for own in couplings]

    def links(self, panel: Panel, slot: Slot) -> Links:
        if slot not in self._links:
            term = self.system.terms[slot.term].with_strength(None)
            bare = replace(self.system, terms={slot.term: term})
            (pairs,) = self.sample.pairs(bare, [panel.coupled._replace(slots=(slot,))])
            row, actor, points, directions = pairs.listed(0)
            most = actor.max(initial=0) + 1
            keys, link = np.unique(row * most + actor, return_inverse=True)
            sender = self.sample.numbers_in_run(np.flatnonzero(panel.rows)[keys // most], keys % most)
            self._links[slot] = Links(keys // most, sender, link, points, directions, WeakKeyDictionary())
        return self._links[slot]

    def each(self, splines: Mapping[Slot, Spline]) -> Iterator[tuple[Panel, Slot, Links]]:
        for panel in self.panels:
            yield from ((panel, own, self.links(panel, own)) for own in panel.coupled.slots if own in splines)

    @cached_property
    def runs(self) -> Array:
        return self.sample.runs

    def tracks(self, roster: Roster, panel: Panel, links: Links) -> tuple[Array, Array]:
        """The receiver's and the sender's, for each link. A simulation lists one run for all."""
        firsts = roster.firsts[np.minimum(self.runs[panel.rows], len(roster.ids) - 1)][links.row]
        return firsts + self.receivers[panel.rows][links.row], firsts + links.sender

    @cached_property
    def receivers(self) -> Array:
        """By row: the agent's number in its run."""
        return self.sample.numbers_in_run(np.arange(len(self.runs)), self.sample.labels.agent)

    @cached_property
    def folds(self) -> Array:
        """By row: stretches of each run's time. A whole run may be all that shows an individual."""
        t, run = self.sample.labels.t, np.unique(self.runs, return_inverse=True)[1]
        first, last = np.full(run.max() + 1, np.inf), np.full(run.max() + 1, -np.inf)
        np.minimum.at(first, run, t)
        np.maximum.at(last, run, t)
        stretches = _FOLDS * (2 if self.sample.scheme.is_stochastic else 4)
        shares = (t - first[run]) / (np.where(last > first, last - first, 1)[run] * (1 + 1e-9))
        return np.unique((shares * stretches).astype(int) % _FOLDS, return_inverse=True)[1]
