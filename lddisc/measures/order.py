"""How ordered a group is, by measures that need no model: polarisation, milling and spacing."""

import numpy as np

from lddisc.model.trajectories import Array
from lddisc.simulation.neighbours import tree_of

MEASURES = ("polarisation", "milling", "nearest neighbour")


def order_parameters(x: Array, v: Array, periods: Array) -> Array:
    """(L, 3) from (L, N, d), over the agents seen in each frame. NaN where a measure has no meaning."""
    found = np.full((len(x), len(MEASURES)), np.nan)
    for row, positions, velocities in zip(found, x, v, strict=True):
        seen = np.isfinite(positions.sum(axis=1))
        if seen.sum() < 2:
            continue
        tree = tree_of(positions[seen], periods)
        row[2] = tree.query(tree.data, 2)[0][:, 1].mean()
        speeds = np.linalg.norm(velocities, axis=1)
        moving = seen & (speeds > 0)
        if moving.sum() >= 2:
            headings = velocities[moving] / speeds[moving, None]
            row[0] = np.linalg.norm(headings.mean(axis=0))
            if not periods.any() and x.shape[2] > 1:
                arms = positions[moving] - positions[seen].mean(axis=0)
                turning = (
                    arms / np.maximum(np.linalg.norm(arms, axis=1, keepdims=True), 1e-300)
                ).T @ headings
                row[1] = np.linalg.norm(turning - turning.T) / np.sqrt(2) / moving.sum()
    return found
