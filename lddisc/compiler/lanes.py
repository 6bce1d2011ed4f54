"""A numba type for eight doubles that are computed side by side.

numba's own vectoriser gives up on gathers, on short loops and on arrays that may overlap. With this type
the loops say what they mean, and LLVM splits the eight lanes over whatever registers the CPU has.
Its operations can be called only from compiled code, and none checks its bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

from lddisc.compiler.arguments import element
from lddisc.model.trajectories import Array

LANES = 8
Lanes = Any
intrinsic: Any = extending.intrinsic  # its callers leave out the first argument, which no type can say

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INDEX, _MASK = ir.IntType(32), ir.IntType(LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _LanesType()


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _lanewise(emit: Callable[..., Any], result: Any = _LANES) -> Any:
    """A function of one to three operands. A plain number stands for itself in every lane."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = zip(values, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, value, kind) for value, kind in operands))

        return result(*kinds), generate

    by_count = (lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))
    return intrinsic(by_count[emit.__code__.co_argcount - 2])


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    name, kind = f"llvm.{name}.v{LANES}f64", ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, operands)


def _test(symbol: str) -> Any:
    return _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(symbol, x, y), _DOUBLES(1.0), _DOUBLES(0.0)))


def _nonzero(builder: Any, x: Any) -> Any:
    return builder.fcmp_unordered("!=", x, _DOUBLES(0.0))


spread = _lanewise(lambda b, x: x)
fma = _lanewise(lambda b, x, y, z: _llvm(b, "fmuladd", x, y, z))
sqrt = _lanewise(lambda b, x: _llvm(b, "sqrt", x))
absolute = _lanewise(lambda b, x: _llvm(b, "fabs", x))
less, less_equal = _test("<"), _test("<=")
where = _lanewise(lambda b, test, x, y: b.select(_nonzero(b, test), x, y))
anywhere = _lanewise(
    lambda b, x: b.icmp_unsigned("!=", b.bitcast(_nonzero(b, x), _MASK), _MASK(0)), types.boolean
)
first_nonzero = _lanewise(
    lambda b, x: b.zext(b.cttz(b.bitcast(_nonzero(b, x), _MASK), ir.IntType(1)(1)), ir.IntType(64)),
    types.int64,
)
# Both give their second operand where either is NaN.
maximum = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
minimum = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@intrinsic
def four_totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sum over the lanes of each. Adding them up together takes half the shuffles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def halves(x: Any, y: Any, low: list[int], step: int) -> Any:
            masks = (ir.VectorType(_INDEX, len(low))([k + shift for k in low]) for shift in (0, step))
            return builder.fadd(*(builder.shuffle_vector(x, y, mask) for mask in masks))

        pairs = [halves(values[k], values[k + 1], [0, 8, 2, 10, 4, 12, 6, 14], 1) for k in (0, 2)]
        fours = halves(pairs[0], pairs[1], [0, 1, 8, 9, 4, 5, 12, 13], 2)
        totals = halves(fours, fours, [0, 1, 2, 3], 4)
        parts = [builder.extract_element(totals, _INDEX(k)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 4)(a, b, c, d), generate


def _define_operator(symbol: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return getattr(builder, instruction)(*(_spread(context, builder, *own) for own in operands))

    type_callable(symbol)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *kinds)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _loaded(builder: Any, first: Any) -> Any:
    return builder.load(builder.bitcast(first, _DOUBLES.as_pointer()), align=8, typ=_DOUBLES)


def _store(builder: Any, first: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(first, _DOUBLES.as_pointer()), align=8)


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """array[at : at + 8]"""
    return _LANES(array, at), lambda context, builder, *call: _loaded(
        builder, element(context, builder, *call)
    )


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    """array[at : at + 8] = value"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = element(context, builder, signature, values)
        _store(builder, first, _spread(context, builder, values[2], signature.args[2]))

    return types.none(array, at, value), generate


@intrinsic
def load_some(_: Any, array: Any, at: Any, count: Any) -> Any:
    """As `load`, but lanes from `count` on repeat the first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, wanted = element(context, builder, signature, values), values[2]
        with builder.if_else(builder.icmp_signed(">=", wanted, wanted.type(LANES)), True) as (whole, part):
            with whole:
                ways = [(_loaded(builder, first), builder.block)]
            with part:
                some = _DOUBLES(ir.Undefined)
                for lane in map(wanted.type, range(LANES)):
                    place = builder.select(builder.icmp_signed("<", lane, wanted), lane, wanted.type(0))
                    some = builder.insert_element(some, builder.load(builder.gep(first, [place])), lane)
                ways.append((some, builder.block))
        result = builder.phi(_DOUBLES)
        for way in ways:
            result.add_incoming(*way)
        return result

    return _LANES(array, at, count), generate


@intrinsic
def store_some(_: Any, array: Any, at: Any, value: Any, count: Any) -> Any:
    """As `store`, for no more than the first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first, wanted = element(context, builder, signature, values), values[3]
        with builder.if_else(builder.icmp_signed(">=", wanted, wanted.type(LANES)), True) as (whole, part):
            with whole:
                _store(builder, first, values[2])
            with part:
                for lane in map(wanted.type, range(LANES - 1)):
                    with builder.if_then(builder.icmp_signed("<", lane, wanted)):
                        builder.store(builder.extract_element(values[2], lane), builder.gep(first, [lane]))

    return types.none(array, at, value, count), generate


@register_jitable
def padded(n: int) -> int:
    return (n + LANES - 1) // LANES * LANES


def aligned_empty(n: int) -> Array:
    """An array that starts on a cache line: a load that straddles two lines takes twice as long."""
    room = np.empty(n + LANES)
    skip = -(room.ctypes.data // 8) % LANES
    return room[skip : skip + n]


def aligned_zeros(n: int) -> Array:
    array = aligned_empty(n)
    array.fill(0)
    return array
