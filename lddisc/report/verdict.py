"""Whether a model can be trusted, as the first lines of what is printed and of the report."""

from collections.abc import Iterator
from typing import Any

from lddisc.inference.checks.identifiability import vanishes
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Adequacy, Case, Cause, Effect, Explained, Findings, Interaction, Status
from lddisc.model.system import System
from lddisc.report.causes import cause_name, with_remedy
from lddisc.report.digits import p_value, percent, roughly
from lddisc.report.free_runs import free_run_lines

_FAILS = -0.2  # of the held-out motion: a model that explains less is worse than none, beyond chance
_EFFECTIVE = "The kernels and bands are effective ones, and get no formula"
_FAR = "they make up for what is missing, and may be far from the true law"
_NEAR = "they are likely near the true law, though outside their bands"
_OVERRIDING = (Cause.WRAPS, Cause.INERTIA, Cause.NO_INERTIA)
_FIRST = "The misfit points most to"
_UNMEASURED = "they describe these data, and need not be the true law"
_SLIGHT, LARGE_STAKE, _WHOLE = 0.1, 0.3, 0.95  # stakes
_NEARLY_ALL = 0.9  # of the misfit


def verdict(estimate: Estimate, measured: bool) -> dict[str, Any]:
    """Its sentences, and the keys `status`, `adequate` and `interaction`."""
    found = estimate.findings
    if judged := found.adequacy:
        is_random = bool(found.evidence)
        lines = [
            *(_failed(judged, estimate.known, is_random) if found.is_effective else _passed(judged, found))
        ]
        if not any(own.stake is None and own.cause in _OVERRIDING for own in judged.faults):
            lines += _held_out(found, judged)
        lines += free_run_lines(found.free_runs)
        if not estimate.kernels:
            lines.append("The model has no terms" + ", only random forces" * bool(found.random_forces) + ".")
        elif not found.explained:
            lines.append("There is nothing to explain: the data do not move, other than by the known forces.")
        elif estimate.separate:
            lines.append("The checks are of the kernels learned apart. The predictions are the family's.")
        return _said(lines, judged.status, judged.interaction)
    if measured:
        lines = ["This model was never tested against its data. Learn it again."]
        return _said(lines, Status.INCONCLUSIVE, Interaction.UNKNOWN) | {"adequate": None}
    lines = ["The data were simulated from a model of this form, so no rival was tried."]
    terms, kernels = estimate.known.terms, estimate.kernels.items()
    interacts = (
        found.evidence.shows_interaction
        if found.evidence
        else any(terms[slot.term].interacts and not vanishes(own) for slot, own in kernels)
    )
    if found.evidence:
        lines += _held_out(found, Adequacy(interacts=interacts))
    return _said(lines, Status.ADEQUATE, Interaction.SHOWN if interacts else Interaction.UNKNOWN)


def _said(lines: list[str], status: Status, interaction: Interaction) -> dict[str, Any]:
    adequate = status == Status.ADEQUATE
    return {"verdict": lines, "adequate": adequate, "status": status.value, "interaction": interaction.value}


def effect_row(effect: Effect, name: str) -> dict[str, float]:
    return {name: 100 * effect.share, "low": 100 * effect.low, "high": 100 * effect.high, "p": effect.p}


def verdict_tables(found: Findings) -> dict[str, Any]:
    pull = found.adequacy and not found.adequacy.stand_in and found.adequacy.pull
    return {"interaction": {"pull": effect_row(pull, "% of the motion")}} if pull else {}


def _share_of(share: float, whole: str) -> str:
    return f"as large as {whole}" if share > _WHOLE else f"about {roughly(share)} of {whole}"


def size_of_misfit(stake: float) -> str:
    """As "about 26% of the forces that it affects"."""
    return _share_of(stake, "the forces that it affects")


def _passed(judged: Adequacy, found: Findings) -> Iterator[str]:
    blind = _share_of(judged.blind, "the interactions" if judged.interacts else "the motion")
    hidden = f"A fault {blind} could hide in the noise."
    if not found.has_converged:
        yield "The verdict is inconclusive: no fault shows, but the fit has not converged."
    elif judged.status == Status.INCONCLUSIVE:
        yield f"The verdict is inconclusive: no fault shows, but the data are too few to tell. {hidden}"
    else:
        yield (
            "The model is adequate: what it leaves passes for noise, and no rival does clearly better. "
            + hidden
        )


def _failed(judged: Adequacy, known: System, is_random: bool) -> Iterator[str]:
    """Chance makes up most of any one step, so under it a share of the misfit would say little."""
    faults, stake = [own for own in judged.faults if own.matters], judged.stake
    # A stake is only what shows. It bounds the error where one cause accounts for all that is left.
    is_slight = bool(
        0 < stake < _SLIGHT and all(own.stake for own in faults) and faults[0].share > _NEARLY_ALL
    )
    reading = _NEAR if is_slight else _FAR if stake >= LARGE_STAKE else _UNMEASURED
    yield (
        "The model is inadequate: what it leaves is more than noise."
        if faults and not known.terms
        else (
            ("The model is inadequate" if faults else "The verdict is inconclusive")
            + ", but only slightly" * is_slight
            + f": what it is seen to lack is {size_of_misfit(stake)}" * bool(stake)
            + f". {_EFFECTIVE}: {reading}."
        )
    )
    if other := judged.stand_in:
        opening = "There is no evidence of an interaction: the data are explained as well by"
        yield with_remedy(f"{opening} {cause_name(other, known)}.", other)
        faults = [own for own in faults if own.cause != other.cause]
    # The free runs have sentences of their own.
    for k, own in enumerate((own for own in faults if own.cause != Cause.FREE_RUNS), bool(other)):
        opening = "Another candidate is" if own.stake is not None else "The data also show"
        share = f": {roughly(own.share)} of the misfit" * bool(own.share and not is_random)
        sure = f" ({p_value(own.p)})" if own.p is not None else ""
        yield with_remedy(f"{opening if k else _FIRST} {cause_name(own, known)}{share}{sure}.", own)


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
    pull, holds = judged.pull, judged.status != Status.INADEQUATE
    if judged.interacts:
        opening = "The agents interact" if holds else "The agents seem to interact"
        yield (
            f"{opening}: on {where}, no model without interactions does as well."
            + (f" {_size(pull)}" if pull and pull.low > 0 else "")
            + " What the model lacks could pass for them." * (not holds)
        )
    elif pull and judged.interaction == Interaction.ABSENT:
        yield (
            f"The data show no interaction: on {where}, no model with one does clearly better. One "
            f"that pulls by up to {roughly(pull.high)} of the motion could still hide."
        )
    elif not judged.stand_in:
        yield f"Whether the agents interact is unknown: no interaction shows on {where}, but one could hide."


def _size(pull: Effect) -> str:
    share, low, high = (roughly(min(own, 1)) for own in (pull.share, pull.low, pull.high))
    sure = f"95% interval {low} to {high}, {p_value(pull.p)}"
    return f"What only they explain is {share} of the motion in root mean square ({sure})."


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
    if (judged := found.adequacy) and not found.is_effective and judged.faults:
        stake = max(own.stake or 0.0 for own in judged.faults)
        yield (
            "What the model leaves is not quite noise, but too small to matter: "
            f"{size_of_misfit(stake)}. It points most to {cause_name(judged.faults[0], known)}."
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
