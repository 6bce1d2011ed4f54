"""The formula language. Text is parsed, never executed: only what is listed here has a meaning."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce
from threading import Lock

from lddisc.errors import InputError, suggest
from lddisc.model.expressions import ONE, ZERO, Node, apply, dot, norm, number, walk

Value = Node | tuple[Node, ...]
Formula = str | float
Lookup = Callable[[str], Value]

MAX_LENGTH = 4000
MAX_DEPTH = 150  # of nesting, named parameters included; it keeps clear of Python's recursion limit
MAX_OPERATIONS = 30_000  # with every parameter and component written out

CONSTANTS = {"pi": number(math.pi)}
_SYMBOLS = str.maketrans({"^": "**", "–": "-", "×": "*", "·": "*"})  # the last three come with pasted text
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
_parsing = Lock()  # two threads that change the filters of warnings at once may leave them changed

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


_GRAMMAR = (
    "Use numbers, names, + - * / ^ %, comparisons, and, or, not, [a, b], x[0] and the functions "
    f"{', '.join(FUNCTIONS)}."
)
_REMEDIES: dict[type, str] = {
    ast.Attribute: "Write a function by its bare name, as exp(r), and a component as x[0].",
    ast.IfExp: "Write where(condition, a, b).",
    ast.Tuple: "Write a decimal with a point, and a vector as [a, b].",
}


@dataclass(frozen=True)
class Scope:
    """What names mean in one formula. A parameter of None exists, but has no value here.

    `partner` is the scope of agent j alone. `neighbours` has the scope inside `sum` for each type of j.
    `derived` names hold where no parameter has them. Each is worked out from what other names mean.
    """

    variables: Mapping[str, Value] = field(default_factory=dict)
    parameters: Mapping[str, Formula | None] = field(default_factory=dict)
    partner: "Scope | None" = None
    neighbours: Sequence["Scope"] = ()
    derived: Mapping[str, Callable[[Lookup], Value]] = field(default_factory=dict)
    refused: Mapping[str, str] = field(default_factory=dict)  # names with a complaint of their own

    def defines(self, name: str) -> bool:
        return name in self.parameters or name in self.derived

    def knows(self, name: str) -> bool:
        plain = name[:-2] if name.endswith(("_i", "_j")) else name
        return name in self.variables or name in CONSTANTS or self.defines(name) or self.defines(plain)


def build(formula: Formula, scope: Scope) -> Value:
    """The formula as an expression, or one for each component if it is a vector."""
    value = _Builder(scope, _Effort()).formula(formula)
    if any(node.op == "number" and not math.isfinite(node.value) for node in walk(_vector(value))):
        raise InputError("A constant in it is infinite or undefined. Look for 1/0, log(0) or a huge power.")
    return value


def names_in(formula: Formula) -> list[str]:
    """The variables and parameters that a formula mentions. A malformed one is refused."""
    trees = list(ast.walk(_parse(formula))) if isinstance(formula, str) else []
    functions = {tree.func for tree in trees if isinstance(tree, ast.Call)}
    return [tree.id for tree in trees if isinstance(tree, ast.Name) and tree not in functions]


def outermost(formula: Formula) -> tuple[str | None, str | None]:
    """For f(a, ...), the function and the text of a. For a bare name, None and the name."""
    match _parse(formula) if isinstance(formula, str) else None:
        case ast.Call(ast.Name(function), [first, *_]):
            return function, ast.unparse(first)
        case ast.Name(name):
            return None, name
    return None, None


@lru_cache(maxsize=1024)
def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula has {len(text)} characters, and the limit is {MAX_LENGTH}. "
            "Name its parts in dynamics.parameters."
        )
    if "#" in text:
        raise InputError("A formula cannot hold '#'. Put a space before a comment, outside any quotes.")
    source = " ".join(text.split()).translate(_SYMBOLS)
    try:
        with _parsing, warnings.catch_warnings(action="ignore"):
            # `lambda` is a common name in models, and a keyword to the parser.
            root = ast.parse(re.sub(r"\blambda\b", "Lambda", source), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read the formula {text[:80]!r}. Check its brackets, and write products with '*' "
            "and powers with '^'."
        ) from None
    trees, written = [tree for tree in ast.walk(root) if isinstance(tree, ast.expr)], source.encode()
    # Take each name as written, for the parser also folds look-alike letters into one.
    for tree in trees:
        if isinstance(tree, ast.Name):
            tree.id = written[tree.col_offset : tree.end_col_offset].decode()
    for tree in trees:
        if not _is_allowed(tree):
            kind = type(tree.func if isinstance(tree, ast.Call) else tree)
            part = written[tree.col_offset : tree.end_col_offset].decode()
            raise InputError(f"{part[:80]!r} is not allowed in a formula. {_REMEDIES.get(kind, _GRAMMAR)}")
        if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name):
            _check_call(tree.func.id, len(tree.args))
    return root


def _is_allowed(tree: ast.expr) -> bool:
    match tree:
        case ast.Name() | ast.BoolOp() | ast.List([_, *_]) | ast.Call(ast.Name(), _, []):
            return True
        case ast.Constant(value):
            return type(value) in (int, float)
        case ast.BinOp(op=op) | ast.UnaryOp(op=op):
            return type(op) in _OPERATORS
        case ast.Compare(ops=ops):
            return all(type(op) in _OPERATORS for op in ops)
    return isinstance(tree, ast.Subscript) and type(getattr(tree.slice, "value", None)) is int


def _check_call(name: str, count: int) -> None:
    if name not in FUNCTIONS:
        raise InputError(
            f"The function '{name}' is unknown. {suggest(name, FUNCTIONS)} A product needs its '*'."
        )
    if count != _ARGUMENT_COUNTS[name]:
        raise InputError(f"{name} takes {_ARGUMENT_COUNTS[name]} argument(s), not {count}.")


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


@dataclass
class _Effort:
    """How far one formula has gone, in all the scopes that it reaches. `within` are the open parameters."""

    depth: int = 0
    operations: int = 0
    within: list[str] = field(default_factory=list)


@dataclass
class _Builder:
    scope: Scope
    effort: _Effort
    resolved: dict[str, Value] = field(default_factory=dict)

    def formula(self, formula: Formula) -> Value:
        return self.value(_parse(formula)) if isinstance(formula, str) else number(formula)

    def value(self, tree: ast.expr) -> Value:
        self.effort.depth += 1
        if self.effort.depth > MAX_DEPTH:
            raise InputError(
                f"With its parameters, the formula is nested more than {MAX_DEPTH} deep. "
                "Group its terms in brackets."
            )
        value = self.meaning(tree)
        self.effort.depth -= 1
        self.effort.operations += len(_vector(value))
        if self.effort.operations > MAX_OPERATIONS:
            raise InputError(f"Written out, the formula has over {MAX_OPERATIONS} operations. Simplify it.")
        return value

    def meaning(self, tree: ast.expr) -> Value:
        match tree:
            case ast.Constant(int() | float() as value):
                return number(value if value < 1e308 else math.inf)
            case ast.Name(name):
                return self.name(name)
            case ast.BinOp(left, op, right):
                return _broadcast(_OPERATORS[type(op)], self.value(left), self.value(right))
            case ast.UnaryOp(op, operand):
                return _broadcast(_OPERATORS[type(op)], self.value(operand))
            case ast.BoolOp(op, operands):
                return reduce(partial(_broadcast, _OPERATORS[type(op)]), map(self.value, operands))
            case ast.Compare(first, ops, rest):
                sides = [self.value(side) for side in (first, *rest)]
                tests = [_broadcast(_OPERATORS[type(op)], *sides[k : k + 2]) for k, op in enumerate(ops)]
                return reduce(partial(_broadcast, operator.mul), tests)
            case ast.List(entries):
                parts = [_vector(self.value(entry)) for entry in entries]
                if any(len(part) > 1 for part in parts):
                    raise InputError("The entries of a vector [a, b] must be numbers, not vectors.")
                return tuple(part[0] for part in parts)
            case ast.Subscript(vector, ast.Constant(int(index))):
                components = _vector(self.value(vector))
                if index >= len(components):
                    raise InputError(f"There is no such component. Use [0] to [{len(components) - 1}].")
                return components[index]
            case ast.Call(ast.Name(name), arguments):
                return self.sum(arguments[0]) if name == "sum" else _call(name, *map(self.value, arguments))
        raise AssertionError("the parser lets nothing else through")

    def name(self, name: str) -> Value:
        if name in self.scope.variables:
            return self.scope.variables[name]
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name not in self.resolved:
            self.resolved[name] = self.parameter(name)
        return self.resolved[name]

    def parameter(self, name: str) -> Value:
        scope, within = self.scope, self.effort.within
        inside = f" (in the parameter '{within[-1]}')" if within else ""
        if name not in scope.parameters:
            if name.endswith("_i") and scope.defines(name[:-2]):
                return self.name(name[:-2])
            if name.endswith("_j") and scope.partner and scope.partner.defines(name[:-2]):
                return _Builder(scope.partner, self.effort).name(name[:-2])
            if name in scope.derived:
                return scope.derived[name](self.name)
            if name in scope.refused:
                raise InputError(scope.refused[name])
            nearest = suggest(
                name, dict.fromkeys([*scope.variables, *scope.parameters, *scope.derived, *CONSTANTS])
            )
            raise InputError(
                f"The name '{name}'{inside} is unknown here. {nearest} "
                f"The variables here are: {', '.join(scope.variables) or 'none'}."
            )
        if (formula := scope.parameters[name]) is None:
            raise InputError(
                f"The parameter '{name}'{inside} differs by type, and has no value here. "
                "Give it one for this type, or use one that all types share."
            )
        if name in within:
            raise InputError(
                f"The parameter '{name}' is defined by itself: {' -> '.join([*within, name])}. Change one."
            )
        within.append(name)
        value = self.formula(formula)
        within.pop()
        return value

    def sum(self, body: ast.expr) -> Value:
        if not self.scope.neighbours:
            raise InputError(
                "sum(...) over neighbours belongs in a force or in a term over self, and cannot hold "
                "another sum."
            )
        terms = [_Builder(scope, self.effort).value(body) for scope in self.scope.neighbours]
        return _broadcast(over_neighbours, *terms)


def _call(name: str, *values: Value) -> Value:
    if name == "norm":
        return norm(_vector(values[0]))
    if name == "dot":
        if len(_vector(values[0])) != len(_vector(values[1])):
            raise InputError("dot needs two vectors of the same length.")
        return dot(*map(_vector, values))
    return _broadcast(_ELEMENTWISE[name][1], *values)


def over_neighbours(*by_type: Node) -> Node:
    return ZERO if all(term is ZERO for term in by_type) else Node("sum", by_type)
