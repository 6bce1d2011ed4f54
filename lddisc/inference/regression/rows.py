"""The regression in compact form: for each row, its target and the pairs that add up to it."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lddisc.compiler import lanes
from lddisc.compiler.compiled import compiled, inlined
from lddisc.compiler.lanes import LANES, Lanes, fma, load, store
from lddisc.inference.regression.frames import Frames
from lddisc.model.expressions import Node, compute
from lddisc.model.state import Group
from lddisc.model.system import FORCE, Slot, System
from lddisc.model.trajectories import Array
from lddisc.simulation.neighbours import close_pairs, counting_order

PANEL = 64  # rows that are assembled together: one agent at close times touches few basis functions


class CoupledKernels(NamedTuple):
    """The kernels that act on one type, through its motion or through its xi, and so are solved together."""

    on: int
    slots: tuple[Slot, ...]

    @property
    def is_xi(self) -> bool:
        return self.slots[0].term == "xi"


def coupled_kernels(slots: Sequence[Slot]) -> list[CoupledKernels]:
    groups: dict[tuple[bool, int], list[Slot]] = {}
    for slot in slots:
        groups.setdefault((slot.term == "xi", slot.on), []).append(slot)
    return [CoupledKernels(on, tuple(own)) for (_, on), own in sorted(groups.items())]


class Rows(NamedTuple):
    """target: (D, rows). Each pair adds kernel(points[:, pair]) * direction[:, pair] to a row.

    The pairs come in bundles of up to eight, from starts[b] on, which add to the rows from row[b] on. Term k
    of panel p has the bundles bounds[k, p] to bounds[k, p + 1]. Arrays over pairs end in eight spare entries.
    """

    target: Array
    bounds: Array
    starts: Array
    row: Array
    points: Array
    direction: Array

    def term(self, k: int) -> slice:
        return slice(self.starts[self.bounds[k, 0]], self.starts[self.bounds[k, -1]])


class _Links(NamedTuple):
    """Bundles as in Rows, with the samples i and j of each one's first pair. The others follow those."""

    bounds: Array
    starts: Array
    row: Array
    i: Array
    j: Array


def _link(i: Array, j: Array, frame: Array, types: Array, coupled: CoupledKernels, W: int, B: int) -> _Links:
    """From the agents and the frame of every directed pair. Those in consecutive frames are bundled."""
    own = np.flatnonzero(types == coupled.on)
    rank, panels = np.cumsum(types == coupled.on) - 1, -(-len(own) * B // PANEL)
    parts, bounds, done = [], [], 0
    for slot in coupled.slots:
        if slot.term == FORCE:
            a, f = np.repeat(own, W * B), np.tile(np.arange(W * B), len(own))
            b = a
        else:
            chosen = (types[i] == slot.on) & (types[j] == slot.by)
            a, b, f = i[chosen], j[chosen], frame[chosen]
        row, a, b = rank[a] * B + f % B, a * (W * B) + f, b * (W * B) + f
        follows = (np.diff(a) == 1) & (np.diff(b) == 1) & (np.diff(row) == 1) & (row[1:] % LANES > 0)
        heads = np.flatnonzero(np.concatenate([[True], ~follows])[: len(a)])
        order, starts = counting_order(row[heads] // PANEL, panels)
        parts.append([np.diff(heads, append=len(a))[order], *(x[heads[order]] for x in (row, a, b))])
        bounds.append(starts + done)
        done += len(heads)
    lengths, row, a, b = (np.concatenate(column) for column in zip(*parts, strict=True))
    return _Links(np.array(bounds), np.concatenate([[0], np.cumsum(lengths)]), row, a, b)


@lru_cache(maxsize=256)
def _link_all(group: Group, coupled: CoupledKernels, W: int, B: int) -> _Links:
    i, j = np.nonzero(~np.eye(len(group.types), dtype=bool) & (group.type_array == coupled.on)[:, None])
    frame = np.tile(np.arange(W * B), len(i))
    return _link(np.repeat(i, W * B), np.repeat(j, W * B), frame, group.type_array, coupled, W, B)


def rows_of(
    frames: Frames, system: System, group: Group, couplings: Sequence[CoupledKernels]
) -> Iterator[Rows]:
    (F, N, W, B), d = frames.states.shape, system.layout.d
    if system.cutoff is None and not np.isnan(frames.states[0].sum()):
        links = [_link_all(group, coupled, W, B) for coupled in couplings]
    else:
        x, reach = frames.states[:d].reshape(d, N, W * B).T, float(system.cutoff or np.inf)
        found = [close_pairs(positions, group.periods(d), reach) for positions in x]
        frame = np.tile(np.repeat(np.arange(W * B), [len(own) for own, _ in found]), 2)
        a, b = np.concatenate(found, axis=1)
        i, j = np.concatenate([a, b]), np.concatenate([b, a])
        order = counting_order(i * N + j, N * N)[0] if len(i) > N * N else slice(None)
        links = [
            _link(i[order], j[order], frame[order], group.type_array, coupled, W, B) for coupled in couplings
        ]
    # The last field is the weight. An absent agent is in no pair, but may share its lanes with others.
    samples = lanes.aligned_zeros((F + 1) * (N * W * B + LANES)).reshape(F + 1, -1)
    samples[:F, :-LANES], samples[F, :-LANES] = frames.states.reshape(F, -1), frames.weights.ravel()
    samples[np.isnan(samples)] = 0
    for coupled, own in zip(couplings, links, strict=True):
        yield _rows(samples, frames.targets, system, group, coupled, own)


def _rows(
    samples: Array, targets: Array, system: System, group: Group, coupled: CoupledKernels, links: _Links
) -> Rows:
    layout = system.layout
    span = layout.variables["xi" if coupled.is_xi else "xv"[layout.order - 1]]
    own = targets[span, group.type_array == coupled.on].reshape(span.stop - span.start, -1)
    target = np.zeros((len(own), (links.bounds.shape[1] - 1) * PANEL))
    target[:, : own.shape[1]] = own * (1 if coupled.is_xi else system.mass[coupled.on])
    axes, count = (
        max(len(system.arguments(slot)) for slot in coupled.slots),
        lanes.padded(links.starts[-1] + LANES),
    )
    pairs = lanes.aligned_empty((axes + len(own)) * count).reshape(-1, count)
    pairs[:, links.starts[-1] :] = 0
    rows = Rows(target, links.bounds, links.starts, links.row, pairs[:axes], pairs[axes:])
    periods = np.concatenate([group.periods(layout.d), np.zeros(len(samples) - layout.d)])
    for k, slot in enumerate(coupled.slots):
        first = system.direction(slot.term)[0]
        field = -1 if first.op == "number" else layout.fields.index(first.value)
        weight = 1.0 if slot.term == FORCE else system.weight(slot.by, group)
        _geometry(samples, weight, links, k, periods, layout.d, field, rows.points, rows.direction)
        if slot in system.features:
            s = _feature(system.features[slot], samples, links, k, layout.fields, periods)
            rows.points[1, rows.term(k)] = s
    return rows


def _feature(feature: Node, samples: Array, links: _Links, k: int, fields: list, periods: Array) -> Array:
    pairs = slice(*links.starts[links.bounds[k, [0, -1]]])

    def value_of(node: Node) -> Array:
        values, f = np.empty(links.starts[-1] + LANES), fields.index(node.value)
        _fetch(samples, links, k, f, periods[f], node.op != "j", node.op != "i", values)
        return values[pairs]

    return compute(feature, value_of)


@inlined
def _difference(samples: Array, f: int, i: int, j: int, period: float) -> Lanes:
    delta = load(samples, f * samples.shape[1] + j) - load(samples, f * samples.shape[1] + i)
    return fma(lanes.rint(delta / period), -period, delta) if period else delta


@compiled
def _fetch(
    samples: Array, links: _Links, k: int, f: int, period: float, of_i: bool, of_j: bool, out: Array
) -> None:
    """Field f of one agent of each pair, or its difference between both."""
    for b in range(np.uint64(links.bounds[k, 0]), np.uint64(links.bounds[k, -1])):
        i, j = links.i[b], links.j[b]
        value = load(samples, f * samples.shape[1] + (i if of_i else j))
        store(out, links.starts[b], _difference(samples, f, i, j, period) if of_i and of_j else value)


@compiled
def _geometry(
    samples: Array, scale: float, links: _Links, k: int, periods: Array, d: int, field: int,
    r: Array, direction: Array,
) -> None:  # fmt: skip
    """The direction is the difference in the fields from `field` on, or 1 if that is negative. An agent
    paired with itself has its own value as the direction, and the size of that as r.

    A bundle is stored as all eight lanes, and the next one overwrites those that it did not need.
    """
    (D, pairs), (F, n) = direction.shape, samples.shape
    for b in range(np.uint64(links.bounds[k, 0]), np.uint64(links.bounds[k, -1])):
        i, j, first = links.i[b], links.j[b], links.starts[b]
        weight, squared = load(samples, (F - 1) * n + i) * scale, lanes.spread(0.0)
        for c in range(d):
            own = load(samples, (field + c) * n + i) if i == j else _difference(samples, c, i, j, periods[c])
            squared = fma(own, own, squared)
        store(r, first, lanes.sqrt(squared))
        for c in range(D):
            if field < 0:
                value = lanes.spread(1.0)
            elif i == j:
                value = load(samples, (field + c) * n + i)
            else:
                value = _difference(samples, field + c, i, j, periods[field + c])
            store(direction, c * pairs + first, weight * value)
