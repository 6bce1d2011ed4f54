"""Samples a learned kernel where its data are, and looks for its formula in the names of its variables."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lddisc.inference.laws.selection import WIDEST_TOLERANCE, Law, find_law
from lddisc.inference.laws.target import RELATIVE_FLOOR
from lddisc.inference.laws.writing import MOST_DIGITS, number_text, significant
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.trajectories import Array
from lddisc.model.variables import Variable

_LAW_POINTS = 600
_ROUND_A_BREAK = np.geomspace(1e-9, 1e-2, 15)  # shares of the range, at which the band says where it is
_STRAYS = 0.005  # the share of the data that noise may carry below 0 in what is still a distance


def law_of(kernel: Kernel, variables: Sequence[Variable]) -> Law | None:
    """The library has shapes in one positive variable, r, times harmonics of any other, s."""
    if not variables:
        return _constant(kernel)
    points, shares = _sampled(kernel)
    low, high = kernel.band(*points)
    known = np.flatnonzero(np.isfinite(high - low))
    known = np.sort(known[np.argsort(-shares[known], kind="stable")[:_LAW_POINTS]])
    if len(known) < 10:
        return None
    points, shares, doubts = [x[known] for x in points], shares[known], (high - low)[known] / 2
    positive = [k for k, x in enumerate(points) if shares @ (x <= 0) <= _STRAYS and not variables[k].angle]
    # What cannot be singular at 0, such as the time, may as well be a wave.
    is_wave = len(variables) == 1 and not (positive and variables[0].steepest)
    for radial in [*positive[:1], *[None] * is_wave]:
        other = next((k for k in range(len(points)) if k != radial), None)
        r, s = (
            np.ones(len(known)) if radial is None else points[radial],
            None if other is None else points[other],
        )
        if law := find_law(r, s, kernel(*points), shares, doubts):
            names = {
                symbol: variables[k].name for symbol, k in (("r", radial), ("s", other)) if k is not None
            }
            return replace(law, formula=renamed(law.formula, names))
    return None


def renamed(formula: str, names: dict[str, str]) -> str:
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), formula)


def _sampled(kernel: Kernel) -> tuple[list[Array], Array]:
    if len(kernel.ranges) > 1:
        return kernel.density.occupied()
    # A jump lies where the knots crowd, far closer than the histogram's bins.
    axis, bins = kernel.spline.basis.axes[0], kernel.density.edges[0]
    edges = np.append(axis.edges, np.add.outer(axis.breaks, axis.width * np.outer([-1, 1], _ROUND_A_BREAK)))
    cuts = np.union1d(bins, edges[(bins[0] < edges) & (edges < bins[-1])])
    middles = (cuts[1:] + cuts[:-1]) / 2
    shares = (kernel.density.weights / np.diff(bins))[np.searchsorted(bins[1:-1], middles)] * np.diff(cuts)
    return [middles[shares > 0]], shares[shares > 0] / shares.sum()


def _constant(kernel: Kernel) -> Law | None:
    """The number with the fewest digits within the band."""
    value, (low, high) = float(kernel()), kernel.band()
    doubt = float(np.hypot((high - low) / 2, RELATIVE_FLOOR * value))
    if not doubt < WIDEST_TOLERANCE * abs(value):
        return None
    options = (significant(value, digits) for digits in range(1, MOST_DIGITS + 1))
    short = next(own for own in options if abs(own - value) <= doubt)
    return Law(number_text(short), abs(short / value - 1), doubt / abs(value))
