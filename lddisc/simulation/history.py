"""The past of a run, on which its delayed terms are evaluated: the method of steps.

Each accepted step leaves its interpolant in a ring, and no step is longer than a delay. See Bellen and
Zennaro, Numerical Methods for Delay Differential Equations (Oxford, 2003).
"""

from typing import NamedTuple

import numpy as np

from lddisc.compiler import lanes, machine
from lddisc.compiler.compiled import inlined
from lddisc.compiler.lanes import LANES, aligned_zeros, load, store
from lddisc.compiler.machine import Pairs, Program
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import Search, rates_of
from lddisc.simulation.listing import SKIN
from lddisc.simulation.neighbours import close_pairs, pair_lists
from lddisc.simulation.replay import Script, play

_FIRST_SLOTS = 32
_FINEST = 1e-3  # of the shortest delay: a rough path is kept no more finely
_PROGRAMS = 4  # are passed at a time, since each length of a tuple is compiled anew


class Prelude(NamedTuple):
    """The states (runs, L, N, fields) at the times t before a start. One run may serve all.

    They are joined by straight lines, and held before the first.
    """

    t: Array
    states: Array

    def of_runs(self, runs: slice) -> "Prelude":
        return self._replace(states=self.states[runs]) if len(self.states) > 1 else self


class History(NamedTuple):
    """programs[k] gives the rates of the terms with delays[k], and states[k] is the state that long ago.

    Lane m has taken[m] steps. Step s began at begins[m, slot], for slot = s modulo the slots, and at the
    share u of it the state is the sum over p of u^p pieces[m, slot, p]. `listed` is where the agents were,
    at each delay, when `pairs` were listed.
    """

    delays: Array
    programs: tuple[Program, ...]
    pairs: Pairs
    prelude: Prelude
    start: float
    width: int
    stride: int
    leeway: float
    listed: Array
    states: Array
    fields: Array
    taken: Array
    begins: Array
    lengths: Array
    pieces: Array

    def renewed(self, search: Search) -> "History":
        """With more slots if a ring is full, and with the pairs that are close at any of the delays."""
        found = self
        if any(_is_full(self, lane) for lane in range(self.width)):
            # A step's slot in a ring of twice the size is its old one, or that plus the old size. The other
            # one is marked as long past.
            begins, lengths, pieces = (
                np.hstack([own, own]) for own in (self.begins, self.lengths, self.pieces)
            )
            found = self._replace(begins=begins, lengths=lengths, pieces=pieces)
            slots = self.begins.shape[1]
            found.begins[(np.arange(2 * slots) - self.taken[:, None]) % (2 * slots) < slots] = -np.inf
        if self.width == LANES:
            return found
        K, d, N = self.listed.shape
        self.listed[:] = self.states.reshape(K, -1, self.stride)[:, :d, :N]
        each = (close_pairs(own.T, search.periods, (1 + SKIN) * search.cutoff) for own in self.listed)
        codes = np.unique(
            np.concatenate([np.minimum(i, j) * np.int64(N) + np.maximum(i, j) for i, j in each])
        )
        return found._replace(pairs=pair_lists(*np.divmod(codes, N), search.types, search.type_count))


def history_of(
    system: System, group: Group, search: Search, prelude: Prelude, start: float, degree: int
) -> History | None:
    """An empty one for interpolants of this degree, if the system has a delay."""
    if not (parts := system.delayed):
        return None
    N, F, width = len(group.types), len(system.layout.fields), search.width
    stride = lanes.padded(N * width)
    programs = [rates_of(own, group).program(width) for own in parts.values()]
    return History(
        np.array(list(parts), dtype=float),
        tuple(programs + programs[:1] * (-len(programs) % _PROGRAMS)),
        search.pairs,
        Prelude(*(np.ascontiguousarray(own, dtype=float) for own in prelude)),
        float(start),
        width,
        stride,
        leeway=SKIN * search.cutoff / 2,
        listed=np.full((len(parts), system.layout.d, N), np.inf),
        states=np.zeros((len(parts), F * stride)),
        fields=aligned_zeros(max(own.field_count for own in programs) * stride),
        taken=np.zeros(width, dtype=np.int64),
        begins=np.zeros((width, _FIRST_SLOTS)),
        lengths=np.zeros((width, _FIRST_SLOTS)),
        pieces=np.zeros((width, _FIRST_SLOTS, degree + 1, F * N)),
    )


@inlined
def _is_full(history: History, lane: int) -> bool:
    """Whether the next step would take the slot of one that may still be needed."""
    count, slots = history.taken[lane], history.begins.shape[1]
    if count < slots:
        return False
    newest, second = history.begins[lane, (count - 1) % slots], history.begins[lane, (count + 1) % slots]
    return bool(second > newest - history.delays[len(history.delays) - 1])


@inlined
def remember(history: History, lane: int, t: float, h: float, powers: Array) -> None:
    """An accepted step, from the coefficients of its interpolant: whole states, one after another."""
    slot, (_, _, N, F) = history.taken[lane] % history.begins.shape[1], history.prelude.states.shape
    last = (history.taken[lane] - 1) % history.begins.shape[1]
    is_line = history.pieces.shape[2] == 2
    if is_line and history.taken[lane] and history.lengths[lane, last] < _FINEST * history.delays[0]:
        # The last line is drawn on, or a run that stalls would keep all its steps until it is given up.
        history.lengths[lane, last] = t + h - history.begins[lane, last]
        for f in range(F):
            for i in range(N):
                at = f * history.stride + i * history.width + lane
                end = powers[at] + powers[at + F * history.stride]
                history.pieces[lane, last, 1, f * N + i] = end - history.pieces[lane, last, 0, f * N + i]
        return
    history.begins[lane, slot], history.lengths[lane, slot] = t, h
    for p in range(history.pieces.shape[2]):
        for f in range(F):
            first = (p * F + f) * history.stride + lane
            for i in range(N):
                history.pieces[lane, slot, p, f * N + i] = powers[first + i * history.width]
    history.taken[lane] += 1


@inlined
def _from_prelude(history: History, run: int, lane: int, t: float) -> None:
    times, states = history.prelude
    (M, L, N, F), low = states.shape, 0
    while low + 1 < L and times[low + 1] <= t:
        low += 1
    m, high = min(run, M - 1), min(low + 1, L - 1)
    u = max(t - times[low], 0.0) / (times[high] - times[low]) if high > low else 0.0
    for f in range(F):
        for i in range(N):
            value = states[m, low, i, f] + u * (states[m, high, i, f] - states[m, low, i, f])
            history.fields[f * history.stride + i * history.width + lane] = value


@inlined
def _from_ring(history: History, lane: int, t: float) -> None:
    (_, _, N, F), slots = history.prelude.states.shape, history.begins.shape[1]
    low, high = max(history.taken[lane] - slots, 0), history.taken[lane]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if history.begins[lane, middle % slots] <= t else (low, middle)
    slot = low % slots
    u = (t - history.begins[lane, slot]) / history.lengths[lane, slot]
    for f in range(F):
        for i in range(N):
            value = 0.0
            for p in range(history.pieces.shape[2] - 1, -1, -1):
                value = value * u + history.pieces[lane, slot, p, f * N + i]
            history.fields[f * history.stride + i * history.width + lane] = value


@inlined
def recall(history: History, script: Script | None, runs: Array, times: Array) -> bool:
    """Find the delayed states for the lanes' runs at these times. False if the history must be renewed."""
    (K, d, N), n, is_sound = history.listed.shape, history.states.shape[1], True
    for k in range(K):
        for lane in range(history.width):
            if runs[lane] < 0:
                continue
            t, is_sound = times[lane] - history.delays[k], is_sound and not _is_full(history, lane)
            if t <= history.start or not history.taken[lane]:
                _from_prelude(history, runs[lane], lane, t)
                continue
            _from_ring(history, lane, t)
            if script is not None:
                play(script, runs[lane], t, history.fields, history.stride, history.width, lane)
        for place in range(n):
            history.states[k, place] = history.fields[place]
        for i in range(N if history.width == 1 else 0):
            moved = 0.0
            for c in range(d):
                moved += (history.fields[c * history.stride + i] - history.listed[k, c, i]) ** 2
            is_sound = is_sound and not moved >= history.leeway**2
    return is_sound


@inlined
def add_delayed(history: History, fields: Array) -> None:
    """To the rates that follow the state in `fields`, once the delayed states have been recalled."""
    n = history.states.shape[1]
    for k in range(len(history.delays)):
        for place in range(n):
            history.fields[place] = history.states[k, place]
        machine.run(history.programs[k], history.pairs, history.fields, history.stride)
        for place in range(n, 2 * n, LANES):
            store(fields, place, load(fields, place) + load(history.fields, place))
