"""The compiled pair loop: it runs a program of simple steps, each over a tile of pairs.

The loop is compiled once, and a system is only its data, so a new formula or a learned kernel runs at once.
Each step is a short vector loop over registers that stay in the first-level cache. With `width` 8 the lanes
hold eight copies of the group, so fetching an agent is one load; with `width` 1 they hold eight pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from lddisc.dynamics import elementary, lanes
from lddisc.dynamics.compiled import borrowing, inlined
from lddisc.dynamics.lanes import LANES, Lanes, fma, gather, load, store
from lddisc.dynamics.splines import BIN_SCALE, CELLS, DEGREE, EDGES, HIGH, LOOKUP, LOW
from lddisc.dynamics.trajectories import Array

TILE = 256
REGISTER = TILE + LANES  # the extra line keeps registers from falling into the same cache sets

STEPS = (
    *("i", "j", "delta", "add_i", "add_j", "add_both", "max_i", "max_j"),
    *("add", "sub", "mul", "div", "fma", "sqrt", "exp", "log", "sin", "cos", "abs", "floor", "rint"),
    *(
        "less",
        "less_equal",
        "equal",
        "where",
        "min",
        "max",
        "spline",
        "surface",
        "tanh",
        "asin",
        "erf",
        "atan2",
    ),
)
(
    GET_I, GET_J, DELTA, ADD_I, ADD_J, ADD_BOTH, MAX_I, MAX_J,
    ADD, SUB, MUL, DIV, FMA, SQRT, EXP, LOG, SIN, COS, ABS, FLOOR, RINT,
    LESS, LESS_EQUAL, EQUAL, WHERE, MIN, MAX, SPLINE, SURFACE, TANH, ASIN, ERF, ATAN2,
) = range(len(STEPS))  # fmt: skip


class Program(NamedTuple):
    """steps: (n, 5) of operation, result and three operands. parts: (n, 3) of first step, end, and which
    list of pairs they run over. Registers begin with the constants, eight copies of each. The fields are
    the state, the results, then the sums over neighbours; all but the state begin at `starts`.
    """

    steps: Array
    parts: Array
    constants: Array
    register_count: int
    tables: Array
    state_count: int
    result_count: int
    starts: Array


class Pairs(NamedTuple):
    """List k holds the agents i[bounds[k] : bounds[k + 1]] and their partners in j."""

    i: Array
    j: Array
    bounds: Array


def new_registers(program: Program) -> Array:
    registers = lanes.aligned_zeros(len(program.constants) * LANES + program.register_count * REGISTER)
    registers[: len(program.constants) * LANES] = np.repeat(program.constants, LANES)
    return registers


@borrowing
def run(program: Program, pairs: Pairs, width: int, fields: Array, stride: int, registers: Array) -> None:
    """Fill the result fields from the state. Field f of agent i in copy c is at f * stride + i * width + c."""
    steps, parts, tables, left, right = program.steps, program.parts, program.tables, pairs.i, pairs.j
    for f, start in enumerate(program.starts):
        for k in range(0, stride, LANES):
            store(fields, (program.state_count + f) * stride + k, start)
    constants_end = len(program.constants) * LANES
    per_tile = TILE // width
    for part in range(len(parts)):
        end = pairs.bounds[parts[part, 2] + 1]
        for first in range(pairs.bounds[parts[part, 2]], end, per_tile):
            count = min(per_tile, end - first)
            for s in range(parts[part, 0], parts[part, 1]):
                step = (steps[s, 0], steps[s, 1], steps[s, 2], steps[s, 3], steps[s, 4])
                if step[0] >= ADD:
                    _calculate(step, count * width, registers, constants_end, tables)
                elif width == LANES:
                    _move_copies(step, left, right, first, count, fields, stride, registers, constants_end)
                else:
                    _move_pairs(step, left, right, first, count, fields, stride, registers, constants_end)


@inlined
def _move_copies(
    step: tuple[int, ...], left: Array, right: Array, first: int, count: int,
    fields: Array, stride: int, reg: Array, constants_end: int,
) -> None:  # fmt: skip
    op, out, a, b, c = step
    ma, mb = -(a >= constants_end), -(b >= constants_end)
    agents = right if op == GET_J or op == ADD_J or op == MAX_J else left  # noqa: SIM109
    pairs = range(np.uint64(first), np.uint64(first + count))
    k = 0
    if op == DELTA:
        for p in pairs:
            at_i, at_j = a * stride + left[p] * LANES, a * stride + right[p] * LANES
            store(reg, out + k, load(fields, at_j) - load(fields, at_i))
            k += LANES
    elif op <= GET_J:
        for p in pairs:
            store(reg, out + k, load(fields, a * stride + agents[p] * LANES))
            k += LANES
    elif op == ADD_BOTH:
        for p in pairs:
            at_i, at_j = out * stride + left[p] * LANES, c * stride + right[p] * LANES
            value = load(reg, a + (k & ma)) * load(reg, b + (k & mb))
            store(fields, at_i, load(fields, at_i) + value)
            store(fields, at_j, load(fields, at_j) - value)
            k += LANES
    else:
        for p in pairs:
            at = out * stride + agents[p] * LANES
            old, value = load(fields, at), load(reg, a + (k & ma)) * load(reg, b + (k & mb))
            store(fields, at, lanes.maximum(value, old) if op >= MAX_I else old + value)
            k += LANES


@inlined
def _move_pairs(
    step: tuple[int, ...], left: Array, right: Array, first: int, count: int,
    fields: Array, stride: int, reg: Array, constants_end: int,
) -> None:  # fmt: skip
    op, out, a, b, c = step
    ma, mb = -(a >= constants_end), -(b >= constants_end)
    agents = right if op == GET_J or op == ADD_J or op == MAX_J else left  # noqa: SIM109
    for k in range(count):
        p = first + k
        if op == DELTA:
            reg[out + k] = fields[a * stride + right[p]] - fields[a * stride + left[p]]
        elif op <= GET_J:
            reg[out + k] = fields[a * stride + agents[p]]
        else:
            at, value = out * stride + agents[p], reg[a + (k & ma)] * reg[b + (k & mb)]
            if op < MAX_I:
                fields[at] += value
            elif value > fields[at]:
                fields[at] = value
            if op == ADD_BOTH:
                fields[c * stride + right[p]] -= value


@inlined
def _calculate(step: tuple[int, ...], n: int, reg: Array, constants_end: int, tables: Array) -> None:
    op, out, a, b, c = step
    # The mask of a constant is 0, so that it is read from the same place throughout.
    ma, mb, mc = -(a >= constants_end), -(b >= constants_end), -(c >= constants_end)
    tile = range(0, n, LANES)
    if op == MUL:
        for k in tile:
            store(reg, out + k, load(reg, a + (k & ma)) * load(reg, b + (k & mb)))
    elif op == FMA:
        for k in tile:
            store(
                reg, out + k, fma(load(reg, a + (k & ma)), load(reg, b + (k & mb)), load(reg, c + (k & mc)))
            )
    elif op == ADD:
        for k in tile:
            store(reg, out + k, load(reg, a + (k & ma)) + load(reg, b + (k & mb)))
    elif op == SUB:
        for k in tile:
            store(reg, out + k, load(reg, a + (k & ma)) - load(reg, b + (k & mb)))
    elif op == DIV:
        for k in tile:
            store(reg, out + k, load(reg, a + (k & ma)) / load(reg, b + (k & mb)))
    elif op == SQRT:
        for k in tile:
            store(reg, out + k, lanes.sqrt(load(reg, a + k)))
    elif op == EXP:
        for k in tile:
            store(reg, out + k, elementary.exp(load(reg, a + k)))
    elif op == LOG:
        for k in tile:
            store(reg, out + k, elementary.log(load(reg, a + k)))
    elif op == SIN or op == COS:  # noqa: SIM109
        for k in tile:
            store(reg, out + k, elementary.sine(load(reg, a + k), 0.5 * (op == COS)))
    elif op == SPLINE:
        for k in tile:
            store(reg, out + k, _spline(tables, c, load(reg, a + (k & ma))))
    elif op == SURFACE:
        for k in tile:
            store(reg, out + k, _surface(tables, c, load(reg, a + (k & ma)), load(reg, b + (k & mb))))
    elif op < TANH:
        for k in tile:
            x, y, z = load(reg, a + (k & ma)), load(reg, b + (k & mb)), load(reg, c + (k & mc))
            store(reg, out + k, _choose(op, x, y, z))
    else:
        for k in range(n):
            reg[out + k] = _from_library(op, reg[a + (k & ma)], reg[b + (k & mb)])


@inlined
def _choose(op: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    if op == ABS:
        return lanes.absolute(x)
    if op == FLOOR:
        return lanes.floor(x)
    if op == RINT:
        return lanes.rint(x)
    if op == LESS:
        return lanes.less(x, y)
    if op == LESS_EQUAL:
        return lanes.less_equal(x, y)
    if op == EQUAL:
        return lanes.equal(x, y)
    if op == WHERE:
        return lanes.where(x, y, z)
    return lanes.where(lanes.equal(x, x), lanes.minimum(x, y) if op == MIN else lanes.maximum(x, y), x)


@inlined
def _from_library(op: int, x: float, y: float) -> float:
    if op == TANH:
        return math.tanh(x)
    if op == ASIN:
        return math.asin(x)
    return math.erf(x) if op == ERF else math.atan2(x, y)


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
def _spline(tables: Array, axis: int, r: Lanes) -> Lanes:
    degree = int(tables[axis + DEGREE])
    cell, u = locate(tables, axis, r)
    return _polynomial(tables, axis_end(tables, axis), cell * (degree + 1), degree, u)


@inlined
def _surface(tables: Array, r_axis: int, r: Lanes, s: Lanes) -> Lanes:
    s_axis = axis_end(tables, r_axis)
    p, q = int(tables[r_axis + DEGREE]), int(tables[s_axis + DEGREE])
    r_cell, u = locate(tables, r_axis, r)
    s_cell, w = locate(tables, s_axis, s)
    offsets = fma(r_cell, tables[s_axis + CELLS], s_cell) * ((p + 1) * (q + 1))
    total = w * 0.0
    for k in range(p, -1, -1):
        total = fma(total, u, _polynomial(tables, axis_end(tables, s_axis) + k * (q + 1), offsets, q, w))
    return total
