"""Expressions as a routine: the steps of one pass through a loop, with every number left out.

Constants and splines are data, so all systems of one form share their machine code, and a refit needs none.
A routine holds only names of operations and whole numbers: no text of a user's reaches the generated code.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lddisc.compiler.spline_tables import packed_spline
from lddisc.model.expressions import Node, walk
from lddisc.model.splines import Spline
from lddisc.model.trajectories import Array

# An operation and its operands, which are earlier steps. `number` has a place among the constants instead,
# `i` and `j` a field, and `spline` the place of its table's offset, its degrees and then its operands.
Step = tuple[Any, ...]


class Effect(NamedTuple):
    """What becomes of a value at a field of agent i or j: `set`, or one of the reductions.

    `least` keeps the `rank` smallest values in order, in the fields from this one on.
    """

    kind: str
    end: str
    field: int
    rank: int = 1


class Routine(NamedTuple):
    steps: tuple[Step, ...]
    effects: tuple[tuple[Effect, int], ...]


@dataclass
class Numbers:
    """The constants and the spline tables of some routines, as one array."""

    parts: list[Array] = field(default_factory=lambda: [np.zeros(0)])
    size: int = 0
    tables: dict[Spline, int] = field(default_factory=dict)

    def append(self, values: ArrayLike) -> int:
        self.parts.append(np.asarray(values, dtype=float))
        self.size += len(self.parts[-1])
        return self.size - len(self.parts[-1])

    def table(self, spline: Spline) -> int:
        if spline not in self.tables:
            self.tables[spline] = self.append(packed_spline(spline))
        return self.tables[spline]

    def array(self) -> Array:
        return np.concatenate(self.parts)


def routine_of(
    effects: Sequence[tuple[Effect, Node]], field_of: Callable[[str, Any], int], numbers: Numbers
) -> tuple[Routine, int]:
    """The routine, and where its constants start. `field_of(end, quantity)` is a quantity's field."""
    steps: list[Step] = []
    constants: list[float] = []
    places: dict[Node, int] = {}

    def step(*parts: Any) -> int:
        steps.append(parts)
        return len(steps) - 1

    def constant(value: float) -> int:
        constants.append(value)
        return len(constants) - 1

    for node in walk(node for _, node in effects):
        operands = [places[arg] for arg in node.args]
        if node.op == "number":
            places[node] = step("number", constant(node.value))
        elif node.op == "delta":
            places[node] = step("sub", *(step(end, field_of(end, node.value)) for end in "ji"))
        elif node.op in ("i", "j"):
            places[node] = step(node.op, field_of(node.op, node.value))
        elif node.op == "spline":
            degrees = tuple(axis.degree for axis in node.value.basis.axes)
            places[node] = step("spline", constant(numbers.table(node.value)), degrees, *operands)
        else:
            places[node] = step(node.op, *operands)
    routine = Routine(tuple(steps), tuple((effect, places[node]) for effect, node in effects))
    return routine, numbers.append(constants)
