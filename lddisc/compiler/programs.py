"""Translates expressions into programs for the pair loop."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from lddisc.compiler.lanes import LANES
from lddisc.compiler.machine import REGISTER, STEPS, Program
from lddisc.compiler.spline_lanes import packed_spline
from lddisc.model.expressions import ONE, ZERO, Node, apply, leaf, number, substitute, walk
from lddisc.model.splines import Spline
from lddisc.model.state import Layout

_REDUCTIONS = ("sum", "greatest")
_FETCHES = {"own": "i", "i": "i", "j": "j", "delta": "delta"}
_NOTHING = number(-np.inf)

# An operation, where its result goes, and its operands. A node stands for its register.
Step = tuple[str, Node | int, list[Node | int]]


def translate(
    results: Sequence[Sequence[Node]], layout: Layout, box: Sequence[float] | None, cutoff: float | None
) -> Program:
    """A program that computes results[type][k] for every agent. Each pair is visited once, for both ends."""
    K, state_count, result_count = len(results), len(layout.fields), len(results[0])
    slots: list[dict[Node, int]] = []
    reductions = [[node for node in walk(nodes, _REDUCTIONS) if node.op in _REDUCTIONS] for nodes in results]
    counts = [max(sum(node.op == op for node in found) for found in reductions) for op in _REDUCTIONS]
    for found in reductions:
        free = {"sum": iter(range(counts[0])), "greatest": iter(range(counts[0], sum(counts)))}
        slots.append({node: state_count + result_count + next(free[node.op]) for node in found})

    def body(node: Node, by: int) -> Node:
        return _within(node.args[by], layout, cutoff, ZERO if node.op == "sum" else _NOTHING)

    writer = _Writer(layout)
    for a, b in combinations_with_replacement(range(K), 2):
        ends = [(node.op, "i", slot, body(node, b)) for node, slot in slots[a].items()]
        ends += [(node.op, "j", slot, _mirror(body(node, a))) for node, slot in slots[b].items()]
        writer.part(a * K + b, [(*end, _nearest_image(term, box)) for *end, term in ends], {})
    for a, nodes in enumerate(results):
        writer.part(
            K * K + a, [("sum", "i", state_count + k, node) for k, node in enumerate(nodes)], slots[a]
        )
    starts = np.repeat([0.0, -np.inf], [result_count + counts[0], counts[1]])
    return writer.program(result_count, starts)


def _within(term: Node, layout: Layout, cutoff: float | None, otherwise: Node) -> Node:
    if cutoff is None:
        return term
    return apply("where", apply("less", layout.distance**2, cutoff**2), term, otherwise)


def _mirror(term: Node) -> Node:
    """The same term as agent j sees it."""

    def swap(node: Node) -> Node | None:
        if node.op in ("i", "j"):
            return leaf("j" if node.op == "i" else "i", node.value)
        return -node if node.op == "delta" else None

    return substitute(term, swap)


def _nearest_image(term: Node, box: Sequence[float] | None) -> Node:
    periods = {leaf("delta", ("x", c)): period for c, period in enumerate(box or ()) if period}
    images = {delta: delta - apply("rint", delta / period) * period for delta, period in periods.items()}
    return substitute(term, images.get) if images else term


class _Writer:
    def __init__(self, layout: Layout) -> None:
        self.fields = {name: k for k, name in enumerate(layout.fields)}
        self.parts: list[tuple[int, list[Step]]] = []
        self.tables: dict[Spline, int] = {}
        self.packed = [np.zeros(0)]

    def part(self, pair_list: int, terms: list[tuple], slots: dict[Node, int]) -> None:
        """Steps that add each (reduction, end, field, term) over one list of pairs."""
        steps: list[Step] = []
        done: set[Node] = set()
        waiting = [term for term in terms if term[3] not in (ZERO if term[0] == "sum" else _NOTHING,)]
        while waiting:
            reduction, end, field, term = waiting.pop(0)
            op, extra = ("add_" if reduction == "sum" else "max_") + end, 0
            opposite = next(
                (other for other in waiting if other[:2] == ("sum", "j") and other[3] is -term), None
            )
            if op == "add_i" and opposite:
                waiting.remove(opposite)
                op, extra = "add_both", opposite[2]
            factors = _factors(term)
            self._compute(factors, slots, done, steps)
            steps.append((op, field, [*factors, extra]))
        if steps:
            self.parts.append((pair_list, steps))

    def _compute(
        self, nodes: Sequence[Node], slots: dict[Node, int], done: set[Node], steps: list[Step]
    ) -> None:
        stack = list(reversed(nodes))
        while stack:
            node = stack[-1]
            if node.op == "number" or node in done:
                stack.pop()
                continue
            op, operands = self._step(node, slots)
            missing = [
                arg for arg in operands if isinstance(arg, Node) and arg.op != "number" and arg not in done
            ]
            stack += reversed(missing)
            if not missing:
                done.add(node)
                steps.append((op, node, operands))

    def _step(self, node: Node, slots: dict[Node, int]) -> tuple[str, list[Node | int]]:
        if node.op in _FETCHES:
            return _FETCHES[node.op], [self.fields[node.value]]
        if node.op in _REDUCTIONS:
            return "i", [slots[node]]
        if node.op == "neg":
            return "mul", [*_factors(node)]
        if node.op == "spline":
            if node.value not in self.tables:
                self.tables[node.value] = sum(map(len, self.packed))
                self.packed.append(packed_spline(node.value))
            op = "spline" if len(node.args) == 1 else "surface"
            return op, [node.args[0], node.args[-1], ZERO, self.tables[node.value]]
        if node.op == "add":
            for product, other in (node.args[::-1], node.args):
                if product.op == "mul":
                    return "fma", [*product.args, other]
        return node.op, [*node.args]

    def program(self, result_count: int, starts: np.ndarray) -> Program:
        operands = [
            arg for _, steps in self.parts for step in steps for arg in step[2] if isinstance(arg, Node)
        ]
        constants = list(dict.fromkeys([ZERO, *(node for node in operands if node.op == "number")]))
        places = {node: k * LANES for k, node in enumerate(constants)}
        rows: list[list[int]] = []
        parts, register_count = [], 0
        for pair_list, steps in self.parts:
            part_rows, used = _assign_registers(steps, places)
            parts.append((len(rows), len(rows) + len(part_rows), pair_list))
            rows += part_rows
            register_count = max(register_count, used)
        return Program(
            np.array(rows, dtype=np.int64).reshape(-1, 9),
            np.array(parts, dtype=np.int64).reshape(-1, 3),
            np.array([node.value for node in constants]),
            register_count,
            np.concatenate(self.packed),
            len(self.fields),
            result_count,
            starts,
        )


def _factors(term: Node) -> tuple[Node, ...]:
    """Two nodes whose product is the term: the loop multiplies as it adds up."""
    if term.op != "neg":
        return term.args if term.op == "mul" else (term, ONE)
    inner = term.args[0]
    if inner.op == "mul" and inner.args[1].op == "number":
        return inner.args[0], -inner.args[1]
    return inner, -ONE


def _assign_registers(steps: list[Step], constants: dict[Node, int]) -> tuple[list[list[int]], int]:
    last_use = {arg: k for k, step in enumerate(steps) for arg in step[2]}
    places, free, used, rows = dict(constants), [], 0, []
    for k, (op, result, operands) in enumerate(steps):
        codes = [places[arg] if isinstance(arg, Node) else arg for arg in operands]
        for arg in dict.fromkeys(operands):
            if isinstance(arg, Node) and arg not in constants and last_use[arg] == k:
                free.append(places[arg])
        if isinstance(result, Node):
            if not free:
                free.append(len(constants) * LANES + used * REGISTER)
                used += 1
            places[result] = free.pop()
        target = places[result] if isinstance(result, Node) else result
        advances = [LANES * (isinstance(arg, Node) and arg not in constants) for arg in operands]
        codes, advances = [*codes, 0, 0, 0], [*advances, 0, 0]
        rows.append([STEPS.index(op), target, *codes[:3], *advances[:3], codes[3]])
    return rows, used
