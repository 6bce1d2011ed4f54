"""Finds the grid to which positions were rounded, where it is so coarse that a coordinate often stays put."""

import numpy as np

from lddisc.inference.motion.paths import Paths
from lddisc.model.trajectories import Array

ROUNDING_NOISE = 12**-0.5  # the deviation of an error that is spread evenly over one pixel
_FEWEST_STEPS = 20
_SHORTEST = 0.01  # the quantile of the steps that is taken for one pixel: a tracker may fill a few gaps
_OFF_GRID, _ON_GRID = 0.15, 0.9  # in pixels, as from saving few digits; the share of steps within that
_ALIKE = 1.5  # between the quartiles of steps to a next pixel, which may lie across a corner


def pixel_size(paths: Paths) -> float:
    """The longest side of a pixel, or 0."""
    stays = (paths.steps == 0) & paths.follows
    # A coordinate that never changes shows nothing.
    if not (stays[:, 1:] & (paths.steps[:, :-1] != 0)).any():
        return 0.0
    return max(map(_common_unit, np.abs(paths.steps))) or _lone_step(paths.lengths, stays.all(axis=0))


def _common_unit(sizes: Array) -> float:
    sizes = sizes[sizes > 0]
    if len(sizes) < _FEWEST_STEPS:
        return 0.0
    shortest = np.quantile(sizes, _SHORTEST, method="lower")
    unit = sizes[np.rint(sizes / shortest) == 1].mean()
    is_whole = np.abs(sizes / unit - np.rint(sizes / unit)) < _OFF_GRID
    return float(unit) if is_whole.mean() > _ON_GRID else 0.0


def _lone_step(lengths: Array, rests: Array) -> float:
    """A calibration may turn and bend the grid. Slow agents still rest, move by one pixel, and rest again."""
    lone = lengths[1:-1][rests[:-2] & rests[2:] & (lengths[1:-1] > 0)]
    if len(lone) < _FEWEST_STEPS:
        return 0.0
    low, middle, high = np.quantile(lone, [0.25, 0.5, 0.75])
    return float(middle) if high < _ALIKE * low else 0.0
