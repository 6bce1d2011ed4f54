"""The delay at which two agents' headings agree best (Nagy et al., Nature 464, 890, 2010)."""

import numpy as np

from lddisc.model.trajectories import Array, nearest_image, unit_vectors

_LONGEST, _LAGS = 0.05, 40  # of the recording; and the lags that are tried on each side
_LEAST_CORRELATION = 0.5


def leads(t: Array, x: Array, frames: int, box: tuple[float, ...] | None) -> Array:
    """(N,): the mean time by which each agent of x (L, N, d) turns before the others.

    Headings are taken over so many frames. A pair counts if C(lag) = <u_i(t) . u_j(t + lag)> has a peak of
    at least a half. An agent with no such pair gets NaN.
    """
    u = unit_vectors(nearest_image(x[frames:] - x[:-frames], box))
    seen, (L, N, _) = np.isfinite(u[..., 0]) * 1.0, u.shape
    if (count := min(int(_LONGEST * L), _LAGS)) < 2:
        return np.full(N, np.nan)
    step, u = max(frames // 2, 1) if _LAGS * frames < _LONGEST * L else 1, np.nan_to_num(u)
    ahead = [
        np.einsum("lic,ljc->ij", u[: L - lag], u[lag:], optimize=True)
        / np.maximum(seen[: L - lag].T @ seen[lag:], 1)
        for lag in step * np.arange(count + 1)
    ]
    curves = np.array([own.T for own in ahead[:0:-1]] + ahead)
    best = curves.argmax(axis=0)
    before, peak, after = np.take_along_axis(
        curves, np.clip(best, 1, 2 * count - 1) + np.arange(-1, 2)[:, None, None], 0
    )
    counts = (best % (2 * count) > 0) & (peak >= _LEAST_CORRELATION) & ~np.eye(N, dtype=bool)
    lags = best - count + (after - before) / 2 / np.maximum(2 * peak - before - after, 1e-300)
    totals = np.where(counts, lags, 0).sum(axis=1) * step * np.median(np.diff(t))
    return totals / np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)
