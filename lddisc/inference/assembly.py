"""Adds rows to the normal equations, a panel at a time. No design matrix is ever held.

A panel's few rows are built in full, the columns that they touch are packed side by side, and the products
of those are a dense block: the work is vector arithmetic however sparse the basis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lddisc.dynamics import lanes
from lddisc.dynamics.compiled import compiled, inlined
from lddisc.dynamics.lanes import LANES, Lanes, aligned_zeros, fma, load, padded, store
from lddisc.dynamics.spline_lanes import DEGREE, HIGH, LOW, SINGULAR_REACH, axis_end, locate
from lddisc.dynamics.splines import Axis, Basis
from lddisc.dynamics.trajectories import Array
from lddisc.inference.rows import PANEL, Rows

# A row of `terms`. The inner axis is the last one; a basis in r alone has no outer axis.
FIRST_COLUMN, POWER, OUTER, OUTER_STEP, INNER, INNER_STEP, INNER_SIZE = range(7)
_BATCH = 64


class Columns(NamedTuple):
    terms: Array
    tables: Array
    size: int


def columns_of(bases: Sequence[Basis]) -> Columns:
    terms, tables, size = [], [np.zeros(0)], 0
    for basis in bases:
        places = [-1]
        for axis in basis.axes:
            places.append(sum(map(len, tables)))
            tables += [axis.packed, _local_functions(axis)]
        outer, inner = basis.axes[0], basis.axes[-1]
        terms.append((size, basis.power, places[-2], outer.step, places[-1], inner.step, inner.size))
        size += basis.size
    return Columns(np.array(terms, dtype=np.int64), np.concatenate(tables), size)


def _local_functions(axis: Axis) -> Array:
    """(cells, powers, functions padded to whole lanes): the basis functions of each cell as polynomials."""
    n = axis.degree + 1
    # Functions n apart share no cell, so n sums of functions hold them all.
    combs = axis.taylor(np.eye(n)[np.arange(axis.size) % n])
    own = (np.arange(axis.cells)[:, None, None] * axis.step + np.arange(n)) % n
    table = np.zeros((axis.cells, n, n + -n % LANES))
    table[..., :n] = np.take_along_axis(combs, own, axis=2)
    return table.ravel()


def symmetric(upper: Array) -> Array:
    """Mirrors a stack of upper triangles, in place."""
    for matrix in upper:
        matrix += np.triu(matrix, 1).T
    return upper


def accumulate(columns: Columns, rows: Rows, base: Array, gram: Array) -> None:
    """Add the upper triangle of [B y]' [B y] to gram, for y = target - B base.

    A base near the solution keeps the digits that would otherwise cancel.
    """
    n, lines = columns.size, PANEL * rows.target.shape[1]
    width = padded(n + LANES) | LANES  # an odd number of cache lines, so that rows do not share cache sets
    panel, dense, scratch = map(aligned_zeros, (lines * width, lines * padded(n + 1), 5 * _BATCH + 4 * LANES))
    touched, active = np.zeros(width, dtype=bool), np.empty(n + 1, dtype=np.uint64)
    _accumulate(columns, rows, base, gram, panel, dense, scratch, touched, active)


@compiled
def _accumulate(
    columns: Columns, rows: Rows, base: Array, gram: Array,
    panel: Array, dense: Array, scratch: Array, touched: Array, active: Array,
) -> None:  # fmt: skip
    n, D, width = columns.size, rows.target.shape[1], len(touched)
    for p in range(rows.bounds.shape[1] - 1):
        for k in range(len(columns.terms)):
            for first in range(rows.bounds[k, p], rows.bounds[k, p + 1], _BATCH):
                end = min(first + _BATCH, rows.bounds[k, p + 1])
                _add_pairs(columns, k, rows, first, end, panel, width, touched, scratch)
        count = _find_active(columns, touched, active)
        height = min(PANEL, len(rows.target) - p * PANEL) * D
        packed_width = padded(count + 1)
        for line in range(height):
            residual = rows.target[p * PANEL + line // D, line % D]
            source, packed = np.uint64(line * width), np.uint64(line * packed_width)
            for a in range(np.uint64(count)):
                dense[packed + a] = panel[source + active[a]]
                panel[source + active[a]] = 0.0
            dense[packed + np.uint64(count)] = residual
        _subtract_base(dense, height, packed_width, active, count, base)
        active[count] = n
        _add_products(dense, height, packed_width, active, count + 1, gram, scratch)


@inlined
def _values(tables: Array, at: int, degree: int, stride: int, u: float) -> Lanes:
    total = load(tables, at + degree * stride)
    for k in range(degree - 1, -1, -1):
        total = fma(total, u, load(tables, at + k * stride))
    return total


@inlined
def _add_pairs(
    columns: Columns,
    k: int,
    rows: Rows,
    first: int,
    end: int,
    panel: Array,
    width: int,
    touched: Array,
    scratch: Array,
) -> None:
    terms, tables, direction, row, points = (
        columns.terms,
        columns.tables,
        rows.direction,
        rows.row,
        rows.points,
    )
    outer, inner, D, s_start = terms[k, OUTER], terms[k, INNER], direction.shape[1], points.shape[1]
    r_axis = inner if outer < 0 else outer
    for b in range(0, end - first, LANES):
        r = load(points, first + b)
        factor = lanes.spread(1.0)
        if terms[k, POWER]:
            ratio = tables[r_axis + HIGH] / lanes.maximum(r, SINGULAR_REACH * tables[r_axis + LOW])
            for _ in range(terms[k, POWER]):
                factor = factor * ratio
        store(scratch, b, factor)
        cell, u = locate(tables, inner, r if outer < 0 else load(points, s_start + first + b))
        store(scratch, _BATCH + b, cell)
        store(scratch, 2 * _BATCH + b, u)
        if outer >= 0:
            cell, u = locate(tables, outer, r)
            store(scratch, 3 * _BATCH + b, cell)
            store(scratch, 4 * _BATCH + b, u)

    q, inner_table = int(tables[inner + DEGREE]), axis_end(tables, inner)
    p, outer_table = (int(tables[outer + DEGREE]), axis_end(tables, outer)) if outer >= 0 else (0, 0)
    q_stride, p_stride, spare = padded(q + 1), padded(p + 1), 5 * _BATCH
    first_column, inner_step, inner_size = terms[k, FIRST_COLUMN], terms[k, INNER_STEP], terms[k, INNER_SIZE]
    scratch[spare] = 1.0
    for chunk in range(0, q_stride, LANES):
        for b in range(np.uint64(end - first)):
            pair, cell_q = np.uint64(first) + b, int(scratch[np.uint64(_BATCH) + b])
            at = inner_table + cell_q * (q + 1) * q_stride + chunk
            values = _values(tables, at, q, q_stride, scratch[np.uint64(2 * _BATCH) + b]) * scratch[b]
            column = first_column + cell_q * inner_step
            if outer >= 0:
                cell_p, offset = int(scratch[np.uint64(3 * _BATCH) + b]), scratch[np.uint64(4 * _BATCH) + b]
                column += cell_p * terms[k, OUTER_STEP] * inner_size
                for part in range(0, p_stride, LANES):
                    at = outer_table + cell_p * (p + 1) * p_stride + part
                    store(scratch, spare + part, _values(tables, at, p, p_stride, offset))
            touched[np.uint64(column)] = True
            line = np.int64(row[pair] % np.uint32(PANEL)) * D * width + column + chunk
            for c in range(np.uint64(D)):
                along = values * direction[pair, c]
                for a in range(p + 1):
                    at = line + a * inner_size
                    store(panel, at, fma(along, scratch[np.uint64(spare + a)], load(panel, at)))
                line += width


@inlined
def _find_active(columns: Columns, touched: Array, active: Array) -> int:
    """Only the first column of each pair was marked. Mark the others, list them all, and clear the marks."""
    terms, tables, end = columns.terms, columns.tables, columns.size
    for k in range(len(terms) - 1, -1, -1):
        q = int(tables[terms[k, INNER] + DEGREE])
        p = int(tables[terms[k, OUTER] + DEGREE]) if terms[k, OUTER] >= 0 else 0
        for column in range(end - 1, terms[k, FIRST_COLUMN] - 1, -1):
            if touched[column]:
                for a in range(p + 1):
                    for b in range(q + 1):
                        touched[column + a * terms[k, INNER_SIZE] + b] = True
        end = terms[k, FIRST_COLUMN]
    count = 0
    for column in range(columns.size):
        active[count] = column
        count += touched[column]
        touched[column] = False
    return count


@inlined
def _subtract_base(dense: Array, height: int, width: int, active: Array, count: int, base: Array) -> None:
    for a in range(count):
        coefficient = base[active[a]]
        for line in range(height if coefficient else 0):
            dense[np.uint64(line * width + count)] -= coefficient * dense[np.uint64(line * width + a)]


@inlined
def _add_products(
    dense: Array, height: int, width: int, active: Array, count: int, gram: Array, block: Array
) -> None:
    for a in range(0, count, LANES):
        for b in range(a, count, LANES):
            # Eight sums in registers hide the latency of the multiplications.
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = lanes.spread(0.0)
            for line in range(0, height * width, width):
                right, at = load(dense, line + b), line + a
                s0, s1 = fma(right, dense[np.uint64(at)], s0), fma(right, dense[np.uint64(at + 1)], s1)
                s2, s3 = fma(right, dense[np.uint64(at + 2)], s2), fma(right, dense[np.uint64(at + 3)], s3)
                s4, s5 = fma(right, dense[np.uint64(at + 4)], s4), fma(right, dense[np.uint64(at + 5)], s5)
                s6, s7 = fma(right, dense[np.uint64(at + 6)], s6), fma(right, dense[np.uint64(at + 7)], s7)
            for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                store(block, k * LANES, total)
            for i in range(a, min(a + LANES, count)):
                for j in range(max(b, i), min(b + LANES, count)):
                    gram[active[np.uint64(i)], active[np.uint64(j)]] += block[
                        np.uint64((i - a) * LANES + j - b)
                    ]
