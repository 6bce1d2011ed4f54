"""Lets a model of measured data go from an observed frame, for a bounded amount of work."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.config.schema import Integrator
from lddisc.inference.blocks import Block
from lddisc.inference.estimate import Estimate
from lddisc.inference.learn import row_builder_for
from lddisc.inference.motion.reconstruction import Motion
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import search_for
from lddisc.simulation.replay import Recorded
from lddisc.simulation.runs import Failure, Solution, Tolerance, simulate
from lddisc.stages.simulate import simulate as training_data
from lddisc.stages.simulate import source_of
from lddisc.stages.sources import Memo, StoredBlocks
from lddisc.stages.study import Study

# All the runs of one stage take steps for about this many pairs, a second or two's worth, but at least so
# many steps a frame. A count, unlike a clock, gives the same result on every machine.
_WORK, _STEPS_PER_FRAME = 2e7, 2
_PAIRS_PER_AGENT = 4  # what an agent's own terms and its step cost
_LISTING = 5  # times dearer, where the pairs must be searched for again and again
NO_VELOCITIES = "The data have no velocities, so the learned model cannot be started from them."
GO_ON = "To let it go on, set integrator.max_steps."


class FreeRun(NamedTuple):
    """The agents that were there at the start, and their run. One that was `cut_short` for its cost holds
    only the frames that it reached, and has no failure.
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
        self, system: System, block: Block, motion: Motion, m: int, frames: range
    ) -> FreeRun | None:
        """None if there are not two agents and two frames."""
        agents = np.flatnonzero(np.isfinite(motion.states[m, frames.start, :, 0]))
        group = replace(block.group, types=tuple(block.group.type_array[agents].tolist()))
        if len(frames) < 2 or len(agents) < 2:
            return None
        whole = Recorded(motion.t[frames], motion.states[m, frames][None])
        if len(t := whole.t[whole.t <= whole.end(system, block.group, whole.t[0])]) < 2:
            return None
        recorded = Recorded(t, whole.states[:, : len(t), agents])
        start = recorded.states[:, 0]
        tolerance = self._bounded(system, group, start[0], len(t))
        solution, cut = simulate(system, group, start, t, tolerance, t[0], recorded=recorded), None
        if tolerance != self.tolerance and solution.failures and solution.failures[0].out_of_steps:
            (cut,), reached = solution.failures, np.isfinite(solution.states[0, :, 0, 0])
            solution = replace(solution, t=t[reached], states=solution.states[:, reached], failures=())
        return FreeRun(agents, solution, recorded.changes(system, group), cut)

    def _bounded(self, system: System, group: Group, state: Array, frames: int) -> Tolerance:
        if self.work is None:
            return self.tolerance
        search = search_for(group, system.layout.d, system.cutoff)
        pairs = search.pairs if search.width > 1 else search.within(state[:, : system.layout.d])
        cost = (len(pairs.i) + _PAIRS_PER_AGENT * len(state)) * (1 if search.width > 1 else _LISTING)
        steps = max(int(self.work / cost), _STEPS_PER_FRAME * frames)
        return replace(self.tolerance, max_steps=min(steps, self.tolerance.max_steps))


def replay_note(system: System) -> str:
    types = [f"the path of each {name}" for name in system.replayed_names]
    inputs = [f"the input {name}" for name, _ in system.layout.inputs]
    return (
        f"Predictions replay {' and '.join(types + inputs)} from the recording. "
        "They end where that ends" + ", or where a replayed agent enters or leaves" * bool(types) + "."
    )


def blocks_and_builder(
    study: Study, trial: int, memo: Memo, estimate: Estimate
) -> tuple[StoredBlocks, RowBuilder]:
    blocks = StoredBlocks(
        source_of(study, trial, training_data(study, trial)), memo, study.key("evaluate", trial)
    )
    return blocks, row_builder_for(study.experiment.spec, blocks, estimate.findings.scheme)


def can_start(builder: RowBuilder, block: Block) -> bool:
    return builder.known.layout.order == 1 or "v" in builder.observed(block).sources


def fullest_frame(builder: RowBuilder, motion: Motion) -> int:
    """The frame, early in a block's first run, in which the most agents have a whole state."""
    L = len(motion.t)
    skip = min(builder.window(L), L - 1) // 2  # smoothed motion is least sure at the very start
    return skip + int(np.isfinite(motion.states[0, skip : skip + L // 2 + 1, :, 0]).sum(axis=1).argmax())
