"""Where the data are: histograms of the pairs over the variables of a kernel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lddisc.compiler.compiled import compiled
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
    pairs, sums = rows.pairs_of(k), no_pairs(ranges)
    step = min(step, (pairs.stop - pairs.start) // _FEWEST_BINNED) | 1
    bounds, bins = np.ascontiguousarray(ranges, float).reshape(-1, 2), sums.shape[-1]
    _bin(rows.points, rows.direction, (pairs.start, pairs.stop, step), bounds, bins, sums.reshape(2, -1))
    return sums


@compiled
def _bin(
    points: Array, direction: Array, pairs: tuple[int, int, int], ranges: Array, bins: int, sums: Array
) -> None:
    first, end, step = pairs
    for pair in range(first, end, step):
        index, weight = 0, 0.0
        for axis in range(len(ranges)):
            place = (points[axis, pair] - ranges[axis, 0]) * (bins / (ranges[axis, 1] - ranges[axis, 0]))
            index = index * bins + (bins - 1 if place >= bins else int(place) if place > 0 else 0)
        for c in range(len(direction)):
            weight += direction[c, pair] * direction[c, pair]
        sums[0, index] += step * (weight > 0)
        sums[1, index] += step * weight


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
