"""Each kernel's formula, or why it has none."""

from lddisc.inference.checks.identifiability import vanishes
from lddisc.inference.estimate import Estimate
from lddisc.inference.laws import Law
from lddisc.inference.laws.naming import renamed
from lddisc.model.terms import Slot
from lddisc.report.digits import error

_SOME_GAIN = 0.01  # a kernel that explains this share of held-out motion is not 0, however few pairs feel it


def law_lines(estimate: Estimate) -> list[str]:
    found = estimate.findings
    laws = [f"{estimate.known.label(slot)}: {_law_text(estimate, slot, law)}" for slot, law in found.laws]
    if estimate.shape and not found.is_effective:
        laws.append(f"shape: {_law_text(estimate, None, found.shape_law)}")
    return laws


def _law_text(estimate: Estimate, slot: Slot | None, law: Law | None) -> str:
    """A family's shape has no slot."""
    found, term = estimate.findings, estimate.known.terms[slot.term] if slot else estimate.family_term
    if not law:
        gains = (
            own.whole - share
            for own in estimate.findings.explained
            for at, share in own.without
            if at == slot
        )
        is_zero = slot and vanishes(estimate.kernels[slot]) and max(gains, default=0) < _SOME_GAIN
        if slot and ((doubted := found.doubts(slot, term.interacts)) or found.evidence):
            # In a given basis, a kernel can fail on held-out data although the agents plainly interact.
            is_plain = (
                found.evidence
                and not found.evidence.shows_interaction
                and found.adequacy
                and found.adequacy.interacts
            )
            is_zero = doubted and (not is_plain or vanishes(estimate.kernels[slot]))
        return "the data cannot tell it from 0" if is_zero else "no short formula matches within the band"
    formula = renamed(law.formula, dict(zip(term.names, term.wording.in_law, strict=False)))
    return f"{term.wording.law.format(formula)}   (misfit {error(law.misfit)})"
