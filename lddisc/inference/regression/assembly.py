"""Adds rows to the normal equations, a panel at a time. No design matrix is held for that.

A panel holds a few rows in full, column by column. The lanes are eight times of one pair of agents, which
mostly fall in the same cell, and only the columns that were touched are multiplied: the work is vector
arithmetic however sparse the basis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lddisc.compiler import lanes
from lddisc.compiler.compiled import compiled, helper, inlined
from lddisc.compiler.lanes import LANES, Lanes, aligned_zeros, fma, load, store
from lddisc.compiler.spline_tables import (
    DEGREE,
    EDGES,
    HIGH,
    LOW,
    NEAREST,
    axis_end,
    cell_of,
    packed_axis,
)
from lddisc.inference.regression.links import PANEL
from lddisc.inference.regression.rows import Rows
from lddisc.model.splines import Axis, Basis
from lddisc.model.trajectories import Array

# A row of `kernels`. Each axis has its place in the tables (-1 if there is none) and its columns per cell.
FIRST_COLUMN, POWER, R_SIZE, S_SIZE, R_AXIS, R_STEP, S_AXIS, S_STEP = range(8)
# The scratch holds the numbers 0 to 7, r and s within their ranges, and the basis functions in s.
_R, _S, _S_VALUES = LANES, 2 * LANES, 3 * LANES
_BLOCK = 4
_CONSTANT = Axis(np.array([0.0, 1.0]), 0)


class Columns(NamedTuple):
    kernels: Array
    tables: Array
    size: int


def columns_of(bases: Sequence[Basis]) -> Columns:
    kernels, tables, size = [], [np.zeros(0)], 0
    for basis in bases:
        places, axes = [], basis.axes or (_CONSTANT,)
        for axis in axes:
            places += [sum(map(len, tables)), axis.step]
            tables += [packed_axis(axis), _local_functions(axis)]
        kernels.append((size, basis.power, axes[0].size, basis.size // axes[0].size, *[*places, -1, 0][:4]))
        size += basis.size
    return Columns(np.array(kernels, dtype=np.int64), np.concatenate(tables), size)


def _local_functions(axis: Axis) -> Array:
    """(cells, functions, powers): the basis functions of each cell as polynomials."""
    n = axis.degree + 1
    # Functions n apart share no cell, so n sums of functions hold them all.
    combs = axis.taylor(np.eye(n)[np.arange(axis.unrolled_size) % n])
    own = (np.arange(axis.cells)[:, None, None] * axis.step + np.arange(n)) % n
    return np.take_along_axis(combs, own, axis=2).swapaxes(1, 2).ravel()


def symmetric(upper: Array) -> Array:
    """Mirrors a stack of upper triangles, in place."""
    below = np.tri(upper.shape[-1], k=-1, dtype=bool)
    for matrix in upper:
        np.copyto(matrix, matrix.T.copy(), where=below)
    return upper


def accumulate(columns: Columns, rows: Rows, base: Array, gram: Array) -> None:
    """Add the upper triangle of [B y]' [B y] to gram, for y = target - B base.

    A base near the solution keeps the digits that would otherwise cancel.
    """
    n, height = columns.size, PANEL * len(rows.target) + LANES
    panel, scratch = aligned_zeros((n + 2) * height), _scratch()
    touched, active = np.zeros(n, dtype=bool), np.empty(n + _BLOCK + 1, dtype=np.int64)
    _accumulate(columns, rows, np.ascontiguousarray(base), gram.reshape(-1), panel, scratch, touched, active)


@compiled
def _accumulate(
    columns: Columns, rows: Rows, base: Array, gram: Array,
    panel: Array, scratch: Array, touched: Array, active: Array,
) -> None:  # fmt: skip
    n, (D, width) = columns.size, rows.target.shape
    height = PANEL * D + LANES
    for p in range(width // PANEL):
        _add_terms(columns, rows, p, panel, touched, scratch)
        count = 0
        for column in range(n):
            active[count] = column
            count += touched[column]
            touched[column] = False
        for line in range(0, PANEL * D, LANES):
            residual = load(rows.target, line // PANEL * width + p * PANEL + line % PANEL)
            for a in range(count):
                residual = fma(load(panel, active[a] * height + line), -base[active[a]], residual)
            store(panel, n * height + line, residual)
        for a in range(count, count + _BLOCK + 1):  # column n + 1 stays zero, and fills the last block
            active[a] = n + (a > count)
        _add_products(panel, height, active, count + 1, gram, n)
        for a in range(count):
            for line in range(0, height, LANES):
                store(panel, active[a] * height + line, 0.0)


def summed(columns: Columns, rows: Rows, into: Array, factors: Array) -> Array:
    """(sums, D, rows): column k of the design, times factors[k], goes into the sum into[k]."""
    D, width = rows.target.shape
    found = np.zeros((into.max() + 1, D, width))
    panel, scratch = aligned_zeros(columns.size * (PANEL * D + LANES)), _scratch()
    into, factors = np.ascontiguousarray(into), np.ascontiguousarray(factors)
    _sum(columns, rows, into, factors, found.reshape(-1), panel, scratch, np.zeros(columns.size, dtype=bool))
    return found


def _scratch() -> Array:
    scratch = aligned_zeros(_S_VALUES + 32 * LANES)
    scratch[:LANES] = range(LANES)
    return scratch


@compiled
def _sum(
    columns: Columns, rows: Rows, into: Array, factors: Array, found: Array,
    panel: Array, scratch: Array, touched: Array,
) -> None:  # fmt: skip
    D, width = rows.target.shape
    height = PANEL * D + LANES
    for p in range(width // PANEL):
        _add_terms(columns, rows, p, panel, touched, scratch)
        for column in range(columns.size):
            for line in range(0, PANEL * D * touched[column], LANES):
                at = (into[column] * D + line // PANEL) * width + p * PANEL + line % PANEL
                store(found, at, fma(load(panel, column * height + line), factors[column], load(found, at)))
                store(panel, column * height + line, 0.0)
            touched[column] = False


@inlined
def _add_terms(columns: Columns, rows: Rows, p: int, panel: Array, touched: Array, scratch: Array) -> None:
    for k in range(len(columns.kernels)):
        for segment in range(rows.firsts[k], rows.firsts[k + 1]):
            _add_term(columns, k, rows, segment, p, panel, touched, scratch)


@inlined
def _within(tables: Array, axis: int, x: Lanes) -> Lanes:
    return lanes.minimum(lanes.maximum(x, tables[axis + LOW]), tables[axis + HIGH])


@inlined
def _cell(tables: Array, axis: int, one: float, x: Lanes) -> tuple[int, Lanes, Lanes]:
    """The cell that holds one point, which of the lanes x lie in it too, and how far into it they are."""
    cell = cell_of(tables, axis, one)
    left, right = tables[axis + EDGES + cell], tables[axis + EDGES + cell + 1]
    return cell, lanes.less_equal(left, x) * lanes.less(x, right), x - left


@inlined
def _function(tables: Array, at: int, degree: int, u: Lanes) -> Lanes:
    total = lanes.spread(tables[at + degree])
    for k in range(degree - 1, -1, -1):
        total = fma(total, u, tables[at + k])
    return total


@inlined
def _round(function: int, size: int) -> int:
    """Only on a periodic axis can a cell's functions run past the last."""
    return function if function < size else function % size


@helper
def _add_term(
    columns: Columns, k: int, rows: Rows, segment: int, p: int, panel: Array, touched: Array, scratch: Array
) -> None:
    kernels, tables, (D, pairs) = columns.kernels, columns.tables, rows.direction.shape
    r_axis, s_axis, s_size, height = (
        kernels[k, R_AXIS],
        kernels[k, S_AXIS],
        kernels[k, S_SIZE],
        PANEL * D + LANES,
    )
    r_size = kernels[k, R_SIZE]
    r_degree, r_table = int(tables[r_axis + DEGREE]), axis_end(tables, r_axis)
    s_degree, s_table = (int(tables[s_axis + DEGREE]), axis_end(tables, s_axis)) if s_axis >= 0 else (0, 0)
    store(scratch, _S_VALUES, 1.0)
    for run in range(rows.bounds[segment, p], rows.bounds[segment, p + 1]):
        first, line = rows.starts[run], rows.row[run] & (PANEL - 1)
        waiting = lanes.less(load(scratch, 0), rows.starts[run + 1] - first)
        r, factor = load(rows.points, first), lanes.spread(1.0)
        for _ in range(kernels[k, POWER]):
            factor = factor * (tables[r_axis + HIGH] / lanes.maximum(r, tables[r_axis + NEAREST]))
        r = s = _within(tables, r_axis, r)
        store(scratch, _R, r)
        if s_axis >= 0:
            s = _within(tables, s_axis, load(rows.points, pairs + first))
            store(scratch, _S, s)
        while lanes.anywhere(waiting):
            lane = lanes.first_nonzero(waiting)
            cell, here, u = _cell(tables, r_axis, scratch[_R + lane], r)
            here, first_s = here * waiting, 0
            if s_axis >= 0:
                s_cell, also, w = _cell(tables, s_axis, scratch[_S + lane], s)
                here, first_s = here * also, s_cell * kernels[k, S_STEP]
                for b in range(s_degree + 1):
                    at = s_table + (s_cell * (s_degree + 1) + b) * (s_degree + 1)
                    store(scratch, _S_VALUES + b * LANES, _function(tables, at, s_degree, w))
            waiting = waiting - here
            for a in range(r_degree + 1):
                at = r_table + (cell * (r_degree + 1) + a) * (r_degree + 1)
                value = _function(tables, at, r_degree, u) * factor
                column = kernels[k, FIRST_COLUMN] + _round(cell * kernels[k, R_STEP] + a, r_size) * s_size
                for b in range(s_degree + 1):
                    both = lanes.where(here, value * load(scratch, _S_VALUES + b * LANES), 0.0)
                    own = column + _round(first_s + b, s_size)
                    touched[own] = True
                    at = own * height + line
                    for c in range(D):
                        store(panel, at, fma(both, load(rows.direction, c * pairs + first), load(panel, at)))
                        at += PANEL


@inlined
def _four(panel: Array, active: Array, a: int, height: int, line: int) -> tuple[Lanes, ...]:
    return (
        load(panel, active[a] * height + line),
        load(panel, active[a + 1] * height + line),
        load(panel, active[a + 2] * height + line),
        load(panel, active[a + 3] * height + line),
    )


@inlined
def _times(x: Lanes, y: tuple[Lanes, ...], sums: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    return fma(x, y[0], sums[0]), fma(x, y[1], sums[1]), fma(x, y[2], sums[2]), fma(x, y[3], sums[3])


@inlined
def _add_sums(gram: Array, n: int, active: Array, a: int, b: int, sums: tuple[Lanes, ...]) -> None:
    row = min(active[a], n) * (n + 1)
    totals = lanes.four_totals(sums[0], sums[1], sums[2], sums[3])
    for k in range(_BLOCK):
        gram[row + min(active[b + k], n)] += totals[k]


@helper
def _add_products(panel: Array, height: int, active: Array, count: int, gram: Array, n: int) -> None:
    zero = lanes.spread(0.0)
    for a in range(0, count, _BLOCK):
        for b in range(a, count, _BLOCK):
            first = second = third = fourth = (zero, zero, zero, zero)
            for line in range(0, height - LANES, LANES):
                x, y = _four(panel, active, a, height, line), _four(panel, active, b, height, line)
                first, second = _times(x[0], y, first), _times(x[1], y, second)
                third, fourth = _times(x[2], y, third), _times(x[3], y, fourth)
            _add_sums(gram, n, active, a, b, first)
            _add_sums(gram, n, active, a + 1, b, second)
            _add_sums(gram, n, active, a + 2, b, third)
            _add_sums(gram, n, active, a + 3, b, fourth)
