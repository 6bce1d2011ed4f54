"""Keeps the nearly empty cells of a spline from steering a prediction."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from lddisc.inference.regression.densities import Density
from lddisc.model.expressions import Node, R, S, compute
from lddisc.model.splines import Spline
from lddisc.model.trajectories import Array

_NEARLY_EMPTY = 0.01  # of the pairs in the fullest bin
_VAGUE = 0.25  # a standard error, as a share of its coefficient


def calmed(spline: Spline, doubts: Array, density: Density, formula: Node | None) -> Spline:
    """A vague coefficient with few pairs under it follows the formula. With none, it stays between 0 and
    the nearest one that is sound, or takes that one's value if it has no data at all.
    """
    basis, own = spline.basis, spline.coefficients
    if not basis.axes:
        return spline
    centres = np.meshgrid(*(axis.centres for axis in basis.axes), indexing="ij")
    is_scarce = density.counts[density.bins_of(centres)] < _NEARLY_EMPTY * density.counts.max()
    is_vague = is_scarce & (doubts > _VAGUE * np.abs(own))
    if is_vague.all() or not is_vague.any():
        return spline
    nearest = own[tuple(distance_transform_edt(is_vague, return_distances=False, return_indices=True))]
    calm = np.where(np.isinf(doubts), nearest, np.clip(own, np.minimum(nearest, 0), np.maximum(nearest, 0)))
    if formula:
        lawful = compute(formula, dict(zip((R, S), centres, strict=False))) / basis.factor(centres[0])
        calm = np.where(np.isfinite(lawful), lawful, calm)
    return Spline(basis, np.where(is_vague, calm, own))
