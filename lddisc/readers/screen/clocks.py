"""Whether the paths keep the time that the file states. Only smooth paths tell."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lddisc.caching import kept
from lddisc.inference.motion.paths import running_median
from lddisc.model.digits import roundest
from lddisc.model.sparse_runs import SparseRun
from lddisc.model.trajectories import Array
from lddisc.readers.artefacts import Artefact
from lddisc.readers.notes import Notes
from lddisc.readers.screen.steps import Steps

_FEWEST_FRAMES, _FEWEST_DROPS = 20, 3
_SURE = 5.0  # standard deviations
_WIDTHS = (3, 7, 15)  # of the medians that tell a lasting lateness from jitter
_EVEN = 1e-6  # of a step
_SMOOTH = 0.7  # the least share of a step that those beside it foretell
_FREEDOM = 4  # of Student's t, since animals stray with heavy tails
_MOST_DROPPED = 7  # frames in a row that are told apart
_LOG_ODDS = 4.0  # against a dropped frame, before the steps are seen
_SHUFFLES, _FALSE_DISCOVERIES = 20, 0.02
_WHOLE = 0.15  # the share by which long steps may differ from whole numbers of steps
_HIDDEN = 0.003  # the share of the intervals with an unseen drop, from which the clock cannot be trusted
_UNSTEADY = (
    "The timestamps jitter, since the paths are smoother from frame to frame than by them. But the rate "
    "changes too, so no steady clock can replace them. Use a stretch with one rate, in a file of its own."
)


class _Pace(NamedTuple):
    """Each agent's step in an interval, beside the steps `before` and `after` it. All are (steps, d)."""

    interval: Array
    before: Array
    own: Array
    after: Array
    variance: float  # of a coordinate of a usual step about the mean of those beside it

    @classmethod
    def of(cls, run: SparseRun) -> "_Pace | None":
        """None unless the paths are smooth."""
        if len(run.t) < _FEWEST_FRAMES or not len((steps := Steps.of(run, 3, is_whole=True)).frame):
            return None
        before, own, after = steps.moves
        beside = (before + after) / 2
        squares = np.vecdot(beside, beside)
        shares = np.vecdot(own, beside)[squares > 0] / squares[squares > 0]
        if len(shares) < _FEWEST_FRAMES or np.median(shares) < _SMOOTH:
            return None
        variance = np.median(np.sum((own - beside)[squares > 0] ** 2, axis=1)) / run.d
        return cls(steps.frame + 1, before, own, after, max(variance, _EVEN * squares.mean()))

    def misfit(self, lengths: Array | float, spread: float = 1.0) -> Array:
        """Minus the log-likelihood of each step, if it lasts so many times as long as those beside it."""
        d, misses = (
            self.own.shape[1],
            self.own - np.reshape(lengths, (-1, 1)) * (self.before + self.after) / 2,
        )
        # An agent that is changing its pace strays further.
        variance = spread * (self.variance + np.sum((self.after - self.before) ** 2, axis=1) / (8 * d))
        squares = np.vecdot(misses, misses) / (_FREEDOM * variance)
        return (d * np.log(variance) + (_FREEDOM + d) * np.log1p(squares)) / 2

    def on(self, t: Array) -> Array:
        """The misfit of each interval on this clock."""
        before, own, after = np.diff(t)[self.interval + np.arange(-1, 2)[:, None]]
        return np.bincount(self.interval, self.misfit(2 * own / (before + after)))

    def odds(self, count: int) -> Array:
        """The log-likelihood ratio that each step is so many in one."""
        return self.misfit(1) - self.misfit(count, count**2)


def _is_even(t: Array) -> bool:
    """But for frames that are known to be missing."""
    counts = np.diff(t) / np.median(np.diff(t))
    return bool(np.abs(counts - np.maximum(np.rint(counts), 1)).max() < _EVEN * counts.max())


def without_jitter(run: SparseRun, notes: Notes) -> SparseRun:
    """On a steady clock, if the steps do not vary as the timestamps do."""
    if len(run.t) < _FEWEST_FRAMES or _is_even(run.t) or not (pace := _Pace.of(run)):
        return run
    frames = min((_frame_numbers(run.t, width) for width in _WIDTHS), key=lambda own: pace.on(own).sum())
    gains = pace.on(run.t) - pace.on(frames)
    if not gains.sum() > _SURE * np.sqrt(np.sum(gains**2)):
        return run
    (step, start), covariance = np.polyfit(frames, run.t - run.t[0], 1, cov=True)
    # Stamps that stall catch up again, but another rate makes them late for long.
    lateness = running_median((run.t - run.t[0] - start - step * frames)[None], 2 * _WIDTHS[-1] + 1)
    if np.quantile(np.abs(lateness), 0.99) > step:
        notes.unmended[Artefact.JITTER] = len(run.t), _UNSTEADY
        return run
    error = max(2 * covariance[0, 0] ** 0.5 / step, _EVEN)
    step = min(roundest(step, error), 1 / roundest(1 / step, error), key=_digits)
    notes.count(
        len(run.t),
        "timestamp(s) (was|were) put on a steady clock, on which the paths are smoother. If the camera's "
        "rate is known, give data.fps beside a column of frame numbers.",
        Artefact.JITTER,
    )
    return replace(run, t=np.round((run.t[0] + start) / step) * step + step * frames)


def _frame_numbers(t: Array, width: int) -> Array:
    """A late stamp is made up for by the next, but after a missing frame all stay late."""
    steps = np.diff(t)
    step = steps[np.abs(steps / np.quantile(steps, 0.5, method="lower") - 1) < 0.5].mean()
    lateness = (t - t[0]) / step - np.arange(len(t))
    lasting = running_median(np.pad(lateness, width, mode="edge")[None], width)[0, width:-width]
    return np.append(0, np.cumsum(1 + np.maximum(np.rint(np.diff(lasting)), 0)))


def _digits(step: float) -> int:
    """Cameras have round rates or round steps."""
    return min(len(f"{own:.10g}".replace(".", "").strip("0")) for own in (step, 1 / step))


def _missing(run: SparseRun) -> tuple[Array, float] | None:
    """For each interval, the frames that it lacks; and the share of such that would show. Or None."""
    return kept(run, _missing, partial(_long_steps, run))


def _long_steps(run: SparseRun) -> tuple[Array, float] | None:
    """One agent's long step proves nothing. So the odds are added up by interval, and are set beside those of
    steps that were shuffled in time.
    """
    if len(run.t) < _FEWEST_FRAMES or not _is_even(run.t) or not (pace := _Pace.of(run)):
        return None
    counts = np.rint(np.diff(run.t) / np.median(np.diff(run.t)))
    is_plain = (counts[pace.interval + np.arange(-1, 2)[:, None]] == 1).all(axis=0)
    odds = np.array([pace.odds(2 + k) * is_plain for k in range(_MOST_DROPPED)])

    def totals(intervals: Array) -> Array:
        return np.array([np.bincount(intervals, own, len(counts)) for own in odds])

    found = totals(pace.interval)
    if not len(levels := np.sort((best := found.max(axis=0))[best > _LOG_ODDS])):
        return None
    rng = np.random.default_rng(0)
    chance = np.sort(
        [totals(rng.permutation(pace.interval)).max(axis=0) for _ in range(_SHUFFLES)], axis=None
    )
    false = (len(chance) - np.searchsorted(chance, levels)) / _SHUFFLES
    if not (is_sure := false <= _FALSE_DISCOVERIES * np.arange(len(levels), 0, -1)).any():
        return None
    missing = (1 + found.argmax(axis=0)) * (best >= levels[is_sure.argmax()])
    # A group that starts at a fright makes long steps too, but not as whole numbers of steps.
    expected = (1 + missing[pace.interval, None]) * (pace.before + pace.after) / 2
    is_long = missing[pace.interval] > 0
    if abs(np.vdot(pace.own[is_long], expected[is_long]) / np.sum(expected[is_long] ** 2) - 1) > _WHOLE:
        return None
    level = max(np.max(chance[chance < levels[is_sure.argmax()]], initial=0), _LOG_ODDS)
    return missing, _power(run, pace, level, missing)


def _power(run: SparseRun, pace: _Pace, level: float, missing: Array) -> float:
    """The share of the frames whose loss would give odds above this level."""
    steps = Steps.of(run, 4)
    before, first, second, after = steps.moves
    odds = _Pace(steps.frame, before, first + second, after, pace.variance).odds(2)
    frames = np.unique(steps.frame)
    found = np.bincount(steps.frame, odds)[frames[~missing[frames + np.arange(4)[:, None]].any(axis=0)]]
    return float(np.mean(found > level)) if len(found) else 0.0


def with_dropped_frames(run: SparseRun, notes: Notes) -> SparseRun:
    """With the time of a frame put in wherever the agents make two steps in one."""
    if not (found := _missing(run)):
        return run
    notes.count(
        found[0].sum(),
        "frame(s) (was|were) dropped and not recorded, to judge by steps that are twice as long or more for "
        "all agents at once. The later times were moved on.",
        Artefact.DROPPED_FRAMES,
    )
    return replace(run, t=run.t + np.median(np.diff(run.t)) * np.append(0, np.cumsum(found[0])))


def uneven_frames(runs: Sequence[SparseRun]) -> tuple[int, str] | None:
    """Dropped frames that the noise hides in part, so that they cannot all be put back."""
    found = [(np.count_nonzero(own[0]), own[1]) for own in map(_missing, runs) if own]
    count, hidden = sum(own for own, _ in found), sum(own * (1 / max(power, 0.1) - 1) for own, power in found)
    if count < _FEWEST_DROPS or hidden < _HIDDEN * sum(len(run.t) for run in runs):
        return None
    return max(round(hidden), 1), (
        f"At least {count} times, most agents make two steps in one frame, as when a camera drops frames and "
        f"does not record it. Those were put back, but the noise hides about {hidden:.0f} more. "
        "Give each frame's true time."
    )
