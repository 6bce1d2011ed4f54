"""The pipeline: motion, equations, selection, refinement and checks. It never sees a true kernel."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.blocks import Blocks, FoldCutter, longest_block
from lddisc.inference.checks.adequacy import adequacy
from lddisc.inference.checks.declared_forms import form_faults
from lddisc.inference.checks.differencing import with_differencing_error
from lddisc.inference.checks.evidence import evidence
from lddisc.inference.checks.explained import explained
from lddisc.inference.checks.identifiability import confounded
from lddisc.inference.estimate import Estimate
from lddisc.inference.families.parametric import as_family
from lddisc.inference.findings import Case, Fault, Findings, Outcome, RandomForces, Refinement
from lddisc.inference.fitting import NoPairs, Regression, plan_with_priors, plan_with_search, regress
from lddisc.inference.individuals.learning import first_strengths, with_best_strengths, with_their_doubt
from lddisc.inference.laws import Law
from lddisc.inference.laws.naming import law_of
from lddisc.inference.motion.autoregression import Autoregression
from lddisc.inference.motion.differentiation import choose_derivatives
from lddisc.inference.motion.langevin import Langevin
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.reconstruction import Derivatives
from lddisc.inference.motion.scheme import Scheme
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.shooting.crossings import with_final_places
from lddisc.inference.shooting.refinement import refine
from lddisc.inference.specification import Specification
from lddisc.inference.stochastic import detection
from lddisc.inference.stochastic.autoregressive_fit import autoregression_for, fit_autoregression
from lddisc.inference.stochastic.bursts import bursts_in
from lddisc.inference.stochastic.diffusion import forces_beside, random_forces
from lddisc.inference.stochastic.feedback import with_feedback
from lddisc.inference.stochastic.langevin_fit import fit_langevin
from lddisc.inference.stochastic.pilot import Pilot
from lddisc.inference.stochastic.rough_fits import rough_fit
from lddisc.inference.timing import descended, scanned, with_timings
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot

_CERTAIN = 1e-12  # a p-value that no feature which grew out of chance reaches
_LONGEST_DELAY = 0.75  # of a track


def learn(spec: Specification, blocks: Blocks) -> Estimate:
    if spec.known.delays:
        _check_delays(spec, blocks)
    if spec.unknown_strengths:
        first = first_strengths(spec, blocks, row_builder_for(spec, blocks))
        spec = replace(spec, known=spec.known.with_strengths(first))
    if spec.unknown_delays:
        spec = replace(spec, known=spec.known.with_delays(scanned(spec, blocks, _first_rows(spec, blocks))))
    pilot = cache(lambda: Pilot.of(spec, blocks))
    fit, case = _regression(spec, blocks, pilot)
    fit, strengths = with_best_strengths(spec, blocks, fit, refit := partial(_refit, spec, blocks, pilot))
    if strengths and (spec.unknown_delays or isinstance(fit.builder.scheme, Autoregression)):
        # The estimator was chosen, and the delays were scanned, with a first guess at the strengths.
        spec = replace(spec, known=descended(spec, blocks, fit, refit)[0].builder.known)
        pilot.cache_clear()
        fit, case = _regression(spec, blocks, pilot)
        fit, strengths = with_best_strengths(spec, blocks, fit, refit)
    fit, timings = with_timings(spec, blocks, fit, refit)
    fit, individuals = with_their_doubt(fit, strengths)
    spec = replace(spec, known=fit.builder.known)
    fit, forces = _with_forces(spec, blocks, pilot, fit)
    if memory := timings.memory:  # the data fix D over this power of the memory
        reach = max(memory.high / memory.estimate, memory.estimate / memory.low)  # one side may be cut off
        doubt = spec.known.layout.order * np.log(reach) / 2
        forces = tuple(
            own and replace(own, deviation=float(np.hypot(own.deviation, doubt * own.D))) for own in forces
        )
    builder, fitted, solved = fit.builder, with_differencing_error(blocks, fit), fit.solved
    if skipped := _why_not_refine(spec, builder.scheme):
        refinement = Refinement(skipped)
    else:
        fitted, refinement = refine(blocks, builder, fitted)
    searched = ((slot, own.choice.penalty) for slot, own in fitted.items() if spec.automatic)
    findings = Findings(
        scheme=builder.scheme,
        window=builder.window(blocks.sizes[longest_block(blocks.sizes)].L),
        points=fit.plan.points,
        holds_out_runs=builder.cutter.holds_out_runs(blocks.sizes),
        explained=explained(spec.known, solved) if spec.measured else (),
        missing=tuple(slot for slot in spec.bases if slot not in fitted),
        confounded=tuple(pair for coupled, equations, _ in solved for pair in confounded(coupled, equations)),
        refinement=refinement,
        penalties=tuple((slot, own) for slot, own in searched if not isinstance(own, np.ndarray)),
        case=case,
        random_forces=forces,
        evidence=evidence(spec.known, solved) if builder.scheme.is_stochastic else None,
        is_flat=bool(forces) and pilot().is_flat,
        timings=timings,
        individuals=individuals,
        bursts=bursts_in(pilot()) if forces and spec.measured and spec.known.layout.order == 2 else (),
    )
    estimate = Estimate(spec.known, with_final_places(blocks, builder, fitted), findings)
    if spec.rivals:
        judged = adequacy(spec, blocks, builder, estimate.kernels, findings)
        faults = form_faults(spec.known, solved, builder.scheme.accuracy)
        judged = replace(judged, faults=(*map(Fault, spec.artefacts), *faults, *judged.faults))
        judged = judged if findings.has_converged else replace(judged, blind=1.0)
        estimate = replace(estimate, findings=replace(findings, adequacy=judged))
    estimate = as_family(estimate, *spec.family, blocks, builder) if spec.family else estimate
    return _with_laws(estimate)


def _check_delays(spec: Specification, blocks: Blocks) -> None:
    observed = Observed(blocks.load(longest_block(blocks.sizes)).data, spec.known, spec.measured)
    longest = max((np.ptp(observed.data.t[own.span]) for own in observed.stretches), default=0.0)
    for name, term in spec.known.terms.items():
        if term.delay > _LONGEST_DELAY * longest:
            raise InputError(
                f"terms.{name}.delay: {term.delay:g} leaves too little of the tracks, which last up to "
                f"{longest:.4g}. Give at most {_LONGEST_DELAY * longest:.3g}, in the data's unit of time, or "
                "`unknown`."
            )


def _first_rows(spec: Specification, blocks: Blocks) -> RowBuilder:
    """To scan the delays on: rows that suit a model which is still far off."""
    smooth = row_builder_for(spec, blocks)
    if spec.random is False or (not spec.random and not smooth.is_smoothed):
        return smooth
    prompt = replace(spec, unknown_delays=())
    return detection.decide(prompt, Pilot.of(spec, blocks), "weak", lambda: 1.0).builder or smooth


def _refit(
    spec: Specification, blocks: Blocks, pilot: Callable[[], Pilot], builder: RowBuilder
) -> Regression:
    """By the same estimator, with other timings or strengths."""
    spec = replace(spec, known=builder.known)
    if not builder.scheme.is_stochastic:
        return regress(spec, blocks, builder, plan_with_search(spec, blocks, builder))
    builder = pilot().remeasured(builder) if isinstance(builder.scheme, Langevin) else builder
    return _stochastic_fit(spec, blocks, pilot(), builder)


def _regression(spec: Specification, blocks: Blocks, pilot: Callable[[], Pilot]) -> tuple[Regression, Case]:
    """With random forces or without, as the user says or else as the data do."""
    smooth = row_builder_for(spec, blocks)
    deterministic = cache(lambda: regress(spec, blocks, smooth, plan_with_search(spec, blocks, smooth)))
    if spec.random is False:
        return deterministic(), Case.DECLARED

    @cache
    def unexplained() -> float:
        try:
            shares = explained(spec.known, deterministic().solved) if spec.measured else ()
        except NoPairs:
            return 1.0
        return max((1 - own.whole for own in shares), default=float(not spec.bases))

    case, builder = detection.decide(spec, pilot(), smooth.derivatives.method, unexplained)
    if builder is None:
        return deterministic(), case
    try:
        return _stochastic_fit(replace(spec, known=builder.known), blocks, pilot(), builder), case
    except NoPairs:
        if case != Case.SHORT_TRACKS:
            raise
        return deterministic(), Case.TOO_SHORT


def _with_forces(
    spec: Specification, blocks: Blocks, pilot: Callable[[], Pilot], fit: Regression
) -> tuple[Regression, RandomForces]:
    builder = fit.builder
    if not builder.scheme.is_stochastic:
        return fit, forces_beside(spec, blocks, fit.splines) if spec.random else ()
    if isinstance(builder.scheme, Langevin):
        fit = _first_round_if_self_made(spec, blocks, fit) or with_feedback(fit, pilot())
        # A fine basis with no penalty swings where data are few, and that is no random force.
        is_calm = all(own.auto for own in spec.bases.values())
        guess = fit.splines if is_calm else rough_fit(spec, pilot(), replace(builder, guess={})).guess
        builder = replace(builder, guess=guess)
    return fit, random_forces(blocks, pilot(), builder, spec.kicks)


def _stochastic_fit(spec: Specification, blocks: Blocks, pilot: Pilot, builder: RowBuilder) -> Regression:
    """By the builder's scheme. If a Langevin fit runs away, by the regression on the past."""
    if isinstance(builder.scheme, Langevin):
        if fit := fit_langevin(spec, blocks, pilot, builder):
            return fit
        if spec.memory:
            raise InputError(
                f"dynamics.memory: no model with a memory of {spec.memory:g} fits these data. Check its "
                "unit, or write `unknown`."
            )
        builder = autoregression_for(spec, pilot, builder.scheme.step).with_scheme(drift=builder.scheme.drift)
    return fit_autoregression(spec, blocks, pilot, builder)


def _first_round_if_self_made(spec: Specification, blocks: Blocks, fit: Regression) -> Regression | None:
    """A feature narrower than a step is hardly corrected, so it can grow from round to round out of chance.

    An interaction must therefore pass the score test, which is one round from a guess without any. Else that
    round is the fit.
    """
    known = spec.known
    if (p := evidence(known, fit.solved).interactions) is None or p < _CERTAIN:
        return None
    alone = {slot: own for slot, own in fit.splines.items() if not known.terms[slot.term].interacts}
    builder = replace(fit.builder, guess=alone)
    first = regress(spec, blocks, builder, plan_with_priors(spec, blocks, builder))
    if evidence(known, first.solved).shows_interaction:
        return None
    return replace(first, builder=replace(builder, guess=first.splines))


def quick_fit(spec: Specification, blocks: Blocks, scheme: Scheme | None) -> Estimate:
    """Other terms, by the scheme that a model has settled on, with no search and no checks."""
    builder = row_builder_for(spec, blocks, scheme)
    if builder.scheme.is_stochastic:
        fit = _stochastic_fit(spec, blocks, pilot := Pilot.of(spec, blocks), builder)
        forces = random_forces(blocks, pilot, fit.builder, spec.kicks)
    else:
        fit = regress(spec, blocks, builder, plan_with_priors(spec, blocks, builder))
        forces = forces_beside(spec, blocks, fit.splines) if spec.random else ()
    kernels = {slot: own.kernel for slot, own in fit.fitted.items()}
    return Estimate(spec.known, kernels, Findings(scheme=fit.builder.scheme, random_forces=forces))


def row_builder_for(
    spec: Specification,
    blocks: Blocks,
    scheme: Scheme | None = None,
    guess: Mapping[Slot, Spline] | None = None,
) -> RowBuilder:
    """With no scheme, one is chosen that suits the data if they have no random forces."""
    if scheme is None:
        # The longest runs show the noise best. Among equals the first is taken, so more runs change nothing.
        pilot = Observed(blocks.load(longest_block(blocks.sizes)).data, spec.known, spec.measured)
        as_in_paper = not spec.automatic and (spec.family is None or spec.family[1] == "three_step")
        scheme = choose_derivatives(pilot, spec.derivatives, "central" if as_in_paper else "high_order")
    return RowBuilder(spec.known, spec.measured, scheme, FoldCutter.for_sizes(blocks.sizes), guess or {})


def _why_not_refine(spec: Specification, scheme: Scheme) -> Outcome | None:
    if not isinstance(scheme, Derivatives):
        return Outcome.RANDOM
    if spec.known.delays:
        return Outcome.DELAYED
    if scheme.method == "given":
        return Outcome.DERIVATIVES_GIVEN
    if scheme.method != "weak":
        return Outcome.CLEAN if spec.derivatives == "auto" else Outcome.TAKEN_AS_CLEAN
    if spec.family or spec.unknown_strengths:
        return Outcome.FAMILY
    if not spec.bases:
        return Outcome.NO_KERNELS
    return None if spec.refine else Outcome.SWITCHED_OFF


def _with_laws(estimate: Estimate) -> Estimate:
    """The kernels of a family share the formula of their shape. One that may be chance gets none.

    An inadequate model lists only the interactions that may be chance.
    """
    terms, found = estimate.known.terms, estimate.findings
    laws: list[tuple[Slot, Law | None]] = []
    for slot, kernel in estimate.kernels.items():
        if slot in (estimate.separate or {}):
            continue
        term = terms[slot.term]
        is_doubted = found.doubts(slot, term.interacts)
        if not found.is_effective or (is_doubted and term.interacts):
            laws.append((slot, None if is_doubted else law_of(kernel, term.variables)))
    shape = None if found.is_effective else estimate.shape
    shape_law = law_of(shape, estimate.family_term.variables) if shape else None
    return replace(estimate, findings=replace(found, laws=tuple(laws), shape_law=shape_law))
