"""Packs splines into tables, and evaluates those on lanes."""

from functools import lru_cache

import numpy as np

from lddisc.compiler import lanes
from lddisc.compiler.compiled import inlined
from lddisc.compiler.lanes import Lanes, fma, gather
from lddisc.model.splines import SINGULAR_REACH, Axis, Spline
from lddisc.model.trajectories import Array

# A packed axis is this header, then a cell for each bin of a uniform grid, then the cells' edges.
LOW, HIGH, NEAREST, BIN_SCALE, DEGREE, CELLS, LOOKUP = range(7)
BINS = 512
EDGES = LOOKUP + BINS + 1


@lru_cache(maxsize=256)
def packed_axis(axis: Axis) -> Array:
    low, high = axis.edges[0], axis.edges[-1]
    # Just short of each bin's start, so that rounding can only leave the search too far left.
    starts = low + (np.arange(BINS + 1) - 1e-6) * (high - low) / BINS
    lookup = np.searchsorted(axis.edges[1:-1], starts, side="left")
    header = [low, high, SINGULAR_REACH * low, BINS / (high - low), axis.degree, axis.cells]
    return np.concatenate([header, lookup, axis.edges[:-1], [np.inf]])


def packed_spline(spline: Spline) -> Array:
    """The axes, then the Taylor coefficients cell by cell."""
    axes = spline.basis.axes
    table = axes[0].taylor(spline.coefficients)
    if len(axes) == 2:
        table = axes[1].taylor(table.transpose(2, 0, 1)).transpose(2, 0, 3, 1)
    return np.concatenate([*map(packed_axis, axes), table.ravel()])


@inlined
def locate(tables: Array, axis: int, x: Lanes) -> tuple[Lanes, Lanes]:
    """The cell of a packed axis that holds x, and how far into it x lies. NaN goes to the first cell."""
    low = tables[axis + LOW]
    inside = lanes.minimum(lanes.maximum(x, low), tables[axis + HIGH])
    cell = gather(tables, axis + LOOKUP, (inside - low) * tables[axis + BIN_SCALE])
    while True:
        beyond = lanes.less_equal(gather(tables, axis + EDGES + 1, cell), inside)
        if not lanes.anywhere(beyond):
            # Adding 0 * x carries a NaN through to the result.
            return cell, fma(x, 0.0, inside - gather(tables, axis + EDGES, cell))
        cell = cell + beyond


@inlined
def axis_end(tables: Array, axis: int) -> int:
    return axis + EDGES + int(tables[axis + CELLS]) + 1


@inlined
def _polynomial(tables: Array, at: int, offsets: Lanes, degree: int, u: Lanes) -> Lanes:
    total = gather(tables, at + degree, offsets)
    for k in range(degree - 1, -1, -1):
        total = fma(total, u, gather(tables, at + k, offsets))
    return total


@inlined
def spline(tables: Array, axis: int, r: Lanes) -> Lanes:
    degree = int(tables[axis + DEGREE])
    cell, u = locate(tables, axis, r)
    return fma(u, 0.0, _polynomial(tables, axis_end(tables, axis), cell * (degree + 1), degree, u))


@inlined
def surface(tables: Array, r_axis: int, r: Lanes, s: Lanes) -> Lanes:
    s_axis = axis_end(tables, r_axis)
    p, q = int(tables[r_axis + DEGREE]), int(tables[s_axis + DEGREE])
    r_cell, u = locate(tables, r_axis, r)
    s_cell, w = locate(tables, s_axis, s)
    offsets = fma(r_cell, tables[s_axis + CELLS], s_cell) * ((p + 1) * (q + 1))
    total = w * 0.0
    for k in range(p, -1, -1):
        total = fma(total, u, _polynomial(tables, axis_end(tables, s_axis) + k * (q + 1), offsets, q, w))
    return total
