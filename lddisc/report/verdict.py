"""Whether a model can be trusted, as the first lines of what is printed and of the report."""

from collections.abc import Iterator
from typing import Any

from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Adequacy, Case, Cause, Explained, Findings
from lddisc.model.system import System
from lddisc.report.causes import cause_name, with_remedy
from lddisc.report.digits import percent

_FAILS = -0.2  # of the held-out motion: a model that explains less is worse than none, beyond chance
_EFFECTIVE = "The kernels and bands are effective ones, and get no formula"
# From each stake on: how to read the kernels.
_READINGS = (
    (0.3, "they make up for what is missing, and may be far from the true law"),
    (0.1, "they describe these data, and may be a rough guide to the true law"),
    (0.0, "they are likely near the true law, though outside their bands"),
)
_OVERRIDING = (Cause.WRAPS, Cause.INERTIA, Cause.NO_INERTIA)
_FIRST = "The misfit points most to"
_UNMEASURED = "they describe these data, and need not be the true law"
_SLIGHT, _WHOLE, _BLIND = 0.1, 0.95, 0.02  # stakes, and the least limit of the checks that is worth a word


def verdict(estimate: Estimate, measured: bool) -> dict[str, Any]:
    found = estimate.findings
    if judged := found.adequacy:
        lines = (
            [*_passed(judged)] if judged.holds else [*_failed(judged, estimate.known, bool(found.evidence))]
        )
        if found.explained and not any(
            own.stake is None and own.cause in _OVERRIDING for own in judged.faults
        ):
            lines += _held_out(found, judged)
        if not estimate.kernels:
            lines.append("The model has no terms" + ", only random forces" * bool(found.random_forces) + ".")
        elif not found.explained:
            lines.append("There is nothing to explain: the data do not move, other than by the known forces.")
        elif estimate.separate:
            lines.append("The checks are of the kernels learned apart. The predictions are the family's.")
        return {"verdict": lines, "adequate": judged.holds}
    if measured:
        return {
            "verdict": ["This model was never tested against its data. Learn it again."],
            "adequate": None,
        }
    lines = ["The data were simulated from a model of this form, so no rival was tried."]
    interacts = (
        found.evidence.shows_interaction
        if found.evidence and found.evidence.interactions is not None
        else None
    )
    return {"verdict": [*lines, *_held_out(found, Adequacy(interacts=interacts))], "adequate": True}


def _roughly(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _of_pull(share: float, judged: Adequacy) -> str:
    pull = "the interactions" if judged.interacts is not None else "the kernels' pull"
    return f"as large as {pull}" if share > _WHOLE else f"about {_roughly(share)} of {pull}"


def _passed(judged: Adequacy) -> Iterator[str]:
    if judged.is_thin:
        yield "The model passes, but the data are too few to try most rivals on."
        return
    is_limited = judged.blind > _BLIND and judged.interacts is not False
    yield (
        "The model is adequate: what it leaves passes for noise, and no rival does clearly better."
        + f" A fault {_of_pull(judged.blind, judged)} could hide in that noise." * is_limited
    )


def _failed(judged: Adequacy, known: System, is_random: bool) -> Iterator[str]:
    """Chance makes up most of any one step, so under it a share of the misfit would say little."""
    faults = [own for own in judged.faults if own.matters]
    is_measured = all(own.stake is not None for own in faults)
    # A stake is a share of the interactions, so it says nothing where there seem to be none.
    stake = max((own.stake or 0.0 for own in faults if judged.interacts is not False), default=0.0)
    reading = next(words for least, words in _READINGS if stake >= least)
    is_slight = 0 < stake < _SLIGHT and is_measured
    yield (
        "The model is inadequate: what it leaves is more than noise."
        if not known.terms
        else (
            ("The model is inadequate" if faults else "The model is not established")
            + ", but only slightly" * is_slight
            + f": what it lacks is {_of_pull(stake, judged)}" * bool(stake)
            + f". {_EFFECTIVE}: {reading if is_slight or stake >= _SLIGHT else _UNMEASURED}."
        )
    )
    if other := judged.stand_in:
        opening = "There is no evidence of an interaction: the data are explained as well by"
        yield with_remedy(f"{opening} {cause_name(other, known)}.", other)
        faults = [own for own in faults if own.cause != other.cause]
    for k, own in enumerate(faults, bool(other)):
        opening = "Another candidate is" if own.stake is not None else "The data also show"
        share = f": {_roughly(own.share)} of the misfit" * bool(own.share and not is_random)
        yield with_remedy(f"{opening if k else _FIRST} {cause_name(own, known)}{share}.", own)


def _held_out(found: Findings, judged: Adequacy) -> Iterator[str]:
    where = "held-out runs" if found.holds_out_runs else "held-out stretches of time"
    if found.evidence:
        yield (
            "The motion has random forces."
            if found.case == Case.RANDOM
            else "The fit allows for random forces."
        )
    if not judged.stand_in:
        yield from (_share(own, where) for own in found.explained if not found.evidence or own.whole < _FAILS)
    if judged.interacts:
        gain = found.evidence and found.evidence.shows_interaction and found.evidence.interactions
        opening = "The agents interact" if judged.holds else "The agents seem to interact"
        yield (
            f"{opening}: on {where}, no model without interactions does as well."
            + (f" They gain {gain:.0f} times what one coefficient gains by luck." if gain else "")
            + " What the model lacks could pass for them." * (not judged.holds)
        )
    elif judged.interacts is False and not judged.stand_in:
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
    return (
        f"On {where}, the model explains {percent(shares.whole)} of {what}, "
        f"against {percent(shares.alone)} without its terms between agents."
    )


def remainder_notes(found: Findings, known: System) -> Iterator[str]:
    if (judged := found.adequacy) and judged.holds and judged.faults:
        stake = max(own.stake or 0.0 for own in judged.faults)
        yield (
            "What the model leaves is not quite noise, but too small to matter: "
            f"{_of_pull(stake, judged)}. It points most to {cause_name(judged.faults[0], known)}."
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
