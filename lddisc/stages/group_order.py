"""How ordered the measured group is, beside a free run of its learned model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lddisc.inference.blocks import Block, longest_block
from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.kernel_errors import outside_sums
from lddisc.measures.order import MEASURES, order_parameters
from lddisc.model.state import Group
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import rates_of
from lddisc.stages.evaluate import range_warnings
from lddisc.stages.free_runs import (
    GO_ON,
    NO_VELOCITIES,
    FreeRun,
    Runner,
    blocks_and_builder,
    can_start,
    fullest_frame,
    replay_note,
)
from lddisc.stages.learn import learned
from lddisc.stages.sources import Memo
from lddisc.stages.study import Content, Study

_FREE_FRAMES, _MEASURED_FRAMES = 300, 100
_TOO_SHORT = "No run shows two agents for long enough to compare with a free run of the learned model."


@dataclass(frozen=True)
class _FreeRun:
    """The order of the data, and of the model let go from the fullest frame of a block's first run."""

    estimate: Estimate
    builder: RowBuilder
    runner: Runner
    shown: int  # the block whose run is kept for the figure

    def __call__(self, block: Block) -> dict[str, Any]:
        known, motion, (M, L, _, d) = self.builder.known, self.builder.motion(block), block.data.x.shape

        def sums(group: Group, states: Array, rates: Array) -> Array:
            step, free = max(1, len(states) // _MEASURED_FRAMES), ~known.is_replayed(group)
            values = order_parameters(states[::step, free, :d], rates[::step, free, :d], group.periods(d))
            return np.array([np.nansum(values, axis=0), np.isfinite(values).sum(axis=0)])

        whole = sum(sums(block.group, motion.states[m], motion.rates[m]) for m in range(min(M, 4)))
        result: dict[str, Any] = {
            "order": {"data": whole},
            "warnings": [],
            "outside": np.zeros(2 * len(self.estimate.kernels)),
        }
        first = fullest_frame(self.builder, motion)
        frames = range(first, min(L, first + _FREE_FRAMES))
        if not can_start(self.builder, block):
            return result
        if not (run := self.runner.from_frame(self.estimate.system, block, motion, 0, frames)):
            return result
        solution, group = run.solution, run.solution.group
        result["warnings"] = _troubles(run, motion.t[frames])
        if len(solution.t) < 2:
            return result
        same, rates = (
            own[0, frames[: len(solution.t)]][:, run.agents] for own in (motion.states, motion.rates)
        )
        states, result["replays"] = solution.states[0], run.replays
        result["order"]["data, same stretch"] = sums(group, same, rates)
        own = sums(group, states, rates_of(solution.system, group)(states))
        result["order"]["learned model"] = own * (np.nan if solution.failures else 1)
        result["outside"] = outside_sums(known, group, self.estimate.kernels, solution.states)
        if block.index == self.shown:
            result["example"] = {
                "t": solution.t,
                "true": same[..., :d].copy(),
                "predicted": states[..., :d].copy(),
            }
        return result


def _troubles(run: FreeRun, t: Array) -> list[str]:
    if run.cut_short:
        reached = max(len(run.solution.t) - 1, 0)
        return [
            "The free run of the learned model needs so many steps that it was cut short, after a time of "
            f"{run.cut_short.time - t[0]:.3g} and {reached} of {len(t) - 1} frames. {GO_ON}"
        ]
    failures = (str(failure).replace("run 0", "it") for failure in run.solution.failures)
    return [f"The free run of the learned model failed: {failure}." for failure in failures]


def group_order(study: Study, trial: int) -> Content:
    estimate, memo = learned(study, trial), Memo.of(study, "emergent", trial)
    blocks, builder = blocks_and_builder(study, trial, memo, estimate)
    shown, runner = longest_block(blocks.sizes), Runner.of(study.experiment, estimate, len(blocks.sizes))
    results = list(blocks.map(_FreeRun(estimate, builder, runner, shown), "free runs", ()))
    memo.clear()
    rows: dict[str, dict[str, Any]] = {name: {} for name in MEASURES}
    for column in dict.fromkeys(column for result in results for column in result["order"]):
        totals, counts = np.sum(
            [result["order"][column] for result in results if column in result["order"]], axis=0
        )
        for name, total, count in zip(MEASURES, totals, counts, strict=True):
            rows[name][column] = float(total / count) if count > 0 else None
    warnings = [warning for result in results for warning in result["warnings"]][:3]
    if "learned model" in rows[MEASURES[0]]:
        notes = [
            f"The learned model runs freely for up to {_FREE_FRAMES} frames from one observed frame. "
            f"It knows no {'' if estimate.known.arena else 'walls, '}goals or chance."
        ]
    else:
        notes = [] if warnings else [_TOO_SHORT if can_start(builder, blocks.load(shown)) else NO_VELOCITIES]
    if any(result.get("replays") for result in results):
        notes.append(replay_note(estimate.known))
    warnings += range_warnings(estimate, np.sum([result["outside"] for result in results], axis=0), 0)
    examples = {"data": results[shown]["example"]} if "example" in results[shown] else {}
    return {"tables": {"order": rows}, "notes": notes, "warnings": warnings, "examples": examples}
