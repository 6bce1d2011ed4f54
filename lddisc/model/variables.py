"""The names that formulas may use besides the state: what each is, and what a kernel of it is like.

A new one is an entry in QUANTITIES. Formulas, bases, laws and figures all take what they need from there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, NoReturn

from lddisc.errors import InputError
from lddisc.model.arenas import Arena, Vector, Wall
from lddisc.model.expressions import Node, apply, dot, leaf, norm, unit
from lddisc.model.formulas import Lookup, Value
from lddisc.model.state import TIME, Layout


@dataclass(frozen=True)
class Variable:
    """What a kernel may depend on. Towards 0, the kernel may grow as fast as the `steepest` inverse power.

    An angle is from 0 to pi, or if it is `periodic` from -pi to pi. A `polar` radius and angle place a
    neighbour round the agent.
    """

    name: str
    label: str
    steepest: int = 16  # enough for Lennard-Jones
    angle: bool = False
    periodic: bool = False
    polar: Literal["radius", "angle"] | None = None
    key: str = ""  # where the user defined it, for messages

    @classmethod
    def of_angle(cls, name: str, label: str, periodic: bool = True) -> "Variable":
        return cls(name, label, steepest=0, angle=True, periodic=periodic)


@dataclass(frozen=True)
class _Agent:
    """The agent at hand, as `own`, `i` or `j`. `lookup` has the meaning of any name, a user's own first."""

    layout: Layout
    arena: Arena | str
    end: str
    lookup: Lookup

    @property
    def v(self) -> Vector:
        if self.layout.order == 1:
            raise InputError(
                "The speed and the heading are part of the state only in a second-order system. Set "
                "dynamics.order: 2, or give the heading as an input or a parameter of that name."
            )
        return self.layout.nodes(self.end, "v")

    @property
    def wall(self) -> Wall:
        if isinstance(self.arena, str):
            raise InputError(
                f"{self.arena} Give dynamics.arena, as in {{circle: {{centre: [0, 0], radius: 1}}}}."
            )
        return self.arena.wall(self.layout.nodes(self.end, "x"))

    @property
    def to_neighbour(self) -> Vector:
        return self.layout.nodes("delta", "x")

    def heading(self, end: str = "") -> Vector:
        value = self.lookup("heading" + end)
        if len(vector := value if isinstance(value, tuple) else (value,)) != self.layout.d:
            raise InputError(
                f"Your own `heading` has {len(vector)} component(s), and a direction needs {self.layout.d}. "
                "Make it a vector, or rename it."
            )
        return vector


def _left(heading: Vector) -> Vector:
    if len(heading) != 2:
        raise InputError("`left` has a meaning only in two dimensions. Write the direction as a vector.")
    return -heading[1], heading[0]


def _angle(a: Vector, b: Vector) -> Node:
    """From a to b: signed in two dimensions, and 0 where either vanishes."""
    if len(a) == 2:
        across = dot(_left(a), b)
    else:
        a = unit(a)
        across = norm(tuple(y - x * dot(a, b) for x, y in zip(a, b, strict=True)))
    return apply("where", dot(a, a) * dot(b, b), apply("atan2", across, dot(a, b)), 0)


class Quantity(NamedTuple):
    variable: Variable
    value: Callable[[_Agent], Value]
    of_pair: bool = False


QUANTITIES = {
    quantity.variable.name: quantity
    for quantity in (
        Quantity(Variable("r", "distance r", polar="radius"), lambda a: a.layout.distance, of_pair=True),
        # A propulsion along v is at most constant at low speed, so its kernel at most 1 / speed.
        Quantity(Variable("speed", "speed", steepest=1), lambda a: norm(a.v)),
        Quantity(Variable("heading", "heading"), lambda a: unit(a.v)),
        Quantity(Variable("left", "left"), lambda a: _left(a.heading())),
        Quantity(
            replace(Variable.of_angle("bearing", "bearing (radians)"), polar="angle"),
            lambda a: _angle(a.heading(), a.to_neighbour),
            of_pair=True,
        ),
        Quantity(
            Variable.of_angle("heading_difference", "difference of headings (radians)"),
            lambda a: _angle(a.heading(), a.heading("_j")),
            of_pair=True,
        ),
        Quantity(Variable("wall_distance", "distance to the wall"), lambda a: a.wall.distance),
        Quantity(Variable("wall_normal", "normal of the wall"), lambda a: a.wall.normal),
        Quantity(Variable(TIME, "time t", steepest=0), lambda a: leaf(a.end, (TIME, 0))),
    )
}


def variable_named(name: str, d: int) -> Variable:
    """An angle between two directions has a sign only in two dimensions."""
    variable = QUANTITIES[name].variable
    return replace(variable, periodic=variable.periodic and d == 2)


def _needs_pair(name: str, end: str, lookup: Lookup) -> NoReturn:
    if end == "j":
        raise InputError(
            f"There is no {name}_j: '{name}' belongs to the pair. Write it out with x_j, x_i and heading_j."
        )
    raise InputError(
        f"The name '{name}' belongs to a pair of agents, and here there is only one. Use it in a term over "
        "neighbours, or inside sum(...)."
    )


def derived_names(layout: Layout, arena: Arena | str, end: str) -> dict[str, Callable[[Lookup], Value]]:
    """For a scope. Those of a pair hold only for its agent `i`. `arena` may say why there is none."""

    def value(quantity: Quantity, lookup: Lookup) -> Value:
        return quantity.value(_Agent(layout, arena, end, lookup))

    return {
        name: partial(_needs_pair, name, end) if quantity.of_pair and end != "i" else partial(value, quantity)
        for name, quantity in QUANTITIES.items()
    }
