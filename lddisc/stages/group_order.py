"""How the measured group behaves, beside free runs of its learned model and of one without interactions."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lddisc.grammar import counted
from lddisc.inference.blocks import Block, Standing, longest_block
from lddisc.inference.estimate import Estimate
from lddisc.inference.motion.past import Past
from lddisc.inference.motion.reconstruction import Motion
from lddisc.inference.motion.tracks import as_runs
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.behaviour import Behaviour, Gauge
from lddisc.measures.divergence import Scale
from lddisc.measures.kernel_errors import outside_sums
from lddisc.measures.order import measures_in
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import rates_along
from lddisc.simulation.initial import Purpose, kicks
from lddisc.stages.free_runs import (
    GO_ON,
    MOST_DRAWS,
    NO_VELOCITIES,
    Runner,
    can_start,
    fullest_frame,
    mostly_hold,
    scale_of,
)
from lddisc.stages.learn import blocks_and_builder, learned
from lddisc.stages.memos import Memo
from lddisc.stages.rivals import without_interactions
from lddisc.stages.rollout import Rollout, range_warnings, replay_note
from lddisc.stages.study import Content, Study

_DATA, _SAME, _LEARNED, _RIVAL = "data", "data, same stretch", "learned model", "no interactions"
_MODELS = {_LEARNED: "the learned model", _RIVAL: "the model without interactions"}
_FRAMES_SHOWN = 300
_TOO_SHORT = "No run shows two agents for long enough to compare with a free run of the learned model."


@dataclass(frozen=True)
class _FreeRuns:
    """The behaviour of the data, and of the models let go from the fullest frame of a block's first run."""

    models: Mapping[str, Estimate]
    builder: RowBuilder
    runner: Runner
    gauge: Gauge
    scale: Scale
    seed: int
    sampled: Collection[int]  # the blocks to let the models go from
    shown: int  # the block whose run is kept for the figure

    def __call__(self, block: Block) -> dict[str, Any]:
        estimate, motion = self.models[_LEARNED], self.builder.motion(block)
        known, d = estimate.known, estimate.known.layout.d
        free, periods = ~known.is_replayed(block.group), block.group.periods(d)
        # Under random forces there is no derivative, and smoothing would hide the very motion to compare.
        x, v = (block.data.x, None) if estimate.diffusion else (motion.states[..., :d], motion.rates[..., :d])
        if v is None:
            x = np.where(as_runs(self.builder.observed(block).faults.filled, len(x))[..., None], np.nan, x)
        if v is not None and not can_start(self.builder, block):
            v = v * np.nan
        pieces, drift = self._pieces(block), np.array(estimate.findings.drift or 0.0)

        def of_data(runs: slice, frames: slice, agents: Array) -> Behaviour:
            own_x, own_v, labels = (
                None if own is None else own[runs, frames][:, :, agents] for own in (x, v, pieces)
            )
            assert own_x is not None
            return self.gauge(motion.t[frames], own_x, periods, own_v, labels, drift)

        result: dict[str, Any] = {"behaviour": {_DATA: of_data(slice(None), block.own, free)}, "runs": {}}
        first = fullest_frame(self.builder, block, motion)
        for name, run in self._runs(block, motion, x[0], first).items():
            solution, agents = run.solution, run.agents[free[run.agents]]
            result["runs"][name], frames = (
                _outcome(run, motion.t[first]),
                slice(first, first + len(solution.t)),
            )
            if len(solution.t) < 2:
                continue
            states = np.delete(solution.states, [failure.run for failure in solution.failures], axis=0)
            # A model's agent counts only while its twin is seen, or gaps would thin out the data alone.
            own = free[run.agents]
            positions = states[:, :, own, :d] + 0 * x[0, frames][:, agents]
            past = Past(solution.t, states)
            rates = (
                None
                if v is None
                else rates_along(solution.system, solution.group, states, past)[:, :, own, :d]
            )
            result["behaviour"][name] = self.gauge(
                solution.t, positions, periods, rates, pieces[0, frames][:, agents]
            )
            if name != _LEARNED:
                continue
            result["behaviour"][_SAME], result["replays"] = of_data(slice(1), frames, agents), run.replays
            result["outside"] = outside_sums(known, solution.group, estimate.kernels, solution.states[:1])
            if block.index == self.shown:
                same = x[0, frames][:, run.agents] - (solution.t - solution.t[0])[:, None, None] * drift
                example = {"t": solution.t, "true": same, "predicted": solution.states[0, ..., :d]}
                result["example"] = {key: own[:_FRAMES_SHOWN].copy() for key, own in example.items()}
                result["example"]["types"] = solution.group.type_array
        return result

    def _pieces(self, block: Block) -> Array:
        """(M, L, N): a number that changes at each jump and long gap of a track."""
        observed = self.builder.observed(block)
        begins = np.zeros_like(observed.seen)
        for stretch in observed.stretches:
            begins[stretch.span.start, stretch.tracks] = True
        return as_runs(np.maximum(np.cumsum(begins, axis=0), 1), len(block.data.x))

    def _runs(self, block: Block, motion: Motion, x: Array, first: int) -> dict[str, Rollout]:
        """They go on while two of their agents are still seen, and as far as the learned model got."""
        there = np.isfinite(motion.states[0, first, :, 0])
        followed = np.flatnonzero(np.isfinite(x[first:, there, 0]).sum(axis=1) > 1)
        if not (block.index in self.sampled and can_start(self.builder, block) and len(followed)):
            return {}
        system, state = self.models[_LEARNED].system, motion.states[0, first]
        draws, length = self.runner.ensemble(system, block.group, state, followed[-1] + 1)
        scale, runs = Scale(*map(max, self.scale, scale_of(block.data))), {}
        indices = range(block.index * MOST_DRAWS, block.index * MOST_DRAWS + draws)
        for name, model in self.models.items():
            streams = kicks(self.seed, 0, Purpose.FREE, indices) if model.diffusion else []
            frames = range(first, first + length)
            if run := self.runner.from_frame(model.system, block, motion, 0, frames, streams, scale):
                runs[name], length = run, len(run.solution.t)
        return runs


def _outcome(run: Rollout, start: float) -> dict[str, Any]:
    solution, cut = run.solution, run.cut_short
    return {
        "count": len(solution.states),
        "frames": len(solution.t),
        "failures": [failure.outcome for failure in solution.failures],
        "cut after": cut and cut.time - start,
    }


def _troubles(whose: str, outcomes: Sequence[Mapping[str, Any]], holds: bool) -> list[str]:
    count, found = sum(own["count"] for own in outcomes), []
    if failures := [failure for own in outcomes for failure in own["failures"]]:
        which = f"The free run of {whose} {failures[0]}."
        if count > 1:
            which = f"Of {count} free runs of {whose}, {len(failures)} failed: the first {failures[0]}."
        found.append(f"{which} {'They are left out.' if holds else 'Its measures are n/a.'}")
    if cuts := [own for own in outcomes if own["cut after"] is not None]:
        found.append(
            f"The free run of {whose} needs so many steps that it was cut short, after a time of "
            f"{cuts[0]['cut after']:.3g} and {counted(max(cuts[0]['frames'] - 1, 0), 'frame(s)')}. {GO_ON}"
        )
    return found


def _method_notes(estimate: Estimate, gauge: Gauge, outcomes: Sequence[Mapping[str, Any]]) -> list[str]:
    frames, count = max(own["frames"] for own in outcomes), max(own["count"] for own in outcomes)
    opening = f"The learned model runs freely for up to {counted(frames, 'frame(s)')} from one observed frame"
    walls = "" if estimate.known.arena else "walls"
    if not estimate.diffusion:
        return [f"{opening}. It knows no {walls and 'walls, '}goals or chance."]
    return [
        f"{opening}, in {counted(count, 'draw(s)')} of its random forces. "
        f"It knows no {walls and 'walls or '}goals. "
        f"Velocities are displacements over {counted(gauge.lag, 'frame(s)')}.",
        *["Motion is relative to the common drift."] * bool(estimate.findings.drift),
    ]


def group_order(study: Study, trial: int) -> Content:
    estimate, memo = learned(study, trial), Memo.of(study, "emergent", trial)
    blocks, builder = blocks_and_builder(study, trial, memo, estimate)
    known, block = estimate.known, blocks.load(longest_block(blocks.sizes))
    periods, free = block.group.periods(known.layout.d), block.data.x[:, :, ~known.is_replayed(block.group)]
    gauge = Gauge.suiting(block.data.t, free, periods, known.arena, estimate.scheme.velocity_frames)
    sampled = set(Standing.of(blocks.sizes).sampled)
    task = _FreeRuns(
        {_LEARNED: estimate, _RIVAL: without_interactions(study, trial, estimate, blocks)},
        builder,
        Runner.of(study.experiment, estimate, len(sampled)),
        gauge,
        scale_of(block.data),
        seed := study.experiment.config.seed,
        sampled,
        block.index,
    )
    results = list(blocks.in_processes.map(task, "free runs", seed))
    memo.clear()
    columns = {
        name: Behaviour.pooled(parts)
        for name in (_DATA, _SAME, *_MODELS)
        if (parts := [result["behaviour"][name] for result in results if name in result["behaviour"]])
    }
    outcomes = {name: [own["runs"][name] for own in results if name in own["runs"]] for name in _MODELS}
    warnings = []
    for name, own in outcomes.items():
        holds = mostly_hold(sum(len(run["failures"]) for run in own), sum(run["count"] for run in own))
        warnings += _troubles(_MODELS[name], own, holds)
        if name in columns and not holds:
            columns[name] = Behaviour.unknown()
    if _LEARNED in columns:
        notes = _method_notes(estimate, gauge, outcomes[_LEARNED])
    else:
        notes = [] if warnings else [_TOO_SHORT if can_start(builder, block) else NO_VELOCITIES]
    if any(result.get("replays") for result in results):
        notes.append(replay_note(known))
    outside = sum((result.get("outside", 0) for result in results), np.zeros(2 * len(estimate.kernels)))
    shown = results[block.index]
    return order_content(columns, measures_in(periods, known.arena)) | {
        "notes": notes,
        "warnings": warnings + range_warnings(estimate, outside, 0),
        "examples": {"data": shown["example"]} if "example" in shown else {},
    }


def order_content(columns: Mapping[str, Behaviour], measures: Sequence[str]) -> Content:
    """The table of means, and the curves for the figure."""
    rows = {name: {column: own.mean(name) for column, own in columns.items()} for name in measures}
    return {"tables": {"order": rows}, "curves": {name: own.curves() for name, own in columns.items()}}
