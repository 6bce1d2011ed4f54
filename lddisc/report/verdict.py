"""Whether a model can be trusted, as the first lines of what is printed and of the report."""

from collections.abc import Iterator
from typing import Any

from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Adequacy, Case, Explained, Findings
from lddisc.model.system import System
from lddisc.report.causes import cause_name, with_remedy

_FAILS = -0.2  # of the held-out motion: a model that explains less is worse than none, beyond chance
_EFFECTIVE = "The kernels and bands are effective ones, and get no formula"
# From each stake on: the judgement, and how to read the kernels.
_GRADES = (
    (0.3, "The model is inadequate", "they make up for what is missing, and may be far from the true law"),
    (0.1, "The model is inadequate", "they describe these data, and may be a rough guide to the true law"),
    (
        0.0,
        "The model is inadequate, but only slightly",
        "they are likely near the true law, outside their bands",
    ),
)


def verdict(estimate: Estimate, measured: bool) -> dict[str, Any]:
    found = estimate.findings
    if found.adequacy:
        lines = [*_judgement(found.adequacy, estimate.known), *_held_out(found, found.adequacy)]
        if not found.explained:
            lines.append("There is nothing to explain: the data do not move, other than by the known forces.")
        elif estimate.separate:
            lines.append("The checks are of the kernels learned apart. The predictions are the family's.")
        return {"verdict": lines, "adequate": found.adequacy.holds}
    if measured:
        return {
            "verdict": ["This model was never tested against its data. Learn it again."],
            "adequate": None,
        }
    lines = ["The data were simulated from a model of this form, so no rival was tried."]
    return {"verdict": [*lines, *_held_out(found, Adequacy())], "adequate": True}


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _judgement(judged: Adequacy, known: System) -> Iterator[str]:
    if judged.holds:
        yield "The model is adequate: what it leaves passes for noise, and no rival does clearly better."
        return
    pull = "the interactions" if judged.interacts is not None else "the kernels' pull"
    size = f"as large as {pull}" if judged.stake > 0.95 else f"about {_percent(judged.stake)} of {pull}"
    grade, reading = next(own[1:] for own in _GRADES if judged.stake >= own[0])
    yield f"{grade}: what it lacks is {size}. {_EFFECTIVE}: {reading}."
    named = {own.cause for own in judged.faults if own.matters}
    if own := judged.stand_in:
        sentence = f"The data show no interaction: they are explained as well by {cause_name(own, known)}."
        yield sentence if own.cause in named else with_remedy(sentence, own)
    for k, own in enumerate(own for own in judged.faults if own.matters):
        opening = "Another candidate is" if k else "What it lacks is most like"
        yield with_remedy(f"{opening} {cause_name(own, known)}: {_percent(own.share)} of the misfit.", own)


def _held_out(found: Findings, judged: Adequacy) -> Iterator[str]:
    """Chance makes up most of any one step, so under it the share that is explained would say little."""
    where = "held-out runs" if found.holds_out_runs else "held-out stretches of time"
    if found.evidence:
        yield (
            "The motion has random forces."
            if found.case == Case.RANDOM
            else "The fit allows for random forces."
        )
    yield from (_share(own, where) for own in found.explained if not found.evidence or own.whole < _FAILS)
    interacts = judged.interacts
    if interacts is None and found.evidence and found.evidence.interactions is not None:
        interacts = found.evidence.shows_interaction
    if interacts:
        gain = found.evidence and found.evidence.interactions
        opening = "The agents interact" if judged.holds else "The agents seem to interact"
        yield (
            f"{opening}: on {where}, no model without interactions does as well."
            + (f" They gain {gain:.0f} times what one coefficient gains by luck." if gain else "")
            + " What the model lacks could pass for them." * (not judged.holds)
        )
    elif interacts is False and not judged.stand_in:
        opening = "The data show no interaction" if judged.holds else "This model shows no interaction"
        yield (
            f"{opening}: on {where}, it does no better than a model without one, beyond chance."
            + " The bands say how strong one could still be." * judged.holds
        )


def _share(shares: Explained, where: str) -> str:
    what = "the change in xi" if shares.channel == "xi" else "the motion"
    if shares.whole < _FAILS:
        return (
            f"On {where}, the model is further from {what} than no model at all. "
            "Check dynamics.order, and try fewer kernels, a smaller basis or more data."
        )
    return f"On {where}, it explains {100 * shares.whole:z.6g}% of {what}, against {100 * shares.alone:z.1f}% with no interactions."


def remainder_notes(found: Findings, known: System) -> Iterator[str]:
    if (judged := found.adequacy) and judged.holds and judged.faults:
        yield (
            f"What the model leaves is not quite noise, but too small to matter: {_percent(judged.stake)} of the "
            f"kernels' pull. It is most like {cause_name(judged.faults[0], known)}."
        )


def share_tables(estimate: Estimate) -> dict[str, Any]:
    rows: dict[str, dict[str, float]] = {}
    for own in estimate.findings.explained:
        shares = {"all": own.whole, "no interactions": own.alone}
        shares |= {f"without {estimate.known.label(slot)}": share for slot, share in own.without}
        for name, share in shares.items():
            rows.setdefault(name, {})[own.channel] = share
    residuals = {own.channel: {"relative": own.residual} for own in estimate.findings.explained}
    return {"explained": rows, "residual": residuals}
