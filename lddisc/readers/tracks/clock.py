"""Frame numbers to times, and rounded times back to the even grid that they came from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Array
from lddisc.readers.clips import Clip
from lddisc.readers.notes import Notes

# Few or coarsely rounded times fit some grid by chance. The odds against that must be this high.
_ODDS = 1e6
# Times with more digits than this are as even as their arithmetic allows.
_MOST_DIGITS = 13
# How far the usual step of a time column may lie from 1 / fps, given that it may be rounded.
_RATE_TOLERANCE = 0.2
_FEWEST_ODD_STEPS = 3


def with_settled_times(clip: Clip, fps: float | None, notes: Notes) -> Clip:
    """The clip in units of time, given `data.fps`. It stays in frames or steps if no rate is known."""
    rate = fps or clip.fps
    if clip.clock == "time":
        t = _settled_times(clip, fps, notes)
    elif rate:
        if fps and clip.fps and fps != clip.fps:
            notes.append(f"data.fps ({fps:g}) replaces the file's frame rate ({clip.fps:g}).")
        t = clip.run.t / rate
    else:
        if clip.clock == "step":
            notes.append("Time is counted in steps. For other units set data.fps to 1 / timestep.")
        return replace(clip, units=replace(clip.units, time=None))
    # data.fps is in the user's own unit of time.
    own_unit = fps and fps != clip.fps and (clip.clock != "time" or not np.allclose(t, clip.run.t, 0.5))
    units = replace(clip.units, time=None) if own_unit and clip.epoch is None else clip.units
    return replace(clip, run=replace(clip.run, t=t), clock="time", units=units)


def _settled_times(clip: Clip, fps: float | None, notes: Notes) -> Array:
    t, rate = clip.run.t, fps or clip.fps
    if clip.epoch is not None:
        t = np.round(t - t[0], 9)
    if (even := snap_to_grid(t, rate)) is not None:
        t, step = even
        notes.append(f"The times are rounded in the file, and were put back on a grid of step {step:.6g}.")
    if fps and len(t) > 1:
        step = float(np.median(np.diff(t)))
        if abs(step * fps - 1) <= _RATE_TOLERANCE:
            return t
        if step == 1 and clip.epoch is None and (t == np.round(t)).all():
            notes.append("The times are whole numbers and data.fps is set, so they were read as frames.")
            return t / fps
        raise InputError(
            f"{clip.path} has times {step:.6g} apart, which contradicts data.fps ({fps:g}). Remove "
            f"data.fps or, if they count frames, set data.columns: {{frame: {clip.columns.get('t', 't')}}}."
        )
    return t


def snap_to_grid(t: Array, fps: float | None = None) -> tuple[Array, float] | None:
    """Even times that round to `t`, and their step. None if there are none, or `t` is even already."""
    if len(t) < 3 or (unit := _last_place(t)) is None:
        return None
    gaps = np.diff(t)
    # With a step this near the rounding, rounded times look just like missing frames.
    if (gaps < 1.5 * unit[1:]).any():
        return None
    step = gaps[gaps <= gaps.min() + 1.01 * unit[1:]].mean()
    for longest in (4, 32, 256):  # short gaps pin down the step with which the longer ones are counted
        counts = np.round(gaps / step)
        step = gaps[counts <= longest].sum() / counts[counts <= longest].sum()
    counts = np.round(gaps / step)
    k = np.concatenate([[0], np.cumsum(counts)])
    noise = 8 * np.spacing(np.abs(t).max())
    if counts.min() < 1 or np.abs(t - t[0] - k * (t[-1] - t[0]) / k[-1]).max() <= noise:
        return None
    if np.log(step / unit[2:]).sum() < np.log(_ODDS):  # two times only fix the grid
        return None
    return _grid_within_rounding(t, k, unit, fps)


def times_from_frames(t: Array, frames: Array, notes: Notes) -> Array:
    """For rows that give both: even times, if `t` is only a rounding of them. Rounded times may repeat."""
    given = np.isfinite(t) & np.isfinite(frames)
    k, first, index = np.unique(frames[given], return_index=True, return_inverse=True)
    stated = t[given][first]
    if len(k) < 3 or (stated[index] != t[given]).any() or stated[-1] <= stated[0]:
        return t
    rates = np.diff(stated) / np.diff(k)
    # One odd step is more likely a dropped frame than rounding.
    if (np.abs(rates / np.median(rates[rates != 0]) - 1) > 1e-6).sum() < _FEWEST_ODD_STEPS:
        return t
    unit = _last_place(stated)
    if unit is None or (even := _grid_within_rounding(stated, k - k[0], unit, None)) is None:
        return t
    notes.append(f"The times are rounded in the file. Its frames put them on a grid of step {even[1]:.6g}.")
    exact = t.copy()
    exact[given] = even[0][index]
    return exact


def _grid_within_rounding(t: Array, k: Array, unit: Array, fps: float | None) -> tuple[Array, float] | None:
    """`k` counts the steps from the first time."""
    noise = 8 * np.spacing(np.abs(t).max())
    low, high = t - unit / 2 - noise, t + unit / 2 + noise
    for step in _likely_steps(_best_step(k, low, high), fps):
        earliest, latest = (low - k * step).max(), (high - k * step).min()
        for start in (np.round(t[0] / step) * step, t[0], (earliest + latest) / 2):
            if earliest <= start <= latest:
                return start + k * step, float(step)
    return None


def _last_place(t: Array) -> Array | None:
    """The unit of each time's last digit, whether the file fixed its decimals or its significant digits."""
    size = np.abs(t)
    leading = 10.0 ** np.floor(np.log10(np.where(size > 0, size, size[size > 0].min())))

    def coarsest(scale: Array) -> Array | None:
        for digits in range(_MOST_DIGITS):
            unit = scale * 10.0**-digits
            if (np.abs(t - np.round(t / unit) * unit) <= 4 * np.spacing(size)).all():
                return unit
        return None

    units = [coarsest(leading), coarsest(np.full_like(t, leading.max()))]
    if size.max() < np.finfo(np.float32).max and (t.astype(np.float32) == t).all():
        units.append(np.spacing(size.astype(np.float32)).astype(float))
    found = [unit for unit in units if unit is not None]
    # Times such as 10, 20, 40 are exact, not rounded to tens.
    return np.minimum(np.max(found, axis=0), 1) if found else None


def _best_step(k: Array, low: Array, high: Array) -> float:
    """The step that leaves a grid most room between the bounds. The room is concave in the step."""
    small, large = (low[-1] - high[0]) / k[-1], (high[-1] - low[0]) / k[-1]
    for _ in range(50):
        step = (small + large) / 2
        if k[(low - k * step).argmax()] > k[(high - k * step).argmin()]:
            small = step
        else:
            large = step
    return float(step)


def _likely_steps(best: float, fps: float | None) -> Iterator[float]:
    """Cameras and simulations use round rates or round steps, so those are tried first."""
    if fps:
        yield 1 / fps
    for digits in range(1, 7):
        yield 1 / float(f"{1 / best:.{digits}g}")
        yield float(f"{best:.{digits}g}")
    yield best
