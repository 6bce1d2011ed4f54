"""Enough of the data to judge the random forces and the errors of measurement by."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lddisc.caching import kept
from lddisc.inference.blocks import Block, Blocks, BlocksInMemory, FoldCutter, Standing
from lddisc.inference.motion.autoregression import persistence_time, step_sums
from lddisc.inference.motion.covariances import LONGEST_MEMORY
from lddisc.inference.motion.langevin import Innovations, Langevin, Profile
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.scheme import frame_interval
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.inference.stochastic.censoring import blind_distance
from lddisc.inference.stochastic.profiles import knots_among, moments, profile_of
from lddisc.model.trajectories import Array, Trajectories

_PAIRS, _FEW_POINTS = 4e6, 5e4
_IDLE_CELLS = 1.5e6  # of agents that are out of view, which cost time and memory but say nothing
_FEWEST_FRAMES = 400  # to which a long run is cut, however many pairs it has
_SAMPLE_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_HIGH_FREQUENCIES = np.pi / 4  # from here on, in radians a sample, the forces themselves have little power
_FEWEST_SAMPLES = 8  # of a usual track
_RESTING = 0.5  # of the displacements


@dataclass(frozen=True)
class Pilot:
    """Blocks of the longest runs, with no margins, and a builder of rows that knows nothing yet.

    `every` has a block of each frame rate.
    """

    blocks: BlocksInMemory
    builder: RowBuilder
    every: Blocks

    @classmethod
    def of(cls, spec: Specification, blocks: Blocks) -> "Pilot":
        sizes = blocks.sizes
        order = sorted(Standing.of(sizes).longest_first, key=lambda k: sizes[k].N < 2)
        data = blocks.load(order[0]).data
        scheme = Langevin(interval=frame_interval(data.t), from_velocities=data.v is not None)
        builder = RowBuilder(spec.known, spec.measured, scheme, FoldCutter.for_sizes(sizes))
        chosen: list[Block] = []
        room = 1.0
        for k in order:
            if room <= 0:
                break
            block, pairs = blocks.load(k), builder.pairs(sizes[k])
            own = _part(block.data, block.frames[: max(int(sizes[k].L * _PAIRS / pairs), _FEWEST_FRAMES)])
            chosen.append(Block(len(chosen), own, block.group))
            room -= max(pairs / _PAIRS, np.isnan(own.x[..., 0]).sum() / _IDLE_CELLS)
        # In second order, a kick has too little say in where the next frame finds an agent.
        blind = blind_distance(chosen) if spec.known.layout.order == 1 else 0.0
        some = BlocksInMemory(chosen, blocks.spread)
        return cls(some, builder.with_scheme(blind=blind), blocks if spec.measured else some)

    @cached_property
    def few(self) -> "Pilot":
        """Of about _FEW_POINTS, or else itself: the middle of each block, or of every so many."""
        sizes = self.blocks.sizes
        if (parts := round(sum(own.M * own.L * own.N for own in sizes) / _FEW_POINTS)) < 2:
            return self
        lengths = [min(max(own.L // parts, _FEWEST_FRAMES), own.L) for own in sizes]
        stride = round(sum(own.M * L * own.N for own, L in zip(sizes, lengths, strict=True)) / _FEW_POINTS)
        chosen: list[Block] = []
        for k in range(0, len(sizes), max(stride, 1)):
            block, first = self.blocks.load(k), (sizes[k].L - lengths[k]) // 2
            chosen.append(
                Block(len(chosen), _part(block.data, range(first, first + lengths[k])), block.group)
            )
        return replace(self, blocks=BlocksInMemory(chosen, self.blocks.spread))

    @cached_property
    def coarsest(self) -> float:
        """The longest interval between the frames of a run. A scrap of a few frames has no say."""
        sizes = self.every.sizes
        fewest = min(_FEWEST_SAMPLES, max(own.L for own in sizes))
        runs = (k for k, own in enumerate(sizes) if fewest <= own.L and not own.start)
        intervals = (frame_interval(self.every.load(k).data.t) for k in runs)
        return max(intervals, default=self.builder.langevin.interval)

    @cached_property
    def _first(self) -> Observed:
        return self.builder.observed(self.blocks.load(0))

    @property
    def usual_length(self) -> float:
        return self._first.usual_length

    @property
    def is_flat(self) -> bool:
        """Whether one axis never changes, though another does."""
        moves = (np.abs(np.diff(self._first.data.x, axis=1)) > 0).any(axis=(0, 1, 2))
        return bool(moves.any() and not moves.all())

    @cached_property
    def sample_lengths(self) -> list[int]:
        """The numbers of frames that a sample may have."""
        observed = self._first
        lengths = [
            frames for frames in _SAMPLE_LENGTHS if frames <= max(observed.usual_length / _FEWEST_SAMPLES, 1)
        ]
        # While most steps are 0, rounding to pixels looks like a random force.
        return [own for own in lengths if _resting(observed.values["x"], own) <= _RESTING] or lengths[-1:]

    @cached_property
    def persistence(self) -> float:
        """The time for which velocities persist, beside what the agents share in a flock or on a course."""
        lags = self.builder.langevin.interval * np.array(self.sample_lengths)
        sums = self.blocks.map(lambda block: step_sums(self.builder.observed(block), lags), "", ())
        return min(persistence_time(lags, own) for own in np.sum(list(sums), axis=0))

    @cached_property
    def rests_on_pixels(self) -> bool:
        """Whether even the longest samples mostly stay on their pixel, so that no random force can show."""
        observed = self._first
        return (
            observed.faults.pixel > 0 and _resting(observed.values["x"], self.sample_lengths[-1]) > _RESTING
        )

    def each(self, builder: RowBuilder, task: Callable[[Innovations], Any]) -> list[Any]:
        """For each block, side by side where there are threads."""
        return list(self.blocks.map(lambda block: task(builder.innovations(block)), "", ()))

    def innovations(self, builder: RowBuilder) -> list[Innovations]:
        return self.each(builder, lambda own: own)

    def first_look(self, builder: RowBuilder, frames: int) -> RowBuilder:
        """At samples of this length, by the high frequencies alone: the low ones hold what the guess misses.

        The memory stays as short as those allow, or it could stand in for a drag that the guess lacks.
        """
        builder = builder.with_scheme(frames=frames, lags=LONGEST_MEMORY, profiles=())
        builder = with_covariances(builder, self.each(builder, _lag_sums), _HIGH_FREQUENCIES)
        return builder.with_scheme(lags=builder.scheme.memory // frames - 1)

    def remeasured(self, builder: RowBuilder, **changes: Any) -> RowBuilder:
        """With these changes to its scheme, and with the covariances of what its guess leaves."""
        builder = builder.with_scheme(**changes)
        return with_covariances(builder, self.each(builder, _lag_sums))

    def with_profiles(self, builder: RowBuilder) -> RowBuilder:
        """Without noise, one filter serves every D."""
        found: list[Profile | None] = []
        scheme = builder.langevin
        for on, own in enumerate(scheme.covariances.get("v", ())):
            if not (own and own.is_noisy and scheme.takes_profiles):
                found.append(None)
                continue
            v, kicks = map(
                np.concatenate, zip(*self.each(builder, partial(Innovations.kicks, on=on)), strict=True)
            )
            knots = knots_among(v)
            found.append(profile_of(moments(v, kicks, knots), knots, own, scheme.frames, v.shape[1]))
        return builder.with_scheme(profiles=tuple(found))


def _part(data: Trajectories, frames: range) -> Trajectories:
    """The same object each time, so that it is screened once."""
    if len(frames) == len(data.t):
        return data
    return kept(data, frames, partial(data.select, times=slice(frames.start, frames.stop)))


def _lag_sums(innovations: Innovations) -> Mapping[str, Sequence[Sequence[Array]]]:
    return innovations.lag_sums()


def _resting(x: Array, frames: int) -> float:
    """The share of the displacements that are 0, in coordinates that move at all."""
    steps = np.abs(x[frames:] - x[:-frames])
    steps = steps[:, np.nansum(steps, axis=0) > 0]
    return float(np.sum(steps == 0) / max(np.isfinite(steps).sum(), 1))


def with_covariances(
    builder: RowBuilder, sums: Sequence[Mapping[str, Sequence[Sequence[Array]]]], lowest: float = 0.0
) -> RowBuilder:
    """From each block's sums, by variable and type."""

    def total(name: str, on: int) -> list[Array]:
        return [np.sum(parts, axis=0) for parts in zip(*(own[name][on] for own in sums), strict=True)]

    totals = {name: [total(name, on) for on in builder.known.types] for name in sums[0]}
    return replace(builder, scheme=builder.langevin.refitted(totals, lowest))
