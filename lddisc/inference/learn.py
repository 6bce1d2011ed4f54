"""The pipeline: motion, equations, selection, refinement and checks. It never sees a true kernel."""

from dataclasses import replace

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.blocks import Blocks, FoldCutter, longest_block
from lddisc.inference.checks.explained import explained
from lddisc.inference.checks.identifiability import confounded
from lddisc.inference.estimate import Estimate
from lddisc.inference.families.parametric import as_family
from lddisc.inference.findings import Findings, Outcome, Refinement
from lddisc.inference.laws import law_of
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.schemes import Scheme, choose_scheme
from lddisc.inference.regression import passes
from lddisc.inference.regression.couplings import coupled_kernels
from lddisc.inference.regression.passes import Design, PointCounts, RowBuilder
from lddisc.inference.selection.choosing import Choice, Fitted, choose_bases, solve_kernels
from lddisc.inference.shooting.refinement import refine
from lddisc.inference.specification import Specification
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

_FINAL_PAIRS = 2e7  # on clean data, an automatic basis gains nothing from frames closer than leave this many
_NO_PAIRS = "No pair of agents is seen together with usable motion. Check the data and dynamics.cutoff."


def learn(spec: Specification, blocks: Blocks) -> Estimate:
    builder = row_builder_for(spec, blocks)
    ranges, points = _ranges(spec, blocks, builder)
    couplings = coupled_kernels(spec.known, ranges)
    designs = [Design.first(coupled, spec.bases, ranges) for coupled in couplings]

    choices, stride = {slot: Choice(spec.bases[slot].penalty) for slot in ranges}, 1
    if spec.automatic:
        for k, folds in enumerate(passes.sample(blocks, builder, couplings)):
            designs[k], chosen = choose_bases(designs[k], spec.bases, folds, builder)
            choices |= chosen
        stride = 1 if builder.scheme.method == "weak" else passes.stride_for(blocks, builder, _FINAL_PAIRS)

    fitted: dict[Slot, Fitted] = {}
    solved = []
    assembled = passes.assemble(blocks, builder, designs, stride)
    for coupled, (equations, densities) in zip(couplings, assembled, strict=True):
        fitted |= solve_kernels(spec.known, coupled, equations, densities, choices)
        solved.append((coupled, equations, [choices[slot].penalty for slot in coupled.slots]))
    if not fitted:
        raise InputError(_NO_PAIRS)

    if skipped := _why_not_refine(spec, builder.scheme):
        refinement = Refinement(skipped)
    else:
        fitted, refinement = refine(blocks, builder, fitted)

    findings = Findings(
        scheme=builder.scheme,
        window=builder.window(blocks.sizes[longest_block(blocks.sizes)].L),
        points=points,
        holds_out_runs=builder.cutter.stretches == 1,
        explained=explained(spec.known, solved) if spec.measured else (),
        missing=tuple(slot for slot in spec.bases if slot not in fitted),
        confounded=tuple(pair for coupled, equations, _ in solved for pair in confounded(coupled, equations)),
        refinement=refinement,
        penalties=tuple((slot, own.choice.penalty) for slot, own in fitted.items() if spec.automatic),
    )
    estimate = Estimate(spec.known, {slot: own.kernel for slot, own in fitted.items()}, findings)
    return _with_laws(as_family(estimate, *spec.family, blocks, builder) if spec.family else estimate)


def row_builder_for(spec: Specification, blocks: Blocks, scheme: Scheme | None = None) -> RowBuilder:
    """With no scheme, one is chosen that suits the data."""
    if scheme is None:
        # The longest runs show the noise best. Among equals the first is taken, so more runs change nothing.
        pilot = Observed(blocks.load(longest_block(blocks.sizes)).data, spec.known, spec.measured)
        as_in_paper = not spec.automatic and (spec.family is None or spec.family[1] == "three_step")
        scheme = choose_scheme(pilot, spec.derivatives, "central" if as_in_paper else "high_order")
    return RowBuilder(spec.known, spec.measured, scheme, FoldCutter.for_sizes(blocks.sizes))


def _ranges(
    spec: Specification, blocks: Blocks, builder: RowBuilder
) -> tuple[dict[Slot, Array], PointCounts]:
    given = {slot: np.array(choice.ranges) for slot, choice in spec.bases.items() if choice.ranges}
    if len(given) == len(spec.bases) and not spec.measured:
        return given, PointCounts()
    seen, points = passes.survey(blocks, builder, list(spec.bases))
    if not seen or not points.usable:
        causes = {"lack one of data.inputs": points.without_input, "may touch the wall": points.contacts}
        raise InputError(_NO_PAIRS + "".join(f" {n} points {cause}." for cause, n in causes.items() if n))
    return {slot: spec.bases[slot].covering(own) for slot, own in seen.items()}, points


def _why_not_refine(spec: Specification, scheme: Scheme) -> Outcome | None:
    if scheme.method == "given":
        return Outcome.DERIVATIVES_GIVEN
    if scheme.method != "weak":
        return Outcome.CLEAN if spec.derivatives == "auto" else Outcome.TAKEN_AS_CLEAN
    if spec.family:
        return Outcome.FAMILY
    return None if spec.refine else Outcome.SWITCHED_OFF


def _with_laws(estimate: Estimate) -> Estimate:
    """The kernels of a family share the formula of their shape."""
    terms, separate = estimate.known.terms, estimate.separate or {}
    laws = (
        (slot, law_of(own, terms[slot.term].variables))
        for slot, own in estimate.kernels.items()
        if slot not in separate
    )
    shape_law = law_of(estimate.shape, estimate.family_term.variables) if estimate.shape else None
    return replace(estimate, findings=replace(estimate.findings, laws=tuple(laws), shape_law=shape_law))
