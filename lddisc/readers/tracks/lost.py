"""Points that a tracker lost, and wrote as a constant such as 0,0."""

import numpy as np

from lddisc.model.trajectories import Array
from lddisc.readers.notes import Notes
from lddisc.readers.options import ReadOptions

_POSITIVE_MARKS = (999, 9999, 99999, 999999, 65535)
_CANDIDATES = 3
# A leap is this many times as long as the longest tenth of the other steps.
_LEAP = 4
_SUSPICIOUS_VISITS = 3


def without_lost(x: Array, track: Array, t: Array, options: ReadOptions, notes: Notes) -> Array:
    """x, (rows, body parts, d), with NaN for lost points. A row is of one `track` at one time."""
    notes.heeded.add("lost")
    if options.lost is False or (options.lost is None and x.shape[2] < 2):
        return x
    level = np.where(x[..., 0] == x[..., :2][..., -1], x[..., 0], np.nan)
    for mark in _likely_marks(level) if options.lost is None else [options.lost]:
        at, point = level == mark, f"({mark + 0:g}, {mark + 0:g})"
        verdict = options.lost is not None or _is_lost(x, at, track, t)
        if verdict:
            notes.count(at.sum(), f"point(s) at exactly {point} were taken for lost; see data.lost.")
            x = np.where(at[..., None], np.nan, x)
        elif verdict is None:
            notes.count(
                at.sum(), f"point(s) lie at exactly {point}. If that means lost, set data.lost: {mark + 0:g}."
            )
    return x


def _likely_marks(level: Array) -> list[float]:
    values, counts = np.unique(level[np.isfinite(level)], return_counts=True)
    usual = ((values <= 0) & (values % 1 == 0)) | np.isin(values, _POSITIVE_MARKS)
    return values[usual][np.argsort(-counts[usual])[:_CANDIDATES]].tolist()


def _is_lost(x: Array, at: Array, track: Array, t: Array) -> bool | None:
    """An agent walks to a real place, but leaps to a constant. None if the data leave it open."""
    order = np.lexsort((t, track))
    at, same_track = at[order], np.diff(track[order]) == 0
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.linalg.norm(np.diff(x[order, :, :2], axis=0), axis=2)
    moves = same_track[:, None] & (steps > 0)
    to_or_from, ordinary = steps[moves & (at[1:] != at[:-1])], steps[moves & ~at[1:] & ~at[:-1]]
    if not len(ordinary):
        return False
    if not len(to_or_from):
        # One agent may be the origin, as the Sun often is. Two at once cannot, and nor can a body part.
        agents = len(np.unique(track[order][at[:, 0]]))
        crowded = agents > 1 and len(np.unique(t[order][at[:, 0]])) < at.sum()
        return True if x.shape[1] > 1 or crowded else None
    if np.median(to_or_from) > _LEAP * np.quantile(ordinary, 0.9):
        return True
    return None if (moves & at[1:]).sum() >= _SUSPICIOUS_VISITS else False
