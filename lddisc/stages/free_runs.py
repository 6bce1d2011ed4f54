"""Lets a model of measured data go from an observed frame, for a bounded amount of work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.config.schema import Integrator
from lddisc.inference.blocks import Block
from lddisc.inference.estimate import Estimate
from lddisc.inference.motion.reconstruction import Motion
from lddisc.inference.regression.kernels import Kernel
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.divergence import Scale, ended_at_divergence
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array, Trajectories
from lddisc.report.digits import percent
from lddisc.simulation.replay import Recorded
from lddisc.simulation.runs import Failure, Solution, Tolerance, simulate
from lddisc.simulation.stochastic import FEWEST_STEPS
from lddisc.simulation.work import step_cost

# All the runs of one stage take steps for about this many pairs, a second or two's worth, but at least so
# many steps a frame.
_WORK, _STEPS_PER_FRAME = 2e7, 2
_FRAMES = 300  # of a deterministic run
# Random forces take many steps a frame, so they get more work. It buys frames first, and then draws.
_RANDOM_WORK, _RANDOM_FRAMES, _FEWEST_DRAWS, MOST_DRAWS = 5, (50, 1000), 2, 8
_TOLERATED_FAILURES = 0.25  # with a larger share, the runs that are left do not stand for the model
NO_VELOCITIES = "The data have no velocities, so the learned model cannot be started from them."
_OUTSIDE = "Some pairs in the predictions lie outside the learned range, where a kernel is extrapolated"
GO_ON = "To let it go on, set integrator.max_steps."


class FreeRun(NamedTuple):
    """The agents that were there at the start, and their runs. If one was `cut_short` for its cost, which is
    no failure, all hold only the frames that it reached.
    """

    agents: Array
    solution: Solution
    replays: bool
    cut_short: Failure | None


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
        streams: Sequence[np.random.Generator] = (), scale: Scale | None = None,
    ) -> FreeRun | None:  # fmt: skip
        """A run for each stream, or one; those that leave the scale fail. None without a pair and a step."""
        agents = np.flatnonzero(np.isfinite(motion.states[m, frames.start, :, 0]))
        group = block.group.of_agents(agents)
        if len(frames) < 2 or len(agents) < 2:
            return None
        whole = Recorded(motion.t[frames], motion.states[m, frames][None])
        if len(t := whole.t[whole.t <= whole.end(system, block.group, whole.t[0])]) < 2:
            return None
        recorded = Recorded(t, whole.states[:, : len(t), agents])
        start = recorded.states[[0] * (len(streams) or 1), 0]
        tolerance = self.bounded(system, group, start[0], len(t))
        solution = simulate(system, group, start, t, tolerance, t[0], recorded=recorded, streams=streams)
        solution = ended_at_divergence(solution, scale) if scale else solution
        cuts = [own for own in solution.failures if own.out_of_steps and tolerance != self.tolerance]
        if cut := min(cuts, key=lambda own: own.time, default=None):
            reached, failures = t < cut.time, tuple(own for own in solution.failures if own not in cuts)
            solution = replace(solution, t=t[reached], states=solution.states[:, reached], failures=failures)
        return FreeRun(agents, solution, recorded.changes(system, group), cut)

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


def memory_of(estimate: Estimate) -> int:
    """The frames over which measurement error distorts a displacement."""
    chance = estimate.findings.scheme and estimate.findings.scheme.chance
    return chance.memory if chance else 1


def carried(estimate: Estimate, elapsed: Array, states: Array) -> Array:
    """The model's states (..., L, N, fields), so long after a start, with any drift put back."""
    if not (drift := estimate.findings.drift):
        return states
    own = estimate.known.layout.unpack(states := states.copy())
    own["x"] += np.multiply.outer(elapsed, drift)[:, None]
    if "v" in own:
        own["v"] += drift
    return states


def replay_note(system: System) -> str:
    types = [f"the path of each {name}" for name in system.replayed_names]
    inputs = [f"the input {name}" for name, _ in system.layout.inputs]
    return (
        f"Predictions replay {' and '.join(types + inputs)} from the recording. "
        "They end where that ends" + ", or where a replayed agent enters or leaves" * bool(types) + "."
    )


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


def range_warnings(estimate: Estimate, sums: Array, above: float) -> list[str]:
    """`sums` are those of `outside_sums`."""
    shares: Mapping[Slot, float] = {
        slot: out / (total or 1)
        for slot, (out, total) in zip(estimate.kernels, sums.reshape(-1, 2), strict=True)
    }
    by_rule: dict[str, list[str]] = {}
    for slot, share in shares.items():
        if share > above:
            listed = by_rule.setdefault(_rule(estimate.continued[slot]), [])
            listed.append(f"{estimate.known.label(slot)} {percent(share)}")
    return [
        f"{_OUTSIDE} {rule}: {'; '.join(own[:6])}" + (f"; and {len(own) - 6} more." if own[6:] else ".")
        for rule, own in by_rule.items()
    ]


def _rule(kernel: Kernel) -> str:
    if kernel.formula:
        return "by its formula"
    power = kernel.spline.basis.power
    return "from its last sound value" + f", in proportion to {kernel.names[0]}^-{power}" * bool(power)
