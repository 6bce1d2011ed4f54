"""Computes quantities of each agent, with sums over its neighbours, for many states of one group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lddisc.compiler import machine
from lddisc.compiler.compiled import compiled
from lddisc.compiler.lanes import LANES, aligned_zeros, padded
from lddisc.compiler.machine import Pairs, Program
from lddisc.compiler.programs import Plan, translate
from lddisc.model.expressions import Node
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.simulation.neighbours import all_pairs, close_pairs, close_pairs_in_frames, pair_lists

# Up to here, visiting every pair in eight copies at once beats searching for the close ones.
_FEW_AGENTS = 128
# Beyond this, the list of all pairs outgrows the cache, and one state alone fills the lanes well enough.
_MANY_AGENTS = 2000
_BATCH = 100_000  # agents and pairs

Close = Callable[[], tuple[Array, Array, Array]]  # as `close_pairs_in_frames` gives them


class Search(NamedTuple):
    """How to find pairs. With width 8 they are fixed; with width 1 they are those within the cutoff."""

    width: int
    pairs: Pairs
    types: Array
    type_count: int
    periods: Array
    cutoff: float

    def within(self, positions: Array, reach: float = 1.0) -> Pairs:
        """The pairs within this multiple of the cutoff."""
        return pair_lists(
            *close_pairs(positions, self.periods, reach * self.cutoff), self.types, self.type_count
        )


@lru_cache(maxsize=16)
def search_for(group: Group, d: int, cutoff: float | None, complete: bool = True) -> Search:
    types, K = group.type_array, len(group.counts)
    fixed = complete and len(types) <= (_MANY_AGENTS if cutoff is None else _FEW_AGENTS)
    pairs = all_pairs(types if fixed else types[:0], K)
    return Search(LANES if fixed else 1, pairs, types, K, group.periods(d), float(cutoff or np.inf))


@dataclass(frozen=True)
class Evaluator:
    plan: Plan
    group: Group
    d: int
    cutoff: float | None

    @classmethod
    def of(cls, results: Sequence[Sequence[Node]], system: System, group: Group) -> "Evaluator":
        """results[type] are the expressions to compute for the agents of that type."""
        return cls(
            translate(results, system.layout, group.box, system.cutoff), group, system.layout.d, system.cutoff
        )

    @cached_property
    def program(self) -> Callable[[int], Program]:
        """By the number of copies that are computed side by side."""
        return cache(self.plan.program)

    def __call__(self, states: Array, close: Close | None = None) -> Array:
        """(..., N, results) from (..., N, fields). An agent at NaN is nobody's neighbour.

        `close` spares a search, where the caller needs the pairs within the cutoff too.
        """
        flat = np.ascontiguousarray(states, float).reshape(-1, *states.shape[-2:])
        complete = ~np.isnan(flat.sum(axis=(1, 2)))
        if complete.all() or not complete.any():
            results = self._of_frames(flat, bool(complete.all()), close)
        else:  # one gap must not put every frame on the slow path
            whole = self._of_frames(flat[complete], True)
            results = np.empty((len(flat), *whole.shape[1:]))
            results[complete], results[~complete] = whole, self._of_frames(flat[~complete], False)
        return results.reshape(*states.shape[:-1], results.shape[-1])

    def _of_frames(self, frames: Array, complete: bool, close: Close | None = None) -> Array:
        search = search_for(self.group, self.d, self.cutoff, complete)
        (count, N, _), program = frames.shape, self.program(search.width)
        results = np.empty((count, N, program.result_count))
        if search.width == LANES:
            fields = aligned_zeros(program.field_count * padded(N * LANES))
            _evaluate(program, search.pairs, LANES, fields, frames, results)
            return results
        # Several frames make one large group, in which only agents of the same frame are neighbours.
        present = np.isfinite(frames[..., 0]).sum(axis=1).max(initial=0)
        step = count if close else max(_BATCH // (N + present**2), 1)
        for first in range(0, count, step):
            own = frames[first : first + step]
            x = own[..., : self.d]
            frame, i, j = close() if close else close_pairs_in_frames(x, search.periods, search.cutoff)
            pairs = pair_lists(
                frame * N + i, frame * N + j, np.tile(search.types, len(own)), search.type_count
            )
            fields, joined = aligned_zeros(program.field_count * padded(len(own) * N)), (1, len(own) * N, -1)
            _evaluate(
                program, pairs, 1, fields, own.reshape(joined), results[first : first + step].reshape(joined)
            )
        return results


@lru_cache(maxsize=32)
def rates_of(system: System, group: Group) -> Evaluator:
    """The system's right-hand side, as if no term had a delay."""
    return Evaluator.of([system.rates(on, group) for on in system.types], system, group)


def rates_along(system: System, group: Group, states: Array, past: Callable[[float], Array]) -> Array:
    """The right-hand side at these states. `past` gives them as they were so long before."""
    rates = rates_of(system.prompt, group)(states)
    for delay, part in system.delayed.items():
        rates += rates_of(part, group)(past(delay))
    return rates


@lru_cache(maxsize=16)
def rates_and_amplitudes_of(system: System, group: Group) -> Evaluator:
    results = [
        system.rates(on, group) + own.amplitudes(system.layout.d) for on, own in enumerate(system.diffusion)
    ]
    return Evaluator.of(results, system, group)


@compiled
def _evaluate(
    program: Program, pairs: Pairs, width: int, fields: Array, states: Array, results: Array
) -> None:
    count, N, F = states.shape
    stride = padded(N * width)
    for first in range(0, count, width):
        copies = range(first, min(first + width, count))
        for m in copies:
            for f in range(F):
                for i in range(N):
                    fields[f * stride + i * width - first + m] = states[m, i, f]
        machine.run(program, pairs, fields, stride)
        for m in copies:
            for f in range(program.result_count):
                for i in range(N):
                    results[m, i, f] = fields[(F + f) * stride + i * width - first + m]
