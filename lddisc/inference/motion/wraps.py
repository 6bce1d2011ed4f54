"""Finds tracks that leave by one side and come back by the other, in a periodic box that was not declared."""

from collections.abc import Iterable, Sequence

import numpy as np

from lddisc.inference.motion.paths import MEDIAN_SIZE
from lddisc.model.cuts import stretches_of
from lddisc.model.digits import roundest
from lddisc.model.sparse_runs import SparseRun
from lddisc.model.trajectories import Array, Trajectories

_ORDINARY = 0.25  # the longest step that does not cross, as a share of the extent
# A crossing falls short of the extent by one step: at most so many times this quantile of the ordinary ones.
_LONG_STEPS, _LONG = 2.0, 0.99
_FEWEST = 3  # crossings: one swap of identities can look like two
_RARE = 0.25  # crossings for each ordinary step: with more, the frames are too far apart to tell
_ERRORS = 3.0  # standard errors, within which a period is rounded
_SINGLE_PRECISION = 1e-7
_FEWEST_IN_A_VOID = 10  # crossings, if nobody is ever seen between the sides
_FORESEEN = 0.5  # the most scatter of the periods, over the step, at which the motion tells that step


def crossings(data: Trajectories) -> list[Array]:
    """For each axis, (crossings, 3): the higher end of each, its lower end, and how far the motion before and
    after it would have gone outwards. That is NaN if the track crosses again at once.
    """
    box = data.box or (0.0,) * data.x.shape[3]
    return [
        np.zeros((0, 3))
        if period or len(data.t) < 3
        else _crossings(data.t, data.x[..., axis].swapaxes(0, 1))
        for axis, period in enumerate(box)
    ]


def _crossings(t: Array, x: Array) -> Array:
    """x: (L, M, N), along one axis."""
    none, steps = np.zeros((0, 3)), np.diff(x, axis=0)
    sizes = np.abs(steps)
    if not (sizes > _ORDINARY * (np.fmax.reduce(x, axis=None) - np.fmin.reduce(x, axis=None))).any():
        return none
    # The middle one of three, so that no spike sets the extent.
    middle = np.clip(x[1:-1], np.minimum(x[:-2], x[2:]), np.maximum(x[:-2], x[2:]))
    low, high = np.fmin.reduce(middle, axis=None), np.fmax.reduce(middle, axis=None)
    extent = high - low
    if not (ordinary := sizes <= _ORDINARY * extent).any():
        return none
    across = np.abs(sizes - extent) < min(
        _LONG_STEPS * np.quantile(sizes[ordinary], _LONG), _ORDINARY * extent
    )
    speeds = np.where(ordinary, steps / np.diff(t)[:, None, None], np.nan)
    speeds = np.pad(speeds, ((1, 1), (0, 0), (0, 0)), constant_values=np.nan)
    beside = (speeds[:-2] + speeds[2:]) / 2 * np.diff(t)[:, None, None]
    lasting = np.isfinite(beside)
    # Swapped identities jump by any length. A stray point sets the extent too, but nobody passes the middle.
    between = np.sum(lasting & ~across & ~ordinary)
    is_filled = (np.abs(x - (low + high) / 2) < _ORDINARY * extent).any()
    fewest = max(2 * between + 1, 0 if is_filled else _FEWEST_IN_A_VOID)
    if np.sum(across & lasting) < fewest or across.sum() > _RARE * ordinary.sum():
        return none
    ends = x[:-1][across], x[1:][across]
    return np.column_stack([np.maximum(*ends), np.minimum(*ends), -np.sign(steps[across]) * beside[across]])


def wraps_of(found: Iterable[Sequence[Array]], box: Sequence[float] | None) -> tuple[float, ...]:
    """The box to declare, with 0 for an open axis, from the crossings in each part of the data. Empty if
    nothing wraps but what `box` declares.
    """
    by_axis = [np.concatenate(own) for own in zip(*found, strict=True)]
    estimates = [_period(own) for own in by_axis]
    if sum(len(own) for own, (period, _) in zip(by_axis, estimates, strict=True) if period) < _FEWEST:
        return ()
    # A box is often square, and then the axis that is known best speaks for all.
    best, least = min((own for own in estimates if own[0]), key=lambda own: own[1])
    shared = ((best, least) if abs(own - best) <= error + least else (own, error) for own, error in estimates)
    periods = (own and roundest(own, max(error / own, _SINGLE_PRECISION)) for own, error in shared)
    return tuple(map(max, periods, box or (0.0,) * len(estimates)))


def wraps_in(runs: Sequence[SparseRun]) -> tuple[float, ...]:
    return wraps_of((crossings(data) for run in runs for data in stretches_of(run)), runs[0].box)


def _period(found: Array) -> tuple[float, float]:
    """And how far it may be off. It is 0 unless the crossings leave and arrive at the same two sides."""
    high, low, onwards = found[np.isfinite(found[:, 2])].T
    if len(high) < 2:
        return 0.0, 0.0
    periods = high - low + onwards
    period = np.median(periods)
    scatter = np.median(np.abs(periods - period)) / MEDIAN_SIZE
    if scatter < _FORESEEN * np.median(onwards):
        return float(period), float(_ERRORS * scatter / len(periods) ** 0.5)
    # A random step that crosses is longer than those beside it, so only the outermost ends tell the sides.
    extent = np.ptp(found[:, :2])
    margin = extent - np.median(high - low)
    if margin > _ERRORS * np.median(np.abs(onwards)) + _ERRORS * np.std(onwards):
        return 0.0, 0.0
    return float(extent + margin / len(found)), float(2 * _ERRORS * margin / len(found))
