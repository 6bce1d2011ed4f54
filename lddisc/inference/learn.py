"""Learns kernels from blocks of trajectories. It is given the system without them, and never the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lddisc.errors import InputError
from lddisc.inference import findings
from lddisc.inference.blocks import Blocks, Cutter, richest
from lddisc.inference.estimate import Estimate
from lddisc.inference.families.parametric import as_family
from lddisc.inference.motion.observed import Observed, uses_velocity
from lddisc.inference.motion.schemes import choose_scheme
from lddisc.inference.regression import passes
from lddisc.inference.regression.bases import thickened
from lddisc.inference.regression.densities import Density
from lddisc.inference.regression.equations import Equations, splines_of
from lddisc.inference.regression.kernels import Kernel
from lddisc.inference.regression.passes import Reading, Setup
from lddisc.inference.regression.rows import Problem, Rows, problems_of
from lddisc.inference.selection.fits import Fit
from lddisc.inference.selection.knots import sorted_points, truncation_error
from lddisc.inference.selection.search import FIRST_PENALTY, Selector
from lddisc.inference.shooting.refinement import refine
from lddisc.inference.specification import Task
from lddisc.model.splines import Spline
from lddisc.model.system import FORCE, Slot
from lddisc.model.trajectories import Array

_FINAL_PAIRS = 2e7  # on clean data, an automatic basis gains nothing from frames closer than leave this many
_SEARCH_FOLDS = 8
_NO_PAIRS = "No pair of agents is seen together with usable motion. Check the data and dynamics.cutoff."


@dataclass(frozen=True)
class _Choice:
    """What goes with a kernel's basis. An automatic one has the points that it was chosen on, and a bias."""

    penalty: float
    sample: Sequence[Array] = ()
    bias: Spline | None = None


def learn(task: Task, blocks: Blocks) -> Estimate:
    reading = reading_for(task, blocks)
    ranges, counts = _ranges(task, blocks, reading)
    problems = problems_of(list(ranges))
    setups = [_setup(task, problem, ranges) for problem in problems]
    choices = {slot: _Choice(task.bases[slot].penalty) for slot in ranges}
    stride = 1
    if task.automatic:
        for k, folds in enumerate(passes.sample(blocks, reading, problems)):
            setups[k] = _select(task, reading, setups[k], folds, choices)
        stride = 1 if reading.scheme.method == "weak" else passes.stride_for(blocks, reading, _FINAL_PAIRS)

    kernels: dict[Slot, Kernel] = {}
    solved = []
    for problem, (equations, densities) in zip(
        problems, passes.assemble(blocks, reading, setups, stride), strict=True
    ):
        kernels |= _solve(task, problem, equations, densities, choices)
        solved.append((problem, equations, [choices[slot].penalty for slot in problem.slots]))
    if not kernels:
        raise InputError(_NO_PAIRS)

    found: dict[str, Any] = {
        "derivatives": reading.scheme.method,
        "noise": reading.scheme.noise,
        **counts,
        "window": reading.window(blocks.sizes[richest(blocks.sizes)].L),
        "held_out": "runs" if reading.cutter.stretches == 1 else "stretches of time",
        "explained": findings.explained(task.known, solved) if task.measured else {},
        "warnings": findings.missing(task.known, [slot for slot in task.bases if slot not in kernels]),
        "refinement": _why_not_refine(task, reading) or _refine(task, blocks, reading, kernels, choices),
    }
    for problem, equations, _ in solved:
        found["warnings"] += findings.confounded(task.known, problem, equations)
    chosen = {slot: choices[slot].penalty for slot in kernels if task.automatic}
    estimate = Estimate(
        task.known, kernels, found | {"basis": findings.basis_section(task.known, kernels, chosen)}
    )
    if task.family:
        estimate = as_family(estimate, *task.family, blocks, reading)
    return replace(estimate, findings=estimate.findings | {"laws": findings.laws(estimate)})


def reading_for(task: Task, blocks: Blocks) -> Reading:
    needs_velocity = uses_velocity(task.known, tuple({slot.role for slot in task.bases}))
    # The longest runs show the noise best. Among equals the first is taken, so more runs change nothing.
    pilot = blocks.load(richest(blocks.sizes))
    observed = Observed(pilot.data, task.known, needs_velocity, task.measured)
    as_in_paper = not task.automatic and (task.family is None or task.family[1] == "three_step")
    scheme = choose_scheme(observed, task.derivatives, "central" if as_in_paper else "high_order")
    return Reading(task.known, needs_velocity, task.measured, scheme, Cutter.for_sizes(blocks.sizes))


def _ranges(task: Task, blocks: Blocks, reading: Reading) -> tuple[dict[Slot, Array], dict[str, int]]:
    given = {slot: np.array(choice.ranges) for slot, choice in task.bases.items() if choice.ranges}
    if len(given) == len(task.bases) and not task.measured:
        return given, {}
    seen, counts = passes.survey(blocks, reading, list(task.bases))
    if not seen or not counts["points"]:
        raise InputError(_NO_PAIRS)
    return {slot: given.get(slot, thickened(own)) for slot, own in seen.items()}, counts


def _setup(task: Task, problem: Problem, ranges: Mapping[Slot, Array]) -> Setup:
    bases = [task.bases[slot].over(ranges[slot]) for slot in problem.slots]
    for slot, basis in zip(problem.slots, bases, strict=True):
        if basis.power and basis.axes[0].edges[0] <= 0:
            raise InputError(f"basis.{slot.role}.power: r^-p is infinite at r = 0, where the range starts.")
    return Setup(
        problem, bases, np.zeros(sum(basis.size for basis in bases)), [ranges[slot] for slot in problem.slots]
    )


def _fixed_penalties(task: Task, slots: Sequence[Slot]) -> list[float | None]:
    return [None if task.bases[slot].auto else task.bases[slot].penalty for slot in slots]


def _select(
    task: Task, reading: Reading, setup: Setup, folds: Sequence[Sequence[Rows]], choices: dict[Slot, _Choice]
) -> Setup:
    slots = setup.problem.slots
    if None not in (fixed := _fixed_penalties(task, slots)):
        return setup
    merged = [
        [rows for fold in folds[k::_SEARCH_FOLDS] for rows in fold]
        for k in range(min(_SEARCH_FOLDS, len(folds)))
    ]
    samples = [
        sorted_points(((rows, k) for fold in folds for rows in fold), len(own))
        for k, own in enumerate(setup.ranges)
    ]
    selector = Selector(partial(Equations.assemble, merged), samples, setup.bases, fixed, reading.alike)
    fit = selector.choose([slot.role for slot in slots])
    biases = selector.bias(selector.finer_equations(fit), fit)
    choices.update(zip(slots, map(_Choice, fit.penalties, samples, biases), strict=True))
    return replace(setup, bases=fit.bases, base=fit.coefficients)


def _solve(
    task: Task,
    problem: Problem,
    equations: Equations,
    densities: Sequence[Density],
    choices: Mapping[Slot, _Choice],
) -> dict[Slot, Kernel]:
    if not np.isfinite(equations.total).all():
        raise InputError("The data hold values so large that their squares overflow. Rescale them.")
    penalties = [choices[slot].penalty for slot in problem.slots]
    columns = (
        equations.solution(penalties),
        equations.replicates(penalties).T,
        1.0 * equations.unseen,
    )
    splines = (splines_of(equations.bases, own) for own in columns)
    return {
        slot: Kernel(
            spline,
            replicates,
            density,
            choices[slot].bias if task.bases[slot].auto else truncation_error(spline),
            unseen,
            None if slot.role == FORCE else task.known.cutoff,
        )
        for slot, density, spline, replicates, unseen in zip(problem.slots, densities, *splines, strict=True)
        if density.weights.any()
    }


def _why_not_refine(task: Task, reading: Reading) -> str | None:
    if reading.scheme.method == "given":
        return "skipped: the derivatives are given"
    if reading.scheme.method != "weak":
        return (
            "skipped: the data are clean"
            if task.derivatives == "auto"
            else "skipped: the data are taken as clean"
        )
    if task.family:
        return "skipped: a parametric family is fitted instead"
    return None if task.refine else "skipped: it is switched off"


def _refine(
    task: Task, blocks: Blocks, reading: Reading, kernels: dict[Slot, Kernel], choices: dict[Slot, _Choice]
) -> str:
    """Replace the kernels and their penalties by refined ones, if those are better."""
    slots, own = list(kernels), list(kernels.values())
    bases = tuple(kernel.spline.basis for kernel in own)
    coefficients = np.concatenate([kernel.spline.coefficients.ravel() for kernel in own])
    replicates = np.concatenate(
        [
            kernel.replicates.coefficients.reshape(basis.size, -1)
            for kernel, basis in zip(own, bases, strict=True)
        ]
    )
    samples = [choices[slot].sample for slot in slots]
    selector = Selector(
        partial(Equations.assemble, []), samples, bases, _fixed_penalties(task, slots), reading.alike
    )
    start = Fit(bases, coefficients, FIRST_PENALTY, selector.penalties(FIRST_PENALTY), np.zeros(1), False)
    refined, outcome = refine(blocks, reading, slots, selector, start, replicates.T)
    if refined:
        fit = refined.fit
        splines = (
            splines_of(fit.bases, fit.coefficients),
            splines_of(fit.bases, refined.replicates.T),
            refined.bias,
        )
        for slot, penalty, spline, spread, bias in zip(slots, fit.penalties, *splines, strict=True):
            kernels[slot] = replace(
                kernels[slot],
                spline=spline,
                replicates=spread,
                bias=bias if task.bases[slot].auto else truncation_error(spline),
            )
            choices[slot] = replace(choices[slot], penalty=penalty)
    return outcome
