"""What the comparisons of integrators share: the problem, our time on it, and the check of an answer."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.integrate import solve_ivp

from lddisc.config.experiment import Experiment
from lddisc.model.trajectories import Array
from lddisc.simulation.initial import Purpose, draw_states
from lddisc.simulation.runs import simulate
from lddisc.stages.opening import open_study
from lddisc.stages.sources import run_ranges
from scripts.bench.systems import rates_for
from scripts.bench.timing import fastest

RUNS = 128
STRETCHES, FRAMES_PER_STRETCH, CHECKED_RUNS = 6, 10, 2
MOST_DEFECT = 1e-5
DEFECT_NOTE = (
    "A defect is the largest relative gap between a timed answer and DOP853 at rtol 1e-11, restarted from "
    f"that answer on {STRETCHES} stretches of {FRAMES_PER_STRETCH} frames, too short for chaos to matter. "
    f"The benchmark stops at one above {MOST_DEFECT:g}."
)


@dataclass(frozen=True)
class CoupledKernels:
    name: str
    experiment: Experiment

    @cached_property
    def initial(self) -> Array:
        counts = self.experiment.population.group.counts
        return draw_states(self.experiment.draws, counts, 0, 0, Purpose.TRAINING, range(RUNS))

    @cached_property
    def ours(self) -> tuple[float, Array]:
        """Seconds for each run, block by block as in the stage, and the first block's states."""
        own, blocks = self.experiment, run_ranges(self.experiment, RUNS)

        def block(runs: range) -> Array:
            solution = simulate(own.truth, own.population.group, self.initial[runs], own.times, own.tolerance)
            return solution.checked().states

        first = block(blocks[0])
        return fastest(lambda: sum(len(block(runs)) for runs in blocks))[0] / RUNS, first

    def defect(self, states: Array, whose: str) -> float:
        """`states` are the first runs, (runs, L, N, fields)."""
        times, (N, F) = self.experiment.times, self.initial.shape[1:]
        rates, gaps = rates_for(self.name, N), []
        for run, initial in zip(states[:CHECKED_RUNS], self.initial, strict=False):
            for start in np.linspace(0, len(times) - 1 - FRAMES_PER_STRETCH, STRETCHES).astype(int):
                end = start + FRAMES_PER_STRETCH
                reference = solve_ivp(
                    lambda _, y: rates(y.reshape(F, N)).ravel(),
                    times[[start, end]],
                    (run[start] if start else initial).T.ravel(),
                    "DOP853",
                    rtol=1e-11,
                    atol=1e-13,
                ).y[:, -1]
                gaps.append(np.abs(run[end].T.ravel() - reference).max() / np.abs(reference).max())
        if not (defect := float(np.max(gaps))) <= MOST_DEFECT:
            raise SystemExit(f"The answer of {whose} to {self.name} is wrong: its defect is {defect:.1e}.")
        return defect


@cache
def problem_for(name: str) -> CoupledKernels:
    return CoupledKernels(name, open_study(name).experiment)
