"""Rows of the regression that are few enough to hold in full, each with its run, its time and its agent."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from lddisc.inference.blocks import FEWEST_FOLDS, FOLDS, Block, Blocks, FoldCutter, Size, Standing, first_runs
from lddisc.inference.comparison.pairs import Pairs
from lddisc.inference.motion.reconstruction import Derivatives
from lddisc.inference.motion.scheme import Motion, Scheme, frame_interval
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.frames import Frames, select_frames
from lddisc.inference.regression.passes import RowBuilder, stride_for
from lddisc.inference.regression.rows import rows_of
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array

# With random forces, every step says something new. Otherwise frames that are close say nearly the same.
_PAIRS, _ROWS = 2e5, 6e3
_PAIRS_IF_RANDOM, _ROWS_IF_RANDOM = 2e6, 3e4
_PAIRS_OF_ALL, _ROWS_OF_ALL = 3e6, 1.5e5
_WORK_IF_SMOOTH = 3e7  # rows times the square of their pairs
_FEWEST, _MOST_RUNS = (2, 8), 256  # runs, and frames: the lower is for groups of thousands
_RUNS_OF_A_TYPE = 2
_MOSTLY = 0.5  # of the frames
_OVERLAP = 0.1  # of two windows: their tapers give it no weight
_INTERLEAVED = 4  # stretches in a fold of smooth motion, so that a transient lies in more than one
NEIGHBOURS = 4
# Errors of measurement that have a memory are far above their estimate. But they are below this share of the
# distance to the neighbours.
_NOISE_MARGIN, _COARSEST = 3.0, 0.1


@dataclass(frozen=True)
class _Part:
    """Of one block. The whole `rates` and their derivative, `changes`, are summed as the targets are.

    `first_run` counts the runs of the sample's parts before it, and `origin` those of all the blocks.
    `whole_run` is like the first, but is the same for all the parts of a run that is cut. `run` counts the
    data's runs before it, in which the `agents` have these numbers. `own` are the frames that give rows.
    """

    frames: Frames
    group: Group
    first_run: int
    origin: int
    whole_run: int
    run: int
    agents: Array
    size: Size
    own: range
    t: Array
    rates: Array
    changes: Array
    slopes: Array  # those of any taps

    def by_agent(self, values: Array) -> Array:
        return np.broadcast_to(values, self.frames.targets.shape[1:])


class Labels(NamedTuple):
    """Of each row. `moment` numbers the sampled times, and `track` the agents, both of all runs. A track's
    rows follow each other in time. `agent` is its number within a run.
    """

    fold: Array
    run: Array
    moment: Array
    track: Array
    agent: Array
    type: Array
    frame: Array
    t: Array
    weight: Array

    def where(self, rows: Array) -> "Labels":
        return Labels(*(own[rows] for own in self))


@dataclass(frozen=True)
class Sample:
    """Values by row are arrays (..., components, rows), and have been multiplied by the rows' weights."""

    known: System
    scheme: Scheme
    parts: Sequence[_Part]
    reach: int  # the frames from which two rows share no noise
    overlap: float  # the rows that say no more than one
    # Whether each track has its stretches in other folds, so that a brief transient lies in all. So it is too
    # with a few frames of a large group. The agents' errors must be independent.
    is_staggered: bool = False

    @classmethod
    def _of(cls, builder: RowBuilder, parts: Iterable[_Part | None], L: int, stride: int) -> "Sample":
        scheme, window = builder.scheme, builder.window(L)
        if isinstance(scheme, Derivatives):
            reach = round((1 - _OVERLAP) * window) if scheme.spacing else scheme.reach
            overlap = 2 if scheme.spacing else 1
        else:
            reach, overlap = scheme.memory, scheme.frames
        return cls(builder.known, scheme, [own for own in parts if own], reach, max(overlap / stride, 1))

    @classmethod
    def of(cls, blocks: Blocks, builder: RowBuilder, plenty: bool = False) -> "Sample":
        """With `plenty`, smooth motion gets about as many pairs as random motion, from `whole_frames`."""
        is_random, sizes = builder.scheme.is_stochastic, blocks.sizes
        order = (standing := Standing.of(sizes)).longest_first
        step, only_whole = builder.least_stride, plenty and not is_random
        pairs, rows = (_PAIRS_IF_RANDOM, _ROWS_IF_RANDOM) if is_random else (_PAIRS, _ROWS)
        if only_whole:
            pairs, rows = _PAIRS_IF_RANDOM / (2 if builder.is_smoothed else 5), 2 * _ROWS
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
        chosen = sum(runs.values())
        runs |= _of_rare_types(blocks, order, runs, builder.known.types)
        load, frames = (own * (sum(runs.values()) / max(chosen, 1)) for own in (load, frames))
        stride = max(step, round(step * min(load, frames / fewest)))
        origins, whole = np.cumsum([0, *(size.M for size in sizes)]).tolist(), first_runs(sizes).tolist()
        jobs, first, firsts = [], 0, dict[int, int]()
        for index in sorted(runs, key=lambda index: (-standing.lengths[index], index)):
            jobs.append(
                (index, (first, origins[index], firsts.setdefault(whole[index], first), whole[index]))
            )
            first += runs[index]

        def part(job: tuple[int, tuple[int, int, int, int]]) -> _Part | None:
            return _part(builder, blocks.load(job[0]), runs[job[0]], job[1], stride, only_whole)

        found = cls._of(builder, blocks.spread(part, jobs), sizes[order[0]].L, stride)
        return replace(found, is_staggered=not (is_random or plenty))

    @classmethod
    def of_every_run(cls, blocks: Blocks, builder: RowBuilder, pairs: float = _PAIRS_OF_ALL) -> "Sample":
        """Thinned in time alone, for what each individual has of its own."""
        sizes = blocks.sizes
        origins, whole = np.cumsum([0, *(size.M for size in sizes)]).tolist(), first_runs(sizes).tolist()
        rows = sum(own.M * own.L * own.N / max(builder.window(own.L) / 2, 1) for own in sizes)
        stride = max(stride_for(sizes, builder, pairs), round(rows / _ROWS_OF_ALL))
        if not builder.scheme.is_stochastic:
            work = sum(builder.pairs(own) ** 2 / (own.M * own.L * own.N) for own in sizes)
            stride = max(stride, round(work / _WORK_IF_SMOOTH))

        def part(index: int) -> _Part | None:
            before = origins[index], origins[index], whole[index], whole[index]
            return _part(builder, blocks.load(index), sizes[index].M, before, stride)

        return cls._of(builder, blocks.spread(part, range(len(sizes))), max(own.L for own in sizes), stride)

    @classmethod
    def of_block(cls, block: Block, builder: RowBuilder) -> "Sample":
        """With rows of each of its runs, which are numbered from 0."""
        size = block.size
        stride = max(builder.least_stride, round(builder.pairs(size) / _PAIRS_IF_RANDOM))
        return cls._of(builder, [_part(builder, block, size.M, (0, 0, 0, 0), stride)], size.L, stride)

    @property
    def interval(self) -> float:
        return frame_interval(self.parts[0].t)

    @property
    def is_clean(self) -> bool:
        """Whether the rows hold no noise to speak of."""
        return isinstance(self.scheme, Derivatives) and not self.scheme.spacing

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
        sizes, places = [own.size for own in self.parts], {id(own): k for k, own in enumerate(self.parts)}
        cutter = FoldCutter.for_sizes(sizes)
        if cutter.stretches > 1 and not self.scheme.is_stochastic:
            room = sizes[0].L // (2 * self.reach)
            cutter = FoldCutter(int(np.clip(room, cutter.stretches, _INTERLEAVED * cutter.stretches)))

        def of(part: _Part) -> Array:
            (runs, frames), agents = part.frames.at, np.arange(len(part.group.types))[:, None]
            run, frame = runs + part.first_run, frames[part.frames.central]
            found = (
                cutter.folds_of(sizes, places[id(part)], runs, frame - part.own.start),
                run,
                run * most_times + np.arange(len(run)),
                run * most_agents + agents,
                agents,
                part.group.type_array[agents],
                frame,
                part.t[frame],
                part.frames.weights.sum(axis=1),
            )
            return np.array([part.by_agent(own) for own in found], dtype=float)

        *numbers, t, weight = self._joined(of)
        fold, *others = np.array(numbers, dtype=int)
        if len(np.unique(fold)) < FEWEST_FOLDS or (self.is_staggered and cutter.stretches > 1):
            fold = (fold + np.unique(others[2], return_inverse=True)[1]) % FOLDS
        return Labels(*(np.unique(fold, return_inverse=True)[1], *others, t, weight))

    @cached_property
    def states(self) -> Array:
        """(fields, rows), not weighted."""
        return self._joined(lambda own: own.frames.states[:, :, own.frames.central])

    @cached_property
    def places(self) -> Array:
        """(rows, d): the positions, within the box or from their lowest corner."""
        d = self.known.layout.d
        x, periods = self.states[:d].T, self.parts[0].group.periods(d)
        return np.where(periods > 0, x % np.where(periods > 0, periods, 1) * (1 - 1e-12), x - x.min(axis=0))

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """(rows, NEIGHBOURS): the distances to the nearest rows of the same moment, and their numbers.

        Where there are too few, the distance is infinite and the number is that of the rows.
        """
        x, periods = self.places, self.parts[0].group.periods(self.known.layout.d)
        far = 2 * np.linalg.norm(x.max(axis=0)) + np.finfo(float).tiny
        points = np.column_stack([x, 2 * far * np.unique(self.labels.moment, return_inverse=True)[1]])
        tree = scipy.spatial.KDTree(points, boxsize=np.append(periods, 0) if periods.any() else None)
        distances, rows = tree.query(points, NEIGHBOURS + 1, distance_upper_bound=far)
        # Among agents at one place, a row need not come first in its own list.
        others = np.argsort(rows == np.arange(len(x))[:, None], axis=1, kind="stable")[:, :-1]
        return np.take_along_axis(distances, others, axis=1), np.take_along_axis(rows, others, axis=1)

    @cached_property
    def whose(self) -> Array:
        """(2, rows): the run, among those of all the blocks, and the agent in its block."""

        def of(part: _Part) -> Array:
            agents = np.arange(len(part.group.types))[:, None]
            return np.array([part.by_agent(part.origin + part.frames.at[0]), part.by_agent(agents)])

        return self._joined(of)

    @cached_property
    def runs(self) -> Array:
        """By row: the number of its run in the data."""
        return self._joined(lambda own: own.by_agent(own.run + own.frames.at[0]))

    def numbers_in_run(self, rows: Array, agents: Array) -> Array:
        """Of these agents of the blocks that these rows come from."""
        firsts = np.cumsum([0, *(len(own.agents) for own in self.parts)])
        by_row = np.repeat(firsts[:-1], [own.sum() for own in self._used])
        return np.concatenate([own.agents for own in self.parts])[by_row[rows] + agents]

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

    def slopes(self, coupled: CoupledKernels) -> Array:
        """What the residuals would fall by, for each unit in the logarithm of the force's memory."""
        return self._channel(coupled, self._joined(lambda own: own.slopes))

    def own_past(self, coupled: CoupledKernels, delays: Sequence[float]) -> Array:
        """(delays, components, rows): how the agent's state differed from its present one."""

        def change(delay: float, part: _Part) -> Array:
            frames = part.frames
            return np.nansum((frames.delayed(delay) - frames.states) * frames.weights, axis=2)

        each = [self._channel(coupled, self._joined(partial(change, own))) for own in delays]
        return np.array(each).reshape(-1, *self.targets(coupled).shape)

    def velocities(self, coupled: CoupledKernels) -> Array:
        """In second order."""
        found = self._joined(lambda own: np.nansum(own.frames.states * own.frames.weights, axis=2))
        return self._channel(coupled, found)

    def most_noise(self, coupled: CoupledKernels) -> float:
        """The largest sum of squares that errors of measurement can leave of smooth motion, or else inf."""
        scheme, first, labels = self.scheme, self.parts[0], self.labels.where(self.rows_on(coupled))
        if not isinstance(scheme, Derivatives) or scheme.method not in ("high_order", "weak"):
            return np.inf
        name = "xi" if coupled.changes_xi else "v" if "v" in scheme.spacing else "x"
        level, gaps = _NOISE_MARGIN * scheme.noise.get(name, 0.0), self.neighbours[0]
        if name == "x" and np.isfinite(gaps).any():
            level = max(level, _COARSEST * np.mean(gaps, where=np.isfinite(gaps)))
        order = self.known.layout.order if name == "x" else 1
        error = level * scheme.noise_gain(name, order, self.interval, len(first.own), self.known)
        masses = 1.0 if coupled.changes_xi else np.array(self.known.mass)[labels.type]
        return float(len(self.targets(coupled)) * np.sum((error * masses * labels.weight) ** 2))

    def pairs(self, system: System, couplings: Sequence[CoupledKernels]) -> Iterator[Pairs]:
        """For each coupling."""
        with_kernels = [own for own in couplings if own.slots]
        found = zip(
            *(rows_of(own.frames, system, own.group, with_kernels) for own in self.parts), strict=True
        )
        for coupled in couplings:
            rows = next(found) if coupled.slots else ()
            each = zip(self.parts, self._used, strict=True)
            places = [np.flatnonzero(used[np.isin(own.group.type_array, coupled.on)]) for own, used in each]
            samples = [own.frames.weights[0].size for own in self.parts]
            agents = [len(own.group.types) for own in self.parts]
            yield Pairs([system.terms[slot.term] for slot in coupled.slots], rows, places, samples, agents)


def whole_frames(motion: Motion) -> Motion:
    """With no rows while an agent is lost that is mostly seen, if enough are left. It still pulls."""
    is_there = np.isfinite(motion.states[..., 0])
    is_whole = (is_there | (is_there.mean(axis=1, keepdims=True) < _MOSTLY)).all(axis=2, keepdims=True)
    return replace(motion, weights=motion.weights * is_whole) if is_whole.mean() >= _MOSTLY else motion


def _of_rare_types(
    blocks: Blocks, order: Sequence[int], runs: Mapping[int, int], wanted: Sequence[int]
) -> dict[int, int]:
    """By block: further runs, for the types that those chosen have in too few to hold one out."""
    seen, added = Counter[int](), dict[int, int]()
    for index in (*runs, *(own for own in order if own not in runs)):
        if len(wanted) == 1 or min(seen[own] for own in wanted) >= _RUNS_OF_A_TYPE:
            break
        types = set(blocks.load(index).group.types)
        if index not in runs and (lacking := _RUNS_OF_A_TYPE - min(seen[own] for own in types)) > 0:
            added[index] = min(lacking, blocks.sizes[index].M)
        seen.update(dict.fromkeys(types, runs.get(index) or added.get(index, 0)))
    return added


def _part(
    builder: RowBuilder,
    block: Block,
    runs: int,
    before: tuple[int, int, int, int],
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
    chosen = Frames(states, weights, targets, (m, frames), [own.of_runs(runs) for own in chunks[0].pasts])
    rates, changes = ((own * weights).sum(axis=2) for own in (np.nan_to_num(at(motion.rates, 0)), changes))
    slopes = (
        (at(motion.taps.slopes, 0) * weights)[:, :, -1] if motion.taps else np.broadcast_to(0.0, rates.shape)
    )
    return _Part(
        chosen,
        block.group,
        *before,
        block.agents,
        block.size._replace(M=runs),
        block.frames,
        motion.t,
        rates,
        changes,
        slopes,
    )
