"""What can be known of a model of measured data: how well it forecasts what it has not seen."""

from typing import Any

import numpy as np
import scipy

from lddisc.config.experiment import Experiment
from lddisc.grammar import counted
from lddisc.inference.blocks import Blocks, longest_block
from lddisc.inference.estimate import Estimate
from lddisc.inference.motion.langevin import Langevin
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.trajectories import Array
from lddisc.stages.free_runs import GO_ON, NO_VELOCITIES, can_start
from lddisc.stages.held_out import LEVELS, MODELS, Forecaster, Sums, judged
from lddisc.stages.rivals import without_interactions
from lddisc.stages.rollout import replay_note
from lddisc.stages.study import Content, Study

_FRAMES, _RANDOM_FRAMES, _MEMORIES, _STEPS = 10, 32, 4, 2  # the longest horizon
_SHARES = (1 / 8, 1 / 4, 1 / 2, 1)  # of it
_ERRORS = {"x": "position error", "xi": "xi error"}


def _horizons(experiment: Experiment, blocks: Blocks, builder: RowBuilder) -> Array:
    """In frames."""
    block, scheme = blocks.load(longest_block(blocks.sizes)), builder.scheme
    t, horizon = block.data.t[block.own], experiment.config.evaluation.horizon
    if not scheme.is_stochastic:
        longest = max(_FRAMES, builder.window(len(t)))
    elif isinstance(scheme, Langevin):
        longest = max(_RANDOM_FRAMES, _MEMORIES * scheme.memory)
    else:
        longest = max(_RANDOM_FRAMES, _STEPS * scheme.frames)
    longest = min(longest, int(builder.observed(block).usual_length / 2))
    if horizon and len(t) > 1:
        longest = min(round(horizon / np.median(np.diff(t))), len(t) // 2)
    return np.unique(np.maximum(np.round(np.array(_SHARES) * longest), 1)).astype(int)


def predictions(study: Study, trial: int, estimate: Estimate, blocks: Blocks, builder: RowBuilder) -> Content:
    if not can_start(builder, blocks.load(0)):
        return {"tables": {}, "notes": [NO_VELOCITIES]}
    experiment, models = study.experiment, [estimate, without_interactions(study, trial, estimate, blocks)]
    forecaster = Forecaster.of(experiment, models, blocks, builder, _horizons(experiment, blocks, builder))
    results = list(
        blocks.in_processes.searches(forecaster, len(forecaster.tasks), "predicting", experiment.config.seed)
    )
    sums = Sums(*(np.sum(own, axis=0) for own in zip(*(result["sums"] for result in results), strict=True)))
    (made, cut, replays), warnings = sums.runs, []
    if failures := [failure for result in results for failure in result["failures"]]:
        warnings.append(
            counted(len(failures), "prediction(s) failed, and (counts|count) as infinitely wrong: ")
            + f"{'; '.join(failures[:3])}."
        )
    if cut:
        warnings.append(
            f"The model needs so many steps that {cut:.0f} of {made:.0f} held-out predictions "
            f"{'was' if cut == 1 else 'were'} cut short. Each counts only at the horizons that it "
            f"reached. {GO_ON}"
        )
    if not sums.agents.any():
        notes = [] if cut else ["No held-out stretch is long enough for a prediction."]
        return {"tables": {}, "notes": notes, "warnings": warnings}
    notes = [replay_note(estimate.known)] if replays else []
    if replays:
        warnings.append(
            "The models' forecasts are given the future of what is replayed, and a constant velocity is not. "
            "Where that follows the agents' own motion, as a heading does, they look better than they are."
        )
    return {"tables": _tables(sums, estimate), "notes": notes, "warnings": warnings}


def _tables(sums: Sums, estimate: Estimate) -> dict[str, Any]:
    ratios, calibration = {}, {}
    for h in np.flatnonzero(sums.agents):
        squares, time = _with_best_lag(sums.squares[:, h]), float(sums.ahead[h] / sums.agents[h])
        for k, name in enumerate(MODELS):
            ratios[name, h] = f"{name}, {time:.3g} ahead", _ratio(squares[:, 0, k], squares[:, 0, -1])
        shares = zip(LEVELS, 100 * sums.within[h] / sums.agents[h], strict=True)
        calibration[f"{time:.3g} ahead"] = {f"{level:.0%} interval": float(own) for level, own in shares}
    columns = [_ERRORS[name] for name in judged(estimate.known)]
    errors = np.sqrt(np.maximum(squares.sum(axis=0).T, 0) / sums.agents[h]).tolist()
    tables = {
        "prediction": {
            name: dict(zip(columns, own, strict=True)) | {"time ahead": time}
            for name, own in zip((*MODELS, "constant velocity"), errors, strict=True)
        },
        "forecasts": dict(row for _, row in sorted(ratios.items())),
    }
    if not squares[:, 0, -1].any():  # nothing moves
        return {"prediction": tables["prediction"]}
    return tables | ({"calibration": calibration} if estimate.diffusion else {})


def _with_best_lag(squares: Array) -> Array:
    """(folds, variables, forecasters), with only the constant velocity that does best for each variable."""
    lines = squares[..., len(MODELS) :]
    best = np.take_along_axis(lines, lines.sum(axis=0).argmin(axis=1)[None, :, None], axis=2)
    return np.concatenate([squares[..., : len(MODELS)], best], axis=2)


def _ratio(squares: Array, rival: Array) -> dict[str, float | None]:
    """Of two errors, from their squares by fold, with the jackknife's interval."""
    squares, rival = squares[rival > 0], rival[rival > 0]
    if not len(rival) or not 0 < squares.sum() < np.inf:
        return dict.fromkeys(("ratio", "low", "high"))
    ratio, folds = float(np.sqrt(squares.sum() / rival.sum())), len(rival)
    if folds < 2 or (squares >= squares.sum()).any():
        return {"ratio": ratio, "low": None, "high": None}
    logs = np.log((squares.sum() - squares) / (rival.sum() - rival)) / 2
    half = scipy.special.stdtrit(folds - 1, 0.975) * np.sqrt((folds - 1) * logs.var())
    return {"ratio": ratio, "low": float(ratio * np.exp(-half)), "high": float(ratio * np.exp(half))}
