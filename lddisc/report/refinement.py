"""How refinement by whole trajectories ended, as a sentence."""

from dataclasses import asdict

from lddisc.grammar import counted
from lddisc.inference.findings import Outcome, Refinement
from lddisc.inference.shooting.refinement import MOST_COEFFICIENTS, MOST_STATE

_REFINEMENTS = {
    Outcome.FITTED: "fitted to whole trajectories in {windows} of {frames}",
    Outcome.NO_GAIN: "tried and not kept: held-out trajectories showed no clear gain",
    Outcome.DERIVATIVES_GIVEN: "skipped: the derivatives are given",
    Outcome.CLEAN: "skipped: the data are clean",
    Outcome.TAKEN_AS_CLEAN: "skipped: the data are taken as clean",
    Outcome.NO_KERNELS: "skipped: there is no kernel",
    Outcome.FAMILY: "skipped: a parametric family or strengths are fitted instead",
    Outcome.RANDOM: "skipped: under random forces no two runs agree",
    Outcome.DELAYED: "skipped: a term has a delay",
    Outcome.SWITCHED_OFF: "skipped: it is switched off",
    Outcome.TOO_LARGE: f"skipped: it takes up to {MOST_STATE} state variables and {MOST_COEFFICIENTS} "
    "coefficients, and here are {unknowns[0]} and {unknowns[1]}",
    Outcome.NOISELESS_VARIABLE: "skipped: one of the variables has no noise to weigh its misfit by",
    Outcome.NO_STRETCH: "skipped: there is no stretch of time, long enough beside the noise, in which every "
    "agent can be followed",
    Outcome.NOT_FOLLOWED: "skipped: no deterministic model follows the data (the misfit is {misfit:.3g} "
    "times the noise)",
    Outcome.STALLED: "skipped: simulations of the first fit blow up, or take too many steps",
}


def refinement_note(refinement: Refinement) -> str:
    counts = {
        "windows": counted(refinement.windows, "window(s)"),
        "frames": counted(refinement.frames, "frame(s)"),
    }
    outcome = _REFINEMENTS[refinement.outcome].format(**asdict(refinement) | counts)
    outcome += f", leaving out {refinement.lost} that it could not follow" if refinement.lost else ""
    return f"Refinement by whole trajectories: {outcome}."
