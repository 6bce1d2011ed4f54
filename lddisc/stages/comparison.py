"""Runs the true and the learned system side by side up to T_f, once for both `evaluate` and `emergent`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.inference.estimate import Estimate
from lddisc.measures.kernel_errors import outside_sums
from lddisc.measures.trajectory_errors import trajectory_errors
from lddisc.model.trajectories import Array
from lddisc.simulation.initial import Purpose
from lddisc.simulation.runs import simulate
from lddisc.stages.sources import Memo, run_ranges, true_runs
from lddisc.stages.study import Study
from lddisc.storage import digest

STARTS = {"training": Purpose.TRAINING, "new": Purpose.NEW}
_RANGE_CHECK_STRIDE = 20


@dataclass(frozen=True)
class _Comparison:
    experiment: Experiment
    estimate: Estimate
    trial: int

    def __call__(self, job: tuple[str, range]) -> dict[str, Any]:
        (start, runs), experiment, estimate = job, self.experiment, self.estimate
        group, L, times = experiment.population.group, experiment.observations.L, comparison_times(experiment)
        initial, true = true_runs(experiment, self.trial, STARTS[start], runs, times)
        predicted = simulate(
            estimate.system, group, initial, times, experiment.learned_tolerance, 0, runs.start
        )
        spans = [slice(L), slice(L - 1, None)][: 1 + (len(times) > L)]
        checked = predicted.states[:, ::_RANGE_CHECK_STRIDE]
        result: dict[str, Any] = {
            "errors": trajectory_errors(true.states, predicted.states, estimate.known.layout, group, spans),
            "outside": outside_sums(estimate.known, group, estimate.kernels, checked),
            "failures": [f"{start} {failure}" for failure in predicted.failures],
        }
        if pattern := experiment.pattern:
            ends = {"T_f": len(times)} | ({"T": L} if pattern.also_at_T else {})
            result["patterns"] = {name: pattern.measure(true, predicted, end) for name, end in ends.items()}
        if runs.start == 0:
            d = estimate.known.layout.d
            result["example"] = {
                "t": times,
                "true": true.states[0, ..., :d].copy(),
                "predicted": predicted.states[0, ..., :d].copy(),
            }
        return result


def comparison_times(experiment: Experiment) -> Array:
    later = np.linspace(experiment.observations.T, experiment.T_f, experiment.observations.L)[1:]
    return np.concatenate([experiment.times, later if experiment.T_f > experiment.observations.T else []])


def compare(study: Study, trial: int, estimate: Estimate) -> dict[str, list[dict[str, Any]]]:
    """The results of each block of training and of new initial conditions. They hold a few numbers a run."""
    experiment, memo = study.experiment, Memo.of(study, "comparison", trial)
    M = experiment.config.evaluation.M or experiment.observations.M
    counts = {"training": min(M, experiment.observations.M), "new": M}
    jobs = [(start, runs) for start in STARTS for runs in run_ranges(experiment, counts[start])]
    settings = experiment.T_f, study.section("integrator"), study.section("emergent", ["threshold"])
    shared = digest(study.key("learn", trial), settings)
    keys = [digest(shared, start, runs.start, runs.stop) for start, runs in jobs]
    found: dict[str, list[dict[str, Any]]] = {start: [] for start in STARTS}
    for (start, _), result in zip(
        jobs, memo.map(_Comparison(experiment, estimate, trial), jobs, keys, "predicting"), strict=True
    ):
        found[start].append(result)
    memo.clear(["predicting"])
    return found


def failure_warnings(found: dict[str, list[dict[str, Any]]], consequence: str) -> list[str]:
    failures = [failure for results in found.values() for result in results for failure in result["failures"]]
    listed = "; ".join(failures[:5]) + ("; ..." if failures[5:] else "")
    return [f"The learned model failed on {len(failures)} runs, {consequence}: {listed}."] if failures else []


def statistics(values: Array) -> dict[str, float]:
    with np.errstate(invalid="ignore"):
        deviation = values.std(ddof=min(1, len(values) - 1))
    return {"mean": float(values.mean()), "std": float(deviation if np.isfinite(values).all() else np.inf)}
