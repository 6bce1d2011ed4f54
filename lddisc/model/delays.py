"""States as they were some time ago, from a series of them."""

import numpy as np

from lddisc.model.trajectories import Array


def earlier(t: Array, states: Array, delay: float | Array, points: int = 2) -> Array:
    """The states (M, L, N, fields) at t - delay, which may differ by field, by a polynomial through so many
    frames. It is NaN where one of those is, and before the first frame.
    """
    delays, points = np.broadcast_to(delay, states.shape[-1]), min(points, len(t))
    found = states.copy()
    for own in np.unique(delays[delays > 0]).tolist():
        then, slack = t - own, 1e-9 * own
        first = np.clip(np.searchsorted(t, then + slack, side="right") - points // 2, 0, len(t) - points)
        frames, fields = first + np.arange(points)[:, None], np.flatnonzero(delays == own)
        total, values = np.zeros((*states.shape[:3], len(fields))), states[..., fields]
        for k, at in enumerate(frames):
            others = t[np.delete(frames, k, axis=0)]
            weights = np.prod((then - others) / (t[at] - others), axis=0)[:, None, None]
            total += np.where(np.abs(weights) > 1e-9, weights * values[:, at], 0)
        total[:, then < t[0] - slack] = np.nan
        found[..., fields] = total
    return found


def or_held(past: Array, states: Array) -> Array:
    """With the present state for an agent whose past is unknown, and NaN for one that is absent now."""
    is_known = np.isfinite(past.sum(axis=-1, keepdims=True) + states[..., :1])
    return np.where(is_known, past, states)
