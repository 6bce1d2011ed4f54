"""What can be known of a model of measured data: how well it predicts what it has not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.inference.blocks import Block
from lddisc.inference.estimate import Estimate
from lddisc.inference.motion.reconstruction import reconstruct
from lddisc.inference.motion.tracks import as_runs
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.system import System
from lddisc.model.trajectories import Array, nearest_image
from lddisc.stages.free_runs import GO_ON, NO_VELOCITIES, Runner, can_start, replay_note
from lddisc.stages.sources import StoredBlocks
from lddisc.stages.study import Content

_HORIZON_FRAMES, _STARTS_PER_PIECE = 10, 4
_LEEWAY = 3  # times its share of the work that a prediction may take, since most need far less
_ERRORS = {"x": "position error", "xi": "xi error"}


def _judged(system: System) -> dict[str, slice]:
    return {name: fields for name, fields in system.layout.variables.items() if name in _ERRORS}


@dataclass(frozen=True)
class _Predictor:
    estimate: Estimate
    builder: RowBuilder
    folds: list[list[int]]
    runner: Runner
    horizon: float | None

    def __call__(self, block: Block) -> dict[str, Any]:
        """Squared errors (variable, model or constant velocity), their number, and the summed horizons."""
        spans, (M, L) = _judged(self.builder.known), block.data.x.shape[:2]
        squares, sums, runs_made = np.zeros((len(spans), 2)), np.zeros(2), []
        observed = self.builder.observed(block)
        motion, t = reconstruct(observed, self.builder.scheme), block.data.t
        seen, jumps = {name: as_runs(observed.values[name], M) for name in spans}, as_runs(observed.jumps, M)
        failures: list[str] = []
        for fold, (runs, frames) in zip(
            self.folds[block.index], self.builder.cutter.pieces(block.index, M, L), strict=True
        ):
            system = self.estimate.system_without(fold)
            for k in range(_STARTS_PER_PIECE):
                m, window = runs[k % len(runs)], self._window(t, frames, (k + 0.5) / _STARTS_PER_PIECE)
                if not (run := self.runner.from_frame(system, block, motion, m, window)):
                    continue
                runs_made.append((1, bool(run.cut_short), run.replays))
                agents, solution, window = run.agents, run.solution, window[: len(run.solution.t)]
                if len(window) < 2:
                    continue
                first, last, span = window[0], window[-1], t[window[-1]] - t[window[0]]
                followed = np.isfinite(motion.states[m, window][:, agents, 0]).all(axis=0)
                followed &= ~jumps[m, window[1:]][:, agents].any(axis=0) & (
                    motion.weights[m, first, agents] > 0
                )
                followed &= ~system.is_replayed(solution.group)
                for values in seen.values():
                    followed &= np.isfinite(values[m, last, agents].sum(axis=1))
                straight = motion.states[m, first, agents] + span * motion.rates[m, first, agents]
                guesses = np.stack([solution.states[0, -1], straight])[:, followed]
                for own, (name, fields) in zip(squares, spans.items(), strict=True):
                    misses = guesses[..., fields] - seen[name][m, last, agents[followed]]
                    if name == "x":
                        misses = nearest_image(misses, solution.group.box)
                    own += np.nan_to_num(np.sum(misses**2, axis=(1, 2)), nan=np.inf)
                sums += [followed.sum(), span * followed.sum()]
                failures += [
                    f"from t = {t[first]:.6g}, {failure}".replace("run 0", "it")
                    for failure in solution.failures
                ]
        counts = np.reshape(runs_made, (-1, 3)).sum(axis=0)
        return {"squares": squares, "sums": sums, "runs": counts, "failures": failures}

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
    runner = Runner.of(experiment, estimate, _STARTS_PER_PIECE * sum(map(len, folds)) / _LEEWAY)
    results = list(blocks.map(_Predictor(estimate, builder, folds, runner, horizon), "predicting", ()))
    squares, (count, spans), (made, cut, replays) = (
        np.sum([own[key] for own in results], axis=0) for key in ("squares", "sums", "runs")
    )
    warnings = []
    if failures := [failure for result in results for failure in result["failures"]]:
        warnings.append(
            f"{len(failures)} predictions failed, and count as infinitely wrong: {'; '.join(failures[:3])}."
        )
    if cut:
        warnings.append(
            f"The model needs so many steps that {cut:.0f} of {made:.0f} held-out predictions were cut "
            f"short. Each counts only up to the last frame that it reached, if it reached one. {GO_ON}"
        )
    if not count:
        notes = [] if cut else ["No held-out stretch is long enough for a prediction."]
        return {"tables": {}, "notes": notes, "warnings": warnings}
    columns = [_ERRORS[name] for name in _judged(builder.known)]
    errors = zip(("learned model", "constant velocity"), np.sqrt(squares.T / count).tolist(), strict=True)
    rows = {
        name: dict(zip(columns, own, strict=True)) | {"time ahead": float(spans / count)}
        for name, own in errors
    }
    notes = [replay_note(estimate.known)] if replays else []
    return {"tables": {"prediction": rows}, "notes": notes, "warnings": warnings}
