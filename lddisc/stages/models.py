"""A learned model as a tree of arrays, and back."""

from collections.abc import Mapping
from typing import Any

from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Findings
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.stages.records import from_tree, to_tree


def estimate_content(estimate: Estimate) -> dict[str, Any]:
    """The tree of all but the known system, which the config gives."""

    def listed(kernels: Mapping[Slot, Kernel]) -> list[dict[str, Any]]:
        return [to_tree(slot) | to_tree(kernel) for slot, kernel in kernels.items()]

    return {
        "kernels": listed(estimate.kernels),
        "separate": estimate.separate and listed(estimate.separate),
        "shape": to_tree(estimate.shape),
        "findings": to_tree(estimate.findings),
    }


def estimate_from(content: Mapping[str, Any], known: System) -> Estimate:
    """The estimate that content of today's format holds."""

    def mapped(trees: list[dict[str, Any]]) -> dict[Slot, Kernel]:
        return {from_tree(Slot, tree): from_tree(Kernel, tree) for tree in trees}

    findings = from_tree(Findings, content["findings"])
    known = known.with_strengths(
        {own.term: own.like(known.strengths[own.term]) for own in findings.individuals}
    )
    return Estimate(
        known.with_delays({name: own.estimate for name, own in findings.timings.delays}),
        mapped(content["kernels"]),
        findings,
        content["separate"] and mapped(content["separate"]),
        content["shape"] and from_tree(Kernel, content["shape"]),
    )
