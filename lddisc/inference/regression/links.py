"""Which samples of agents i and j add to which row of the regression, in bundles of eight frames."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lddisc.compiler.lanes import LANES
from lddisc.model.state import Group
from lddisc.model.terms import TypePair
from lddisc.model.trajectories import Array
from lddisc.simulation.neighbours import close_pairs_in_frames, counting_order

PANEL = 64  # rows that are assembled together: one agent at close times touches few basis functions


class Segment(NamedTuple):
    """The pairs of types for which one kernel has one form, and which of the delayed states it reads."""

    pairwise: bool
    served: tuple[TypePair, ...]
    copy: int = 0


class Links(NamedTuple):
    """Bundle b holds up to eight pairs, from starts[b] on, which add to the rows from row[b] on.

    Its first pair is the samples i[b] and j[b], and the others follow those. Segment s of panel p has the
    bundles bounds[s, p] to bounds[s, p + 1].
    """

    bounds: Array
    starts: Array
    row: Array
    i: Array
    j: Array


def link(
    pairs: Callable[[int], tuple[Array, Array, Array]],
    group: Group,
    on: Sequence[int],
    segments: Sequence[Segment],
    W: int,
    B: int,
) -> Links:
    """From the agents and frame of every directed pair in each copy. A row is an agent of the types `on`, at
    a time. The samples of one copy follow those of the last.
    """
    types, K = group.type_array, len(group.counts)
    has_rows = np.isin(types, on)
    rank, panels = np.cumsum(has_rows) - 1, -(-has_rows.sum() * B // PANEL)
    parts, bounds, done = [], [], 0
    for segment in segments:
        served = np.zeros((K, K), dtype=bool)
        served[tuple(np.transpose(segment.served))] = True
        if segment.pairwise:
            i, j, frame = pairs(segment.copy)
            chosen = served.ravel()[types[i] * K + types[j]] if K > 1 else slice(None)
            a, b, f = i[chosen], j[chosen], frame[chosen]
        else:
            own = np.flatnonzero(served[types, types])
            a, f = np.repeat(own, W * B), np.tile(np.arange(W * B), len(own))
            b = a
        row, f = rank[a] * B + f % B, f + segment.copy * len(types) * W * B
        a, b = a * (W * B) + f, b * (W * B) + f
        follows = (np.diff(a) == 1) & (np.diff(b) == 1) & (np.diff(row) == 1) & (row[1:] % LANES > 0)
        heads = np.flatnonzero(np.concatenate([[True], ~follows])[: len(a)])
        order, starts = counting_order(row[heads] // PANEL, panels)
        parts.append([np.diff(heads, append=len(a))[order], *(x[heads[order]] for x in (row, a, b))])
        bounds.append(starts + done)
        done += len(heads)
    lengths, row, a, b = (np.concatenate(column) for column in zip(*parts, strict=True))
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return Links(np.array(bounds), starts, row, a.astype(np.uint32), b.astype(np.uint32))


@lru_cache(maxsize=256)
def link_all(group: Group, on: tuple[int, ...], segments: tuple[Segment, ...], W: int, B: int) -> Links:
    """For frames in which every agent is a neighbour of every other."""
    i, j = np.nonzero(~np.eye(len(group.types), dtype=bool) & np.isin(group.type_array, on)[:, None])
    pairs = np.repeat(i, W * B), np.repeat(j, W * B), np.tile(np.arange(W * B), len(i))
    return link(lambda _: pairs, group, on, segments, W, B)


def directed_pairs(x: Array, periods: Array, reach: float) -> tuple[Array, Array, Array]:
    """i, j and the frame, from positions (frames, N, d). One pair's frames come together, if that pays."""
    (frame, a, b), N = close_pairs_in_frames(x, periods, reach), x.shape[1]
    i, j, frame = np.concatenate([a, b]), np.concatenate([b, a]), np.tile(frame, 2)
    order = counting_order(i * N + j, N * N)[0] if len(i) > N * N else slice(None)
    return i[order], j[order], frame[order]
