"""How much of measured motion a model explains, as tables and as the first lines of a report."""

from typing import Any

from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Case, Evidence, Explained

_LITTLE = 0.2  # interactions that explain less than this share of what is left are called weak


def verdict(estimate: Estimate) -> dict[str, Any]:
    found = estimate.findings
    held_out = "runs" if found.holds_out_runs else "stretches of time"
    lines: list[str] = []
    rows: dict[str, dict[str, float]] = {}
    for own in found.explained:
        shares = {"all": own.whole, "no interactions": own.alone}
        shares |= {f"without {estimate.known.label(slot)}": share for slot, share in own.without}
        for name, share in shares.items():
            rows.setdefault(name, {})[own.channel] = share
        line, is_bad = _judgement(own, held_out)
        lines.insert(0 if is_bad else len(lines), line)
    if found.evidence and all(own.whole >= -_LITTLE for own in found.explained):
        lines = [_under_chance(found.evidence, held_out, found.case == Case.RANDOM)]
    if not lines:
        lines.append("There is nothing to explain: the data do not move, other than by the known forces.")
    elif estimate.separate:
        lines.append(
            "The shares are those of the kernels learned apart. The predictions are the parametric family's."
        )
    residuals = {own.channel: {"relative": own.residual} for own in found.explained}
    return {"tables": {"explained": rows, "residual": residuals}, "verdict": lines}


def _under_chance(evidence: Evidence, held_out: str, is_found: bool) -> str:
    """Chance makes up most of any one step, so the share that is explained would say little."""
    opening = "The motion has random forces" if is_found else "The fit allows for random forces"
    if evidence.interactions is None:
        return f"{opening}. The model has no interactions."
    if not evidence.shows_interaction:
        return (
            f"{opening}, and the data show no interaction: on held-out {held_out}, the model does "
            "no better than one without, beyond chance. The bands say how strong one could still be."
        )
    return (
        f"{opening}, and the interactions are beyond chance: on held-out {held_out} they "
        f"gain {evidence.interactions:.0f} times what one coefficient gains by luck. A force that the model "
        "lacks could pass for them."
    )


def _judgement(shares: Explained, held_out: str) -> tuple[str, bool]:
    whole, alone = 100 * shares.whole, 100 * shares.alone
    where, what = f"On held-out {held_out}", "the change in xi" if shares.channel == "xi" else "the motion"
    if whole < -100 * _LITTLE:
        return (
            f"The model fails. {where} it is further from {what} than no model at all. "
            "Check dynamics.order, and try fewer kernels, a smaller basis or more data."
        ), True
    if whole - alone < _LITTLE * (100 - max(alone, 0)):
        return (
            f"The interactions explain little. {where} they account for {whole - alone:z.1f}% of {what}, "
            f"and the whole model for {whole:z.1f}%. Read the kernels as weak tendencies at most."
        ), True
    return (
        f"{where}, the model explains {whole:.6g}% of {what}, against {alone:z.1f}% with no interactions.",
        False,
    )
