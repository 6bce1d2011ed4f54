"""Rollouts of a model of measured data from an observed frame, within a budget of steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.config.schema import Integrator
from lddisc.inference.blocks import Block
from lddisc.inference.estimate import Estimate
from lddisc.inference.motion.reconstruction import Motion
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.divergence import Scale
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array, Trajectories
from lddisc.simulation.replay import Recorded
from lddisc.simulation.runs import Tolerance
from lddisc.simulation.stochastic import FEWEST_STEPS
from lddisc.simulation.work import step_cost
from lddisc.stages.rollout import Rollout, rollout

# All the runs of one stage take steps for about this many pairs, a second or two's worth, but at least so
# many steps a frame.
_WORK, _STEPS_PER_FRAME = 2e7, 2
_FRAMES = 300  # of a deterministic run
# Random forces take many steps a frame, so they get more work. It buys frames first, and then draws.
_RANDOM_WORK, _RANDOM_FRAMES, _FEWEST_DRAWS, MOST_DRAWS = 5, (50, 1000), 2, 8
_TOLERATED_FAILURES = 0.25  # with a larger share, the runs that are left do not stand for the model
NO_VELOCITIES = "The data have no velocities, so the learned model cannot be started from them."
GO_ON = "To let it go on, set integrator.max_steps."


@dataclass(frozen=True)
class Runner:
    tolerance: Tolerance
    work: float | None  # for each run

    @classmethod
    def of(cls, experiment: Experiment, estimate: Estimate, runs: float) -> "Runner":
        """A model that leaves part of the motion unexplained need not be integrated far more closely."""
        own, asked = experiment.learned_tolerance, experiment.config.integrator
        if not asked.learned_rtol:
            residual = min((own.residual for own in estimate.findings.explained), default=0)
            own = replace(own, rtol=float(np.clip(1e-3 * residual, own.rtol, 1e-5)))
        return cls(own, _WORK / runs if asked.max_steps == Integrator().max_steps else None)

    def from_frame(
        self, system: System, block: Block, motion: Motion, m: int, frames: range,
        streams: Sequence[np.random.Generator], scale: Scale,
    ) -> Rollout | None:  # fmt: skip
        """The rollout over these frames of run m, or None without two agents and two frames."""
        start = motion.states[m, frames.start]
        if len(frames) < 2 or (there := np.isfinite(start[:, 0])).sum() < 2:
            return None
        whole = Recorded(motion.t[frames], motion.states[m, frames][None])
        if len(t := whole.t[whole.t <= whole.end(system, block.group, whole.t[0])]) < 2:
            return None
        recorded = Recorded(t, whole.states[:, : len(t)])
        tolerance = self.bounded(system, block.group.of_agents(there), start[there], len(t))
        budgeted = tolerance != self.tolerance
        return rollout(system, block.group, start, t, tolerance, recorded, streams, scale, budgeted=budgeted)

    def bounded(self, system: System, group: Group, state: Array, frames: int) -> Tolerance:
        if self.work is None:
            return self.tolerance
        steps = max(int(self.work / step_cost(system, group, state)[0]), _STEPS_PER_FRAME * frames)
        return replace(self.tolerance, max_steps=min(steps, self.tolerance.max_steps))

    def ensemble(self, system: System, group: Group, state: Array, frames: int) -> tuple[int, int]:
        """How many runs to let go from a state, with NaN for the absent, and for how many of the frames."""
        if not system.diffusion:
            return 1, min(frames, _FRAMES)
        there = np.isfinite(state[:, 0])
        cost, width = step_cost(system, group.of_agents(there), state[there])
        affordable = _RANDOM_WORK * (self.work or np.inf) / (cost * FEWEST_STEPS[system.layout.order])
        frames = min(frames, int(np.clip(affordable, *_RANDOM_FRAMES)))
        return int(np.clip(width * max(affordable / frames, 1), _FEWEST_DRAWS, MOST_DRAWS)), frames


def mostly_hold(failures: int, runs: int) -> bool:
    return failures <= _TOLERATED_FAILURES * runs


def scale_of(data: Trajectories) -> Scale:
    return Scale.of(data.t, data.x, data.v, data.box)


def can_start(builder: RowBuilder, block: Block) -> bool:
    return builder.known.layout.order == 1 or "v" in builder.observed(block).sources


def fullest_frame(builder: RowBuilder, block: Block, motion: Motion) -> int:
    """The frame, early in a block's first run, in which the most agents have a whole state."""
    L = len(block.frames)
    # Smoothed motion is least sure at the very start.
    first = block.frames.start + min(builder.window(L), L - 1) // 2
    counts = np.isfinite(motion.states[0, first : first + L // 2 + 1, :, 0]).sum(axis=1)
    # With more than the run ever has, some were carried there and are also seen under another id.
    return first + int(np.where(counts > sum(block.group.counts), 0, counts).argmax())
