"""Evaluates packed splines on lanes."""

from lddisc.dynamics import lanes
from lddisc.dynamics.compiled import inlined
from lddisc.dynamics.lanes import Lanes, fma, gather
from lddisc.dynamics.trajectories import Array

# A packed axis is this header, then a cell for each bin of a uniform grid, then the cells' edges.
LOW, HIGH, BIN_SCALE, DEGREE, CELLS, LOOKUP = range(6)
BINS = 512
EDGES = LOOKUP + BINS + 1
# The factor r^-p goes on below a basis, where fresh data may fall, but only to this share of its least r.
SINGULAR_REACH = 0.01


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
