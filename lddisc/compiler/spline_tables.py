"""Packs splines into tables, and writes the code that evaluates those."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from lddisc.compiler.compiled import inlined
from lddisc.compiler.vectors import DOUBLES, Memory, Vector, gather, horner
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
def axis_end(tables: Array, axis: int) -> int:
    return axis + EDGES + int(tables[axis + CELLS]) + 1


def _locate(axis: Memory, x: Vector) -> tuple[Vector, Vector]:
    """The cell of a packed axis that holds x, and how far into it x lies. NaN goes to the first cell."""
    builder, low = axis.builder, (axis + LOW).spread()
    inside = x.at_least(low).at_most((axis + HIGH).spread())
    guess = gather([axis + k for k in ((inside - low) * (axis + BIN_SCALE).spread()).indices()], LOOKUP)
    before, search, found = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(search)
    builder.position_at_end(search)
    cell = Vector(builder, builder.phi(DOUBLES))
    places = [axis + k for k in cell.indices()]
    beyond = gather(places, EDGES + 1).test("<=", inside)
    cell.value.add_incoming(guess.value, before)
    cell.value.add_incoming((cell + beyond).value, search)
    builder.cbranch(beyond.anywhere(), search, found)
    builder.position_at_end(found)
    return cell, inside - gather(places, EDGES)


def spline_value(table: Memory, degrees: Sequence[int], points: Sequence[Vector]) -> Vector:
    """A packed spline of one or two variables."""
    index, offsets = None, []
    for x in points:
        cell, offset = _locate(table, x)
        index = cell if index is None else index * (table + CELLS).spread() + cell
        offsets.append(offset)
        table = table + (table + CELLS).whole() + (EDGES + 1)
    assert index
    places = [table + k for k in (index * math.prod(p + 1 for p in degrees)).indices()]

    def polynomial(axis: int, first: int) -> Vector:
        if axis == len(degrees):
            return gather(places, first)
        n = degrees[axis] + 1
        return horner([polynomial(axis + 1, first * n + k) for k in reversed(range(n))], offsets[axis])

    # Adding 0 * x carries a NaN through to the result.
    return reduce(lambda total, x: x.call("fmuladd", 0, total), points, polynomial(0, 0))
