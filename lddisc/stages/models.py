"""A learned model as a tree of arrays, and back."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from pydantic import TypeAdapter

from lddisc.config.systems import Population
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Findings
from lddisc.inference.regression.densities import Density
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.model.system import Slot, System
from lddisc.stages.migrations import upgraded_model

_SPLINES = ("spline", "replicates", "bias", "unseen")


def estimate_content(estimate: Estimate) -> dict[str, Any]:
    def listed(kernels: Mapping[Slot, Kernel]) -> list[dict[str, Any]]:
        return [slot._asdict() | asdict(kernel) for slot, kernel in kernels.items()]

    shape, separate = (
        estimate.shape and asdict(estimate.shape),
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
    values: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in tree.items()
    }
    return Population(**values)


def _kernel(tree: Mapping[str, Any]) -> Kernel:
    density = Density(tuple(tree["density"]["edges"]), tree["density"]["counts"], tree["density"]["weights"])
    splines: dict[str, Any] = {name: tree[name] and _spline(tree[name]) for name in _SPLINES}
    return Kernel(density=density, cutoff=tree["cutoff"], **splines)


def _spline(tree: Mapping[str, Any]) -> Spline:
    axes = tuple(Axis(**axis) for axis in tree["basis"]["axes"])
    return Spline(Basis(axes, tree["basis"]["power"]), tree["coefficients"])
