"""The regression in compact form: for each row, its target and the pairs that add up to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lddisc.dynamics.compiled import compiled
from lddisc.dynamics.evaluator import rates_of
from lddisc.dynamics.expressions import Node, compute
from lddisc.dynamics.lanes import LANES
from lddisc.dynamics.neighbours import close_pairs, counting_order
from lddisc.dynamics.state import Group
from lddisc.dynamics.system import FORCE, Slot, System
from lddisc.dynamics.trajectories import Array
from lddisc.errors import InputError
from lddisc.inference.motion import Motion

PANEL = 32  # rows that are assembled together: one agent at close times touches few basis functions
_PAIRS_PER_CHUNK = 200_000
POINTS_PER_WINDOW = 16  # smoothed motion varies so slowly that these give a window's average


class Problem(NamedTuple):
    """The kernels that act on one type, through its motion or through its xi. Problems are independent."""

    on: int
    slots: tuple[Slot, ...]

    @property
    def is_xi(self) -> bool:
        return self.slots[0].role == "xi"


def problems_of(slots: Sequence[Slot]) -> list[Problem]:
    groups: dict[tuple[bool, int], list[Slot]] = {}
    for slot in slots:
        groups.setdefault((slot.role == "xi", slot.on), []).append(slot)
    return [Problem(on, tuple(own)) for (_, on), own in sorted(groups.items())]


class Rows(NamedTuple):
    """target: (rows, D). Term k of panel p is the pairs bounds[k, p] to bounds[k, p + 1]: each adds
    kernel(points[:, pair]) * direction[pair] to its row. points: (2, pairs + padding).
    """

    target: Array
    bounds: Array
    row: Array
    points: Array
    direction: Array

    def term(self, k: int) -> slice:
        return slice(self.bounds[k, 0], self.bounds[k, -1])


@dataclass(frozen=True)
class Frames:
    """Row b of agent i is the sum over w of its weights[i, b, w] times the equation at states[i, b, w]."""

    states: Array
    targets: Array
    weights: Array


def select_frames(
    motion: Motion, system: System, group: Group, runs: range, frames: range, window: int, stride: int
) -> Iterator[Frames]:
    """One in `stride` of a piece's rows, in chunks. A window above 1 averages rows in time: the weak form."""
    N = len(group.types)
    starts, taper, offsets = _windows(motion.t, frames, window)
    m, k = np.divmod(np.arange(len(runs) * len(starts)), len(starts))
    # Each run is thinned at its own times, but keeps its first frame: the closest pairs often last no longer.
    keep = ((k + (m + runs.start) * 7919) % stride == 0) | (starts[k] == 0)
    m, k = m[keep] + runs.start, k[keep]
    per_chunk = max(1, _PAIRS_PER_CHUNK // (N * min(N, 256) * len(offsets)))
    for first in range(0, len(m), per_chunk):
        part = slice(first, first + per_chunk)
        at = (m[part, None], starts[k[part], None] + offsets)
        states, weights = motion.states[at], motion.weights[at]
        targets = motion.rates[at] - rates_of(system, group)(states)
        weights = weights.min(axis=1, keepdims=True) * taper[k[part], :, None]
        if not np.isfinite(targets.sum()):
            if not np.isfinite(targets[weights > 0].sum()):
                raise InputError(
                    "dynamics.force or xi_force is undefined at some state in the data. Guard it with where()."
                )
            targets[weights == 0] = 0
        yield Frames(
            *(np.ascontiguousarray(np.moveaxis(values, 2, 0)) for values in (states, targets, weights))
        )


def _windows(t: Array, frames: range, window: int) -> tuple[Array, Array, Array]:
    """Where each window starts, its weights, and the offsets of the frames that it samples."""
    window = min(window, len(frames))
    if window <= 2:
        return np.array(frames), np.ones((len(frames), 1)), np.zeros(1, dtype=int)
    count = 1 + round(2 * (len(frames) - window) / window)
    starts = np.linspace(frames.start, frames.stop - window, count).round().astype(int)
    offsets = np.linspace(0, window - 1, min(window, POINTS_PER_WINDOW + 2)).round().astype(int)
    times = t[starts[:, None] + offsets]
    share = (times - times[:, :1]) / (times[:, -1:] - times[:, :1])
    taper = (np.sin(np.pi * share) ** 2 * np.gradient(share, axis=1))[:, 1:-1]
    return starts, taper / taper.sum(axis=1, keepdims=True), offsets[1:-1]


class _Links(NamedTuple):
    """Directed pairs of samples, in order of term and panel, as in Rows."""

    i: Array
    j: Array
    row: Array
    bounds: Array


def _link(i: Array, j: Array, frame: Array, types: Array, problem: Problem, B: int, W: int) -> _Links:
    own = np.flatnonzero(types == problem.on)
    rank, panels = np.cumsum(types == problem.on) - 1, -(-len(own) * B // PANEL)
    parts, bounds, done = [], [], 0
    for slot in problem.slots:
        if slot.role == FORCE:
            a, f = np.repeat(own, B * W), np.tile(np.arange(B * W), len(own))
            b = a
        else:
            chosen = (types[i] == slot.on) & (types[j] == slot.by)
            a, b, f = i[chosen], j[chosen], frame[chosen]
        row = rank[a] * B + f // W
        order, starts = counting_order(row // PANEL, panels)
        parts.append(((a * (B * W) + f)[order], (b * (B * W) + f)[order], row[order]))
        bounds.append(starts + done)
        done += len(a)
    i, j, row = (np.concatenate(column).astype(np.uint32) for column in zip(*parts, strict=True))
    return _Links(i, j, row, np.array(bounds))


@lru_cache(maxsize=32)
def _link_all(group: Group, problem: Problem, B: int, W: int) -> _Links:
    # Time runs fastest, so that consecutive pairs add to different rows.
    i, j = np.nonzero(~np.eye(len(group.types), dtype=bool) & (group.type_array == problem.on)[:, None])
    frame = np.tile(np.arange(B * W).reshape(B, W).T.ravel(), len(i))
    return _link(np.repeat(i, B * W), np.repeat(j, B * W), frame, group.type_array, problem, B, W)


def rows_of(frames: Frames, system: System, group: Group, problems: Sequence[Problem]) -> Iterator[Rows]:
    N, B, W, F = frames.states.shape
    d = system.layout.d
    if system.cutoff is None and not np.isnan(frames.states.sum()):
        links = [_link_all(group, problem, B, W) for problem in problems]
    else:
        x, reach = frames.states.reshape(N, B * W, F)[..., :d], float(system.cutoff or np.inf)
        found = [close_pairs(x[:, f], group.periods(d), reach) for f in range(B * W)]
        frame = np.tile(np.repeat(np.arange(B * W), [len(own) for own, _ in found]), 2)
        a, b = np.concatenate(found, axis=1)
        i, j = np.concatenate([a, b]), np.concatenate([b, a])
        links = [_link(i, j, frame, group.type_array, problem, B, W) for problem in problems]
    for problem, own in zip(problems, links, strict=True):
        yield _rows(frames, system, group, problem, own)


def _rows(frames: Frames, system: System, group: Group, problem: Problem, links: _Links) -> Rows:
    layout, own = system.layout, group.type_array == problem.on
    span = layout.variables["xi" if problem.is_xi else "xv"[layout.order - 1]]
    target = np.einsum("ibw,ibwc->ibc", frames.weights[own], frames.targets[own, ..., span])
    target = target.reshape(-1, target.shape[-1]) * (1 if problem.is_xi else system.mass[problem.on])
    states, weights = frames.states.reshape(-1, len(layout.fields)), frames.weights.ravel()
    count = len(links.row)
    rows = Rows(
        target, links.bounds, links.row, np.zeros((2, count + LANES)), np.empty((count, target.shape[1]))
    )
    periods = np.concatenate([group.periods(layout.d), np.zeros(states.shape[1] - layout.d)])
    for k, slot in enumerate(problem.slots):
        part, first = rows.term(k), system.direction(slot.role)[0]
        i, j = links.i[part], links.j[part]
        field = -1 if first.op == "number" else layout.fields.index(first.value)
        weight = 1.0 if slot.role == FORCE else system.weight(slot.by, group)
        _geometry(
            states,
            weights,
            weight,
            i,
            j,
            periods,
            layout.d,
            field,
            rows.points[0, part],
            rows.direction[part],
        )
        if slot in system.features:
            s = _feature(system.features[slot], states, i, j, layout.fields, periods)
            # A row that does not count may have states that are unknown.
            rows.points[1, part] = s if np.isfinite(s.sum()) else np.where(weights[i] > 0, s, 0)
    return rows


def _feature(feature: Node, states: Array, i: Array, j: Array, fields: list, periods: Array) -> Array:
    def value_of(node: Node) -> Array:
        f = fields.index(node.value)
        if node.op != "delta":
            return states[:, f].take(i if node.op == "i" else j)
        delta = states[:, f].take(j) - states[:, f].take(i)
        return delta - periods[f] * np.rint(delta / periods[f]) if periods[f] else delta

    return compute(feature, value_of)


@compiled
def _geometry(
    states: Array, weights: Array, scale: float, i: Array, j: Array, periods: Array, d: int, field: int,
    r: Array, direction: Array,
) -> None:  # fmt: skip
    """The direction is the difference in the fields from `field` on, or 1 if that is negative. An agent
    paired with itself has its own value as the direction, and the size of that as r.
    """
    D = direction.shape[1]
    for p in range(len(i)):
        a, b = i[p], j[p]
        weight, squared = weights[a] * scale, 0.0
        if a == b:
            for c in range(D):
                value = states[a, field + c] if weight else 0.0
                direction[p, c], squared = weight * value, squared + value * value
            r[p] = squared
            continue
        for c in range(np.uint64(d)):
            delta = states[b, c] - states[a, c]
            if periods[c]:
                delta -= periods[c] * np.rint(delta / periods[c])
            squared += delta * delta
            if field == 0:
                direction[p, c] = weight * delta
        r[p] = squared
        if field < 0:
            direction[p, 0] = weight
        elif field:
            for c in range(np.uint64(D)):
                f = np.uint64(field) + c
                direction[p, c] = weight * (states[b, f] - states[a, f])
    for p in range(len(r)):
        r[p] = np.sqrt(r[p])
