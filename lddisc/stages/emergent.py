"""Asks whether the learned model shows the same collective behaviour as the truth, or as the data."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.blocks import Block, longest_block
from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.kernel_errors import PairSums, outside_terms
from lddisc.measures.order import MEASURES, order_parameters
from lddisc.measures.patterns import confusion
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import rates_of
from lddisc.simulation.runs import Tolerance
from lddisc.stages import held_out
from lddisc.stages.comparison import compare, failure_warnings, statistics
from lddisc.stages.evaluate import range_warnings
from lddisc.stages.learn import learn, learned
from lddisc.stages.sources import Memo
from lddisc.stages.study import Content, Study

_FREE_FRAMES, _MEASURED_FRAMES = 300, 100
_FREE_RUN = (
    f"The learned model runs freely for up to {_FREE_FRAMES} frames from one observed frame. "
    "It knows no walls, goals or chance."
)
_TOO_SHORT = "No run shows two agents for long enough to compare with a free run of the learned model."


def has_emergent(study: Study) -> bool:
    return bool(study.recording or study.experiment.pattern)


def emergent(study: Study, trial: int) -> Content:
    if not has_emergent(study):
        raise InputError(
            f"{study.name}: emergent: missing. Name the pattern to look for, as in `emergent: flocking`."
        )
    compute = partial(_order if study.recording else _patterns, study, trial)
    return study.ensure("emergent", trial, compute, partial(learn, study, trial))


def _patterns(study: Study, trial: int) -> Content:
    pattern, found = study.experiment.pattern, compare(study, trial, learned(study, trial))
    assert pattern
    tables: dict[str, dict[str, Any]] = {}
    for time in found["new"][0]["patterns"]:
        names = (
            name + ("" if time == "T_f" else "_at_T")
            for name in ("scores", "confusion", "confusion_statistics", "indicators")
        )
        scores, matrices, rates, indicators = (tables.setdefault(name, {}) for name in names)
        for start, results in found.items():
            true, predicted, *by_run = np.concatenate([result["patterns"][time] for result in results]).T
            scores[start] = {"true": float(true.mean()), "predicted": float(predicted.mean())}
            matrix, rates[start] = confusion(true < pattern.threshold, predicted < pattern.threshold)
            for shown, row in zip(("no", "yes"), matrix.tolist(), strict=True):
                matrices[f"{start} true {shown}"] = {"predicted no": row[0], "predicted yes": row[1]}
            for name in ("mean", "std"):
                own = [statistics(values)[name] for values in by_run]
                indicators[f"{start} {name}"] = {
                    f"PI_{k + 1}": None if np.isnan(sum(by_run[k])) else own[k] for k in range(2)
                }
    score, first, second = pattern.meaning
    notes = [
        f"A run shows {pattern.name} if its score, {score}, is below {pattern.threshold:g}.",
        f"PI_1 is {first}. PI_2 is {second}.",
    ]
    return {
        "tables": tables,
        "notes": notes,
        "warnings": failure_warnings(found, "which show no pattern and leave the indicators undefined"),
    }


@dataclass(frozen=True)
class _FreeRun:
    """The order of the data, and of the model let go from the fullest frame of a block's first run."""

    estimate: Estimate
    builder: RowBuilder
    tolerance: Tolerance
    shown: int  # the block whose run is kept for the figure

    def __call__(self, block: Block) -> dict[str, Any]:
        motion, (M, L, _, d) = self.builder.motion(block), block.data.x.shape

        def sums(states: Array, rates: Array) -> Array:
            step = max(1, len(states) // _MEASURED_FRAMES)
            values = order_parameters(states[::step, :, :d], rates[::step, :, :d], block.group.periods(d))
            return np.array([np.nansum(values, axis=0), np.isfinite(values).sum(axis=0)])

        whole = sum(sums(motion.states[m], motion.rates[m]) for m in range(min(M, 4)))
        result: dict[str, Any] = {
            "order": {"data": whole},
            "failures": [],
            "outside": np.zeros(2 * len(self.estimate.kernels)),
        }
        first = held_out.fullest_frame(self.builder, motion)
        frames = range(first, min(L, first + _FREE_FRAMES))
        present = np.isfinite(motion.states[0, first, :, 0]).sum()
        if len(frames) < 2 or present < 2 or not held_out.can_start(self.builder, block):
            return result
        agents, solution = held_out.from_frame(self.estimate.system, self.tolerance, block, motion, 0, frames)
        states, same = solution.states[0], motion.states[0, frames][:, agents]
        result["failures"] = [str(failure).replace("run 0", "it") for failure in solution.failures]
        result["order"]["data, same stretch"] = sums(same, motion.rates[0, frames][:, agents])
        result["order"]["learned model"] = sums(states, rates_of(solution.system, solution.group)(states)) * (
            np.nan if solution.failures else 1
        )
        terms = outside_terms(self.estimate.known, self.estimate.kernels)
        result["outside"] = PairSums(self.estimate.known, solution.group, terms)(solution.states)[0]
        if block.index == self.shown:
            result["example"] = {
                "t": solution.t,
                "true": same[..., :d].copy(),
                "predicted": states[..., :d].copy(),
            }
        return result


def _order(study: Study, trial: int) -> Content:
    estimate, memo = learned(study, trial), Memo.of(study, "emergent", trial)
    blocks, builder = held_out.blocks_and_builder(study, trial, memo, estimate)
    shown = longest_block(blocks.sizes)
    task = _FreeRun(estimate, builder, held_out.tolerance_for(study.experiment, estimate), shown)
    results = list(blocks.map(task, "free runs", ()))
    memo.clear()
    rows: dict[str, dict[str, Any]] = {name: {} for name in MEASURES}
    for column in dict.fromkeys(column for result in results for column in result["order"]):
        totals, counts = np.sum(
            [result["order"][column] for result in results if column in result["order"]], axis=0
        )
        for name, total, count in zip(MEASURES, totals, counts, strict=True):
            rows[name][column] = float(total / count) if count > 0 else None
    if "learned model" in rows[MEASURES[0]]:
        notes = [_FREE_RUN]
    else:
        notes = [_TOO_SHORT if held_out.can_start(builder, blocks.load(shown)) else held_out.NO_VELOCITIES]
    warnings = [
        f"The free run of the learned model failed: {failure}."
        for result in results
        for failure in result["failures"]
    ][:3]
    warnings += range_warnings(estimate, np.sum([result["outside"] for result in results], axis=0), 0)
    examples = {"data": results[shown]["example"]} if "example" in results[shown] else {}
    return {"tables": {"order": rows}, "notes": notes, "warnings": warnings, "examples": examples}
