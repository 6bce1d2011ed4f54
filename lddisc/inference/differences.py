"""Finite differences of any order on uneven times."""

import numpy as np

from lddisc.dynamics.compiled import compiled
from lddisc.dynamics.trajectories import Array


def differentiate(t: Array, values: Array, at: Array, width: int, order: int) -> Array:
    """(at, columns): a derivative of the polynomial through the `width` nearest of values (t, columns)."""
    width, result = min(width, len(t)), np.zeros((len(at), values.shape[1]))
    firsts = np.clip(np.searchsorted(t, at) - width // 2, 0, len(t) - width)
    t, values, at = (np.require(array, float, ["C", "W"]) for array in (t, values, at))
    _apply_stencils(t, values, at, firsts, width, np.empty(order + 1), result)
    return result


@compiled
def _apply_stencils(
    t: Array, values: Array, at: Array, firsts: Array, width: int, taylor: Array, result: Array
) -> None:
    order = len(taylor) - 1
    for row in range(len(at)):
        time, first, out = at[row], firsts[row], result[row]
        for j in range(first, first + width):
            # Lagrange's polynomial for sample j, multiplied out about `time` as far as is needed.
            for k in range(order + 1):
                taylor[k] = k == 0
            for m in range(first, first + width):
                if m != j:
                    for k in range(order, -1, -1):
                        taylor[k] = (taylor[k] * (time - t[m]) + (k * taylor[k - 1] if k else 0.0)) / (
                            t[j] - t[m]
                        )
            weight, samples = taylor[order], values[j]
            if weight:
                for c in range(len(out)):
                    out[c] += weight * samples[c]


def roughness(t: Array, values: Array, order: int) -> Array:
    """The differences of this order, scaled so that white noise keeps its size."""
    if len(t) <= order:
        return np.zeros((0, values.shape[1]))
    windows = np.lib.stride_tricks.sliding_window_view(t, order + 1)
    gaps = (windows[:, :, None] - windows[:, None, :]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum(
        "lk,lck->lc", weights, np.lib.stride_tricks.sliding_window_view(values, order + 1, axis=0)
    )
