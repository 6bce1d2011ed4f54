"""Tests a model against its data: is what it leaves noise, or does something else explain it?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from lddisc.inference.blocks import Blocks, longest_block
from lddisc.inference.checks import interaction, symptoms
from lddisc.inference.checks.designs import with_rivals
from lddisc.inference.checks.ranking import likeliest
from lddisc.inference.checks.remainder import Precision, Refit, Remainder
from lddisc.inference.checks.roughness import order_of_chance
from lddisc.inference.checks.sample import Sample
from lddisc.inference.findings import Adequacy, Cause, Fault, Findings, Outcome
from lddisc.inference.motion.schemes import Scheme
from lddisc.inference.regression.couplings import CoupledKernels, coupled_kernels
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot

# How far the rows of a right model may be off, as shares of the pull. A model that follows whole trajectories
# to within their noise has passed a finer test than the smoothed rows make.
_CLEAN, _SMOOTHED, _FOLLOWED, _UNDER_CHANCE = 1e-6, 0.03, 0.06, 0.025
_USUAL_RIVAL = 16  # columns
_LITTLE = 0.5  # of the motion: a model that explains more has the right order, or a rival shows it


def adequacy(
    spec: Specification, blocks: Blocks, builder: RowBuilder, splines: Mapping[Slot, Spline], found: Findings
) -> Adequacy:
    assert spec.rivals
    if any(found.points.wraps):  # no other test has a meaning until the box is declared
        return Adequacy((Fault(Cause.WRAPS),))
    sample, scheme = Sample.of(blocks, builder), builder.scheme
    # Once a common drift is taken out, a trap that moves with it is a pull towards the group's centre.
    rivals = [own for own in spec.rivals(sample.positions) if found.drift or own.cause != Cause.MOVING_TRAP]
    free = tuple(on for on in spec.known.types if on not in spec.known.replayed)
    couplings = coupled_kernels(spec.known, splines) or [CoupledKernels(False, free, ())]
    couplings = [own for own in couplings if sample.rows_on(own).any()]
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
        if is_alone := rival.cause == Cause.MOVING_TRAP or not rival.terms[0].interacts:
            outside.append((rival, design))
        for refit in (own for own in refits if not own.coupled.changes_xi):
            columns = refit.own_rows(design)
            if rival.cause == Cause.SATURATION:  # its term counts the neighbours, who may weaken each pull
                columns = columns[:, :1] * refit.remainder.pull / refit.remainder.labels.weight
            faults += refit.against(rival.cause, columns, rival.lines, is_alone)
    if scheme.chance and scheme.chance.forward:
        faults.append(Fault(Cause.MEMORY))
    if scheme.chance and not any(found.random_forces):
        faults.append(Fault(Cause.SHORT_TRACKS))
    advice = {own.cause: own.lines for own in rivals if not own.terms}
    if cause := _other_order(blocks, builder, found, faults):
        return Adequacy((Fault(cause, lines=advice[cause]),))
    named = likeliest(replace(own, lines=own.lines or advice.get(own.cause, "")) for own in faults)
    blind = max((own.remainder.blind for own in refits), default=0.0)
    judged = Adequacy(named, blind=blind, is_thin=all(own.room < _USUAL_RIVAL for own in refits))
    # A given basis swings where data are few, and then loses on held-out data what it has gained.
    evidence = (
        found.evidence if spec.automatic or (found.evidence and found.evidence.shows_interaction) else None
    )
    return interaction.tested(judged, [own for own in refits if own.interacts.any()], outside, evidence)


def _other_order(
    blocks: Blocks, builder: RowBuilder, found: Findings, faults: Sequence[Fault]
) -> Cause | None:
    """Random forces of the other order leave the other tests no meaning."""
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
        elif not (refit.coupled.changes_xi or scheme.chance):
            yield from symptoms.with_inertia(refit)
        if not all(spec.bases[slot].auto for slot in refit.coupled.slots):
            yield from symptoms.of_basis(refit)
    for of_xi in {own.coupled.changes_xi for own in refits}:
        parts = [own.remainder for own in refits if own.coupled.changes_xi == of_xi]
        yield from symptoms.between_agents(Remainder.pooled(parts))
