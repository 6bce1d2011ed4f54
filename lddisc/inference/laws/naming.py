"""Samples a learned kernel where its data are, and looks for its formula."""

import numpy as np

from lddisc.inference.laws.selection import Law, find_law
from lddisc.inference.regression.kernels import Kernel

_LAW_POINTS = 600


def law_of(kernel: Kernel) -> Law | None:
    points, shares = kernel.density.occupied()
    if len(points) == 1:  # a jump lies where the knots crowd, far closer than the histogram's bins
        edges, bins = kernel.spline.basis.axes[0].edges, kernel.density.edges[0]
        cuts = np.union1d(bins, edges[(bins[0] < edges) & (edges < bins[-1])])
        middles = (cuts[1:] + cuts[:-1]) / 2
        shares = (kernel.density.weights / np.diff(bins))[np.searchsorted(bins[1:-1], middles)] * np.diff(
            cuts
        )
        points, shares = [middles[shares > 0]], shares[shares > 0] / shares.sum()
    low, high = kernel.band(*points)
    known = np.flatnonzero(np.isfinite(high - low))
    known = np.sort(known[np.argsort(-shares[known], kind="stable")[:_LAW_POINTS]])
    if len(known) < 10:
        return None
    r, *s = (values[known] for values in points)
    return find_law(r, s[0] if s else None, kernel(r, *s), shares[known], (high - low)[known] / 2)
