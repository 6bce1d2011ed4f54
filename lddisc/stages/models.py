"""A learned model as a tree of arrays, and back."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from lddisc.config.population import Population
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Findings
from lddisc.inference.regression.densities import Density
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.splines import Spline
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.stages.migrations import upgraded_model

_SPLINES = ("spline", "replicates", "bias", "unseen")


def estimate_content(estimate: Estimate) -> dict[str, Any]:
    def listed(kernels: Mapping[Slot, Kernel]) -> list[dict[str, Any]]:
        return [slot._asdict() | _tree(kernel) for slot, kernel in kernels.items()]

    shape, separate = (
        estimate.shape and _tree(estimate.shape),
        estimate.separate and listed(estimate.separate),
    )
    return {
        "kernels": listed(estimate.kernels),
        "separate": separate,
        "shape": shape,
        "findings": asdict(estimate.findings),
    }


def estimate_from(content: Mapping[str, Any], known: System) -> Estimate:
    content = upgraded_model(content, known)

    def mapped(trees: list[dict[str, Any]]) -> dict[Slot, Kernel]:
        return {Slot(tree["term"], tree["on"], tree["by"]): _kernel(tree) for tree in trees}

    shape, separate = (
        content["shape"] and _kernel(content["shape"]),
        content["separate"] and mapped(content["separate"]),
    )
    findings = TypeAdapter(Findings).validate_python(content["findings"])
    return Estimate(known, mapped(content["kernels"]), findings, separate, shape)


def population_from(tree: Mapping[str, Any]) -> Population:
    return TypeAdapter(Population).validate_python(tree)


def _tree(kernel: Kernel) -> dict[str, Any]:
    """A formula is kept as text, among the findings."""
    return {name: value for name, value in asdict(kernel).items() if name != "formula"}


def _kernel(tree: Mapping[str, Any]) -> Kernel:
    sums = (np.asarray(tree["density"][name]) for name in ("counts", "weights"))
    splines: dict[str, Any] = {name: tree[name] and Spline.of(tree[name]) for name in _SPLINES}
    density = Density(tuple(tree["density"]["edges"]), *sums)
    return Kernel(
        density=density,
        cutoff=tree["cutoff"],
        names=tuple(tree["names"]),
        cutoff_axis=tree["cutoff_axis"],
        **splines,
    )
