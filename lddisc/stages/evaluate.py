"""Measures how good a learned model is: against the truth where there is one, and else on held-out data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.inference.blocks import Block
from lddisc.inference.estimate import Estimate
from lddisc.inference.families.family import power_law
from lddisc.inference.regression.kernels import Kernel
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.kernel_errors import error_sums, errors_from
from lddisc.model.expressions import R, compute
from lddisc.model.state import Group
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array
from lddisc.report.verdict import verdict
from lddisc.simulation.initial import Purpose
from lddisc.stages import held_out
from lddisc.stages.comparison import compare, failure_warnings, statistics
from lddisc.stages.free_runs import blocks_and_builder
from lddisc.stages.learn import learn, learned
from lddisc.stages.sources import Memo, run_ranges, true_runs
from lddisc.stages.study import Content, Study
from lddisc.storage import digest

_NOTABLY_OUTSIDE = 1e-3  # fresh runs always stray a little beyond the range of the training runs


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

    def sums(self, group: Group, states: Array) -> Array:
        kernels = [entry[1:] for entry in self.kernels]
        return error_sums(self.estimate.known, group, self.experiment.truths, kernels, states)

    def on_fresh_runs(self, trial: int, runs: range) -> Array:
        solution = true_runs(self.experiment, trial, Purpose.DENSITY, runs, self.experiment.times)[1]
        return self.sums(solution.group, solution.states)

    def on_block(self, builder: RowBuilder, block: Block) -> Array:
        return self.sums(block.group, builder.motion(block).states)

    def content(self, sums: Array) -> Content:
        tables: dict[str, Any] = {}
        absolute = []
        for (table, slot, _), (error, relative) in zip(self.kernels, errors_from(sums), strict=True):
            label = self.estimate.known.label(slot)
            tables.setdefault(table, {})[label] = {"error": None if np.isnan(error) else error}
            absolute += [] if relative or np.isnan(error) else [label]
        notes = [f"The true {label} is 0, so its error is absolute." for label in dict.fromkeys(absolute)]
        return {
            "tables": tables | _mass_errors(self.experiment, self.estimate),
            "notes": notes,
            "warnings": [],
        }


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
    content = errors.content(
        sum(memo.map(partial(errors.on_fresh_runs, trial), ranges, keys, "kernel errors"), np.zeros(1))
    )
    found = compare(study, trial, estimate)
    rows: dict[str, dict[str, float]] = {}
    observed = "[T_0, T]" if experiment.observations.T_0 else "[0, T]"
    for start, results in found.items():
        by_run = np.concatenate([result["errors"] for result in results])
        for k, variable in enumerate(experiment.known.layout.variables):
            spans = dict(zip((observed, "[T, T_f]"), map(statistics, by_run[:, k].T), strict=False))
            rows |= {
                f"{start} {variable} {name}": {span: own[name] for span, own in spans.items()}
                for name in ("mean", "std")
            }
    content["tables"]["trajectory_errors"] = rows
    outside = sum((result["outside"] for results in found.values() for result in results), np.zeros(1))
    content["warnings"] += failure_warnings(found, "whose errors count as infinite") + range_warnings(
        estimate, outside, _NOTABLY_OUTSIDE
    )
    return content | {"examples": {start: results[0]["example"] for start, results in found.items()}}


def range_warnings(estimate: Estimate, sums: Array, above: float) -> list[str]:
    """`sums` are those of `outside_sums`."""
    shares: Mapping[Slot, float] = {
        slot: out / (total or 1)
        for slot, (out, total) in zip(estimate.kernels, sums.reshape(-1, 2), strict=True)
    }
    listed = [
        f"{estimate.known.label(slot)} {100 * share:.2g}%" for slot, share in shares.items() if share > above
    ]
    text = "; ".join(listed[:6]) + (f"; and {len(listed) - 6} more" if listed[6:] else "")
    opening = "Some pairs in the predictions lie outside the learned range, where a kernel is extrapolated"
    return [f"{opening}: {text}."] if listed else []


def _on_measured(study: Study, trial: int, memo: Memo) -> Content:
    experiment, estimate = study.experiment, learned(study, trial)
    blocks, builder = blocks_and_builder(study, trial, memo, estimate)
    content: Content = {"tables": {}, "notes": [], "warnings": []}
    if experiment.truths:
        errors = _KernelErrors(experiment, estimate)
        content = errors.content(
            sum(blocks.map(partial(errors.on_block, builder), "kernel errors", ()), np.zeros(1))
        )
        content["notes"].append("The kernel errors are over the pairs in the data.")
    predictions = held_out.predictions(experiment, estimate, blocks, builder)
    for part in (verdict(estimate), predictions):
        content["tables"] |= part.pop("tables")
        content["notes"] += part.pop("notes", [])
        content["warnings"] += part.pop("warnings", [])
        content |= part
    return content
