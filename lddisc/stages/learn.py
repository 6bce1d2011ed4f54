"""Learns a trial's kernels."""

import re
from dataclasses import asdict
from functools import partial
from typing import Any

from lddisc.config.documents import dump
from lddisc.config.experiment import Experiment
from lddisc.inference import findings
from lddisc.inference import learn as learner
from lddisc.inference.estimate import Estimate
from lddisc.model.system import FORCE, Slot
from lddisc.stages.models import estimate_content, estimate_from
from lddisc.stages.simulate import simulate, source_of
from lddisc.stages.sources import Memo, StoredBlocks
from lddisc.stages.study import Content, Study

_SCHEMES = {
    "given": "The derivatives were given with the data.",
    "central": "The derivatives are second-order central differences.",
    "high_order": "The derivatives are differences of high order.",
    "weak": "The data are noisy, so they were smoothed, and the equations averaged over {window} frames.",
}


def learn(study: Study, trial: int) -> Content:
    experiment, memo = study.experiment, Memo.of(study, "learn", trial)

    def compute() -> Content:
        source = source_of(study, trial, simulate(study, trial))
        estimate = learner.learn(experiment.task, StoredBlocks(source, memo, list(experiment.task.bases)))
        origin = {"population": asdict(experiment.population)}
        return estimate_content(estimate) | origin | summary(estimate, experiment)

    # On a fixed range, the equations of these runs still hold when more runs are added.
    reusable = all(choice.ranges for choice in experiment.task.bases.values())
    kept = ["normal equations"] if reusable else []
    return study.ensure("learn", trial, compute, partial(simulate, study, trial), lambda _: memo.clear(kept))


def learned(study: Study, trial: int) -> Estimate:
    return estimate_from(learn(study, trial), study.experiment.known)


def _law_text(estimate: Estimate, slot: Slot | None, law: Content | None) -> str:
    """A family's shape has no slot."""
    if not law:
        vanishes = slot and findings.vanishes(estimate.kernels[slot])
        return "the data cannot tell it from 0" if vanishes else "no short formula matches within the band"
    formula = law["formula"]
    if slot and slot.role == FORCE:  # its law is found in r, as a kernel's is, but its variable is the speed
        formula = "({}) * v".format(re.sub(r"\br\b", "norm(v)", formula))
    return f"{formula}   (misfit {law['misfit']:.1e})"


def summary(estimate: Estimate, experiment: Experiment) -> Content:
    found, known = estimate.findings, estimate.known
    tables: dict[str, Any] = {"kernels": {}}
    for slot, kernel in estimate.kernels.items():
        ranges = {
            f"{name} {end}": x
            for name, own in zip("rs", kernel.ranges, strict=False)
            for end, x in zip(("from", "to"), own, strict=True)
        }
        tables["kernels"][known.label(slot)] = {"functions": kernel.spline.basis.size, **ranges}
    notes = [_SCHEMES[found["derivatives"]].format(window=found["window"])]
    if found["noise"]:
        tables["noise"] = {name: {"estimate": level} for name, level in found["noise"].items()}
    notes.append(f"Refinement by whole trajectories: {found['refinement']}.")
    if found.get("jumps"):
        causes = "swapped identities" + " or a phase that wraps round" * known.layout.has_xi
        notes.append(f"{found['jumps']} jumps, as from {causes}, were kept out of the fit.")
    if found.get("bridged"):
        notes.append(f"{found['bridged']} missing points were bridged, so that their pull on others counts.")
    if family := found.get("family"):
        scale = experiment.constant or 1.0
        rows = zip(known.type_names, family["strengths"], family["deviations"], strict=True)
        tables["masses" if experiment.constant else "strengths"] = {
            name: {"estimate": strength / scale, "standard error": deviation / abs(scale)}
            for name, strength, deviation in rows
        }
        if "exponent" in family:
            tables["shape"] = {
                "power law": {
                    "exponent": family["exponent"],
                    "standard error": family["exponent_deviation"],
                    "misfit": family["misfit"],
                }
            }
        else:
            notes.append("The shared shape is no power law, so the strengths are relative to the largest.")
    slots = {known.label(slot): slot for slot in estimate.kernels}
    laws = [f"{name}: {_law_text(estimate, slots.get(name), law)}" for name, law in found["laws"].items()]
    pasted = {
        "basis": found["basis"],
        "learning": {"derivatives": found["derivatives"].replace("given", "auto")},
    }
    return {
        "tables": tables,
        "notes": notes,
        "warnings": found["warnings"],
        "laws": laws,
        "chosen": dump(pasted) if found["basis"] else "",
    }
