"""What can be known of a model of measured data: how well it predicts what it has not seen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.inference.blocks import Block
from lddisc.inference.estimate import Estimate
from lddisc.inference.learn import row_builder_for
from lddisc.inference.motion.reconstruction import Motion, reconstruct
from lddisc.inference.motion.tracks import as_runs
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.simulation.runs import Solution, Tolerance, simulate
from lddisc.stages.simulate import simulate as training_data
from lddisc.stages.simulate import source_of
from lddisc.stages.sources import Memo, StoredBlocks
from lddisc.stages.study import Content, Study

_HORIZON_FRAMES, _STARTS_PER_PIECE = 10, 4
_ERRORS = {"x": "position error", "xi": "xi error"}
NO_VELOCITIES = "The data have no velocities, so the learned model cannot be started from them."


def blocks_and_builder(
    study: Study, trial: int, memo: Memo, estimate: Estimate
) -> tuple[StoredBlocks, RowBuilder]:
    blocks = StoredBlocks(
        source_of(study, trial, training_data(study, trial)), memo, study.key("evaluate", trial)
    )
    return blocks, row_builder_for(study.experiment.spec, blocks, estimate.findings.scheme)


def can_start(builder: RowBuilder, block: Block) -> bool:
    return builder.known.layout.order == 1 or "v" in builder.observed(block).sources


def fullest_frame(builder: RowBuilder, motion: Motion) -> int:
    """The frame, early in a block's first run, in which the most agents have a whole state."""
    L = len(motion.t)
    skip = min(builder.window(L), L - 1) // 2  # smoothed motion is least sure at the very start
    return skip + int(np.isfinite(motion.states[0, skip : skip + L // 2 + 1, :, 0]).sum(axis=1).argmax())


def from_frame(
    system: System, tolerance: Tolerance, block: Block, motion: Motion, m: int, frames: range
) -> tuple[Array, Solution]:
    """The agents that are there in the first of these frames, and the model's run from their state."""
    state, t = motion.states[m, frames.start], motion.t[frames]
    agents = np.flatnonzero(np.isfinite(state[:, 0]))
    group = replace(block.group, types=tuple(block.group.type_array[agents].tolist()))
    return agents, simulate(system, group, state[None, agents], t, tolerance, t[0])


def tolerance_for(experiment: Experiment, estimate: Estimate) -> Tolerance:
    """A model that leaves part of the motion unexplained need not be integrated far more closely."""
    own = experiment.learned_tolerance
    if experiment.config.integrator.learned_rtol:
        return own
    residual = min((own.residual for own in estimate.findings.explained), default=0)
    return replace(own, rtol=float(np.clip(1e-3 * residual, own.rtol, 1e-5)))


def _judged(system: System) -> dict[str, slice]:
    return {name: fields for name, fields in system.layout.variables.items() if name in _ERRORS}


@dataclass(frozen=True)
class _Predictor:
    estimate: Estimate
    builder: RowBuilder
    folds: list[list[int]]
    tolerance: Tolerance
    horizon: float | None

    def __call__(self, block: Block) -> dict[str, Any]:
        """Squared errors (variable, model or constant velocity), their number, and the summed horizons."""
        spans, (M, L) = _judged(self.builder.known), block.data.x.shape[:2]
        squares, sums, failures = np.zeros((len(spans), 2)), np.zeros(2), []
        observed = self.builder.observed(block)
        motion, t = reconstruct(observed, self.builder.scheme), block.data.t
        seen, jumps = {name: as_runs(observed.values[name], M) for name in spans}, as_runs(observed.jumps, M)
        for fold, (runs, frames) in zip(
            self.folds[block.index], self.builder.cutter.pieces(block.index, M, L), strict=True
        ):
            system = self.estimate.system_without(fold)
            for k in range(_STARTS_PER_PIECE):
                m, window = runs[k % len(runs)], self._window(t, frames, (k + 0.5) / _STARTS_PER_PIECE)
                if len(window) < 2 or np.isfinite(motion.states[m, window.start, :, 0]).sum() < 2:
                    continue
                agents, solution = from_frame(system, self.tolerance, block, motion, m, window)
                first, last, span = window[0], window[-1], t[window[-1]] - t[window[0]]
                followed = np.isfinite(motion.states[m, window][:, agents, 0]).all(axis=0) & ~jumps[
                    m, window
                ][1:, agents].any(axis=0)
                followed &= motion.weights[m, first, agents] > 0
                for values in seen.values():
                    followed &= np.isfinite(values[m, last, agents].sum(axis=1))
                straight = motion.states[m, first, agents] + span * motion.rates[m, first, agents]
                guesses = np.stack([solution.states[0, -1], straight])[:, followed]
                for own, (name, fields) in zip(squares, spans.items(), strict=True):
                    misses = guesses[..., fields] - seen[name][m, last, agents[followed]]
                    own += np.nan_to_num(np.sum(misses**2, axis=(1, 2)), nan=np.inf)
                sums += [followed.sum(), span * followed.sum()]
                failures += [
                    f"from t = {t[first]:.6g}, {failure}".replace("run 0", "it")
                    for failure in solution.failures
                ]
        return {"squares": squares, "sums": sums, "failures": failures}

    def _window(self, t: Array, frames: range, place: float) -> range:
        length = max(_HORIZON_FRAMES, self.builder.window(len(t)))
        if self.horizon:
            length = max(1, round(self.horizon / np.median(np.diff(t)))) if len(t) > 1 else 0
        length = min(length, len(frames) - 1)
        first = frames.start + int(place * (len(frames) - length))
        return range(first, first + length + 1)


def predictions(
    experiment: Experiment, estimate: Estimate, blocks: StoredBlocks, builder: RowBuilder
) -> Content:
    """Short predictions on each piece of the data, by the model that was fitted without it."""
    if not can_start(builder, blocks.load(0)):
        return {"tables": {}, "notes": [NO_VELOCITIES]}
    folds, horizon = builder.cutter.folds(blocks.sizes), experiment.config.evaluation.horizon
    results = list(
        blocks.map(
            _Predictor(estimate, builder, folds, tolerance_for(experiment, estimate), horizon),
            "predicting",
            (),
        )
    )
    squares, (count, spans) = (np.sum([own[key] for own in results], axis=0) for key in ("squares", "sums"))
    if not count:
        return {"tables": {}, "notes": ["No held-out stretch is long enough for a prediction."]}
    columns = [_ERRORS[name] for name in _judged(builder.known)]
    errors = zip(("learned model", "constant velocity"), np.sqrt(squares.T / count).tolist(), strict=True)
    rows = {
        name: dict(zip(columns, own, strict=True)) | {"time ahead": float(spans / count)}
        for name, own in errors
    }
    failures = [failure for result in results for failure in result["failures"]]
    warnings = (
        [f"{len(failures)} predictions failed, and count as infinitely wrong: {'; '.join(failures[:3])}."]
        if failures
        else []
    )
    return {"tables": {"prediction": rows}, "warnings": warnings}
