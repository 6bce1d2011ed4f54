"""The compiled pair loop: it runs a program of simple steps, each over a tile of pairs.

The loop is compiled once, and a system is only its data, so a new formula or a learned kernel runs at once.
Each step is a short vector loop over registers that stay in the first-level cache. With `width` 8 the lanes
hold eight copies of the group, so fetching an agent is one load; with `width` 1 they hold eight pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from lddisc.compiler import elementary, lanes
from lddisc.compiler.compiled import borrowing, inlined
from lddisc.compiler.lanes import LANES, Lanes, fma, load, store
from lddisc.compiler.spline_lanes import spline, surface
from lddisc.model.trajectories import Array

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
    """A step is an operation, its result, three operands, how far each of those advances (a constant stays
    put), and its spline's place in `tables`. A part is a first step, an end, and the list of pairs to run
    over. Registers begin with eight copies of each constant. The fields are the state, the results, then the
    sums over neighbours; all but the state begin at `starts`.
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
    """Fill the result fields from the state. Field f of agent i, copy c, is at f * stride + i * width + c."""
    steps, parts = program.steps, program.parts
    for f in range(len(program.starts)):
        for k in range(0, stride, LANES):
            store(fields, (program.state_count + f) * stride + k, program.starts[f])
    per_tile = TILE // LANES if width == LANES else TILE
    for part in range(len(parts)):
        end = pairs.bounds[parts[part, 2] + 1]
        for first in range(pairs.bounds[parts[part, 2]], end, per_tile):
            count = min(per_tile, end - first)
            for s in range(np.uint64(parts[part, 0]), np.uint64(parts[part, 1])):
                step = steps[s]
                if step[0] >= ADD:
                    _calculate(step, (count * width + LANES - 1) >> 3, registers, program.tables)
                elif width == LANES:
                    _move_copies(step, pairs, first, count, fields, stride, registers)
                else:
                    _move_pairs(step, pairs, first, count, fields, stride, registers)


@inlined
def _move_copies(
    step: Array, pairs: Pairs, first: int, count: int, fields: Array, stride: int, reg: Array
) -> None:
    op, out, a, b, c, da, db = step[0], step[1], step[2], step[3], step[4], step[5], step[6]
    agents = pairs.j if op in (GET_J, ADD_J, MAX_J) else pairs.i
    tile = range(np.uint64(first), np.uint64(first + count))
    if op == DELTA:
        for p in tile:
            at_i, at_j = a * stride + pairs.i[p] * LANES, a * stride + pairs.j[p] * LANES
            store(reg, out, load(fields, at_j) - load(fields, at_i))
            out += LANES
    elif op <= GET_J:
        for p in tile:
            store(reg, out, load(fields, a * stride + agents[p] * LANES))
            out += LANES
    elif op == ADD_BOTH:
        for p in tile:
            at_i, at_j = out * stride + pairs.i[p] * LANES, c * stride + pairs.j[p] * LANES
            value = load(reg, a) * load(reg, b)
            store(fields, at_i, load(fields, at_i) + value)
            store(fields, at_j, load(fields, at_j) - value)
            a, b = a + da, b + db
    else:
        for p in tile:
            at = out * stride + agents[p] * LANES
            old, value = load(fields, at), load(reg, a) * load(reg, b)
            store(fields, at, lanes.maximum(value, old) if op >= MAX_I else old + value)
            a, b = a + da, b + db


@inlined
def _move_pairs(
    step: Array, pairs: Pairs, first: int, count: int, fields: Array, stride: int, reg: Array
) -> None:
    op, out, a, b, c, da, db = step[0], step[1], step[2], step[3], step[4], step[5] >> 3, step[6] >> 3
    agents = pairs.j if op in (GET_J, ADD_J, MAX_J) else pairs.i
    for k in range(count):
        p = np.uint64(first + k)
        if op == DELTA:
            reg[out + k] = fields[a * stride + pairs.j[p]] - fields[a * stride + pairs.i[p]]
        elif op <= GET_J:
            reg[out + k] = fields[a * stride + agents[p]]
        else:
            at, value = out * stride + agents[p], reg[a + k * da] * reg[b + k * db]
            if op < MAX_I:
                fields[at] += value
            elif value > fields[at]:
                fields[at] = value
            if op == ADD_BOTH:
                fields[c * stride + pairs.j[p]] -= value


@inlined
def _calculate(step: Array, n: int, reg: Array, tables: Array) -> None:
    # Naming an operation as a constant gives it a loop of its own, with no choice left inside.
    op = step[0]
    if op == MUL:
        _over_tile(MUL, step, n, reg, tables)
    elif op == FMA:
        _over_tile(FMA, step, n, reg, tables)
    elif op == ADD:
        _over_tile(ADD, step, n, reg, tables)
    elif op == SUB:
        _over_tile(SUB, step, n, reg, tables)
    elif op == DIV:
        _over_tile(DIV, step, n, reg, tables)
    elif op == SQRT:
        _over_tile(SQRT, step, n, reg, tables)
    elif op == EXP:
        _over_tile(EXP, step, n, reg, tables)
    elif op == LESS:
        _over_tile(LESS, step, n, reg, tables)
    elif op == WHERE:
        _over_tile(WHERE, step, n, reg, tables)
    elif op == SPLINE:
        _over_tile(SPLINE, step, n, reg, tables)
    elif op < TANH:
        _over_tile(op, step, n, reg, tables)
    else:
        for k in range(n * LANES):
            x, y = reg[step[2] + k * (step[5] >> 3)], reg[step[3] + k * (step[6] >> 3)]
            reg[step[1] + k] = _from_library(op, x, y)


@inlined
def _over_tile(op: int, step: Array, n: int, reg: Array, tables: Array) -> None:
    out, a, b, c, da, db, dc, table = step[1], step[2], step[3], step[4], step[5], step[6], step[7], step[8]
    for _ in range(n):
        store(reg, out, _operate(op, load(reg, a), load(reg, b), load(reg, c), tables, table))
        out, a, b, c = out + LANES, a + da, b + db, c + dc


@inlined
def _operate(op: int, x: Lanes, y: Lanes, z: Lanes, tables: Array, table: int) -> Lanes:
    if op == MUL:
        return x * y
    if op == FMA:
        return fma(x, y, z)
    if op == ADD:
        return x + y
    if op == SUB:
        return x - y
    if op == DIV:
        return x / y
    if op == SQRT:
        return lanes.sqrt(x)
    if op == EXP:
        return elementary.exp(x)
    if op == LOG:
        return elementary.log(x)
    if op == SIN:
        return elementary.sine(x, 0.0)
    if op == COS:
        return elementary.sine(x, 0.5)
    if op == SPLINE:
        return spline(tables, table, x)
    if op == SURFACE:
        return surface(tables, table, x, y)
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
