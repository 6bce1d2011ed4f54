"""Measures how good a learned model is: against the truth where there is one, and else on held-out data."""

from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.inference.blocks import Block
from lddisc.inference.estimate import Estimate
from lddisc.inference.families.family import power_law
from lddisc.inference.regression.kernels import Kernel
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.behaviour import distance
from lddisc.measures.kernel_errors import error_sums, errors_from
from lddisc.model.expressions import Node, R, compute
from lddisc.model.state import Group
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array
from lddisc.report.verdict import share_tables, verdict
from lddisc.simulation.initial import Purpose
from lddisc.stages import forecast_scores
from lddisc.stages.comparison import (
    AGAIN,
    LEARNED,
    LEFT_OUT,
    TRUE,
    Found,
    compare,
    ensembles,
    failure_warnings,
    span_names,
    statistics,
)
from lddisc.stages.learn import blocks_and_builder, learn, learned
from lddisc.stages.memos import Memo
from lddisc.stages.rollout import range_warnings
from lddisc.stages.sources import run_ranges, true_runs
from lddisc.stages.study import Content, Study
from lddisc.storage import digest

_NOTABLY_OUTSIDE = 1e-3  # fresh runs always stray a little beyond the range of the training runs
_DISTANCES = (
    "Under random forces no two paths agree, so distributions are compared: each distance is the mean gap to "
    "the true curve, over that curve's mean size. The one by chance is between two ensembles of the truth."
)


def evaluate(study: Study, trial: int) -> Content:
    memo = Memo.of(study, "evaluate", trial)
    compute = partial(_on_measured if study.recording else _on_simulated, study, trial, memo)
    return study.ensure("evaluate", trial, compute, partial(learn, study, trial), lambda _: memo.clear())


@dataclass(frozen=True)
class _KernelErrors:
    experiment: Experiment
    estimate: Estimate

    @property
    def kernels(self) -> list[tuple[str, Slot, Kernel | None]]:
        """Each with its table. With a parametric family, the kernels both before and after."""
        final, separate, truths = self.estimate.kernels, self.estimate.separate or {}, self.experiment.truths
        found = [("kernel_errors", slot, separate.get(slot) or final.get(slot)) for slot in truths]
        return found + [("cleaned_kernel_errors", slot, final[slot]) for slot in truths if slot in separate]

    @property
    def _truths(self) -> dict[Slot, Node]:
        signs = _signs(self.experiment, self.estimate)
        return {slot: own * signs.get(slot.term, 1.0) for slot, own in self.experiment.truths.items()}

    def sums(self, group: Group, states: Array) -> Array:
        kernels = [entry[1:] for entry in self.kernels]
        return error_sums(self.estimate.known, group, self._truths, kernels, states)

    def on_fresh_runs(self, trial: int, runs: range) -> Array:
        solution = true_runs(self.experiment, trial, Purpose.DENSITY, runs, self.experiment.times)[1]
        return self.sums(solution.group, solution.states)

    def on_block(self, builder: RowBuilder, block: Block) -> Array:
        return self.sums(block.group, builder.motion(block).states[:, block.own])

    def content(self, sums: Array) -> Content:
        tables: dict[str, Any] = {}
        absolute = []
        for (table, slot, _), (error, relative) in zip(self.kernels, errors_from(sums), strict=True):
            label = self.estimate.known.label(slot)
            tables.setdefault(table, {})[label] = {"error": None if np.isnan(error) else error}
            absolute += [] if relative or np.isnan(error) else [label]
        notes = [f"The true {label} is 0, so its error is absolute." for label in dict.fromkeys(absolute)]
        return {
            "tables": tables
            | _mass_errors(self.experiment, self.estimate)
            | _strength_errors(self.experiment, self.estimate),
            "notes": notes,
            "warnings": [],
        }


def _signs(experiment: Experiment, estimate: Estimate) -> dict[str, float]:
    """Strengths whose mean is near 0 may come out with the other sign, and their kernel too."""
    found = estimate.findings.individuals if experiment.config.observations else ()
    return {
        own.term: float(np.copysign(1, own.values @ experiment.strengths[own.term].values)) for own in found
    }


def _strength_errors(experiment: Experiment, estimate: Estimate) -> dict[str, Any]:
    rows, signs = {}, _signs(experiment, estimate)
    for found in (own for own in estimate.findings.individuals if own.term in signs):
        true, is_known = signs[found.term] * experiment.strengths[found.term].values, np.isfinite(found.low)
        rows[found.term] = {
            "error": float(np.sqrt(np.mean((found.values - true)[is_known] ** 2))),
            "held": float(np.mean(((found.low <= true) & (true <= found.high))[is_known])),
        }
    return {"strength_errors": rows} if rows else {}


def _mass_errors(experiment: Experiment, estimate: Estimate) -> dict[str, Any]:
    """The true strengths are those of the true kernels, where each is a power law."""
    family, scale, rows = estimate.findings.strengths, experiment.constant or 1.0, {}
    if not (family and family.power_law and estimate.separate):
        return {}
    for slot, kernel in estimate.separate.items():
        (r,), shares = kernel.density.occupied()
        law = slot in experiment.truths and power_law(
            r, compute(experiment.truths[slot], {R: r}) + 0 * r, shares
        )
        if law and law[2] < 1e-9:
            true, found = law[0] / scale, family.values[slot.by] / scale
            rows[slot.by] = {"true": true, "estimate": found, "error": abs(found / true - 1)}
    table = {estimate.known.type_names[k]: rows[k] for k in sorted(rows)}
    return {"masses" if experiment.constant else "strengths": table} if table else {}


def _on_simulated(study: Study, trial: int, memo: Memo) -> Content:
    experiment, estimate = study.experiment, learned(study, trial)
    errors = _KernelErrors(experiment, estimate)
    ranges = run_ranges(experiment, experiment.config.evaluation.M_rho or experiment.observations.M)
    model = study.key("learn", trial)
    keys = [digest(model, runs.start, runs.stop) for runs in ranges]
    content = errors.content(memo.total(partial(errors.on_fresh_runs, trial), ranges, keys, "kernel errors"))
    found = compare(study, trial, estimate)
    if experiment.diffusion:
        content["tables"] |= {
            "diffusion_errors": _diffusion_errors(estimate, found),
            "distribution_errors": _distribution_errors(experiment, found),
        }
        content["notes"].append(_DISTANCES)
    else:
        content["tables"]["trajectory_errors"] = _trajectory_errors(experiment, found)
    outside = sum((result["outside"] for results in found.values() for result in results), np.zeros(1))
    consequence = LEFT_OUT if experiment.diffusion else "whose (error counts|errors count) as infinite"
    content["warnings"] += failure_warnings(found, consequence) + range_warnings(
        estimate, outside, _NOTABLY_OUTSIDE
    )
    return content | {"examples": {start: results[0]["example"] for start, results in found.items()}}


def _trajectory_errors(experiment: Experiment, found: Found) -> dict[str, Any]:
    rows: dict[str, Any] = {}
    for start, results in found.items():
        by_run = np.concatenate([result["errors"] for result in results])
        for k, variable in enumerate(experiment.known.layout.variables):
            spans = dict(zip(span_names(experiment), map(statistics, by_run[:, k].T), strict=True))
            rows |= {
                f"{start} {variable} {name}": {span: own[name] for span, own in spans.items()}
                for name in ("mean", "std")
            }
    return rows


def _distribution_errors(experiment: Experiment, found: Found) -> dict[str, Any]:
    rows: dict[str, Any] = {}
    for k, span in enumerate(span_names(experiment)):
        curves = {whose: own.curves() for whose, own in ensembles(found, [k]).items()}
        for name, true in curves[TRUE].items():
            if (chance := distance(true, curves[AGAIN][name])) is not None:
                own = {span: distance(true, curves[LEARNED][name]), f"{span} by chance": chance}
                rows.setdefault(name, {}).update(own)
    return rows


def _diffusion_errors(estimate: Estimate, found: Found) -> dict[str, Any]:
    results, rows = found["training"], {}
    truths = np.average([own["diffusion"] for own in results], 0, [own["runs"] for own in results]).tolist()
    for name, true, force in zip_longest(estimate.known.type_names, truths, estimate.findings.random_forces):
        error = abs(force.D / true - 1) if force and true else None
        rows[name] = {"true": true, "estimate": force and force.D, "error": error}
    return rows


def _on_measured(study: Study, trial: int, memo: Memo) -> Content:
    experiment, estimate = study.experiment, learned(study, trial)
    blocks, builder = blocks_and_builder(study, trial, memo, estimate)
    content: Content = {"tables": {}, "notes": [], "warnings": []}
    if experiment.truths:
        errors = _KernelErrors(experiment, estimate)
        content = errors.content(blocks.total(partial(errors.on_block, builder), "kernel errors", ()))
        content["notes"].append("The kernel errors are over the pairs in the data.")
    predictions = forecast_scores.predictions(study, trial, estimate, blocks, builder)
    content["tables"] |= share_tables(estimate) | predictions.pop("tables")
    content["notes"] += predictions.pop("notes", [])
    content["warnings"] += predictions.pop("warnings", [])
    return content | predictions | verdict(estimate, measured=True)
