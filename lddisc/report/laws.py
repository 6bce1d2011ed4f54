"""Each kernel's formula, or why it has none."""

import re
from collections.abc import Mapping
from typing import Any

from lddisc.grammar import listed
from lddisc.inference.checks.identifiability import vanishes
from lddisc.inference.estimate import Estimate
from lddisc.inference.laws import Law
from lddisc.inference.laws.naming import renamed
from lddisc.model.terms import Slot
from lddisc.report.digits import error
from lddisc.report.tables import of_trials

_SOME_GAIN = 0.01  # a kernel that explains this share of held-out motion is not 0, however few pairs feel it
_ZERO, _NO_MATCH = "the data cannot tell it from 0", "no short formula matches within the band"
_SAID_OF_ALL = {
    _NO_MATCH: "No short formula matches within the band for {}.",
    _ZERO: "The data cannot tell {} from 0.",
}
_LINE = re.compile(r"(?P<kernel>.*): (?P<law>.*?)(?:   \(misfit (?P<misfit>\S+)\))?", re.DOTALL)
_MOST_NAMED = 12


def law_lines(estimate: Estimate) -> list[str]:
    found = estimate.findings
    laws = [f"{estimate.known.label(slot)}: {_law_text(estimate, slot, law)}" for slot, law in found.laws]
    if estimate.shape and not found.is_effective:
        laws.append(f"shape: {_law_text(estimate, None, found.shape_law)}")
    return laws


def gathered_laws(results: Mapping[int, Mapping[str, Any]]) -> tuple[list[str], list[str]]:
    """From the lines of some trials: each formula once, and each reason for having none once."""
    found: dict[tuple[str, str], dict[int, str]] = {}
    for trial, result in results.items():
        for line in result.get("laws", ()):
            kernel, law, misfit = match.groups("") if (match := _LINE.fullmatch(line)) else ("", line, "")
            found.setdefault((kernel, law), {})[trial] = misfit
    formulas, lacking = [], dict[tuple[str, tuple[int, ...]], list[str]]()
    for (kernel, law), misfits in found.items():
        if law in _SAID_OF_ALL:
            lacking.setdefault((law, tuple(misfits)), []).append(kernel)
            continue
        sizes = [float(own) for own in misfits.values() if own]
        fit = f"   (misfit {'up to ' * (len(sizes) > 1)}{error(max(sizes))})" if sizes else ""
        formulas.append(of_trials(f"{kernel}: " * bool(kernel) + law + fit, list(misfits), len(results)))
    reasons = [
        of_trials(_SAID_OF_ALL[law].format(_named(kernels)), trials, len(results))
        for (law, trials), kernels in lacking.items()
    ]
    return formulas, reasons


def _named(kernels: list[str]) -> str:
    named, others = kernels[:_MOST_NAMED], len(kernels[_MOST_NAMED:])
    return listed(named + [f"{others} more"] * bool(others))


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
        return _ZERO if is_zero else _NO_MATCH
    formula = renamed(law.formula, dict(zip(term.names, term.wording.in_law, strict=False)))
    return f"{term.wording.law.format(formula)}   (misfit {error(law.misfit)})"
