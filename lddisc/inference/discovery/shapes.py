"""The basis in which a candidate's kernel is tried, and the priors that may hold it in check."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from lddisc.inference.regression.bases import CIRCLE, thickened
from lddisc.model.splines import Axis, Basis
from lddisc.model.trajectories import Array
from lddisc.model.variables import Variable

# By fineness: the cells for one variable, and for the first and the second of two.
_CELLS, _FIRST_CELLS, _SECOND_CELLS = (10, 36), (4, 9), (6, 14)
_FEW = 2e-3  # of the points: the knots crowd no further towards 0
_LEAST_RADIUS = 0.02  # of the median
_LENGTHS = (0.12, 0.5)  # of correlation, as shares of the basis functions
_FADES, _POWERS = (0.25, 0.55), (1, 3, 8)  # the first are the places of knots, as shares of them all
_FAINTEST = 1e-7


def _is_distance(variable: Variable, points: Array) -> bool:
    return variable.steepest > 1 and bool(np.quantile(points, _FEW) >= 0 and np.median(points) > 0)


def _axis(variable: Variable, points: Array, cells: int, degree: int) -> Axis:
    """The knots follow the points, the range, and for a distance its logarithm."""
    if variable.periodic:
        return Axis(np.linspace(*CIRCLE, cells + 1), degree, periodic=True)
    low, high = thickened(np.array([[points.min(), points.max()]]))[0]
    ranked, shares = np.sort(points), np.linspace(0, 1, 200)
    grid = np.unique([*np.quantile(ranked, shares), *(low + (high - low) * shares**2)]).clip(low, high)
    scales = [np.searchsorted(ranked, grid) / len(ranked), (grid - low) / (high - low)]
    if _is_distance(variable, points):
        least = max(np.quantile(ranked, _FEW), _LEAST_RADIUS * np.median(ranked))
        folds = np.log(np.maximum(grid / least, 1))
        scales += [2 * folds / (folds[-1] or 1)]
    along = np.sum(scales, axis=0)
    edges = np.interp(np.linspace(0, along[-1], cells + 1)[1:-1], along, grid)
    apart = np.minimum(np.diff(edges, prepend=low), high - edges) > 1e-4 * (high - low)
    return Axis(np.array([low, *edges[apart], high]), degree)


def trial_basis(variables: Sequence[Variable], points: Array, is_fine: bool) -> Basis:
    """`points`, (variables, points), are the kernel's arguments."""
    points = points if points.size else np.zeros((len(points), 1))
    cells, degree = ((_CELLS,), 3) if len(variables) == 1 else ((_FIRST_CELLS, _SECOND_CELLS), 2)
    each = zip(variables, points, cells, strict=False)
    return Basis(tuple(_axis(variable, own, counts[is_fine], degree) for variable, own, counts in each))


def _correlations(axis: Axis) -> list[Array]:
    places = np.arange(axis.size) / axis.size
    gaps = np.abs(places[:, None] - places)
    gaps = np.sin(np.pi * gaps) / np.pi if axis.periodic else gaps
    each = ((1 + gaps / length) * np.exp(-gaps / length) for length in _LENGTHS)
    return [np.linalg.cholesky(own + _FAINTEST * np.eye(axis.size)) for own in each]


def _envelopes(axis: Axis, variable: Variable, is_alone: bool) -> list[Array]:
    found = [np.ones(axis.size)]
    if axis.cells > 1 and not axis.periodic and variable.steepest and axis.edges[1] > 0:
        places = np.maximum(axis.centres, axis.edges[1] / 2)
        found += [(places[0] / places) ** power for power in _POWERS[: len(_POWERS) if is_alone else 1]]
        found += [np.exp((places[0] - places) / own) for own in np.quantile(places, _FADES) / 2]
    return list(np.maximum(found, _FAINTEST))


def prior_roots(basis: Basis, variables: Sequence[Variable]) -> Array:
    """(priors, functions, functions): for each prior, the root of the coefficients' covariance."""
    if not basis.axes:
        return np.ones((1, 1, 1))
    is_alone = len(basis.axes) == 1
    first, *others = map(_correlations, basis.axes)
    return np.array(
        [
            reduce(np.kron, [envelope[:, None] * root, *(own[0] for own in others)])
            for envelope in _envelopes(basis.axes[0], variables[0], is_alone)
            for root in first[0 if is_alone else -1 :]
        ]
    )
