"""Brings what earlier releases stored to today's form, in memory. Their files are never rewritten."""

from collections.abc import Mapping
from typing import Any

from lddisc.model.system import System


def upgraded_model(content: Mapping[str, Any], known: System) -> Mapping[str, Any]:
    """Format 1 named a kernel's term `role`, and kept its findings partly as sentences. Those that `learn`
    printed are stored beside them, so only the values that later stages need are carried over.
    """
    if "scheme" in (old := content["findings"]):
        return content

    def named(kernel: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        return kernel | {"names": names, "cutoff_axis": 0, "unseen": _unseen(kernel)}

    def renamed(trees: list[dict[str, Any]] | None) -> list[dict[str, Any]] | None:
        return trees and [
            named(tree, known.terms[tree["role"]].names) | {"term": tree["role"]} for tree in trees
        ]

    slots = [term.slot(*pair) for term in known.terms.values() for pair in term.forms]
    by_label = {f"without {known.label(slot)}": slot for slot in slots}
    explained = [
        {
            "channel": channel,
            "whole": shares["all"],
            "alone": shares["no interactions"],
            "without": [(by_label[name], share) for name, share in shares.items() if name in by_label],
        }
        for channel, shares in old["explained"].items()
    ]
    findings = {"holds_out_runs": old["held_out"] == "runs", "explained": explained}
    if family := old.get("family"):
        findings["strengths"] = {"values": family["strengths"], "deviations": family["deviations"]}
        if "exponent" in family:
            findings["strengths"]["power_law"] = family | {"deviation": family["exponent_deviation"]}
    return {
        **content,
        "kernels": renamed(content["kernels"]),
        "separate": renamed(content["separate"]),
        "shape": content["shape"] and named(content["shape"], ("r", "s")),
        "findings": findings,
    }


def _unseen(kernel: Mapping[str, Any]) -> dict[str, Any] | None:
    """Format 1 also marked functions at the core of a singular kernel, though the data lean on them."""
    marks, spline = kernel["unseen"], kernel["spline"]
    if marks and spline["basis"]["power"] and marks["coefficients"].shape == spline["coefficients"].shape:
        return marks | {"coefficients": marks["coefficients"] * (spline["coefficients"] == 0)}
    return marks
