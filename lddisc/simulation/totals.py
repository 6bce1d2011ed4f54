"""Adds up expressions, or finds their greatest values, over all that each kernel acts on."""

from collections.abc import Callable, Sequence

import numpy as np

from lddisc.errors import InputError
from lddisc.model.expressions import ONE, ZERO, Node, apply, number
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.terms import NEGATIVE_WEIGHT, Form, Slot
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import Evaluator

Summand = tuple[Slot, Callable[[Form], Node]]


def check_weights(system: System, group: Group, states: Array) -> None:
    """Refuses a mean with a negative or undefined weight, at states (runs, L, N, fields)."""
    means = [term for term in system.terms.values() if term.is_mean]
    means = [term for term in means if not all(map(_is_sound, {own.share for own in term.forms.values()}))]
    if slots := list(dict.fromkeys(term.slot(*pair) for term in means for pair in term.forms)):
        faults = totals(system, group, [(slot, _is_unsound) for slot in slots], states, True)
        if faults.max() > 0:
            raise InputError(f"terms.{slots[faults.argmax()].term}.over.mean: {NEGATIVE_WEIGHT}")


def _is_sound(node: Node) -> bool:
    """Whether it is 0 or more at any state, as counts and comparisons are. That spares a pass."""
    if node.op == "number":
        return bool(node.value >= 0)
    if isinstance(node.value, Node):
        return node.value.op == "sum" and all(map(_is_sound, set(node.value.args)))
    if node.op in ("add", "mul", "div", "abs", "where"):
        return all(map(_is_sound, node.args)) and (node.op != "div" or node.args[0] is ONE)
    return node.op in ("less", "less_equal", "equal")


def _is_unsound(form: Form) -> Node:
    return apply("where", apply("less_equal", 0, form.share), 0, 1)


def totals(
    system: System, group: Group, quantities: Sequence[Summand], states: Array, greatest: bool = False
) -> Array:
    """One number for each quantity, from states (runs, L, N, fields). An agent at NaN is absent."""
    op, nothing, combine = ("greatest", number(-np.inf), np.maximum) if greatest else ("sum", ZERO, np.add)
    results: list[list[Node]] = [[] for _ in system.types]
    places = []
    for index, (slot, value_of) in enumerate(quantities):
        forms = system.forms(slot)
        values = {
            form: apply("where", form.share, value_of(form), nothing)
            if greatest
            else form.counted(value_of(form))
            for form in set(forms.values())
        }
        for on in dict.fromkeys(on for on, _ in forms):
            by_type = tuple(values[forms[on, by]] if (on, by) in forms else nothing for by in system.types)
            places.append((index, on, len(results[on])))
            results[on].append(Node(op, by_type) if system.terms[slot.term].pairwise else by_type[on])
    width = max(map(len, results))
    evaluator = Evaluator.of([own + [nothing] * (width - len(own)) for own in results], system, group)
    by_agent = np.full((states.shape[2], width), nothing.value)
    for run in states:
        found = evaluator(run)
        found[np.isnan(run[..., 0])] = nothing.value
        by_agent = combine(by_agent, combine.reduce(found))
    of_type = [combine.reduce(by_agent[group.type_array == on], initial=nothing.value) for on in system.types]
    whole = np.full(len(quantities), nothing.value)
    for index, on, k in places:
        whole[index] = combine(whole[index], of_type[on][k])
    return whole
