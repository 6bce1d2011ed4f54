"""What the learner found, as tables and sentences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import reduce
from typing import Any

import numpy as np

from lddisc.config.documents import dump
from lddisc.config.experiment import Experiment
from lddisc.inference.checks.identifiability import vanishes
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Findings, Outcome, Strengths
from lddisc.inference.laws import Law
from lddisc.inference.laws.naming import renamed
from lddisc.inference.regression.kernels import Kernel
from lddisc.inference.shooting.refinement import MOST_COEFFICIENTS, MOST_STATE
from lddisc.model.expressions import walk
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array
from lddisc.report.chance import case_notes, chance_tables, chance_warnings, method_note
from lddisc.report.walls import wall_notes, wall_warnings

_SOME_GAIN = 0.01  # a kernel that explains this share of held-out motion is not 0, however few pairs feel it
_BEYOND_A_FIT = 0.01  # a fitted arena leaves out stray points on purpose, but not this share of them
_SCHEMES = {
    "given": "The derivatives were given with the data.",
    "central": "The derivatives are second-order central differences.",
    "high_order": "The derivatives are differences of high order.",
    "weak": "The data are noisy, so they were smoothed, and the equations averaged over {window} frames.",
}
_REFINEMENTS = {
    Outcome.FITTED: "fitted to whole trajectories in {windows} windows of {frames} frames",
    Outcome.NO_GAIN: "tried and not kept: held-out trajectories showed no clear gain",
    Outcome.DERIVATIVES_GIVEN: "skipped: the derivatives are given",
    Outcome.CLEAN: "skipped: the data are clean",
    Outcome.TAKEN_AS_CLEAN: "skipped: the data are taken as clean",
    Outcome.FAMILY: "skipped: a parametric family is fitted instead",
    Outcome.RANDOM: "skipped: under random forces no two runs agree",
    Outcome.SWITCHED_OFF: "skipped: it is switched off",
    Outcome.TOO_LARGE: f"skipped: it takes up to {MOST_STATE} state variables and {MOST_COEFFICIENTS} "
    "coefficients, and here are {unknowns[0]} and {unknowns[1]}",
    Outcome.NOISELESS_VARIABLE: "skipped: one of the variables has no noise to weigh its misfit by",
    Outcome.NO_STRETCH: "skipped: there is no stretch of time in which every agent can be followed",
    Outcome.NOT_FOLLOWED: "skipped: no deterministic model follows the data (the misfit is {misfit:.3g} "
    "times the noise)",
}


def summary(estimate: Estimate, experiment: Experiment) -> dict[str, Any]:
    found, known, walls = estimate.findings, estimate.known, experiment.population.walls
    assert found.scheme
    tables = _kernel_tables(estimate)
    tables |= chance_tables(found, known)
    if found.scheme.noise:
        tables["noise"] = {name: {"estimate": level} for name, level in found.scheme.noise.items()}
    if found.strengths:
        tables |= _family_tables(found.strengths, known.type_names, experiment.constant)
    laws = [f"{known.label(slot)}: {_law_text(estimate, slot, law)}" for slot, law in found.laws]
    if estimate.shape:
        laws.append(f"shape: {_law_text(estimate, None, found.shape_law)}")
    pasted = {
        "basis": _basis_section(
            known, {**estimate.kernels, **(estimate.separate or {})}, dict(found.penalties)
        ),
        "learning": {
            "derivatives": "auto" if found.random_forces else found.scheme.method.replace("given", "auto")
        },
    }
    return {
        "tables": tables,
        "notes": [*wall_notes(walls), *_notes(found, known)],
        "warnings": [
            *wall_warnings(walls),
            *_warnings(found, known, bool(walls.arena)),
            *chance_warnings(found, known),
        ],
        "laws": laws,
        "chosen": dump(pasted) if pasted["basis"] else "",
    }


def _kernel_tables(estimate: Estimate) -> dict[str, Any]:
    sizes: dict[str, dict[str, float]] = {}
    ranges, constants = {}, {}
    for slot, kernel in estimate.kernels.items():
        label, term = estimate.known.label(slot), estimate.known.terms[slot.term]
        sizes[label] = {"functions": kernel.spline.basis.size}
        for k, (low, high) in enumerate(kernel.ranges):
            if names := term.wording.in_table:
                sizes[label] |= {f"{names[k]} from": low, f"{names[k]} to": high}
            else:
                ranges[f"{label}: {term.names[k]}"] = {"from": low, "to": high}
        if not kernel.ranges:
            low, high = map(float, kernel.band())
            constants[label] = {"estimate": float(kernel()), "low": low, "high": high}
    tables = {"kernels": sizes, "ranges": ranges, "constants": constants}
    return {name: rows for name, rows in tables.items() if rows}


def _family_tables(strengths: Strengths, names: Sequence[str], constant: float | None) -> dict[str, Any]:
    scale, rows = constant or 1.0, zip(names, strengths.values, strengths.deviations, strict=True)
    tables = {
        "masses" if constant else "strengths": {
            name: {"estimate": strength / scale, "standard error": deviation / abs(scale)}
            for name, strength, deviation in rows
        }
    }
    if law := strengths.power_law:
        tables["shape"] = {
            "power law": {"exponent": law.exponent, "standard error": law.deviation, "misfit": law.misfit}
        }
    return tables


def _notes(found: Findings, known: System) -> Iterator[str]:
    assert found.scheme and found.refinement
    yield from case_notes(found)
    if found.scheme.chance:
        yield method_note(found.scheme.chance, known.layout.order)
    else:
        yield _SCHEMES[found.scheme.method].format(window=found.window)
    outcome, lost = (
        _REFINEMENTS[found.refinement.outcome].format(**asdict(found.refinement)),
        found.refinement.lost,
    )
    outcome += f", leaving out {lost} that it could not follow" if lost else ""
    yield f"Refinement by whole trajectories: {outcome}."
    if found.points.jumps:
        causes = "swapped identities" + " or a phase that wraps round" * known.layout.has_xi
        yield f"{found.points.jumps} jumps, as from {causes}, were kept out of the fit."
    if found.points.bridged:
        yield f"{found.points.bridged} missing points were bridged, so that their pull on others counts."
    if found.points.contacts:
        yield f"{found.points.contacts} points at which an agent may touch the wall were kept out of the fit."
    if known.replayed:
        names = " and ".join(known.replayed_names)
        yield f"Nothing is learned of the motion of {names}, which is replayed from the recording."
    if found.strengths and not found.strengths.power_law:
        yield "The shared shape is no power law, so the strengths are relative to the largest."


def _warnings(found: Findings, known: System, arena_is_fitted: bool) -> Iterator[str]:
    if found.points.outside > _BEYOND_A_FIT * arena_is_fitted * found.points.seen:
        yield (
            f"{100 * found.points.outside / found.points.seen:.3g}% of the points lie outside "
            "dynamics.arena, where the distance to the wall is negative. Check its place, size and units."
        )
    if found.points.without_input:
        yield f"{found.points.without_input} points lack one of data.inputs, so they count as unseen."
    for term in known.terms.values():
        if term.pairwise and not (
            known.cutoff or any(node.op in ("j", "delta") for node in walk(term.nodes()))
        ):
            yield f"Nothing in the term {term.name} depends on the neighbour. It may need `over: self`."
    if names := "; ".join(map(known.label, found.missing)):
        yield f"The data say nothing of these kernels, so the model leaves them out: {names}."
    by_terms: dict[tuple[str, ...], list[tuple[Slot, ...]]] = {}
    for pair in found.confounded:
        by_terms.setdefault(tuple(slot.term for slot in pair), []).append(pair)
    for first, *more in by_terms.values():
        alike = f", and {len(more)} more such pairs" if more else ""
        yield (
            f"The data can hardly tell {' from '.join(map(known.label, first))}{alike}: they pull in the "
            "same way, so trust only their sum. More varied runs separate them, unless their forms overlap."
        )
    if far := found.strengths and found.strengths.outliers:
        yield (
            f"Learned on their own, {len(far)} kernels are far from a strength times the shared shape, such "
            f"as {known.label(far[0])}. Either the family does not hold, or the basis is too coarse for them."
        )


def _law_text(estimate: Estimate, slot: Slot | None, law: Law | None) -> str:
    """A family's shape has no slot."""
    if not law:
        gains = (
            own.whole - share
            for own in estimate.findings.explained
            for at, share in own.without
            if at == slot
        )
        is_zero = slot and vanishes(estimate.kernels[slot]) and max(gains, default=0) < _SOME_GAIN
        if slot and (evidence := estimate.findings.evidence):
            is_zero = not evidence.shows(slot)
        return "the data cannot tell it from 0" if is_zero else "no short formula matches within the band"
    term = estimate.known.terms[slot.term] if slot else estimate.family_term
    formula = renamed(law.formula, dict(zip(term.names, term.wording.in_law, strict=False)))
    return f"{term.wording.law.format(formula)}   (misfit {law.misfit:.1e})"


def _digits(edges: Array) -> int:
    """Enough to keep knots apart that lie far from 0, as times since an epoch do."""
    return int(np.clip(np.log10(np.abs(edges).max() / np.diff(edges).min()) + 5, 10, 17))


def _basis_section(
    system: System, kernels: Mapping[Slot, Kernel], penalties: Mapping[Slot, float]
) -> dict[str, Any]:
    """The bases as the `basis:` section of a config."""
    section: dict[str, Any] = {}
    for slot, penalty in penalties.items():
        if not (basis := kernels[slot].spline.basis).axes:
            continue
        knots = [[float(f"{edge:.{_digits(axis.edges)}g}") for edge in axis.edges] for axis in basis.axes]
        degrees = [axis.degree for axis in basis.axes]
        entry: dict[str, Any] = {"family": "bspline" if basis.axes[0].smooth else "piecewise"}
        entry |= {"degree": degrees[0] if len(set(degrees)) == 1 else degrees, "power": basis.power}
        entry |= {"penalty": penalty, "knots": knots if len(knots) > 1 else knots[0]}
        *parents, last = slot.term, *system.types_in(slot)
        reduce(lambda tree, name: tree.setdefault(name, {}), parents, section)[last] = entry
    return section
