"""Packs splines into tables, and writes the code that evaluates those."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from lddisc.compiler.compiled import inlined
from lddisc.compiler.lanes import LANES
from lddisc.compiler.vectors import WHOLE, Memory, Vector, columns, horner
from lddisc.model.splines import SINGULAR_REACH, Axis, Spline
from lddisc.model.trajectories import Array

# A packed axis is this header, then an entry for each bin of a uniform grid, then the cells' edges.
LOW, HIGH, NEAREST, TICK_SCALE, DEGREE, CELLS, PER_UNIT, CELL_WIDTH, LOOKUP = range(9)
BINS, _BIN_BITS = 1024, 20  # a bin has 2^20 ticks
EDGES = LOOKUP + BINS + 1
_EVEN = 1e-14  # of an axis
_NARROWEST = 1e-290  # the scale of a narrower axis would overflow
# With this added, a double holds a whole number of either sign in its low bits.
_IN_LOW_BITS, _CELL_BITS = 1.5 * 2.0**52, 30


@lru_cache(maxsize=256)
def packed_axis(axis: Axis) -> Array:
    """A point's tick plus the entry of its bin, in whole bins, is its cell: the sum carries at an edge."""
    low, high, ticks = axis.edges[0], axis.edges[-1], 2**_BIN_BITS
    # The fewer bins are used, the more of them stay in the cache.
    per_unit = min(BINS / max(high - low, _NARROWEST), 2 / max(np.diff(axis.edges).min(), _NARROWEST))
    scale, starts = per_unit * ticks, ticks * np.arange(BINS + 1)
    # Rounded up, so that rounding can only leave the search too far left.
    edges = np.append(np.ceil((axis.edges[1:-1] - low) * scale) + 1, np.inf)
    cells = np.searchsorted(edges, starts, side="right")
    entries = (cells + 1) * ticks - np.minimum(edges[cells], starts + ticks) + _IN_LOW_BITS
    header = [low, high, SINGULAR_REACH * low, scale, axis.degree, axis.cells]
    header += [axis.cells / max(high - low, _NARROWEST), (high - low) / axis.cells]
    return np.concatenate([header, entries, axis.edges[:-1], [np.inf]])


def _row_width(degree: int) -> int:
    """A power of two, so that a row is one vector and lies in one cache line."""
    return 1 << degree.bit_length()


@lru_cache(maxsize=64)
def packed_spline(spline: Spline) -> Array:
    """The Taylor coefficients cell by cell. Those of the last axis make a row."""
    axes = spline.basis.axes
    table = axes[0].taylor(spline.coefficients)
    if len(axes) == 2:
        table = axes[1].taylor(table.transpose(2, 0, 1)).transpose(2, 0, 3, 1)
    rows = table.reshape(-1, table.shape[-1])
    return np.pad(rows, [(0, 0), (0, _row_width(axes[-1].degree) - rows.shape[1])]).ravel()


@inlined
def axis_end(tables: Array, axis: int) -> int:
    return axis + EDGES + int(tables[axis + CELLS]) + 1


@inlined
def cell_of(tables: Array, axis: int, x: float) -> int:
    """For a point within the axis. `locate` is the same for eight."""
    tick = int((x - tables[axis + LOW]) * tables[axis + TICK_SCALE])
    cell = (int(tables[axis + LOOKUP + (tick >> _BIN_BITS)] - _IN_LOW_BITS) + tick) >> _BIN_BITS
    while tables[axis + EDGES + cell + 1] <= x:
        cell += 1
    return cell


class Place(NamedTuple):
    """Of a point on a packed axis: each lane's cell, and how far into it the point lies."""

    axis: Memory
    point: Vector
    cells: Sequence[ir.Value]
    offset: Vector


def _inside(axis: Memory, x: Vector) -> Vector:
    """NaN goes to the first cell."""
    return x.at_least((axis + LOW).spread()).at_most((axis + HIGH).spread())


def is_even(axis: Axis) -> bool:
    """Whether a division finds the cell. At an edge it may find the other one, so nothing may jump there."""
    gaps = np.abs(axis.edges - np.linspace(axis.edges[0], axis.edges[-1], axis.cells + 1))
    return not axis.jumps and axis.width > _NARROWEST and bool(gaps.max() <= _EVEN * axis.width)


def locate_evenly(axis: Memory, x: Vector) -> Place:
    beyond_low = _inside(axis, x) - (axis + LOW).spread()
    cell = (beyond_low * (axis + PER_UNIT).spread()).call("floor").at_most((axis + CELLS).spread() - 1)
    return Place(axis, x, cell.indices(), beyond_low - cell * (axis + CELL_WIDTH).spread())


def locate(axis: Memory, x: Vector) -> Place:
    builder, low, inside = axis.builder, (axis + LOW).spread(), _inside(axis, x)

    def guess(tick: ir.Value) -> ir.Value:
        entry = builder.bitcast((axis + builder.lshr(tick, WHOLE(_BIN_BITS)) + LOOKUP).number(), WHOLE)
        return builder.and_(
            builder.lshr(builder.add(entry, tick), WHOLE(_BIN_BITS)), WHOLE(2**_CELL_BITS - 1)
        )

    guesses = list(map(guess, ((inside - low) * (axis + TICK_SCALE).spread()).indices()))
    before, check, step, found = builder.block, *(builder.append_basic_block() for _ in range(3))
    builder.branch(check)
    builder.position_at_end(check)
    cells = [builder.phi(WHOLE) for _ in guesses]
    left, right = columns(builder, [(axis + cell + EDGES).row(2) for cell in cells])
    beyond = right.test("<=", inside)
    builder.cbranch(beyond.anywhere(), step, found).set_weights([1, 1000])  # a bin seldom has two edges
    builder.position_at_end(step)
    for cell, first, more in zip(cells, guesses, beyond.indices(), strict=True):
        cell.add_incoming(first, before)
        cell.add_incoming(builder.add(cell, more), step)
    builder.branch(check)
    builder.position_at_end(found)
    return Place(axis, x, cells, inside - left)


def spline_value(table: Memory, degrees: Sequence[int], places: Sequence[Place]) -> Vector:
    """A packed spline of one or two variables.

    Each lane reads whole rows of its own cell, which are then turned into lanes: that takes far fewer
    instructions than gathering each coefficient. A large cell's rows are summed before that.
    """
    builder, (first, last) = table.builder, (places[0], places[-1])
    width, height = _row_width(degrees[-1]), math.prod(p + 1 for p in degrees[:-1])
    cells = first.cells
    if len(places) == 2:
        count = (last.axis + CELLS).whole()
        cells = [builder.add(builder.mul(a, count), b) for a, b in zip(cells, last.cells, strict=True)]
    starts = [table + builder.mul(cell, WHOLE(width * height)) for cell in cells]

    def summed(start: Memory, offset: Memory) -> ir.Value:
        rows = [Vector(builder, (start + k * width).row(width)) for k in reversed(range(height))]
        return horner(rows, offset.spread(width)).value

    if height == 1 or LANES % (width * height) == 0:
        found = columns(builder, [start.row(width * height) for start in starts])
    else:
        offsets = first.offset.spilled()
        found = columns(builder, [summed(start, offsets + lane) for lane, start in enumerate(starts)])
    by_row = [horner(found[k:][degrees[-1] :: -1], last.offset) for k in range(0, len(found), width)]
    value = horner(by_row[::-1], first.offset)
    # Adding 0 * x carries a NaN through to the result.
    return reduce(lambda total, own: own.point.call("fmuladd", 0, total), places, value)
