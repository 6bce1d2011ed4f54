"""Where the data are: histograms of the pairs over the variables of a kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lddisc.inference.regression.rows import Rows
from lddisc.model.trajectories import Array

_BINS = ((), (200,), (40, 40))  # by the number of variables
_FEWEST_BINNED = 300  # so that a rare pair of types is not passed over


@dataclass(frozen=True)
class Density:
    """The number of pairs in each bin, estimated from a sample, and their weight in the kernel's norm."""

    edges: tuple[Array, ...]
    counts: Array
    weights: Array

    @classmethod
    def over(cls, ranges: Array, sums: Array) -> "Density":
        bins = zip(ranges, sums.shape[1:], strict=True)
        return cls(tuple(np.linspace(low, high, n + 1) for (low, high), n in bins), *map(np.asarray, sums))

    def occupied(self) -> tuple[list[Array], Array]:
        """The middles of the bins that hold data, and each one's share of the weight."""
        middles = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in self.edges), indexing="ij")
        held = self.weights > 0
        return [values[held] for values in middles], self.weights[held] / self.weights.sum()


def no_pairs(ranges: Array) -> Array:
    return np.zeros((2, *_BINS[len(ranges)]))


def histogram(rows: Rows, k: int, ranges: Array, step: int) -> Array:
    """The counts and the weights of kernel k, from one pair in `step`. Outliers go to the nearest bin."""
    pairs, shape = rows.pairs_of(k), _BINS[len(ranges)]
    step = min(step, (pairs.stop - pairs.start) // _FEWEST_BINNED) | 1
    part = slice(pairs.start, pairs.stop, step)
    index = np.zeros(len(rows.points[0, part]), dtype=int)
    for (low, high), n, values in zip(ranges, shape, rows.points[:, part], strict=False):
        index = index * n + np.fmin(np.fmax((values - low) * (n / (high - low)), 0), n - 1).astype(int)
    weights = np.sum(rows.direction[:, part] ** 2, axis=0)
    sums = [np.bincount(index, own, math.prod(shape)) for own in (weights > 0, weights)]
    return step * np.reshape(sums, (2, *shape))


def pooled(densities: Sequence[Density]) -> Density:
    """One density in which each kernel counts alike. Its bins are even in log r, unless r comes near 0."""
    parts = [density.occupied() for density in densities]
    points = [np.concatenate(axis) for axis in zip(*(part[0] for part in parts), strict=True)]
    edges = []
    for a, own in enumerate(zip(*(density.edges for density in densities), strict=True)):
        low, high = min(e[0] for e in own), max(e[-1] for e in own)
        edges.append((np.geomspace if a == 0 and low > 1e-3 * high else np.linspace)(low, high, len(own[0])))
    weights = np.histogramdd(points, edges, weights=np.concatenate([part[1] for part in parts]))[0]
    return Density(tuple(edges), weights, weights)
