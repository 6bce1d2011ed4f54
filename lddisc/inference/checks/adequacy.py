"""Tests a model against its data: is what it leaves noise, or does something else explain it?"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lddisc.inference.blocks import Blocks, longest_block
from lddisc.inference.checks import interaction, symptoms
from lddisc.inference.checks.designs import with_rivals
from lddisc.inference.checks.remainder import Precision, Refit, Remainder
from lddisc.inference.checks.roughness import order_of_chance
from lddisc.inference.checks.sample import Sample
from lddisc.inference.findings import Adequacy, Cause, Fault, Findings, Outcome
from lddisc.inference.motion.schemes import Scheme
from lddisc.inference.regression.couplings import coupled_kernels
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Rival, Specification
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

# How far the rows of a right model may be off, as shares of the pull. A model that follows whole trajectories
# to within their noise has passed a finer test than the smoothed rows make.
_CLEAN, _SMOOTHED, _FOLLOWED, _UNDER_CHANCE = 1e-6, 0.03, 0.06, 0.025
# Shares of the best explanation's gain, and a count.
_AS_GOOD, _NEARLY_ALL, _WORTH_NAMING, _MOST_NAMED = 0.98, 0.9, 0.5, 3
# These say how a misfit looks, and not where it comes from. A cause that explains this share as much leads.
_SYMPTOMS, _DISCOUNT = (Cause.OWN_PUSH, Cause.COMMON, Cause.NEIGHBOURS, Cause.LASTING), 0.85
_LITTLE = 0.5  # of the motion: a model that explains more has the right order, or a rival shows it
_UNIQUE = 0.04  # of the squared pull: in an inadequate model, less may only stand in for what it lacks


def adequacy(
    spec: Specification, blocks: Blocks, builder: RowBuilder, splines: Mapping[Slot, Spline], found: Findings
) -> Adequacy:
    assert spec.rivals
    sample, scheme = Sample.of(blocks, builder), builder.scheme
    rivals = spec.rivals(sample.positions)
    couplings = [own for own in coupled_kernels(spec.known, splines) if sample.rows_on(own).any()]
    of_motion = any(not own.changes_xi for own in couplings)
    pairs, designs = with_rivals(sample, couplings, [own for own in rivals if own.terms and of_motion])
    refits = [
        Refit(
            sample,
            own,
            each,
            [splines[slot] for slot in own.slots],
            _precision(scheme, found, own.changes_xi),
        )
        for own, each in zip(couplings, pairs, strict=True)
    ]
    faults, outside = list(_symptoms(spec, scheme, refits)), []
    for rival, design in designs:
        if is_alone := not rival.terms[0].interacts:
            outside.append((rival, design))
        for refit in (own for own in refits if not own.coupled.changes_xi):
            columns = refit.own_rows(design)
            if rival.cause == Cause.SATURATION:  # its term counts the neighbours, who may weaken each pull
                columns = columns[:, :1] * refit.remainder.pull / refit.remainder.labels.weight
            faults += refit.against(rival.cause, columns, rival.lines, is_alone)
    if scheme.chance and scheme.chance.forward:
        faults.append(Fault(Cause.MEMORY))
    advice = {own.cause: own.lines for own in rivals if not own.terms}
    if cause := _overriding(blocks, builder, found, faults):
        return Adequacy((Fault(cause, lines=advice.get(cause, "")),))
    named = _likeliest(replace(own, lines=own.lines or advice.get(own.cause, "")) for own in faults)
    judged = Adequacy(named, blind=max((own.remainder.blind for own in refits), default=0.0))
    return _with_interaction(judged, [own for own in refits if own.interacts.any()], outside, found)


def _overriding(
    blocks: Blocks, builder: RowBuilder, found: Findings, faults: Sequence[Fault]
) -> Cause | None:
    """What leaves the other tests no meaning: an undeclared box, or random forces of the other order."""
    if any(found.points.wraps):
        return Cause.WRAPS
    if all(own.whole >= _LITTLE for own in found.explained if own.channel != "xi"):
        return None
    block, order = blocks.load(longest_block(blocks.sizes)), builder.known.layout.order
    shown = order_of_chance(builder.observed(block), block.data.t)
    if (order, shown) == (2, 1):
        return Cause.NO_INERTIA
    # A tracker's filter smooths a random walk too, but then a fit in first order leaves nothing.
    return Cause.INERTIA if (order, shown) == (1, 2) and any(own.matters for own in faults) else None


def _precision(scheme: Scheme, found: Findings, of_xi: bool) -> Precision:
    if scheme.chance:
        return Precision(_UNDER_CHANCE)
    if scheme.method in ("weak", "central"):
        follows = found.refinement and found.refinement.outcome in (Outcome.FITTED, Outcome.NO_GAIN)
        return Precision(_FOLLOWED if follows else _SMOOTHED)
    return Precision(_CLEAN, sum(own for name, own in scheme.sure.items() if (name == "xi") == of_xi))


def _symptoms(spec: Specification, scheme: Scheme, refits: Sequence[Refit]) -> Iterator[Fault]:
    for refit in refits:
        yield from symptoms.in_time(refit, scheme)
        yield from symptoms.of_each_agent(refit)
        if spec.known.layout.order == 2 and not refit.coupled.changes_xi:
            yield from symptoms.without_inertia(refit)
        if not all(spec.bases[slot].auto for slot in refit.coupled.slots):
            yield from symptoms.of_basis(refit)
    for of_xi in {own.coupled.changes_xi for own in refits}:
        parts = [own.remainder for own in refits if own.coupled.changes_xi == of_xi]
        yield from symptoms.between_agents(Remainder.pooled(parts))


def _likeliest(faults: Iterable[Fault]) -> tuple[Fault, ...]:
    """A few that explain most of what is left. Of those that do so about equally, the simplest leads."""

    def merit(fault: Fault) -> float:
        return fault.share * (_DISCOUNT if fault.cause in _SYMPTOMS and fault.share < _AS_GOOD else 1)

    found, simplest = list(faults), list(Cause).index
    found = [own for own in found if own.matters] or found
    best = {own.cause: own for own in sorted(found, key=merit)}
    lasting, memory = (best.pop(cause, None) for cause in (Cause.LASTING, Cause.MEMORY))
    lasting = memory or lasting
    if not best:
        return (lasting,) if lasting else ()
    most = max(map(merit, best.values()))
    first, *others = sorted(
        best.values(), key=lambda own: (-min(merit(own), _AS_GOOD * most), simplest(own.cause))
    )
    others = [own for own in others if merit(own) >= _WORTH_NAMING * most]
    named = (first, *others)[:_MOST_NAMED]
    if memory:
        return (*named, memory)
    if first.share >= _NEARLY_ALL:
        return (first, *(own for own in others if simplest(own.cause) < simplest(first.cause)))[:_MOST_NAMED]
    return (*named, lasting) if lasting and first.share < _NEARLY_ALL * lasting.share else named


def _with_interaction(
    judged: Adequacy, refits: Sequence[Refit], outside: Sequence[tuple[Rival, Array]], found: Findings
) -> Adequacy:
    if not refits:
        return judged
    if found.evidence and not found.evidence.shows_interaction:
        return replace(judged, interacts=False)
    if not (claims := [own for own in refits if own.remainder.shows(interaction.gain_beside(own).found)]):
        # Under random forces, all the data have shown what a sample of them does not.
        return replace(judged, interacts=found.evidence is not None)
    # In a short run, much of any misfit passes for a push. Only one that leaves nothing lasting is a rival.
    causes, sample = [own.cause for own in judged.faults], refits[0].sample
    pushes = judged.faults[:1] if causes[:1] == [Cause.OWN_PUSH] and Cause.LASTING not in causes else ()
    for refit, shifted in zip(
        claims, sample.pairs(sample.known, [own.coupled for own in claims], True), strict=True
    ):
        gain, own = interaction.gain_beside_all(refit, shifted, outside, bool(pushes)), refit.remainder
        left = float(np.sum(gain.left**2))
        floor = 0.0 if judged.holds else min(_UNIQUE * own.pull_size, left)
        if replace(own, floor=max(floor, _CLEAN * own.pull_size)).shows(gain.found):
            return replace(judged, interacts=True)
    best = _likeliest([*pushes, *(fault for own in claims for fault in interaction.stand_ins(own, outside))])
    stand_in = best[0] if best else claims[0].remainder.fault(Cause.SHIFTED, claims[0].remainder.pull_size)
    return replace(judged, interacts=False, stand_in=stand_in)
