"""Whether positions, velocities and times tell one story."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lddisc.errors import InputError
from lddisc.model.digits import roundest
from lddisc.model.sparse_runs import SparseRun
from lddisc.model.trajectories import Array, nearest_image
from lddisc.readers.clips import Clip, Periods
from lddisc.readers.late_pandas import pd
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions

_QUARTILES = [0.25, 0.5, 0.75]
_FEWEST_STEPS = 10
_MOST_STEPS = 200_000  # of a run: these settle a ratio as well as all would
# A rate that changes by less than this share between frames gives the step between them to 2%.
_RESOLVED = 0.5
# Smoothing and noise change a ratio by less than this factor, and another unit by more.
_SLACK = 1.15
# The quartiles of a ratio lie within these factors of each other if it is one number, and if it is exact.
_STEADY, _SHARP = 1.25, 1.05
# Noisy velocities show a factor beyond this, if they stay this much alike from frame to frame.
_ROUGHLY, _ALIKE = 2.0, 0.5


def with_timestep(clips: list[Clip], options: ReadOptions, notes: Notes) -> list[Clip]:
    """Gives a rate to a simulator's steps, since its velocities are not lengths per step."""
    settled = []
    for clip in clips:
        run = clip.run
        if clip.clock == "step" and not options.fps and _has_velocities(clip) and len(run.t) > 1:
            low, middle, high = _ratios(run, run.x, run.v, run.box).quantile(_QUARTILES)
            if 0 < low <= high < _SHARP * low:
                step = roundest(middle, max(high / low - 1, 1e-4))
                notes.append(
                    f"The timestep is {step:.6g}, to judge by the velocities and the positions. "
                    "data.fps (1 / timestep) can change that."
                )
                clip = replace(clip, fps=1 / step)
            elif run.a is None and not options.is_first_order:  # accelerations would mix both units of time
                notes.append("The velocities do not reveal the timestep.")
                clip = replace(clip, clock="frame")
        settled.append(clip)
    return settled


def check_derivatives(clip: Clip, options: ReadOptions, notes: Notes) -> None:
    run = clip.run
    if clip.clock != "time" or not _has_velocities(clip) or run.in_view[1:].sum() < _FEWEST_STEPS:
        return
    ratios = _ratios(run, run.x, run.v, run.box)
    if ratios.empty and (rough := _ratio_under_noise(run)):
        if not 1 / _ROUGHLY < rough < _ROUGHLY:
            notes.append(
                f"The positions change about {rough:.2g} times as fast as the velocities say. "
                "Check the units."
            )
    elif ratios.empty:
        notes.append("The velocities change too much between frames to be checked against the positions.")
    elif factor := _mismatch(ratios):
        role = "v" if "v" in clip.columns else "vx"
        raise InputError(
            f"{clip.path}: the positions change {factor:.4g} times as fast as the velocities say, so the "
            f"units of length or time differ. Correct {'data.fps or ' * bool(options.fps)}the units, or "
            f'leave the velocities out with data.columns: {{{role}: ""}}.'
        )
    elif (
        ratios.quantile(0.25) > _SLACK or ratios.quantile(0.75) < 1 / _SLACK or abs(ratios.median() - 1) > 0.5
    ):
        notes.append("The velocities do not match the change in the positions. Check their units and axes.")
    # Unlike a velocity, a force may rightly be in other units, or be only a part of the whole.
    if factor := _mismatch(_ratios(run, run.v, run.a, None)):
        notes.append(
            f"The velocities change {factor:.3g} times as fast as the accelerations say. "
            "Check dynamics.mass and the units."
        )


def _has_velocities(clip: Clip) -> bool:
    """A simulator's force or axis that is named as the drift of a first-order system is none."""
    return clip.run.v is not None and (clip.origin != "simulator" or clip.columns.get("vx") == "vx")


def _mismatch(ratios: pd.Series) -> float | None:
    """The factor, if it is the same for the agents and is not 1. Noise averages out along each track."""
    low, middle, high = ratios.groupby(level=0).median().quantile(_QUARTILES)
    steady = 1 / _STEADY < low / high < _STEADY if high else False
    # Noise in the rates themselves lowers the ratios, but also scatters them.
    plausible = ratios.quantile(0.25) / _SLACK < 1 < ratios.quantile(0.75) * _SLACK and 0.5 < middle < 2
    return float(middle) if steady and not plausible else None


def _ratios(run: SparseRun, values: Array | None, rates: Array | None, box: Periods) -> pd.Series:
    """By agent, each change in `values` over what `rates` give. Empty if frames are few or far apart."""
    if values is None or rates is None:
        return pd.Series(dtype=float)
    steps = run.chains(1)
    now, then = steps[:, :: steps.shape[1] // _MOST_STEPS + 1]
    frame, agent, before, after = run.frame[now], run.agent[now], rates[now], rates[then]
    mean = (before + after) / 2
    size, predicted = np.linalg.norm(mean, axis=1), mean * np.diff(run.t)[frame, None]
    turn = np.linalg.norm(after - before, axis=1) / np.where(size > 0, size, np.nan)
    resolved = turn < _RESOLVED
    # Among unrelated frames a few rates agree by chance.
    if resolved.sum() < max(_FEWEST_STEPS, (size > 0).sum() / 2):
        return pd.Series(dtype=float)
    change = nearest_image(values[then] - values[now], box)[resolved]
    ratios = (change * predicted[resolved]).sum(axis=1) / (predicted[resolved] ** 2).sum(axis=1)
    ratios *= 1 - turn[resolved] ** 2 / 12  # the trapezoidal rule's error on an arc
    return pd.Series(ratios, agent[resolved]).dropna()


def _ratio_under_noise(run: SparseRun) -> float | None:
    """Both are measured along an earlier velocity, which shares no noise with them."""
    assert run.v is not None
    first, now, then = run.chains(2, 3)
    earlier, mean = run.v[first], (run.v[now] + run.v[then]) / 2
    slopes = nearest_image(run.x[then] - run.x[now], run.box) / np.diff(run.t)[run.frame[now], None]
    known = np.isfinite(earlier + mean + slopes)
    said, moved, size = ((earlier * own)[known].sum() for own in (mean, slopes, earlier))
    return float(moved / said) if said > _ALIKE * size else None
