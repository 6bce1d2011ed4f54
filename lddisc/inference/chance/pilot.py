"""Enough of the data to judge the random forces and the errors of measurement by."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from lddisc.inference.blocks import Block, Blocks, BlocksInMemory, FoldCutter, Standing
from lddisc.inference.chance.losses import blind_distance
from lddisc.inference.chance.profiles import knots_among, moments, profile_of
from lddisc.inference.motion.covariances import (
    LONGEST_MEMORY,
    Covariance,
    added,
    fit_covariance,
    plain_covariance,
)
from lddisc.inference.motion.innovations import Innovations
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.schemes import Chance, Profile, Scheme
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.model.trajectories import Array

_PAIRS = 4e6
_IDLE_CELLS = 1.5e6  # of agents that are out of view, which cost time and memory but say nothing
_FEWEST_FRAMES = 400  # to which a long run is cut, however many pairs it has
_SAMPLE_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
HIGH_FREQUENCIES = np.pi / 4  # from here on, in radians a sample, the forces themselves have little power
_FEWEST_SAMPLES = 8  # of a usual track
_RESTING = 0.5  # of the displacements


@dataclass(frozen=True)
class Pilot:
    """Blocks of the longest runs, with no margins, and a builder of rows that knows nothing yet."""

    blocks: BlocksInMemory
    builder: RowBuilder

    @classmethod
    def of(cls, spec: Specification, blocks: Blocks) -> "Pilot":
        sizes = blocks.sizes
        order = sorted(Standing.of(sizes).longest_first, key=lambda k: sizes[k].N < 2)
        data = blocks.load(order[0]).data
        scheme = Scheme("random", chance=Chance(1, from_velocities=data.v is not None))
        builder = RowBuilder(spec.known, spec.measured, scheme, FoldCutter.for_sizes(sizes))
        chosen: list[Block] = []
        room = 1.0
        for k in order:
            if room <= 0:
                break
            block, pairs = blocks.load(k), builder.pairs(sizes[k])
            frames = slice(max(int(sizes[k].L * _PAIRS / pairs), _FEWEST_FRAMES))
            own = block.data.select(times=block.own).select(times=frames)
            chosen.append(Block(len(chosen), own, block.group))
            room -= max(pairs / _PAIRS, np.isnan(own.x[..., 0]).sum() / _IDLE_CELLS)
        moves = (np.abs(np.diff(data.x, axis=1)) > 0).any(axis=(0, 1, 2))
        # In second order, chance has too little say in where the next frame finds an agent.
        blind = blind_distance(chosen) if spec.known.layout.order == 1 else 0.0
        return cls(
            BlocksInMemory(chosen, blocks.spread),
            builder.with_chance(blind=blind, is_flat=bool(moves.any() and not moves.all())),
        )

    @cached_property
    def _first(self) -> Observed:
        return self.builder.observed(self.blocks.load(0))

    @property
    def usual_length(self) -> float:
        return self._first.usual_length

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

    def speed_knots(self, builder: RowBuilder, on: int) -> Array:
        """The speeds at which D is measured. None in first order."""
        if builder.known.layout.order == 1:
            return np.zeros(0)
        return knots_among(np.concatenate(self.each(builder, lambda own: own.kicks(on)[0])))

    def first_look(self, builder: RowBuilder, frames: int) -> RowBuilder:
        """At samples of this length, by the high frequencies alone: the low ones hold what the guess misses.

        The memory stays as short as those allow, or it could stand in for a drag that the guess lacks.
        """
        builder = builder.with_chance(frames=frames, rows=LONGEST_MEMORY, profiles=())
        builder = with_covariances(builder, self.each(builder, Innovations.lag_sums), HIGH_FREQUENCIES)
        return builder.with_chance(rows=builder.chance.memory // frames - 1)

    def remeasured(self, builder: RowBuilder, **changes: Any) -> RowBuilder:
        """With these changes to its `chance`, and with the covariances of what its guess leaves."""
        builder = builder.with_chance(**changes)
        return with_covariances(builder, self.each(builder, Innovations.lag_sums))

    def with_profiles(self, builder: RowBuilder) -> RowBuilder:
        """Without noise, one filter serves every D."""
        found: list[Profile | None] = []
        chance = builder.chance
        for on, own in enumerate(chance.covariances.get("v", ())):
            if not (own and own.is_noisy):
                found.append(None)
                continue
            knots = self.speed_knots(builder, on)
            sums = np.sum(self.each(builder, partial(moments, on=on, knots=knots)), axis=0)
            found.append(profile_of(sums, knots, own, chance.frames, builder.known.layout.d))
        return builder.with_chance(profiles=tuple(found))


def _resting(x: Array, frames: int) -> float:
    """The share of the displacements that are 0, in coordinates that move at all."""
    steps = np.abs(x[frames:] - x[:-frames])
    steps = steps[:, np.nansum(steps, axis=0) > 0]
    return float(np.sum(steps == 0) / max(np.isfinite(steps).sum(), 1))


def with_covariances(
    builder: RowBuilder, sums: Sequence[Mapping[str, Sequence[Sequence[Array]]]], lowest: float = 0.0
) -> RowBuilder:
    """From each block's sums, by variable and type."""
    chance = builder.chance

    def fitted(name: str, on: int) -> Covariance | None:
        total = added(own[name][on] for own in sums)
        if chance.forward:
            return plain_covariance(total, chance.frames)
        return fit_covariance(total, chance.order_of(name), chance.frames, chance.rows, lowest)

    found = {name: tuple(fitted(name, on) for on in builder.known.types) for name in sums[0]}
    return builder.with_chance(covariances=found)
