"""Runs the true and the learned system side by side up to T_f, once for both `evaluate` and `emergent`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.grammar import counted
from lddisc.inference.estimate import Estimate
from lddisc.measures.behaviour import Behaviour, Gauge
from lddisc.measures.divergence import Scale, ended_at_divergence
from lddisc.measures.kernel_errors import outside_sums
from lddisc.measures.trajectory_errors import trajectory_errors
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import Evaluator
from lddisc.simulation.initial import Purpose, kicks
from lddisc.simulation.runs import Solution, simulate
from lddisc.stages.free_runs import mostly_hold
from lddisc.stages.memos import Memo
from lddisc.stages.sources import run_ranges, true_runs
from lddisc.stages.study import Study
from lddisc.storage import digest

LEFT_OUT = "which (is|are) left out of its distributions; past a quarter of all runs, those are n/a"
STARTS = {"training": Purpose.TRAINING, "new": Purpose.NEW}
TRUE, AGAIN, LEARNED = "true", "true, other draws", "learned model"
_RANGE_CHECK_STRIDE = 20
_RANDOM_FRAMES_SHOWN = 100  # longer random paths only fill the picture
_PATH_LEEWAY = 100  # a single path's error is worth printing for as long as it is a number of any meaning

Found = dict[str, list[dict[str, Any]]]


@dataclass(frozen=True)
class _Comparison:
    experiment: Experiment
    estimate: Estimate
    trial: int
    gauge: Gauge | None  # with random forces

    def __call__(self, job: tuple[str, range]) -> dict[str, Any]:
        (start, runs), experiment, estimate = job, self.experiment, self.estimate
        group, L, times = experiment.population.group, experiment.observations.L, comparison_times(experiment)
        initial, true = true_runs(experiment, self.trial, STARTS[start], runs, times)
        streams = kicks(experiment.config.seed, self.trial, STARTS[start], runs, 2) if self.gauge else ()
        predicted = simulate(
            estimate.system,
            group,
            initial,
            times,
            experiment.learned_tolerance,
            0,
            runs.start,
            streams=streams,
        )
        scale = Scale.of_runs(true).times(1 if self.gauge else _PATH_LEEWAY)
        predicted = ended_at_divergence(predicted, scale, runs.start)
        spans = [slice(L), slice(L - 1, None)][: 1 + (len(times) > L)]
        checked, others = predicted.states[:, ::_RANGE_CHECK_STRIDE], {"patterns": predicted}
        result: dict[str, Any] = {
            "outside": outside_sums(estimate.known, group, estimate.kernels, checked),
            "failures": [f"{start} {failure}" for failure in predicted.failures],
            "runs": len(runs),
        }
        if self.gauge:
            others["patterns again"] = again = true_runs(
                experiment, self.trial, STARTS[start], runs, times, 1
            )[1]
            result["diffusion"] = _mean_diffusion(true, spans[0])
            result["behaviour"] = {
                name: [_behaviour(self.gauge, own, span) for span in spans]
                for name, own in {TRUE: true, AGAIN: again, LEARNED: predicted}.items()
            }
        else:
            layout = estimate.known.layout
            result["errors"] = trajectory_errors(true.states, predicted.states, layout, group, spans)
        if pattern := experiment.pattern:
            ends = {"T_f": len(times)} | ({"T": L} if pattern.also_at_T else {})
            for key, other in others.items():
                result[key] = {name: pattern.measure(true, other, end) for name, end in ends.items()}
        if runs.start == 0:
            d, shown = estimate.known.layout.d, slice(_RANDOM_FRAMES_SHOWN if self.gauge else None)
            result["example"] = {
                "t": times[shown],
                "true": true.states[0, shown, :, :d].copy(),
                "predicted": predicted.states[0, shown, :, :d].copy(),
            }
        return result


def _behaviour(gauge: Gauge, solution: Solution, span: slice) -> Behaviour:
    """Of the runs that last through the span."""
    d = solution.system.layout.d
    x = solution.states[:, span, :, :d]
    return gauge(solution.t[span], x[np.isfinite(x[:, -1, 0, 0])], solution.group.periods(d))


def _mean_diffusion(true: Solution, span: slice) -> Array:
    """By type, over directions and states."""
    system, group = true.system, true.group
    means = Evaluator.of([[own.mean(system.layout.d)] for own in system.diffusion], system, group)
    return np.bincount(group.type_array, means(true.states[:, span]).mean(axis=(0, 1, 3))) / group.counts


def comparison_times(experiment: Experiment) -> Array:
    later = np.linspace(experiment.observations.T, experiment.T_f, experiment.observations.L)[1:]
    return np.concatenate([experiment.times, later if experiment.T_f > experiment.observations.T else []])


def _gauge(experiment: Experiment, trial: int) -> Gauge:
    known, t = experiment.known, experiment.times
    x = true_runs(experiment, trial, Purpose.NEW, range(1), t)[1].states[..., : known.layout.d]
    return Gauge.suiting(t, x, experiment.population.group.periods(known.layout.d), known.arena)


def compare(study: Study, trial: int, estimate: Estimate) -> Found:
    """The results of each block of training and of new initial conditions. They hold a few numbers a run."""
    experiment, memo = study.experiment, Memo.of(study, "comparison", trial)
    M = experiment.config.evaluation.M or experiment.observations.M
    counts = {"training": min(M, experiment.observations.M), "new": M}
    jobs = [(start, runs) for start in STARTS for runs in run_ranges(experiment, counts[start])]
    settings = experiment.T_f, study.section("integrator"), study.section("emergent", ["threshold"])
    shared = digest(study.key("learn", trial), settings)
    keys = [digest(shared, start, runs.start, runs.stop) for start, runs in jobs]
    found: Found = {start: [] for start in STARTS}
    task = _Comparison(
        experiment, estimate, trial, _gauge(experiment, trial) if experiment.diffusion else None
    )
    for (start, _), result in zip(jobs, memo.map(task, jobs, keys, "predicting"), strict=True):
        found[start].append(result)
    memo.clear(["predicting"])
    return found


def ensembles(found: Found, spans: Sequence[int]) -> dict[str, Behaviour]:
    """Over these spans of time, and all initial conditions: new draws make the training ones new too."""
    results = [result for own in found.values() for result in own]
    pooled = {
        name: Behaviour.pooled(result["behaviour"][name][span] for result in results for span in spans)
        for name in (TRUE, AGAIN, LEARNED)
    }
    holds = mostly_hold(sum(len(own["failures"]) for own in results), sum(own["runs"] for own in results))
    return pooled if holds else pooled | {LEARNED: Behaviour.unknown()}


def span_names(experiment: Experiment) -> list[str]:
    observed = "[T_0, T]" if experiment.observations.T_0 else "[0, T]"
    return [observed, "[T, T_f]"][: 1 + (experiment.T_f > experiment.observations.T)]


def failure_warnings(found: Found, consequence: str) -> list[str]:
    failures = [failure for results in found.values() for result in results for failure in result["failures"]]
    listed = "; ".join(failures[:5]) + ("; ..." if failures[5:] else "")
    runs = counted(len(failures), f"run(s), {consequence}")
    return [f"The learned model failed on {runs}: {listed}."] if failures else []


def statistics(values: Array) -> dict[str, float]:
    with np.errstate(invalid="ignore"):
        deviation = values.std(ddof=min(1, len(values) - 1))
    return {"mean": float(values.mean()), "std": float(deviation if np.isfinite(values).all() else np.inf)}
