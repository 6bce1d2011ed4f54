"""The formula language. Text is parsed, never executed: only what is listed here has a meaning."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial, reduce
from typing import Any

from lddisc.dynamics.expressions import ONE, ZERO, Node, apply, dot, norm, number, walk
from lddisc.errors import InputError, suggest

Value = Node | tuple[Node, ...]
Formula = str | float

MAX_LENGTH = 4000
MAX_DEPTH = 150  # of nesting, named parameters included; it keeps clear of Python's recursion limit

CONSTANTS = {"pi": number(math.pi)}
_TURN = 2 * math.pi


def _true(a: Node) -> Node:
    return ONE - apply("equal", a, 0)


_DIRECT = {"sqrt": 1, "exp": 1, "log": 1, "sin": 1, "cos": 1, "tanh": 1, "asin": 1, "erf": 1, "abs": 1}
_DIRECT |= {"floor": 1, "atan2": 2, "min": 2, "max": 2, "where": 3}
_ELEMENTWISE: dict[str, tuple[int, Callable[..., Node]]] = {
    name: (count, partial(apply, name)) for name, count in _DIRECT.items()
} | {
    "tan": (1, lambda a: apply("sin", a) / apply("cos", a)),
    "cosh": (1, lambda a: (apply("exp", a) + apply("exp", -a)) / 2),
    "sinh": (1, lambda a: apply("tanh", a) * (apply("exp", a) + apply("exp", -a)) / 2),
    "acos": (1, lambda a: -apply("asin", a) + math.pi / 2),
    "atan": (1, lambda a: apply("atan2", a, 1)),
    "log10": (1, lambda a: apply("log", a) / math.log(10)),
    "ceil": (1, lambda a: -apply("floor", -a)),
    "sign": (1, lambda a: apply("less", 0, a) - apply("less", a, 0)),
    "pow": (2, operator.pow),
    "wrap": (1, lambda a: a - apply("floor", a / _TURN + 0.5) * _TURN),
}
_ARGUMENT_COUNTS = {name: count for name, (count, _) in _ELEMENTWISE.items()} | {
    "norm": 1,
    "dot": 2,
    "sum": 1,
}
FUNCTIONS = tuple(_ARGUMENT_COUNTS)

_OPERATORS: dict[type, Callable[..., Node]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: lambda a, b: a - b * apply("floor", a / b),
    ast.USub: operator.neg,
    ast.UAdd: lambda a: a,
    ast.Not: lambda a: apply("equal", a, 0),
    ast.And: lambda a, b: _true(a) * _true(b),
    ast.Or: lambda a, b: apply("max", _true(a), _true(b)),
    ast.Lt: partial(apply, "less"),
    ast.LtE: partial(apply, "less_equal"),
    ast.Gt: lambda a, b: apply("less", b, a),
    ast.GtE: lambda a, b: apply("less_equal", b, a),
    ast.Eq: partial(apply, "equal"),
    ast.NotEq: lambda a, b: ONE - apply("equal", a, b),
}


@dataclass(frozen=True)
class Scope:
    """What names mean in one formula. `neighbours` has the scope inside `sum` for each type of neighbour."""

    variables: Mapping[str, Value] = field(default_factory=dict)
    parameters: Mapping[str, Formula] = field(default_factory=dict)
    neighbours: tuple["Scope", ...] = ()


def build(formula: Formula, scope: Scope) -> Value:
    """The formula as an expression, or one for each component if it is a vector."""
    value = _Builder(scope).formula(formula)
    parts = value if isinstance(value, tuple) else (value,)
    if any(node.op == "number" and not math.isfinite(node.value) for node in walk(parts)):
        raise InputError("A constant in it is infinite or undefined. Look for 1/0, log(0) or a huge power.")
    return value


@lru_cache(maxsize=1024)
def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text)} characters, and the limit is {MAX_LENGTH}.")
    if "#" in text:
        raise InputError("A formula cannot hold '#'. Put a space before a comment, outside any quotes.")
    # `lambda` is a common name in models, and a keyword to the parser.
    source = re.sub(r"\blambda\b", "λ", " ".join(text.split()).replace("^", "**"))
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read the formula '{text[:80]}'. Check its brackets, and write products with '*'."
        ) from None


def _broadcast(function: Callable[..., Node], *values: Value) -> Value:
    lengths = {len(value) for value in values if isinstance(value, tuple)}
    if not lengths:
        return function(*values)
    if len(lengths) > 1:
        raise InputError(f"It combines vectors of different lengths: {sorted(lengths)}.")
    return tuple(
        function(*(value[c] if isinstance(value, tuple) else value for value in values))
        for c in range(lengths.pop())
    )


def _vector(value: Value) -> tuple[Node, ...]:
    return value if isinstance(value, tuple) else (value,)


@dataclass(frozen=True)
class _Builder:
    scope: Scope
    within: tuple[str, ...] = ()
    depth: int = 0
    resolved: dict[str, Value] = field(default_factory=dict)

    def formula(self, formula: Formula) -> Value:
        return self.value(_parse(formula)) if isinstance(formula, str) else number(formula)

    def value(self, tree: ast.expr) -> Value:
        if self.depth > MAX_DEPTH:
            raise InputError(
                f"The formula is nested more than {MAX_DEPTH} deep. Group its terms in brackets."
            )
        inner = replace(self, depth=self.depth + 1)
        match tree:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return number(value if abs(value) < 1e308 else math.inf)
            case ast.Name(name):
                return inner.name("lambda" if name == "λ" and name not in self.scope.parameters else name)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _broadcast(_OPERATORS[type(op)], inner.value(left), inner.value(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _broadcast(_OPERATORS[type(op)], inner.value(operand))
            case ast.BoolOp(op, operands):
                return reduce(partial(_broadcast, _OPERATORS[type(op)]), map(inner.value, operands))
            case ast.Compare(first, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                sides = [inner.value(side) for side in (first, *rest)]
                tests = [_broadcast(_OPERATORS[type(op)], *sides[k : k + 2]) for k, op in enumerate(ops)]
                return reduce(partial(_broadcast, operator.mul), tests)
            case ast.List([_, *_] as entries):
                parts: list[Any] = [inner.value(entry) for entry in entries]
                if any(isinstance(part, tuple) for part in parts):
                    raise InputError("The entries of a vector [a, b] must be numbers, not vectors.")
                return tuple(parts)
            case ast.Subscript(vector, ast.Constant(int(index))):
                components = _vector(inner.value(vector))
                if index >= len(components):
                    raise InputError(f"Component {index} does not exist: use 0 to {len(components) - 1}.")
                return components[index]
            case ast.Call(ast.Name(name), arguments, []):
                return inner.call(name, arguments)
        raise InputError(
            f"This kind of expression ({type(tree).__name__}) is not allowed in a formula. Use numbers, "
            f"names, + - * / ^ %, comparisons, [a, b], x[0] and the functions {', '.join(FUNCTIONS)}."
        )

    def name(self, name: str) -> Value:
        variables, parameters = {**CONSTANTS, **self.scope.variables}, self.scope.parameters
        if name in variables:
            return variables[name]
        if name not in parameters:
            inside = f" (in the parameter '{self.within[-1]}')" if self.within else ""
            known = [*variables, *parameters]
            nearest = suggest(name, known)
            listing = f" The variables here are {', '.join(variables)}." if "Did" in nearest else ""
            raise InputError(f"The name '{name}'{inside} is unknown here. {nearest}{listing}")
        if name in self.within:
            raise InputError(f"The parameter '{name}' is defined by itself: {' -> '.join(self.within)}.")
        if name not in self.resolved:
            self.resolved[name] = replace(self, within=(*self.within, name)).formula(parameters[name])
        return self.resolved[name]

    def call(self, name: str, arguments: list[ast.expr]) -> Value:
        if name not in FUNCTIONS:
            raise InputError(f"The function '{name}' is unknown. {suggest(name, FUNCTIONS)}")
        if len(arguments) != _ARGUMENT_COUNTS[name]:
            raise InputError(f"{name} takes {_ARGUMENT_COUNTS[name]} argument(s), not {len(arguments)}.")
        if name == "sum":
            return self.sum(arguments[0])
        values = [self.value(argument) for argument in arguments]
        if name == "norm":
            return norm(_vector(values[0]))
        if name == "dot":
            if len(_vector(values[0])) != len(_vector(values[1])):
                raise InputError("dot needs two vectors of the same length.")
            return dot(*map(_vector, values))
        return _broadcast(_ELEMENTWISE[name][1], *values)

    def sum(self, body: ast.expr) -> Value:
        if not self.scope.neighbours:
            raise InputError("sum(...) over neighbours belongs in a force, and cannot hold another sum.")
        terms = [replace(self, scope=scope, resolved={}).value(body) for scope in self.scope.neighbours]
        return _broadcast(over_neighbours, *terms)


def over_neighbours(*by_type: Node) -> Node:
    return ZERO if all(term is ZERO for term in by_type) else Node("sum", by_type)
