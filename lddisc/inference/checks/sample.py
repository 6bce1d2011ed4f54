"""Rows of the regression that are few enough to hold in full, each with its run, its time and its agent."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lddisc.inference.blocks import Block, Blocks, Standing, first_runs
from lddisc.inference.motion.reconstruction import Motion
from lddisc.inference.regression.assembly import columns_of, summed
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.frames import Frames, select_frames
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.regression.rows import Rows, rows_of
from lddisc.model.splines import Basis, Spline
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.terms import Term
from lddisc.model.trajectories import Array
from lddisc.simulation.neighbours import nearest_distances

# With random forces, every step says something new. Otherwise frames that are close say nearly the same.
_PAIRS, _ROWS = 2e5, 6e3
_PAIRS_UNDER_CHANCE, _ROWS_UNDER_CHANCE = 2e6, 3e4
_FEWEST, _MOST_RUNS = (2, 8), 256  # runs, and frames: the lower is for groups of thousands
_MOSTLY = 0.5  # of the frames
_OVERLAP = 0.1  # of two windows: their tapers give it no weight


@dataclass(frozen=True)
class _Part:
    """Of one block. The whole `rates` and their derivative, `changes`, are summed as the targets are.

    `first_run` counts the runs of the sample's parts before it, and `origin` those of all the blocks.
    `whole_run` is like the first, but is the same for all the parts of a run that is cut.
    """

    frames: Frames
    group: Group
    first_run: int
    origin: int
    whole_run: int
    t: Array
    rates: Array
    changes: Array

    def by_agent(self, values: Array) -> Array:
        return np.broadcast_to(values, self.frames.targets.shape[1:])


class Labels(NamedTuple):
    """Of each row. `moment` numbers the sampled times, and `track` the agents, both of all runs. A track's
    rows follow each other.

    Rows that are `apart` share no noise with each other. `gap` is the distance to the nearest neighbour.
    """

    moment: Array
    track: Array
    type: Array
    t: Array
    apart: Array
    gap: Array
    weight: Array

    def where(self, rows: Array) -> "Labels":
        return Labels(*(own[rows] for own in self))


@dataclass(frozen=True)
class Sample:
    """Values by row are arrays (..., components, rows), and have been multiplied by the rows' weights."""

    known: System
    parts: Sequence[_Part]
    reach: float  # the frames over which two rows may share their noise

    @classmethod
    def of(cls, blocks: Blocks, builder: RowBuilder, plenty: bool = False) -> "Sample":
        """With `plenty`, smooth motion gets about as many pairs as random motion, from `whole_frames`."""
        chance, sizes = builder.scheme.chance, blocks.sizes
        order = (standing := Standing.of(sizes)).longest_first
        step = chance.frames if chance else 1
        pairs, rows = (_PAIRS_UNDER_CHANCE, _ROWS_UNDER_CHANCE) if chance else (_PAIRS, _ROWS)
        if plenty and not chance:
            pairs, rows = _PAIRS_UNDER_CHANCE / (2 if builder.scheme.spacing else 5), 2 * _ROWS
        fewest = int(np.clip(_ROWS / sizes[order[0]].N, *_FEWEST))
        runs: dict[int, int] = {}
        load = frames = 0.0
        for index in order:
            M, L, N, _ = sizes[index]
            times = L / max(step, builder.window(L) / 2)
            each = max(builder.pairs(sizes[index]) / M / step / pairs, times * N / rows)
            wanted = np.clip((1 - load) / each, fewest - sum(runs.values()), _MOST_RUNS - sum(runs.values()))
            if (count := min(M, round(wanted))) <= 0:
                break
            runs[index], load, frames = count, load + count * each, frames + count * times
        # Under random forces, only the samples of one chain are independent.
        stride = step * max(1, round(min(load, frames / fewest)))
        origins, whole = np.cumsum([0, *(size.M for size in sizes)]).tolist(), first_runs(sizes).tolist()
        jobs, first, firsts = [], 0, dict[int, int]()
        for index in sorted(runs, key=lambda index: (-standing.lengths[index], index)):
            jobs.append((index, (first, origins[index], firsts.setdefault(whole[index], first))))
            first += runs[index]

        def part(job: tuple[int, tuple[int, int, int]]) -> _Part | None:
            return _part(builder, blocks.load(job[0]), runs[job[0]], job[1], stride, plenty and not chance)

        parts = blocks.spread(part, jobs)
        reach = (1 - _OVERLAP) * builder.window(sizes[order[0]].L)
        return cls(builder.known, [own for own in parts if own], reach)

    @classmethod
    def of_block(cls, block: Block, builder: RowBuilder) -> "Sample":
        """With rows of each of its runs, which are numbered from 0."""
        size, chance = block.size, builder.scheme.chance
        step = chance.frames if chance else 1
        stride = step * max(1, round(builder.pairs(size) / step / _PAIRS_UNDER_CHANCE))
        part = _part(builder, block, size.M, (0, 0, 0), stride)
        return cls(builder.known, [part] if part else [], (1 - _OVERLAP) * builder.window(size.L))

    @cached_property
    def _used(self) -> list[Array]:
        """For each part, (N, B): where there is a row."""
        return [
            own.frames.weights.any(axis=1) & ~self.known.is_replayed(own.group)[:, None] for own in self.parts
        ]

    def _joined(self, values: Callable[[_Part], Array]) -> Array:
        return np.concatenate(
            [values(own)[..., used] for own, used in zip(self.parts, self._used, strict=True)], -1
        )

    @cached_property
    def labels(self) -> Labels:
        most_agents, most_times = np.max([own.frames.targets.shape[1:] for own in self.parts], axis=0)

        def of(part: _Part) -> Array:
            (runs, frames), states, d = part.frames.at, part.frames.states, self.known.layout.d
            run, middle, agents = runs + part.first_run, len(frames) // 2, np.arange(states.shape[1])[:, None]
            found = (
                run * most_times + np.arange(len(run)),
                run * most_agents + agents,
                part.group.type_array[agents],
                part.t[frames[middle]],
                _apart(runs, frames[0], self.reach),
                nearest_distances(states[:d, :, middle].T, part.group.periods(d)).T,
                part.frames.weights.sum(axis=1),
            )
            return np.array([part.by_agent(own) for own in found], dtype=float)

        moment, track, kind, t, apart, gap, weight = self._joined(of)
        return Labels(moment.astype(int), track.astype(int), kind.astype(int), t, apart > 0, gap, weight)

    @cached_property
    def runs(self) -> Array:
        """Of each row, as the sample numbers them."""
        return self._joined(lambda own: own.by_agent(own.whole_run + own.frames.at[0]))

    @cached_property
    def whose(self) -> Array:
        """(2, rows): the run, among those of all the blocks, and the agent in its block."""

        def of(part: _Part) -> Array:
            agents = np.arange(len(part.group.types))[:, None]
            return np.array([part.by_agent(part.origin + part.frames.at[0]), part.by_agent(agents)])

        return self._joined(of)

    @cached_property
    def positions(self) -> Array:
        """(points, d), of all agents."""
        d = self.known.layout.d
        x = np.concatenate([own.frames.states[:d].reshape(d, -1).T for own in self.parts])
        return x[np.isfinite(x[:, 0])]

    def rows_on(self, coupled: CoupledKernels) -> Array:
        return np.isin(self.labels.type, coupled.on)

    def _channel(self, coupled: CoupledKernels, values: Array) -> Array:
        layout, rows = self.known.layout, self.rows_on(coupled)
        own = values[layout.variables["xi" if coupled.changes_xi else layout.driven]][:, rows]
        return own if coupled.changes_xi else own * np.array(self.known.mass)[self.labels.type[rows]]

    def targets(self, coupled: CoupledKernels) -> Array:
        return self._channel(coupled, self._joined(lambda own: own.frames.targets))

    def rates(self, coupled: CoupledKernels) -> Array:
        """With what the known forces explain."""
        return self._channel(coupled, self._joined(lambda own: own.rates))

    def changes(self, coupled: CoupledKernels) -> Array:
        """The derivative of the rates."""
        return self._channel(coupled, self._joined(lambda own: own.changes))

    def velocities(self, coupled: CoupledKernels) -> Array:
        """In second order."""
        found = self._joined(lambda own: np.nansum(own.frames.states * own.frames.weights, axis=2))
        return self._channel(coupled, found)

    def pairs(
        self, system: System, couplings: Sequence[CoupledKernels], shifted: bool = False
    ) -> Iterator["Pairs"]:
        """For each coupling. With `shifted`, an agent's neighbours are where they were at other times."""
        turns = [_turns(own, shifted) for own in self.parts]
        with_kernels = [own for own in couplings if own.slots]
        each = (
            rows_of(_turned(own.frames, turn) if shifted else own.frames, system, own.group, with_kernels)
            for own, turn in zip(self.parts, turns, strict=True)
        )
        found = zip(*each, strict=True)
        for coupled in couplings:
            rows = next(found) if coupled.slots else ()
            places = [
                _places(turn, used, np.isin(own.group.type_array, coupled.on))
                for own, turn, used in zip(self.parts, turns, self._used, strict=True)
            ]
            samples = [own.frames.weights[0].size for own in self.parts]
            yield Pairs([system.terms[slot.term] for slot in coupled.slots], rows, places, samples)


@dataclass(frozen=True)
class Pairs:
    """The pairs of some kernels. For each part, `places` says where in its `rows` those of the sample are,
    and `samples` how many states each agent has.
    """

    terms: Sequence[Term]
    rows: Sequence[Rows]
    places: Sequence[Array]
    samples: Sequence[int]

    def _summed(self, bases: Sequence[Basis], into: Array, factors: Array) -> Array:
        columns, each = columns_of(bases), zip(self.rows, self.places, strict=True)
        parts = [summed(columns, rows, into, factors).take(at, axis=2) for rows, at in each]
        return np.concatenate(parts, axis=2) if parts[1:] else parts[0]

    def design(self, bases: Sequence[Basis]) -> Array:
        """The pull of each basis function."""
        size = sum(basis.size for basis in bases)
        return self._summed(bases, np.arange(size), np.ones(size))

    def pulls(self, splines: Sequence[Spline]) -> Array:
        """The pull of each kernel."""
        bases = [own.basis for own in splines]
        into = np.repeat(np.arange(len(bases)), [basis.size for basis in bases])
        return self._summed(bases, into, np.concatenate([own.coefficients.ravel() for own in splines]))

    def points(self, k: int, about: int) -> Array:
        """(axes, points): the arguments of so many of the pairs of a kernel that count."""
        found = []
        for rows in self.rows:
            own = rows.pairs_of(k)
            thinned = slice(own.start, own.stop, max((own.stop - own.start) * len(self.rows) // about, 1) | 1)
            found.append(rows.points[:, thinned][:, rows.direction[:, thinned].any(axis=0)])
        return np.concatenate(found, axis=1)

    def listed(self, k: int) -> tuple[Array, Array, Array, Array]:
        """For each pair of a kernel that counts: its row, acting agent, arguments and direction."""
        found, done = [], 0
        for rows, places, samples in zip(self.rows, self.places, self.samples, strict=True):
            bundles = slice(rows.bounds[rows.firsts[k], 0], rows.bounds[rows.firsts[k + 1] - 1, -1])
            starts, own = rows.starts[bundles.start : bundles.stop + 1], rows.pairs_of(k)
            numbers, lengths = np.full(rows.target.shape[1], -1), np.diff(starts)
            numbers[places], done = done + np.arange(len(places)), done + len(places)
            row = numbers[
                np.repeat(rows.row[bundles] - starts[:-1], lengths) + np.arange(own.start, own.stop)
            ]
            actor = np.repeat(rows.j[bundles].astype(int) // samples, lengths)
            counts = (row >= 0) & rows.direction[:, own].any(axis=0)
            found.append(
                [each[..., counts] for each in (row, actor, rows.points[:, own], rows.direction[:, own])]
            )
        row, actor, points, direction = (np.concatenate(own, axis=-1) for own in zip(*found, strict=True))
        return row, actor, points, direction


def whole_frames(motion: Motion) -> Motion:
    """With no rows while an agent is lost that is mostly seen, if enough are left. It still pulls."""
    is_there = np.isfinite(motion.states[..., 0])
    is_whole = (is_there | (is_there.mean(axis=1, keepdims=True) < _MOSTLY)).all(axis=2, keepdims=True)
    return replace(motion, weights=motion.weights * is_whole) if is_whole.mean() >= _MOSTLY else motion


def _part(
    builder: RowBuilder,
    block: Block,
    runs: int,
    before: tuple[int, int, int],
    stride: int,
    only_whole: bool = False,
) -> _Part | None:
    motion, L = builder.motion(block), len(block.data.t)
    if only_whole:
        motion = whole_frames(motion)
    window = builder.window(len(block.frames))
    chunks = list(
        select_frames(motion, builder.known, block.group, range(runs), block.frames, window, stride)
    )
    states, weights, targets, m, frames = (
        np.concatenate(own, axis=-1)
        for own in zip(*((c.states, c.weights, c.targets, *c.at) for c in chunks), strict=True)
    )
    if not (kept := weights.any(axis=(0, 1))).any():
        return None
    states, weights, targets, m, frames = (
        np.ascontiguousarray(own[..., kept]) for own in (states, weights, targets, m, frames)
    )

    def at(values: Array, lag: int) -> Array:
        return np.ascontiguousarray(values[m, np.clip(frames - lag, 0, L - 1)].swapaxes(0, 1).T)

    times = np.diff(motion.t[np.clip([frames - 1, frames + 1], 0, L - 1)], axis=0)[0]
    changes = np.nan_to_num((at(motion.rates, -1) - at(motion.rates, 1)) / np.where(times, times, np.inf))
    chosen = Frames(states, weights, targets, (m, frames))
    rates, changes = ((own * weights).sum(axis=2) for own in (np.nan_to_num(at(motion.rates, 0)), changes))
    return _Part(chosen, block.group, *before, motion.t, rates, changes)


def _apart(runs: Array, starts: Array, reach: float) -> Array:
    found, last = np.zeros(len(runs), dtype=bool), (-1, 0.0)
    for k, (run, start) in enumerate(zip(runs.tolist(), starts.tolist(), strict=True)):
        if (run, start) >= last:
            found[k], last = True, (run, start + reach)
    return found


def _turns(part: _Part, shifted: bool) -> Array:
    """(N, B): which of its times each agent is shown at. Their shifts are evenly spread."""
    N, B = part.frames.targets.shape[1:]
    return (np.arange(B) + shifted * (np.arange(N)[:, None] * max(B // N, 1))) % B


def _turned(frames: Frames, turns: Array) -> Frames:
    states = np.take_along_axis(frames.states, turns[None, :, None], axis=-1)
    return replace(frames, states=states, weights=np.take_along_axis(frames.weights, turns[:, None], axis=-1))


def _places(turns: Array, used: Array, agents: Array) -> Array:
    B = turns.shape[1]
    return ((np.arange(B) - turns[agents, :1]) % B + B * np.arange(agents.sum())[:, None])[used[agents]]
