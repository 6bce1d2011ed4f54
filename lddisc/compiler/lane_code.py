"""Teaches numba the type and the operations of `lanes.py`."""

import inspect
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from lddisc.compiler import lanes
from lddisc.compiler.lanes import LANES
from lddisc.compiler.views import element

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INDEX, _MASK, _WORD = ir.IntType(32), ir.IntType(LANES), ir.IntType(64)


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


def defines(stub: Callable[..., Any], result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Decorates what writes the instructions for a call of the stub."""

    def typed(*_: Any) -> Any:
        return result

    typed.__signature__ = signature = inspect.signature(stub)  # type: ignore[attr-defined]
    type_callable(stub)(lambda _: typed)
    return lower_builtin(stub, *[types.Any] * len(signature.parameters))


def _lanewise(stub: Callable[..., Any], emit: Callable[..., Any], result: Any = _LANES) -> None:
    @defines(stub, result)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind) for value, kind in operands))


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    name, kind = f"llvm.{name}.v{LANES}f64", ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, operands)


def _test(symbol: str) -> Callable[..., Any]:
    return lambda b, x, y: b.select(b.fcmp_ordered(symbol, x, y), _DOUBLES(1.0), _DOUBLES(0.0))


def _nonzero(builder: Any, x: Any) -> Any:
    return builder.fcmp_unordered("!=", x, _DOUBLES(0.0))


def _bits(builder: Any, x: Any) -> Any:
    return builder.zext(builder.bitcast(_nonzero(builder, x), _MASK), _WORD)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _each(builder: Any, x: Any) -> list[Any]:
    return [builder.extract_element(x, _INDEX(lane)) for lane in range(LANES)]


_lanewise(lanes.total, lambda b, x: reduce(b.fadd, _each(b, x)), types.float64)
_lanewise(lanes.greatest, lambda b, x: reduce(partial(_larger, b), _each(b, x)), types.float64)
_lanewise(lanes.spread, lambda b, x: x)
_lanewise(lanes.fma, lambda b, x, y, z: _llvm(b, "fmuladd", x, y, z))
_lanewise(lanes.sqrt, lambda b, x: _llvm(b, "sqrt", x))
_lanewise(lanes.absolute, lambda b, x: _llvm(b, "fabs", x))
_lanewise(lanes.less, _test("<"))
_lanewise(lanes.less_equal, _test("<="))
_lanewise(lanes.where, lambda b, test, x, y: b.select(_nonzero(b, test), x, y))
_lanewise(lanes.maximum, _larger)
_lanewise(lanes.minimum, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_lanewise(lanes.anywhere, lambda b, x: b.icmp_unsigned("!=", _bits(b, x), _WORD(0)), types.boolean)
_lanewise(lanes.first_nonzero, lambda b, x: b.cttz(_bits(b, x), ir.IntType(1)(1)), types.int64)


@defines(lanes.four_totals, types.UniTuple(types.float64, 4))
def _four_totals(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def halves(x: Any, y: Any, low: list[int], step: int) -> Any:
        masks = (ir.VectorType(_INDEX, len(low))([k + shift for k in low]) for shift in (0, step))
        return builder.fadd(*(builder.shuffle_vector(x, y, mask) for mask in masks))

    pairs = [halves(values[k], values[k + 1], [0, 8, 2, 10, 4, 12, 6, 14], 1) for k in (0, 2)]
    fours = halves(pairs[0], pairs[1], [0, 1, 8, 9, 4, 5, 12, 13], 2)
    totals = halves(fours, fours, [0, 1, 2, 3], 4)
    parts = [builder.extract_element(totals, _INDEX(k)) for k in range(4)]
    return context.make_tuple(builder, signature.return_type, parts)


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


def _put(builder: Any, first: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(first, _DOUBLES.as_pointer()), align=8)


@defines(lanes.load, _LANES)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = element(context, builder, signature, values)
    if signature.args[0].dtype != types.int16:
        return _loaded(builder, first)
    shorts = ir.VectorType(ir.IntType(16), LANES)
    return builder.sitofp(
        builder.load(builder.bitcast(first, shorts.as_pointer()), align=2, typ=shorts), _DOUBLES
    )


@defines(lanes.store, types.none)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    first = element(context, builder, signature, values)
    _put(builder, first, _spread(context, builder, values[2], signature.args[2]))


@defines(lanes.load_some, _LANES)
def _load_some(context: Any, builder: Any, signature: Any, values: Any) -> Any:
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


@defines(lanes.store_some, types.none)
def _store_some(context: Any, builder: Any, signature: Any, values: Any) -> None:
    first, wanted = element(context, builder, signature, values), values[3]
    with builder.if_else(builder.icmp_signed(">=", wanted, wanted.type(LANES)), True) as (whole, part):
        with whole:
            _put(builder, first, values[2])
        with part:
            for lane in map(wanted.type, range(LANES - 1)):
                with builder.if_then(builder.icmp_signed("<", lane, wanted)):
                    builder.store(builder.extract_element(values[2], lane), builder.gep(first, [lane]))
