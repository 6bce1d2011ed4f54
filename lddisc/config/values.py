"""Config values that may be formulas, and may differ from type to type."""

import keyword
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lddisc.config.documents import ConfigError, at
from lddisc.errors import InputError, suggest
from lddisc.model.expressions import ZERO, Node
from lddisc.model.formulas import CONSTANTS, Formula, Scope, build, names_in
from lddisc.model.state import TIME
from lddisc.model.trajectories import Array
from lddisc.model.variables import QUANTITIES

UNKNOWN = "unknown"
NO_XI = "there is no variable xi. A simulation needs dynamics.initial.xi, and data need a column xi."
VARIABLES = ("r", "s", *(name + end for name in ("x", "v", "xi") for end in ("", "_i", "_j")))
_RESERVED = (*VARIABLES, *CONSTANTS, "N", UNKNOWN)


def as_formula(value: Any) -> Formula:
    """A list is a vector of formulas."""
    if isinstance(value, list) and value and not any(isinstance(entry, list | dict) for entry in value):
        return "[" + ", ".join(f"({_checked(entry)})" for entry in value) + "]"
    return _checked(value)


def _checked(value: Any) -> Formula:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"{value!r:.60} will not do. Give a number or a formula.")
    if not isinstance(value, str) and not abs(value) < 1e308:
        raise InputError("This is infinite or undefined. Give a finite number.")
    if isinstance(value, str) and value.lower() == UNKNOWN:
        raise InputError(
            f"Only a kernel, a delay, or dynamics.force, diffusion or memory as a whole, can be `{UNKNOWN}`, "
            "in lower case. Give a formula."
        )
    names_in(value)
    return value


def by_type(
    value: Any, key: str, names: Sequence[str], optional: Sequence[int] = ()
) -> list[tuple[Any, str]]:
    """Each type's value and its key, from one value for all or from a mapping by name."""
    if not isinstance(value, dict):
        return [(value, key)] * len(names)
    for name in value:
        if name not in names:
            raise ConfigError(f"{key}.{name}: there is no such type of agent. {suggest(name, names)}")
    for k, name in enumerate(names):
        if value.get(name) is None and k not in optional:
            raise ConfigError(f"{key}.{name}: missing. Give a value for every type, even if it is 0.")
    return [(value.get(name), f"{key}.{name}") for name in names]


def check_name(name: str, key: str, others: Collection[str] = ()) -> None:
    """Refuse a name that a formula could not tell from another, or from the m_i or m_j of a parameter m."""
    if not name.isidentifier():
        raise ConfigError(f"{key}.{name}: a name is made of letters, digits and _. Choose another.")
    if (
        name in _RESERVED
        or (keyword.iskeyword(name) and name != "lambda")
        or (name.endswith(("_i", "_j")) and name[:-2] in others)
    ):
        raise ConfigError(f"{key}.{name}: this name is taken. Choose another.")


def check_parameters(parameters: Mapping[str, Any], draws: Collection[str], inputs: Collection[str]) -> None:
    """What can be said of a parameter whether or not a formula uses it."""
    for name in draws:
        check_name(name, "dynamics.initial.draw", parameters)
        if name in parameters:
            raise ConfigError(f"dynamics.initial.draw.{name}: a parameter has this name. Choose another.")
    for name in inputs:
        check_name(name, "data.inputs", [*parameters, *inputs])
        if name in (*parameters, *draws, TIME):
            raise ConfigError(f"data.inputs.{name}: a parameter or the time has this name. Choose another.")
    of_agents = [*parameters, *inputs, *QUANTITIES]
    names = [*of_agents, *draws, *VARIABLES, *CONSTANTS, "N"]
    known = {*names, *(name + end for name in of_agents for end in ("_i", "_j"))}
    for name, value in parameters.items():
        check_name(name, "dynamics.parameters", [*parameters, *inputs])
        by_key = (
            {f"{name}.{k}": own for k, own in value.items()} if isinstance(value, dict) else {name: value}
        )
        for key, own in by_key.items():
            with at(f"dynamics.parameters.{key}"):
                if stray := [used for used in names_in(as_formula(own)) if used not in known]:
                    raise InputError(f"The name '{stray[0]}' is unknown. {suggest(stray[0], names)}")


@dataclass(frozen=True)
class Names:
    """The parameters of a config. `m` or `m_i` is the agent's own, and `m_j` its neighbour's."""

    parameters: Mapping[str, Any]
    type_names: Sequence[str]
    N: int

    @cached_property
    def _tables(self) -> dict[int | None, dict[str, Formula | None]]:
        """The parameters for each type, and under None those that hold for no type in particular."""
        types = range(len(self.type_names))
        tables: dict[int | None, dict[str, Formula | None]] = {on: {"N": self.N} for on in (None, *types)}
        for name, value in self.parameters.items():
            key = f"dynamics.parameters.{name}"
            with at(key):
                shared = None if isinstance(value, dict) else as_formula(value)
            tables[None][name] = shared
            for on, (own, own_key) in enumerate(by_type(value, key, self.type_names, optional=types)):
                with at(own_key):
                    tables[on][name] = as_formula(own) if shared is None and own is not None else shared
        return tables

    @cached_property
    def differ_by_type(self) -> bool:
        return any(isinstance(value, dict) for value in self.parameters.values())

    def scope(self, variables: Mapping[str, Any], on: int | None = None, by: int | None = None) -> Scope:
        return Scope(variables, self._tables[on], None if by is None else Scope({}, self._tables[by]))

    def numbers(self, value: Any, key: str, width: int, on: int | None = None) -> Array:
        """A constant vector. One number stands for every component."""
        return np.array([node.value for node in expression(value, key, self.scope({}, on), width, True)])

    def number(self, value: Any, key: str, on: int | None = None) -> float:
        return float(self.numbers(value, key, 1, on)[0])


def expression(value: Any, key: str, scope: Scope, width: int = 1, spread: bool = False) -> tuple[Node, ...]:
    """A formula's components. With `spread` a scalar stands for each of them; without, only 0 does."""
    with at(key):
        return _components(build(as_formula(value), scope), width, spread)


def _components(value: Node | tuple[Node, ...], width: int, spread: bool) -> tuple[Node, ...]:
    if isinstance(value, Node) and (spread or value is ZERO):
        return (value,) * width
    nodes = value if isinstance(value, tuple) else (value,)
    if len(nodes) != width:
        remedy = (
            "Reduce it with norm, dot or x[0]." if width == 1 else "Multiply by a vector, or write [a, b]."
        )
        raise InputError(f"It has {len(nodes)} component(s), and needs {width}. {remedy}")
    return nodes
