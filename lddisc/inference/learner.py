"""Learns kernels from blocks of trajectories. It is given the system without them, and never the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lddisc.dynamics.splines import Basis, Spline
from lddisc.dynamics.system import Slot, System
from lddisc.dynamics.trajectories import Array
from lddisc.errors import InputError
from lddisc.inference import findings, passes
from lddisc.inference.bases import BasisChoice
from lddisc.inference.blocks import Blocks, Cutter
from lddisc.inference.equations import Equations, splines_of
from lddisc.inference.families import Family, three_step
from lddisc.inference.joint import fit_jointly
from lddisc.inference.kernels import Estimate, Kernel, with_splines
from lddisc.inference.motion import Observed, choose_scheme, uses_velocity
from lddisc.inference.passes import Reading
from lddisc.inference.refinement import refine
from lddisc.inference.rows import Problem, problems_of
from lddisc.inference.selection import FIRST_PENALTY, Fit, Selector, sorted_points

# Frames that are close in time say nearly the same, so the search for a basis and, on clean data, the final
# fit of an automatic one take a thinned sample with about so many pairs.
_SEARCH_PAIRS, _FINAL_PAIRS = 1.5e6, 2.5e7
_SEARCH_FOLDS = 8
_SEPARABLE = 0.1  # how far a well-determined kernel may be from its strength times the shape


@dataclass(frozen=True)
class Task:
    known: System
    bases: Mapping[Slot, BasisChoice]
    measured: bool = False
    derivatives: str = "auto"
    refine: bool = True
    family: tuple[str, str] | None = None  # the role whose kernels share a shape, and the method

    @property
    def automatic(self) -> bool:
        return any(choice.auto for choice in self.bases.values())


@dataclass
class _Part:
    """One problem on its way from a choice of bases to kernels."""

    problem: Problem
    bases: Sequence[Basis]
    fixed: Sequence[float | None]
    penalties: Sequence[float]
    coefficients: Array
    samples: Sequence[Sequence[Array]] = ()
    bias: Sequence[Spline | None] = field(default_factory=list)


def learn(task: Task, blocks: Blocks) -> Estimate:
    automatic, reading = task.automatic, reading_for(task, blocks)
    ranges, counts = _ranges(task, blocks, reading)
    problems = problems_of(list(ranges))
    parts = [_start(task, problem, ranges) for problem in problems]
    if automatic:
        for part, folds in zip(parts, passes.sample(blocks, reading, problems, _SEARCH_PAIRS), strict=True):
            _select(part, folds)
    noisy = reading.scheme.method == "weak"
    stride = passes.stride_for(blocks, reading, _FINAL_PAIRS) if automatic and not noisy else 1
    starts = [part.coefficients for part in parts]
    equations, densities = passes.assemble(
        blocks, reading, problems, [part.bases for part in parts], starts, stride
    )

    kernels: dict[Slot, Kernel] = {}
    for part, own in zip(parts, equations, strict=True):
        if not np.isfinite(own.total).all():
            raise InputError("The data hold values so large that their squares overflow. Rescale them.")
        unseen = (np.diagonal(own.total)[:-1] == 0) * 1.0
        columns = (own.solution(part.penalties), own.replicates(part.penalties).T, unseen)
        splines = zip(
            part.problem.slots, part.bias, *(splines_of(part.bases, c) for c in columns), strict=True
        )
        for slot, bias, spline, replicates, empty in splines:
            cutoff = None if slot.role == "force" else task.known.cutoff
            if densities[slot].weights.any():
                kernels[slot] = Kernel(spline, replicates, densities[slot], bias, empty, cutoff)
    if not kernels:
        raise InputError(
            "No pair of agents is seen together with usable motion. Check the data and dynamics.cutoff."
        )
    found: dict[str, Any] = {"derivatives": reading.scheme.method, "noise": reading.scheme.noise, **counts}
    found["window"] = reading.window(blocks.sizes[0].L)
    found["held_out"] = "runs" if reading.cutter.stretches == 1 else "stretches of time"
    found["explained"] = (
        findings.explained(task.known, problems, equations, [part.penalties for part in parts])
        if task.measured
        else {}
    )
    found["warnings"] = _warnings(task, kernels, parts, equations)
    penalties = {
        slot: penalty
        for part in parts
        for slot, penalty in zip(part.problem.slots, part.penalties, strict=True)
    }

    if not noisy:
        found["refinement"] = (
            "skipped: the derivatives are given"
            if reading.scheme.method == "given"
            else "skipped: the data are treated as clean"
        )
    elif not task.refine or task.family:
        found["refinement"] = (
            "skipped: it is switched off"
            if not task.refine
            else "skipped: a parametric family is fitted instead"
        )
    else:
        found["refinement"] = _refine(blocks, reading, parts, kernels, penalties)
    chosen = {slot: penalties[slot] for slot in kernels} if automatic else {}
    found["basis"] = findings.basis_section(task.known, kernels, chosen)
    estimate = Estimate(task.known, kernels, found)
    if task.family:
        estimate = _separate(estimate, *task.family, blocks, reading)
    named = {
        task.known.label(slot): own
        for slot, own in kernels.items()
        if not task.family or slot.role != task.family[0]
    }
    named |= {"shape": estimate.shape} if estimate.shape else {}
    found["laws"] = {name: findings.law_of(kernel) for name, kernel in named.items()}
    return estimate


def reading_for(task: Task, blocks: Blocks) -> Reading:
    needs_velocity = uses_velocity(task.known, tuple({slot.role for slot in task.bases}))
    # The longest runs show the noise best. Among equals the first is taken, so more runs change nothing.
    pilot = blocks.load(int(np.argmax([size.L for size in blocks.sizes])))
    observed = Observed(pilot.data, task.known, needs_velocity, task.measured)
    scheme = choose_scheme(
        observed,
        task.derivatives,
        "high_order" if task.automatic or (task.family and task.family[1] == "joint") else "central",
    )
    return Reading(task.known, needs_velocity, task.measured, scheme, Cutter.for_sizes(blocks.sizes))


def _ranges(task: Task, blocks: Blocks, reading: Reading) -> tuple[dict[Slot, Array], dict[str, int]]:
    given = {slot: np.array(choice.ranges) for slot, choice in task.bases.items() if choice.ranges}
    if len(given) == len(task.bases) and not task.measured:
        return given, {}
    seen, counts = passes.survey(blocks, reading, list(task.bases))
    if not seen or not counts["points"]:
        raise InputError(
            "No pair of agents is seen together with usable motion. Check the data and dynamics.cutoff."
        )
    return {slot: given.get(slot, own) for slot, own in seen.items()}, counts


def _start(task: Task, problem: Problem, ranges: Mapping[Slot, Array]) -> _Part:
    choices = [task.bases[slot] for slot in problem.slots]
    bases = [choice.over(ranges[slot]) for slot, choice in zip(problem.slots, choices, strict=True)]
    for slot, basis in zip(problem.slots, bases, strict=True):
        if basis.power and basis.axes[0].edges[0] <= 0:
            raise InputError(
                f"basis.{slot.role}.power: r^-p is infinite at r = 0, where the range starts. Use power: 0."
            )
    fixed = [None if choice.auto else choice.penalty for choice in choices]
    zeros = np.zeros(sum(basis.size for basis in bases))
    return _Part(
        problem,
        bases,
        fixed,
        [choice.penalty for choice in choices],
        zeros,
        [()] * len(bases),
        [None] * len(bases),
    )


def _select(part: _Part, folds: Sequence[Sequence[Any]]) -> None:
    if None not in part.fixed:
        return
    chunks = [rows for fold in folds for rows in fold]
    merged = [
        [rows for fold in folds[k::_SEARCH_FOLDS] for rows in fold]
        for k in range(min(_SEARCH_FOLDS, len(folds)))
    ]
    part.samples = [
        sorted_points(((rows, k) for rows in chunks), len(basis.axes)) for k, basis in enumerate(part.bases)
    ]
    selector = Selector(partial(Equations.assemble, merged), part.samples, part.bases, part.fixed)
    fit = selector.choose([slot.role for slot in part.problem.slots])
    part.bases, part.penalties, part.coefficients = fit.bases, fit.penalties, fit.coefficients
    part.bias = selector.bias(selector.finer_equations(fit), fit)


def _refine(
    blocks: Blocks,
    reading: Reading,
    parts: Sequence[_Part],
    kernels: dict[Slot, Kernel],
    penalties: dict[Slot, float],
) -> str:
    """Replace the kernels and their penalties by refined ones, if those are better."""
    terms = [
        (slot, part.fixed[k], part.samples[k])
        for part in parts
        for k, slot in enumerate(part.problem.slots)
        if slot in kernels
    ]
    slots, fixed, samples = zip(*terms, strict=True)
    own = [kernels[slot] for slot in slots]
    bases = tuple(kernel.spline.basis for kernel in own)
    coefficients = np.concatenate([kernel.spline.coefficients.ravel() for kernel in own])
    replicates = np.concatenate(
        [kernel.replicates.coefficients.reshape(kernel.spline.basis.size, -1) for kernel in own]
    ).T
    selector = Selector(partial(Equations.assemble, []), samples, bases, fixed)
    start = Fit(bases, coefficients, FIRST_PENALTY, selector.penalties(FIRST_PENALTY), np.zeros(1), False)
    refined, outcome = refine(blocks, reading, slots, selector, start, replicates)
    if refined:
        fit = refined.fit
        splines = (
            splines_of(fit.bases, fit.coefficients),
            splines_of(fit.bases, refined.replicates.T),
            refined.bias,
        )
        for slot, spline, spread, bias in zip(slots, *splines, strict=True):
            kernels[slot] = replace(kernels[slot], spline=spline, replicates=spread, bias=bias)
        penalties.update(zip(slots, fit.penalties, strict=True))
    return outcome


def _warnings(
    task: Task, kernels: Mapping[Slot, Kernel], parts: Sequence[_Part], equations: Sequence[Equations]
) -> list[str]:
    warnings = []
    if missing := [task.known.label(slot) for slot in task.bases if slot not in kernels]:
        warnings.append(
            f"The data say nothing of these kernels, so the model leaves them out: {'; '.join(missing)}."
        )
    for part, own in zip(parts, equations, strict=True):
        warnings += findings.confounded(task.known, part.problem, own)
    return warnings


def _separate(estimate: Estimate, role: str, method: str, blocks: Blocks, reading: Reading) -> Estimate:
    separate = {slot: kernel for slot, kernel in estimate.kernels.items() if slot.role == role}
    if not separate:
        raise InputError(
            f"parametric.kernel: the data say nothing of the {role} kernels. Choose another role."
        )
    K = len(estimate.known.type_names)
    family = (
        three_step(separate, K) if method == "three_step" else _joint(estimate, separate, blocks, reading)
    )
    shape, facts = family.normalised(list(separate.values()))
    cleaned = family.kernels(separate)
    estimate.findings["family"] = {"role": role, "method": method, **facts}
    for slot, kernel in separate.items():
        points, shares = kernel.density.occupied()
        gap, doubt = (
            kernel(*points) - cleaned[slot](*points),
            np.nan_to_num(np.subtract(*kernel.band(*points)), neginf=0),
        )
        if np.sqrt(shares @ gap**2) > max(_SEPARABLE * kernel.size, 5 * np.sqrt(shares @ doubt**2)):
            estimate.findings["warnings"].append(
                f"Learned on its own, {estimate.known.label(slot)} is far from a strength times the shared shape. "
                "Either the family does not hold, or the basis is too coarse for this kernel."
            )
    return replace(estimate, kernels={**estimate.kernels, **cleaned}, separate=separate, shape=shape)


def _joint(estimate: Estimate, separate: Mapping[Slot, Kernel], blocks: Blocks, reading: Reading) -> Family:
    others = {slot: kernel.spline for slot, kernel in estimate.kernels.items() if slot not in separate}
    reading = replace(reading, known=with_splines(estimate.known, others))
    problems, ranges = problems_of(list(separate)), np.array([kernel.ranges for kernel in separate.values()])
    start = BasisChoice().over(np.stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)], axis=1))
    folds = passes.sample(blocks, reading, problems, _SEARCH_PAIRS)
    return fit_jointly(problems, folds, start, len(estimate.known.type_names))
